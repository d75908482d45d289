"""A configured source's stamp and values in one message."""

from math import isfinite, nan
from typing import Any

from sse_ros.config.config import Config, Sensor, Source
from sse_ros.errors import InputError
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import HEADER, header_stamp, nanoseconds


class Reader:
    def __init__(self, config: Config, source: Source, describe: Describe) -> None:
        """Raises InputError, with the key, where the type lacks what the config asks of it."""
        self.source, self.width = source, len(source.fields)  # of what `values` gives
        self.datum = config.datum
        key = f'{source.key}.type'
        try:
            has_header = describe(source.type).get('header') == HEADER
            key = f'{source.key}.fields'
            self.fields = [Field(describe, source.type, f, config.datum) for f in source.fields]
        except InputError as error:
            raise InputError(f'{key}: {error}') from None
        if source.stamp == 'header' and not has_header:
            raise InputError(f'{source.key}.stamp: {source.type} has no header; expected receive')
        self.uses_header = has_header and source.stamp != 'receive'
        self._time_offset = nanoseconds(source.time_offset)
        self._parts = list(zip(self.fields, source.scale, source.offset, strict=True))
        declared = source.angle if isinstance(source, Sensor) else None
        self.angles = declared or [f.is_angle and abs(scale) == 1 for f, scale, _ in self._parts]

    def stamp(self, message: Any, received: int) -> int:
        return (header_stamp(message) if self.uses_header else received) + self._time_offset

    def values(self, message: Any) -> tuple[list[float], str]:
        """The values, NaN where there is none, and why not."""
        values: list[float] = []
        problem = ''
        for field, scale, offset in self._parts:
            try:
                value = float(field.read(message)) * scale + offset
                if not isfinite(value):
                    raise Unusable(f'{self.source.fields[len(values)]} is not finite')
            except Unusable as error:
                value, problem = nan, str(error)
            values.append(value)
        return values, problem

    def write(self, message: Any, values: list[float]) -> None:
        """Make the message read as `values`. A NaN leaves its field alone."""
        for (field, scale, offset), value in zip(self._parts, values, strict=True):
            if isfinite(value):
                field.write(message, float((value - offset) / scale))
