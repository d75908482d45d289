"""Time, which is kept in integer nanoseconds, and the stamps of messages."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from sse_ros.errors import InputError
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe, Member

SECOND = 10**9
HEADER = Member('std_msgs/msg/Header')
TIME = 'builtin_interfaces/msg/Time'


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def header_stamp(message: Any) -> int:
    stamp = message.header.stamp
    return stamp.sec * SECOND + stamp.nanosec


def set_stamp(message: Any, stamp: int) -> None:
    time = message.header.stamp
    time.sec, time.nanosec = divmod(stamp, SECOND)


class Stamp:
    """The time in a header, in a Time, or in a number of units of `scale` seconds."""

    def __init__(self, describe: Describe, kind: str, path: str, scale: float | None) -> None:
        end = Field(describe, kind, path, None, ends=('number', TIME, HEADER.type)).type
        if end == 'number':
            units = {path: Fraction(str(scale or 1)) * SECOND}  # exact, where a float would round
        elif scale is None:
            time = path if end == TIME else f'{path}.stamp'
            units = {f'{time}.sec': Fraction(SECOND), f'{time}.nanosec': Fraction(1)}
        else:
            raise InputError(f'found {path!r}, which is {end} and takes no stamp_scale')
        self.fields = [Field(describe, kind, path, None, rules=False) for path in units]
        self._unit = units.get(path)

    def write(self, message: Any, stamp: int) -> None:
        parts: Any = divmod(stamp, SECOND) if self._unit is None else [stamp / self._unit]
        for field, part in zip(self.fields, parts, strict=True):
            field.write(message, part)

    def reader(self, cls: type) -> Callable[[Any], int]:
        """For the messages of one class. It gives 0 where one holds no time."""
        first, last = self.fields[0].reader(cls), self.fields[-1].reader(cls)
        unit = self._unit

        def read(message: Any) -> int:
            try:
                if unit is None:
                    return first(message) * SECOND + last(message)
                value = first(message)
                above, below = getattr(value, 'item', lambda: value)().as_integer_ratio()
            except (Unusable, ValueError, OverflowError):
                return 0
            return above * unit.numerator // (below * unit.denominator)

        return read
