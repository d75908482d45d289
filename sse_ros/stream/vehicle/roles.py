"""Readers that turn a vehicle's fields into what their roles measure."""

from dataclasses import dataclass
from math import isfinite, isnan, nan
from typing import Any

from sse_ros.config.config import Config, Sensor
from sse_ros.config.vehicle import FIELDS
from sse_ros.errors import InputError
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.schema import Describe
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.accuracy import ReportedNoise
from sse_ros.stream.vehicle.sums import SumReader, WholeReader
from sse_ros.stream.vehicle.wheels import EncoderReader, OdometryReader, SpeedReader, SteeringReader
from sse_ros.vehicle.settings import Part, Vehicle

ODOMETRY = 'nav_msgs/msg/Odometry'


@dataclass
class Origin:
    """The datum that a vehicle's receivers share: the config's, or else the first fix."""

    datum: Datum | None


class GeodeticReader(Reader):
    """Latitude and longitude, as metres east and north. The altitude plays no part."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe, origin: Origin) -> None:
        super().__init__(config, sensor, describe)
        self.origin = origin
        self.from_datum = [0, 1] if config.datum else []

    def values(self, message: Any) -> tuple[list[float], str]:
        (latitude, longitude), problem = super().values(message)
        if isnan(latitude + longitude):
            return [nan, nan], problem
        if abs(latitude) > 90 or abs(longitude) > 360 or latitude == longitude == 0:
            return [nan, nan], f'{latitude:g}, {longitude:g} is no fix in degrees'
        datum = self.origin.datum
        if datum is None:
            height = self._height(message)
            datum = self.origin.datum = Datum(latitude, longitude, height)
        return datum.local(latitude, longitude, datum.altitude)[:2], ''

    def write(self, message: Any, values: list[float]) -> None:
        if self.origin.datum and isfinite(sum(values)):
            super().write(message, self.origin.datum.geodetic([*values, 0.0])[:2])

    def _height(self, message: Any) -> float:
        height = getattr(message, 'altitude', nan)
        return float(height) if isinstance(height, float) and abs(height) < 1e4 else 0.0


class SidewaysSpeed:
    """Reads the speed to the left, with the scale of the forward one. It is 0 where unusable."""

    def __init__(self, sensor: Sensor, describe: Describe) -> None:
        self._scale = sensor.scale[0]
        try:
            self._field = Field(describe, sensor.type, sensor.sideways, None, rules=False)
        except InputError as error:
            raise InputError(f'{sensor.key}.sideways: {error}') from None

    def __call__(self, message: Any) -> float:
        try:
            speed = float(self._field.read(message)) * self._scale
        except Unusable:
            return 0.0
        return speed if isfinite(speed) else 0.0


def vehicle_readers(config: Config, vehicle: Vehicle, describe: Describe) -> list[Reader]:
    """One for each sensor."""
    origin, readers = Origin(config.datum), list[Reader]()
    for sensor, part in zip(config.sensors, vehicle.parts, strict=True):
        if part.geodetic:
            readers.append(GeodeticReader(config, sensor, describe, origin))
        else:
            readers.append(_reader_class(config, sensor, part)(config, sensor, describe))
        if part.role == 'position':
            readers[-1].extra = ReportedNoise(sensor, describe, geodetic=part.geodetic)
        elif sensor.sideways:
            readers[-1].extra = SidewaysSpeed(sensor, describe)
    for reader in readers:
        if isinstance(reader, SteeringReader):
            reader.speeds = [other for other in readers if isinstance(other, SpeedReader)]
    return readers


def _reader_class(config: Config, sensor: Sensor, part: Part) -> type[WholeReader]:
    if sensor.rollover:
        return EncoderReader
    if sensor.wheelbase:
        return SteeringReader
    is_own_twist = sensor.type == ODOMETRY and sensor.fields == FIELDS['speed'][ODOMETRY]
    if is_own_twist and part.signed and sensor.scale[0] > 0:
        return OdometryReader
    if part.role == 'speed' and any(other.wheelbase for other in config.sensors):
        return SpeedReader
    return SumReader if len(sensor.quantities) == 1 else WholeReader
