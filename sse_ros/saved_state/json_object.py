"""JSON that may be damaged, read with a check on each value."""

from typing import Any, NoReturn

from sse_ros.errors import InputError

MAX_FILTERS = 16  # hypotheses, or copies, of one receiver
MAX_NUMBER = 1e24  # above the square of any distance, and low enough to be squared again


class JsonObject:
    """A JSON object whose values are checked as they are read."""

    def __init__(self, values: Any, path: str = '') -> None:
        if not isinstance(values, dict):
            raise InputError(f'{path.rstrip(".") or "its content"}: expected an object')
        self.values, self._path = values, path

    def refuse(self, key: str, expected: str) -> NoReturn:
        raise InputError(f'{self._path}{key}: expected {expected}')

    def has(self, key: str) -> bool:
        if key not in self.values:
            self.refuse(key, 'a value or null')
        return self.values[key] is not None

    def get(self, key: str, kind: type) -> Any:
        value: Any = self.values.get(key)
        if type(value) is not kind or (isinstance(value, int) and abs(value) >= 2**63):
            self.refuse(key, f'a value of the type {kind.__name__}')
        return value

    def number(self, key: str, least: float = -MAX_NUMBER) -> float:
        value: Any = self.values.get(key)
        if not _is_number(value) or value < least:
            self.refuse(key, 'a finite number' if least < 0 else f'a number of {least:g} or more')
        return float(value)

    def optional(self, key: str) -> float | None:
        return self.number(key) if self.has(key) else None

    def numbers(self, key: str, length: int) -> list[float]:
        values = self.get(key, list)
        if len(values) != length or not all(map(_is_number, values)):
            self.refuse(key, f'{length} finite numbers')
        return [float(value) for value in values]

    def point(self, key: str) -> complex:
        return complex(*self.numbers(key, 2))

    def choice(self, key: str, known: list[str]) -> str:
        if self.values.get(key) not in known:
            self.refuse(key, f'one of {", ".join(known)}')
        return self.get(key, str)

    def index(self, key: str, count: int) -> int:
        """Of a copy."""
        if not 0 <= self.get(key, int) < count:
            self.refuse(key, f'the index of one of the {count} copies')
        return self.get(key, int)

    def child(self, key: str) -> 'JsonObject':
        return JsonObject(self.values.get(key), f'{self._path}{key}.')

    def children(self, key: str) -> list['JsonObject']:
        values = self.get(key, list)
        if not 1 <= len(values) <= MAX_FILTERS:
            self.refuse(key, f'1 to {MAX_FILTERS} entries')
        return [JsonObject(one, f'{self._path}{key}[{i}].') for i, one in enumerate(values)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_NUMBER


def as_pair(point: complex) -> list[float]:
    return [float(point.real), float(point.imag)]
