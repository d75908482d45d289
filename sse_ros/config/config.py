"""The one config of the node, the launch files and the command line. See docs/reference.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sse_ros.config.keys import refuse
from sse_ros.core import Model, Solver
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.validity import Condition
from sse_ros.vehicle.settings import Vehicle

POSE = ('x', 'y', 'z', 'roll', 'pitch', 'yaw')
TWIST = ('vx', 'vy', 'vz', 'wx', 'wy', 'wz')
COLUMNS = ('time', 'status', 'attacked', 'suspects', 'silent')  # of estimates.csv, before states


@dataclass(frozen=True, eq=False)
class Source:
    """Numbers from a topic: value = scale * field + offset, true at stamp + time_offset."""

    key: str  # such as sensors.gnss
    name: str
    topic: str
    type: str
    fields: list[str]
    scale: list[float]
    offset: list[float]
    stamp: str | None  # 'receive', a field's path, or None for the header where there is one
    stamp_scale: float | None  # seconds per unit of that field
    time_offset: float
    valid: list[Condition]  # that a message must meet
    standard_rules: bool  # whether to heed what the standard types say of their own values
    qos: str
    columns: slice  # of Y, or of U


@dataclass(frozen=True, eq=False)
class Sensor(Source):
    quantities: list[str]  # a name for each row of C; under a linear model, the fields
    C: Array
    noise_bound: list[float] | None
    sample_noise: list[float] | None
    trusted: bool
    angle: list[bool] | None  # None: only a quaternion's roll, pitch and yaw
    rollover: float | None = None  # of a vehicle's encoder; infinite if it never wraps round
    wheelbase: float | None = None  # of a vehicle's steering angle
    sideways: str = ''  # of a vehicle's speed: the path of its speed to the left


@dataclass(frozen=True, eq=False)
class Input(Source):
    timeout: float  # how long a message holds
    idle: list[float] | None  # u while none holds; None makes that a missing input


@dataclass(frozen=True, eq=False)
class SpoofingFlag(Input):
    """A receiver's own warning. These are a vehicle's only inputs."""

    sensor: int
    values: list[float]  # that mean spoofing
    mask: int  # the bits of the field that those are in; 0 for all of it


@dataclass(frozen=True, eq=False)
class Config:
    dt: float
    window: int
    max_attacked: int
    epsilon: float
    search: str
    time_limit: float
    rate: float
    latency: float
    gate: bool
    datum: Datum | None
    states: list[str]
    model: Model
    sensors: list[Sensor]
    inputs: list[Input]
    odometry: dict[str, int]  # the state for each of POSE and TWIST that is mapped
    frame_id: str
    child_frame_id: str
    publish_tf: bool
    odom_frame_id: str
    transform_tolerance: float  # seconds by which map -> odom is stamped ahead of its estimate
    parameters: dict[str, Any]  # what was given, in a clean form that stands alone
    files: list[Path]  # that it was read from
    vehicle: Vehicle | None = None  # if so, `model` only says which states each sensor reads

    @property
    def sources(self) -> list[Source]:
        return [*self.sensors, *self.inputs]

    @property
    def spoofing_flags(self) -> list[SpoofingFlag]:
        return [source for source in self.inputs if isinstance(source, SpoofingFlag)]

    @property
    def stride(self) -> int:
        """Steps between estimates."""
        return max(1, round(1 / (self.rate * self.dt)))

    @property
    def geodetic(self) -> bool:
        """Whether its estimates have a latitude and a longitude."""
        return self.vehicle is not None and self.vehicle.geodetic

    def require_vehicle(self) -> Vehicle:
        """For code that only a vehicle's config can reach."""
        assert self.vehicle is not None
        return self.vehicle

    def names(self, sensors: Sequence[int]) -> list[str]:
        return sorted(self.sensors[index].name for index in sensors) if sensors else []

    def noise_bound(self) -> Array:
        """w̄ for each row of C."""
        for sensor in self.sensors:
            if sensor.noise_bound is None and sensor.sample_noise is None:
                hint = 'a noise limit, or sample_noise (sse calibrate measures it from a clean bag)'
                refuse(f'{sensor.key}.noise_bound', None, hint)
        each = [x for s in self.sensors for x in s.sample_noise or [0.0] * len(s.fields)]
        bound = self.model.window_noise(self.window, each)
        for sensor in self.sensors:
            if sensor.noise_bound is not None:
                bound[sensor.columns] = sensor.noise_bound
        return bound

    def solver(self) -> Solver:
        trusted = [index for index, sensor in enumerate(self.sensors) if sensor.trusted]
        try:
            settings = self.window, self.noise_bound(), self.max_attacked, self.epsilon
            return Solver(self.model, *settings, trusted, self.search, self.time_limit)
        except ValueError as error:
            raise InputError(str(error)) from None
