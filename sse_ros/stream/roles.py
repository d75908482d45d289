"""Readers that turn a vehicle's fields into what their roles measure."""

from dataclasses import dataclass
from math import inf, isfinite, isnan, nan
from typing import Any

from sse_ros.config.config import Config, Sensor
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.schema import Describe
from sse_ros.stream.accuracy import ReportedNoise
from sse_ros.stream.reader import Reader
from sse_ros.vehicle.motion import MAX_RATE


@dataclass
class Origin:
    """The datum that a vehicle's receivers share: the config's, or else the first fix."""

    datum: Datum | None


class GeodeticReader(Reader):
    """Latitude and longitude, as metres east and north. The altitude plays no part."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe, origin: Origin) -> None:
        super().__init__(config, sensor, describe)
        self.origin = origin

    def values(self, message: Any) -> tuple[list[float], str]:
        (latitude, longitude), problem = super().values(message)
        if isnan(latitude + longitude):
            return [nan, nan], problem
        if abs(latitude) > 90 or abs(longitude) > 360 or latitude == longitude == 0:
            return [nan, nan], f'{latitude:g}, {longitude:g} is no fix in degrees'
        if (datum := self.origin.datum) is None:
            height = self._height(message)
            datum = self.origin.datum = Datum(latitude, longitude, height)
        return datum.local(latitude, longitude, datum.altitude)[:2], ''

    def write(self, message: Any, values: list[float]) -> None:
        if self.origin.datum and isfinite(sum(values)):
            super().write(message, self.origin.datum.geodetic([*values, 0.0])[:2])

    def _height(self, message: Any) -> float:
        height = getattr(message, 'altitude', nan)
        return float(height) if isinstance(height, float) and abs(height) < 1e4 else 0.0


class WholeReader(Reader):
    """A position or a pose, which is of no use in part."""

    def values(self, message: Any) -> tuple[list[float], str]:
        values, problem = super().values(message)
        if not problem and isnan(sum(values)) and not all(map(isnan, values)):
            problem = 'its fields come in different messages; make each a sensor of its own'
        return [nan] * len(values) if problem else values, problem


class SumReader(WholeReader):
    """Fields that add up to one quantity: a tilted gyro's axes, a pair of wheels, or just one."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe, most: float) -> None:
        super().__init__(config, sensor, describe)
        self.width, self._most = 1, most

    def values(self, message: Any) -> tuple[list[float], str]:
        values, problem = super().values(message)
        if abs(total := sum(values)) > self._most:
            return [nan], f'a reading of {total:.3g} is past what a vehicle can do'
        return [total], problem

    def write(self, message: Any, values: list[float]) -> None:
        """By the least change to the fields."""
        parts, weights = super().values(message)[0], [scale**2 for scale in self.source.scale]
        change = (values[0] - sum(parts)) / sum(weights)
        super().write(message, [x + change * w for x, w in zip(parts, weights, strict=True)])


def make_readers(config: Config, describe: Describe) -> list[Reader]:
    """One for each of the config's sources."""
    if config.vehicle is None:
        return [Reader(config, source, describe) for source in config.sources]
    origin, readers = Origin(config.datum), list[Reader]()
    for sensor, part in zip(config.sensors, config.vehicle.parts, strict=True):
        if part.geodetic:
            readers.append(GeodeticReader(config, sensor, describe, origin))
        elif len(sensor.quantities) == 1:
            # An absurd reading names a sensor that is not trusted, and is otherwise a glitch.
            most = {'speed': 10 * config.vehicle.max_speed, 'yaw_rate': MAX_RATE}.get(
                part.role, inf
            )
            readers.append(SumReader(config, sensor, describe, most if part.trusted else inf))
        else:
            readers.append(WholeReader(config, sensor, describe))
        if part.role == 'position':
            readers[-1].reported_noise = ReportedNoise(sensor, describe, geodetic=part.geodetic)
    return readers
