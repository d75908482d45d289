"""Named tuples and dataclasses as JSON, and back with a check on each value, by their type hints.

A complex number is [x, y], and a time that never was is -MAX_NUMBER.
"""

from collections.abc import Callable
from dataclasses import is_dataclass
from enum import Enum
from functools import cache
from math import inf
from types import NoneType, UnionType
from typing import Any, NoReturn, get_args, get_origin, get_type_hints

from sse_ros.errors import InputError

MAX_NUMBER = 1e24  # above the square of any distance, and low enough to be squared again
MAX_LENGTH = 200  # of a list
DIGITS = 13  # a covariance has terms that are 1e9 apart, and must stay positive
TIMES = ('onset', 'since', 'copied', 'ended')  # how the names of such times end

_fields: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def to_json(value: Any) -> Any:
    if is_dataclass(value) or hasattr(value, '_fields'):
        return {name: to_json(getattr(value, name)) for name in _fields(type(value))}
    if isinstance(value, dict):
        return {key: to_json(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(to_json, value))
    if isinstance(value, complex):
        return to_json([value.real, value.imag])
    if isinstance(value, float):
        return float(f'{max(value, -MAX_NUMBER):.{DIGITS}g}')
    return value.name.lower() if isinstance(value, Enum) else value


def from_json(kind: Any, value: Any, path: str) -> Any:
    """Raises InputError, with the path of a value that does not fit."""
    inner = get_args(kind)
    if isinstance(kind, UnionType) or NoneType in inner:
        return None if value is None else from_json(inner[0], value, path)
    if get_origin(kind) is list:
        if not isinstance(value, list) or len(value) > MAX_LENGTH:
            refuse(path, f'a list of at most {MAX_LENGTH}')
        return [from_json(inner[0], one, f'{path}[{i}]') for i, one in enumerate(value)]
    if not (get_origin(kind) is dict or is_dataclass(kind) or hasattr(kind, '_fields')):
        return _plain(kind, value, path)
    if not isinstance(value, dict):
        refuse(path, 'an object')
    kinds = dict.fromkeys(value, inner[1]) if inner else _fields(kind)
    read = {key: from_json(one, value.get(key), f'{path}.{key[:40]}') for key, one in kinds.items()}
    return read if inner else kind(**read)


def _plain(kind: type, value: Any, path: str) -> Any:
    if kind is complex:
        parts = from_json(list[float], value, path)
        return complex(*parts) if len(parts) == 2 else refuse(path, 'two numbers')
    if kind is float:
        if type(value) not in (int, float) or not abs(value) <= MAX_NUMBER:
            refuse(path, 'a finite number')
        return -inf if value == -MAX_NUMBER and path.endswith(TIMES) else float(value)
    if issubclass(kind, Enum):
        names = {member.name.lower(): member for member in kind}
        return names.get(str(value)) or refuse(path, f'one of {", ".join(names)}')
    if type(value) is not kind or (isinstance(value, int) and abs(value) >= 2**63):
        refuse(path, f'a value of the type {kind.__name__}')
    return value


def refuse(path: str, expected: str) -> NoReturn:
    raise InputError(f'{path.lstrip(".")}: expected {expected}')
