"""What is known of a vehicle and its sensors. docs/vehicle.md explains each key.

A noise is a standard deviation. The defaults are cautious: a phone's receiver and a cheap gyro.
"""

from dataclasses import dataclass

STATES = ('x', 'y', 'yaw', 'speed', 'yaw_rate')
UNITS = {'x': 'm', 'y': 'm', 'yaw': 'rad', 'speed': 'm/s', 'yaw_rate': 'rad/s'}
READS = {
    'position': ('x', 'y'),
    'speed': ('speed',),
    'yaw_rate': ('yaw_rate',),
    'odometry': ('speed', 'yaw_rate'),
    'heading': ('yaw',),
}
AGES = (2.0, 8.0, 30.0, 120.0)  # seconds of coasting, for each of a position's thresholds
LEAST_THRESHOLD = 4.5  # which chance alone passes once in 25,000 independent tries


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
    slip: float = 0.05  # m per √m driven
    turn_noise: float = 0.02  # rad per √rad turned
    scale_error: float = 0.05  # of speed and of yaw rate, at the start
    scale_drift: float = 0.001  # per √s of driving
    gyro_bias: float = 0.02  # rad/s, at the start
    bias_drift: float = 5e-5  # rad/s per √s

    @property
    def geodetic(self) -> bool:
        return any(part.geodetic for part in self.parts)

    def having(self, *roles: str) -> list[int]:
        return [index for index, part in enumerate(self.parts) if part.role in roles]
