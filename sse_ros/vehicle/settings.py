"""What is known of a vehicle and its sensors. docs/vehicle_keys.md explains each key.

A noise is a standard deviation. The defaults are cautious: a phone's receiver and a cheap gyro.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, inf

STATES = ('x', 'y', 'yaw', 'speed', 'yaw_rate')
UNITS = {'x': 'm', 'y': 'm', 'yaw': 'rad', 'speed': 'm/s', 'yaw_rate': 'rad/s'}
READS = {
    'position': ('x', 'y'),
    'speed': ('speed',),
    'yaw_rate': ('yaw_rate',),
    'odometry': ('speed', 'yaw_rate'),
    'heading': ('yaw',),
}
# A position has four thresholds. Each is for what shows after about so many seconds of coasting.
BY_JUMP, BY_FAST_DRIFT, BY_SLOW_DRIFT, BY_BOUND = range(4)
AGES = (2.0, 8.0, 30.0, 120.0)
LEAST_THRESHOLD = 4.5  # which chance alone passes once in 25,000 independent tries
SURE = 5.0  # standard deviations, where no calibration gives a threshold
SWAY = 0.08  # seconds of driving at max_speed: see `with_sway`
SWAY_TIME = 16.0  # seconds for which it lasts
MARGIN = 1.5  # of a calibrated threshold, over the most that a healthy receiver reached


@dataclass(frozen=True)
class Part:
    """One sensor. `noise` and `tolerance` have an entry for each state that its role reads."""

    role: str
    noise: tuple[float, ...]
    tolerance: tuple[float, ...] = ()
    trusted: bool = False
    timeout: float = 3.0
    lever: complex = 0j  # forward + i left
    signed: bool = False
    gain: float = 1.0  # of a pose's yaw, which can be scaled only once it is a rate
    geodetic: bool = False
    wander: float = 0.0
    wander_time: float = 60.0
    jitter: float = 0.0
    leap: float = 0.0
    reported_noise: float | None = None  # the most that its covariance says on a normal drive
    threshold: tuple[float, ...] = (6.0, 6.0, 5.0, 5.0)
    sway_share: float = 0.0  # of the variance of `wander`: see `with_sway`


USUAL = {
    'position': Part('position', (1.0, 1.0), wander=3.0, jitter=0.1),
    'speed': Part('speed', (0.1,), (0.3,), timeout=2.0),
    'yaw_rate': Part('yaw_rate', (0.004,), (0.1,), timeout=1.0),
    'odometry': Part('odometry', (0.1, 0.01), (0.3, 0.1), timeout=1.5, signed=True),
    'heading': Part('heading', (0.05,), (0.2,), timeout=2.0, wander=0.15),
}


@dataclass(frozen=True)
class Vehicle:
    parts: tuple[Part, ...]
    max_speed: float
    memory: float = 120.0
    min_lie: float = 4.0
    max_coast: float = 240.0
    max_carry: float = inf  # the largest offset that waiting makes accepted
    moved_while_off: bool = True
    slip: float = 0.05  # m per √m driven
    turn_noise: float = 0.02  # rad per √rad turned
    scale_error: float = 0.05  # of speed and of yaw rate, at the start
    scale_drift: float = 0.001  # per √s of driving
    gyro_bias: float = 0.02  # rad/s, at the start
    bias_drift: float = 5e-5  # rad/s per √s
    current: float = 0.0  # m/s that no sensor measures: a current, a wind or a leeway
    skid: float = 100.0  # with a current: m per √s, for each m/s of leeway and rad/s of turning

    @cached_property
    def compass(self) -> Part:
        """The first sensor of heading. With none, one that has no error."""
        return next((part for part in self.parts if part.role == 'heading'), Part('heading', ()))

    @property
    def geodetic(self) -> bool:
        return any(part.geodetic for part in self.parts)

    def having(self, *roles: str) -> list[int]:
        return [index for index, part in enumerate(self.parts) if part.role in roles]


def with_sway(vehicle: Vehicle, part: Part) -> Part:
    """A receiver as the filters model it.

    Tyres slip in a turn and catch up after it, so a vehicle sways about its dead reckoning. Filters
    that followed a precise receiver closely would learn that as a lasting error. So the wander has
    a floor. What that adds is real motion, and the estimate gets it back.
    """
    wander = max(part.wander, SWAY * vehicle.max_speed)
    share = 1 - (part.wander / wander) ** 2
    wander_time = share * SWAY_TIME + (1 - share) * part.wander_time
    return replace(part, wander=wander, wander_time=wander_time, sway_share=share)


def receiver_error(part: Part) -> float:
    """The standard deviation of a healthy fix."""
    return hypot(part.noise[0], part.wander, part.leap)


def leap_size(vehicle: Vehicle, part: Part) -> float:
    """The standard deviation of a healthy receiver's leap. A step under `min_lie` is no fault."""
    return max(part.leap, vehicle.min_lie / (LEAST_THRESHOLD + 1))
