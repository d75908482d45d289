"""A configured source's stamp and values in one message."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import isfinite, isnan, nan
from typing import Any

from sse_ros.config.config import Config, Sensor, Source
from sse_ros.errors import InputError
from sse_ros.messages.fields import FIX, Elsewhere, Field, Unusable
from sse_ros.messages.schema import Describe, Types
from sse_ros.messages.stamps import HEADER, SECOND, Stamp, nanoseconds
from sse_ros.messages.validity import meeting

# How long a name may take to come for the first time on a shared topic, before it is reported.
PATIENCE = 2 * SECOND
PATIENCE_UNSTAMPED = 200  # messages


class Reader:
    # One more number, which follows the values on the track: the accuracy that a position reports,
    # or the sideways part of a speed.
    extra: Callable[[Any], float] | None = None
    # Is given each message that is used, with its stamp and its values.
    tap: Callable[[Any, int, list[float]], None] | None = None
    from_datum: Sequence[int] = ()  # which of the values are metres from the config's datum

    def __init__(self, config: Config, source: Source, describe: Describe) -> None:
        """Raises InputError, with the key, where the type lacks what the config asks of it."""
        self.source, self.width = source, len(source.fields)  # of what `values` gives
        self.datum, kind = config.datum, source.type
        with _under(f'{source.key}.type'):
            self.has_header = describe(kind).get('header') == HEADER
        with _under(f'{source.key}.fields'):
            self.fields = [
                Field(describe, kind, path, config.datum, rules=source.standard_rules)
                for path in source.fields
            ]
        with _under(f'{source.key}.valid'):
            self._flags = [
                Field(describe, kind, c.path, self.datum, rules=False) for c in source.valid
            ]
        stamp = source.stamp or ('header' if self.has_header else 'receive')
        self.uses_header, self.stamped = stamp == 'header', stamp != 'receive'
        if self.uses_header and not self.has_header:
            raise InputError(
                f'{source.key}.stamp: {kind} has no header; expected receive, or a field'
            )
        with _under(f'{source.key}.stamp', ' (or header, or receive)'):
            self._stamp = Stamp(describe, kind, stamp, source.stamp_scale) if self.stamped else None
        self._time_offset = nanoseconds(source.time_offset)
        self._parts = list(zip(self.fields, source.scale, source.offset, strict=True))
        declared = source.angle if isinstance(source, Sensor) else None
        self.angles = declared or [f.is_angle and abs(scale) == 1 for f, scale, _ in self._parts]
        self._awaited = {index for index, field in enumerate(self.fields) if field.by_name}
        self._waited = self._waiting_since = 0
        self._bind(object)

    def _bind(self, cls: type) -> None:
        self._class = cls
        self._reads = [(field.reader(cls), scale, offset) for field, scale, offset in self._parts]
        self._checks = [
            (flag.reader(cls), condition)
            for flag, condition in zip(self._flags, self.source.valid, strict=True)
        ]
        self._time = self._stamp.reader(cls) if self._stamp else lambda message: 0

    def stamp(self, message: Any, received: int) -> int:
        if type(message) is not self._class:
            self._bind(type(message))
        return (self._time(message) if self.stamped else received) + self._time_offset

    def retune(self, config: Config) -> None:
        """Take the settings that can change while the node runs."""

    def hear(self, message: Any, now: int) -> None:
        """Each message comes here once, before `values`, for a reader that needs the past."""

    def values(self, message: Any) -> tuple[list[float], str]:
        """The values, NaN where there is none, and why not: no reason if another publisher's."""
        if type(message) is not self._class:
            self._bind(type(message))
        values: list[float] = []
        problem = absent = ''
        for read, scale, offset in self._reads:
            try:
                value = float(read(message)) * scale + offset
                if not isfinite(value):
                    raise Unusable(f'{self.source.fields[len(values)]} is not finite')
            except Elsewhere as error:
                value = nan
                absent = str(error) if len(values) in self._awaited else absent
            except Unusable as error:
                value, problem = nan, str(error)
            values.append(value)
        if self._awaited:
            problem = self._await(message, values, problem, absent)
        if self._checks and not all(map(isnan, values)):
            unmet = self._unmet(message)
            if unmet:
                return [nan] * len(values), unmet
        return values, problem

    def _await(self, message: Any, values: list[float], problem: str, absent: str) -> str:
        """Note the names that have come. That one is `absent` is a problem once it is overdue."""
        self._awaited = {index for index in self._awaited if isnan(values[index])}
        if problem or not absent:
            return problem
        return absent if self._overdue(message) else ''

    def _overdue(self, message: Any) -> bool:
        time = self._time(message)
        if not time:
            self._waited += 1
            return self._waited > PATIENCE_UNSTAMPED
        self._waiting_since = self._waiting_since or time
        return abs(time - self._waiting_since) > PATIENCE

    def _unmet(self, message: Any) -> str:
        for read, condition in self._checks:
            try:
                value = read(message)
                if isfinite(value) and condition.test(value, condition.number):
                    continue
            except Unusable:
                pass
            return f'the message is not valid, as it fails {condition.text}'
        return ''

    def prepare(self, message: Any, types: Types) -> None:
        """Make a blank message one that counts, with a place for each value."""
        for field in (*self.fields, *self._flags, *(self._stamp.fields if self._stamp else ())):
            field.make_room(message, types)
        if self.source.type == FIX and self.datum:  # for what the values leave open
            message.latitude, message.longitude, message.altitude = self.datum.geodetic([0, 0, 0])
        for flag, condition in zip(self._flags, self.source.valid, strict=True):
            own = [other for other in self.source.valid if other.path == condition.path]
            flag.write(message, meeting(own))

    def write_stamp(self, message: Any, stamp: int) -> None:
        if self._stamp:
            self._stamp.write(message, stamp - self._time_offset)

    def write(self, message: Any, values: list[float]) -> None:
        """Make the message read as `values`. A NaN leaves its field alone."""
        for (field, scale, offset), value in zip(self._parts, values, strict=True):
            if isfinite(value):
                field.write(message, float((value - offset) / scale))


@contextmanager
def _under(key: str, hint: str = '') -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'{key}: {error}{hint}') from None
