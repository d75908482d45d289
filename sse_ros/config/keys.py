"""Typed access to dotted parameters, with errors that name the key."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from math import inf, isfinite
from pathlib import Path
from typing import Any, NoReturn

from sse_ros.config.matrices import SUFFIXES, Shape, WrongShape, list_text, matrix_text, read_matrix
from sse_ros.config.text import PAIR, locate, split_number, to_number
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError

REQUIRED: Any = object()
FLAGS = dict.fromkeys(('true', 'yes', 'y', 'on'), True)
FLAGS |= dict.fromkeys(('false', 'no', 'n', 'off'), False)


def refuse(key: str, found: Any, expected: str) -> NoReturn:
    shown = 'nothing' if found is None else repr(found)
    if len(shown) > 60:
        shown = shown[:57] + '...'
    raise InputError(f'{key}: found {shown}, expected {expected}')


class Keys:
    """Reads values that are text (from a file) or typed (from ROS), and keeps their clean forms."""

    def __init__(self, values: Mapping[str, Any], folders: Sequence[Path]) -> None:
        self.values = {key: value for key, value in values.items() if value not in (None, [])}
        self.clean: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}  # of the keys that were read and not given
        self.files: list[Path] = []
        self._folders = folders

    def children(self, parent: str) -> list[str]:
        below = (key.split('.')[1] for key in self.values if key.startswith(parent + '.'))
        return list(dict.fromkeys(below))

    def _read(self, key: str, default: Any, expected: str, convert: Callable[[Any], Any]) -> Any:
        """`convert` gives None for a value that it does not accept."""
        value = self.values.get(key)
        if value is None and default is not REQUIRED:
            self.defaults[key] = default
            return default
        if value is None or (result := convert(value)) is None:
            refuse(key, value, expected)
        self.clean[key] = result
        return result

    def number(
        self, key: str, default: Any = REQUIRED, *, least: float = 0, most: float = inf
    ) -> float:
        expected = f'a number from {least:g}' + (f' to {most:g}' if most < inf else ' up')
        return self._read(key, default, expected, lambda value: _number(value, least, most))

    def whole(self, key: str, default: Any = REQUIRED, *, least: int, most: int) -> int:
        def convert(value: Any) -> int | None:
            number = _number(value, least, most)
            return int(number) if number is not None and number.is_integer() else None

        return self._read(key, default, f'a whole number from {least} to {most}', convert)

    def flag(self, key: str, default: bool = False) -> bool:
        return self._read(key, default, 'true or false', _flag)

    def text(self, key: str, default: Any = REQUIRED, *, among: Sequence[str] = ()) -> str:
        def convert(value: Any) -> str | None:
            text = _text(value)
            if text is None or not among or text in among:
                return text
            alike = [choice for choice in among if choice.lower() == text.lower()]
            return alike[0] if len(alike) == 1 else None

        return self._read(key, default, ' or '.join(among) or 'text (quote y, n, on, no)', convert)

    def texts(self, key: str, most: int, default: Any = REQUIRED) -> list[str]:
        def convert(value: Any) -> list[Any] | None:
            items = [_text(item) for item in (value if isinstance(value, list) else [value])]
            return None if None in items or len(items) > most else items

        return self._read(key, default, f'a list of 1 to {most} names', convert)

    def numbers(self, key: str, length: int, default: Any, *, least: float = 0) -> list[float]:
        """One number for all, or `length` of them."""
        kind = 'a number' + (f' of {least:g} or more' if least > -inf else '')
        return self._each(key, length, default, kind, lambda item: _number(item, least, inf))

    def flags(self, key: str, length: int, default: Any) -> list[bool]:
        return self._each(key, length, default, 'true or false', _flag)

    def codes(self, key: str) -> list[float]:
        """Any number of values of a field, where true is 1 and false is 0."""

        def convert(value: Any) -> list[float] | None:
            items = _words(value)
            codes = [_number(i, -inf, inf) if _flag(i) is None else _flag(i) for i in items]
            return None if None in codes or not codes else [float(code or 0) for code in codes]

        return self._read(key, REQUIRED, 'numbers, or true or false', convert)

    def indices(self, key: str, length: int) -> list[int]:
        def convert(value: Any) -> list[int] | None:
            items = _words(value)
            is_right = len(items) == length and all(re.fullmatch(r'\d{1,9}', i) for i in items)
            return list(map(int, items)) if is_right else None

        expected = f'one whole number for each field ({length}), counted from 0'
        return self._read(key, REQUIRED, expected, convert)

    def _each(
        self, key: str, length: int, default: Any, kind: str, convert: Callable[[Any], Any]
    ) -> list[Any]:
        def convert_all(value: Any) -> list[Any] | None:
            items = [convert(item) for item in _items(key, value, length)]
            return items if len(items) in (1, length) and None not in items else None

        expected = kind if length == 1 else f'{kind}, or a list of {length} such'
        items = self._read(key, default, expected, convert_all)
        return items * length if items and len(items) == 1 else items

    def matrix(self, key: str, shape: Shape, reason: str = '') -> Array:
        """The `reason` for the shape is given if another is found."""
        if key not in self.values:
            refuse(key, None, f'a {shape[0]}x{shape[1]} matrix')
        value = self.values[key]
        if isinstance(value, str) and value.lower().endswith(SUFFIXES):
            self.files.append(value := locate(value, self._folders))
        try:
            matrix = read_matrix(value, key.rpartition('.')[2], shape)
        except (ValueError, OSError) as error:
            why = f', {reason}' if reason and isinstance(error, WrongShape) else ''
            raise InputError(f'{key}: {error}{why}') from None
        self.clean[key] = matrix_text(matrix)
        return matrix


def _items(key: str, value: Any, length: int) -> list[Any]:
    """Of a list, or of text such as `1 2`, `1, 2` and `[1,2]`."""
    if problem := split_number(list_text(value)):
        raise InputError(f'{key}: {problem}')
    items = value if isinstance(value, list) else [value]
    if len(items) > 1 or not isinstance(items[0], str):
        return items
    text = items[0].strip()
    if (pair := PAIR.fullmatch(text)) and pair[1] != pair[2]:
        one, two = f'{pair[1]}.{pair[2]}', f'[{pair[1]}, {pair[2]}]'
        if length != 2:
            refuse(key, text, f'a decimal point, as in {one}')
        if not int(pair[1]) and pair[2].isdigit():
            refuse(key, text, f'{one} for one number, or {two} for two')
        logging.getLogger('sse_ros').warning(f'{key}: reading {text} as {two}, not as {one}')
    if text.startswith('[') and text.endswith(']'):
        text = text[1:-1].replace(',', ' ')
    return text.replace(', ', ' ').replace(';', ' ').split()


def _words(value: Any) -> list[str]:
    """For a list of codes or indices, in which a comma is never a decimal mark."""
    return re.findall(r'[^\s,;\[\]]+', list_text(value))


def _number(value: Any, least: float, most: float) -> float | None:
    number = to_number(str(value))
    return number if number is not None and isfinite(number) and least <= number <= most else None


def _flag(value: Any) -> bool | None:
    return FLAGS.get(str(value).strip().lower())


def _text(value: Any) -> str | None:
    text = value.strip() if isinstance(value, str) else ''
    return text if text and text.isprintable() else None
