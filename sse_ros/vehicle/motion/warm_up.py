"""A gyro's bias that creeps faster than the filters can follow, as when it warms up on a dock."""

from dataclasses import dataclass
from math import hypot, isnan, nan

from sse_ros.vehicle.kalman.prediction import AT_REST, SHAKE

MAX_BIAS = 0.1  # rad/s; a gyro that is farther off is faulty
BLOCK = 10.0  # seconds at a standstill, whose mean is taken
MAX_CREEP = 0.005  # rad/s from one block to the next; more is a turn on the spot
MAX_CHANGE = 0.03  # rad/s from one standstill to the next; more is a slow turn on the spot


@dataclass
class Creep:
    """Follows what a gyro reads while the wheels stand still."""

    dt: float
    _total: float = 0.0  # of the block so far
    _count: int = 0
    _last: float = nan  # the mean of the block before, in this standstill
    _known: float = nan  # the bias that the filters have seen
    _is_creeping: bool = False  # in this standstill

    def new_bias(self, reading: float, noise: float) -> float | None:
        """Take the next step's reading, or NaN unless at rest. None while the old bias holds."""
        if isnan(reading):
            self._total, self._count, self._last, self._is_creeping = 0.0, 0, nan, False
            return None
        self._total += reading
        self._count += 1
        if self._count * self.dt < BLOCK:
            return None
        mean, before = self._total / self._count, self._last
        self._total, self._count, self._last = 0.0, 0, mean
        if not abs(mean - before) < MAX_CREEP or abs(mean) > MAX_BIAS:
            return None
        if isnan(self._known):
            self._known = before
        change = abs(mean - self._known)
        self._is_creeping |= change > AT_REST * hypot(noise, SHAKE) * (2 / BLOCK) ** 0.5
        if not self._is_creeping or change > MAX_CHANGE:
            return None
        self._known = mean
        return mean
