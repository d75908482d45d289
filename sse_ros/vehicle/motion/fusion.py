"""One speed and one yaw rate from several motion sensors.

Each reads a linear function of the two: a wheel y to the left of the centre reads speed - y × yaw
rate, and a compass changes at the yaw rate.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from math import hypot, inf, nan
from statistics import median, median_low
from typing import NamedTuple

from sse_ros.vehicle.settings import READS, Vehicle

BRISK = 0.3  # rad/s; a tolerance doubles at this yaw rate, and at half of max_speed
LASTING = 10.0  # seconds for which a disagreement is taken to persist


class MotionRow(NamedTuple):
    """One number from one sensor."""

    sensor: int
    is_speed: bool
    left: float
    noise: float
    tolerance: float
    trusted: bool

    def expects(self, speed: float, rate: float) -> float:
        return (speed - self.left * rate if self.left else speed) if self.is_speed else rate


class Reading(NamedTuple):
    """Speed and yaw rate by some of the rows, with infinite noise where those do not tell."""

    speed: float
    rate: float
    speed_noise: float
    rate_noise: float
    rate_sensors: tuple[int, ...]  # that the yaw rate is from
    from_gyro: bool  # whether that is the best sensor of all
    backup_rate: float  # by other sensors, if its own are not trusted; or NaN
    backup_noise: float
    sideways: float = 0.0  # the speed to the left

    def widened(self, speed: float, rate: float) -> 'Reading':
        """With the noise of a lasting error of these sizes. NaN adds none."""
        speed, rate = (x * LASTING**0.5 if x == x else 0.0 for x in (speed, rate))
        speed, rate = hypot(self.speed_noise, speed), hypot(self.rate_noise, rate)
        return self._replace(speed_noise=speed, rate_noise=rate)


Heard = list[tuple[float, MotionRow]]


def motion_rows(vehicle: Vehicle) -> list[MotionRow]:
    return [
        MotionRow(
            index,
            state == 'speed',
            part.lever.imag * (state == 'speed'),
            noise,
            tolerance,
            part.trusted,
        )
        for index, part in enumerate(vehicle.parts)
        if part.role != 'position'
        for state, noise, tolerance in zip(
            READS[part.role], part.noise, part.tolerance, strict=True
        )
    ]


class Fusion:
    def __init__(self, rows: list[MotionRow]) -> None:
        self._rows = rows
        self.speeds = [i for i, row in enumerate(rows) if row.is_speed]
        rates = (i for i, row in enumerate(rows) if not row.is_speed)
        self.rates = sorted(rates, key=lambda i: rows[i].noise)

    def _heard(self, values: list[float], kind: list[int], out: Collection[int]) -> Heard:
        rows = self._rows
        return [
            (values[i], rows[i])
            for i in kind
            if values[i] == values[i] and rows[i].sensor not in out
        ]

    def centre(self, values: list[float], out: Collection[int] = ()) -> tuple[float, float]:
        """The median speed and the best yaw rate, without the sensors that are `out`."""
        speeds = self._heard(values, self.speeds, out)
        rate = _rate(speeds, self._heard(values, self.rates, out))[0]
        return _speed(speeds, rate)[0], rate

    def read(self, values: list[float], out: Collection[int], new: Collection[int]) -> Reading:
        """The same, with their noises. The `new` serve only where no other does."""
        speeds, rates = (
            self._heard(values, kind, {*out, *new}) or self._heard(values, kind, out)
            for kind in (self.speeds, self.rates)
        )
        rate, rate_noise, used = _rate(speeds, rates)
        speed, speed_noise = _speed(speeds, rate)
        backup_rate, backup_noise = nan, 0.0
        if not all(row.trusted for row in used):
            rest = ([pair for pair in kind if pair[1] not in used] for kind in (speeds, rates))
            backup_rate, backup_noise, _ = _rate(*rest)
        from_gyro = bool(rates) and used[0] is self._rows[self.rates[0]]
        sensors = tuple(row.sensor for row in used)
        return Reading(
            speed, rate, speed_noise, rate_noise, sensors, from_gyro, backup_rate, backup_noise
        )

    def leeway(self, means: list[float], max_speed: float) -> float:
        """What tolerances are multiplied by. It rests on medians, so no liar can widen them."""
        speeds, rates = (self._heard(means, kind, ()) for kind in (self.speeds, self.rates))
        sizes = [x for x, _ in speeds], [_rate(speeds, [])[0], *(x for x, _ in rates)]
        speed, rate = (median_low([abs(x) for x in xs if x == x] or [0]) for xs in sizes)
        return 1 + 2 * speed / max_speed + rate / BRISK

    def disagreement(self, means: list[float], out: Collection[int]) -> float:
        """How far off the speed may be if it rests on just two sensors, of which one may lie."""
        speeds, rates = (self._heard(means, kind, out) for kind in (self.speeds, self.rates))
        if len(speeds) != 2 or all(row.trusted for _, row in speeds):
            return 0.0
        rate = _rate(speeds, rates)[0]
        one, other = (x + (row.left * rate if row.left else 0.0) for x, row in speeds)
        return abs(one - other) / 2


def _rate(speeds: Heard, rates: Heard) -> tuple[float, float, list[MotionRow]]:
    """With its noise, and the rows that tell it."""
    if rates:
        rate, best = rates[0]
        return rate, best.noise, [best]
    if len(speeds) > 1:
        (right, a), (left, b) = (pick(speeds, key=lambda s: s[1].left) for pick in (min, max))
        if track := b.left - a.left:
            return (right - left) / track, hypot(a.noise, b.noise) / track, [a, b]
    return nan, inf, []


def _speed(speeds: Heard, rate: float) -> tuple[float, float]:
    if not speeds:
        return nan, inf
    noise, rate = min([row.noise for _, row in speeds]), rate if rate == rate else 0.0
    good = [x + row.left * rate for x, row in speeds if row.noise <= 2 * noise]
    return median(good), noise


def told(rows: Sequence[MotionRow]) -> tuple[bool, bool]:
    """Whether they tell the speed; and the yaw rate."""
    lefts = {row.left for row in rows if row.is_speed}
    return bool(lefts), len(lefts) > 1 or not all(row.is_speed for row in rows)


@lru_cache(maxsize=64)
def lone(rows: tuple[MotionRow, ...]) -> tuple[frozenset[int], frozenset[int]]:
    """The untrusted sensors without which the rows do not tell the speed; and the yaw rate."""

    def lost(sensor: int, kind: int) -> bool:
        return told(rows)[kind] > told([row for row in rows if row.sensor != sensor])[kind]

    doubted = {row.sensor for row in rows if not row.trusted}
    speed, rate = (frozenset(s for s in doubted if lost(s, kind)) for kind in (0, 1))
    return speed, rate
