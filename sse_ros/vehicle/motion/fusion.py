"""One speed and one yaw rate from several motion sensors.

Each reads a linear function of the two: a wheel y to the left of the centre reads speed - y × yaw
rate, and a compass changes at the yaw rate.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from math import hypot, inf, isnan, nan
from statistics import median, median_low
from typing import NamedTuple

from sse_ros.vehicle.settings import READS, Vehicle

BRISK = 0.3  # rad/s; a tolerance doubles at this yaw rate, and at half of max_speed
LASTING = 10.0  # seconds for which a disagreement is taken to persist
AS_GOOD = 2  # a speed with up to this many times the least noise counts in the median


class MotionRow(NamedTuple):
    """One number from one sensor."""

    sensor: int
    is_speed: bool
    left: float  # metres from the centre, of a speed
    noise: float
    tolerance: float
    trusted: bool

    def expects(self, speed: float, rate: float) -> float:
        if not self.is_speed:
            return rate
        return speed - self.left * rate if self.left else speed  # the rate may be NaN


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
        return self._replace(
            speed_noise=hypot(self.speed_noise, _as_noise(speed)),
            rate_noise=hypot(self.rate_noise, _as_noise(rate)),
        )


def _as_noise(lasting_error: float) -> float:
    return 0.0 if isnan(lasting_error) else lasting_error * LASTING**0.5


Heard = list[tuple[float, MotionRow]]  # the rows that have a value, each after that value


def motion_rows(vehicle: Vehicle) -> list[MotionRow]:
    rows = []
    for index, part in enumerate(vehicle.parts):
        if part.role == 'position':
            continue
        reads = zip(READS[part.role], part.noise, part.tolerance, strict=True)
        for quantity, noise, tolerance in reads:
            is_speed = quantity == 'speed'
            left = part.lever.imag if is_speed else 0.0
            rows.append(MotionRow(index, is_speed, left, noise, tolerance, part.trusted))
    return rows


class Fusion:
    """Its methods take a value for each row, or NaN. The sensors that are `out` are not used."""

    def __init__(self, rows: list[MotionRow]) -> None:
        self._rows = rows
        self.speeds = [i for i, row in enumerate(rows) if row.is_speed]
        rates = [i for i, row in enumerate(rows) if not row.is_speed]
        self.rates = sorted(rates, key=lambda i: rows[i].noise)  # the best first

    def centre(self, values: list[float], out: Collection[int] = ()) -> tuple[float, float]:
        """The median speed and the best yaw rate."""
        speeds = self._heard(values, self.speeds, out)
        rates = self._heard(values, self.rates, out)
        rate, _, _ = _rate(speeds, rates)
        speed, _ = _speed(speeds, rate)
        return speed, rate

    def read(self, values: list[float], out: Collection[int], new: Collection[int]) -> Reading:
        """The same, with their noises. The `new` sensors serve only where no other does."""
        avoided = {*out, *new}
        speeds = self._heard(values, self.speeds, avoided) or self._heard(values, self.speeds, out)
        rates = self._heard(values, self.rates, avoided) or self._heard(values, self.rates, out)
        rate, rate_noise, used = _rate(speeds, rates)
        speed, speed_noise = _speed(speeds, rate)
        backup_rate, backup_noise = nan, 0.0
        if not all(row.trusted for row in used):
            backup_rate, backup_noise, _ = _rate(_without(speeds, used), _without(rates, used))
        from_gyro = bool(rates) and used[0] is self._rows[self.rates[0]]
        sensors = tuple(row.sensor for row in used)
        return Reading(
            speed, rate, speed_noise, rate_noise, sensors, from_gyro, backup_rate, backup_noise
        )

    def leeway(self, means: list[float], max_speed: float) -> float:
        """What tolerances are multiplied by. It rests on medians, so no one fault can widen it."""
        speeds = self._heard(means, self.speeds, ())
        rates = self._heard(means, self.rates, ())
        rate_by_wheels, _, _ = _rate(speeds, [])
        speed = _median_size([value for value, _ in speeds])
        rate = _median_size([rate_by_wheels] + [value for value, _ in rates])
        return 1 + 2 * speed / max_speed + rate / BRISK

    def disagreement(self, means: list[float], out: Collection[int]) -> float:
        """How far off the speed may be if it rests on just two sensors, and one may be faulty."""
        speeds = self._heard(means, self.speeds, out) if len(self.speeds) > 1 else []
        if len(speeds) != 2 or all(row.trusted for _, row in speeds):
            return 0.0
        rate, _, _ = _rate(speeds, self._heard(means, self.rates, out))
        one, other = (value + row.left * rate if row.left else value for value, row in speeds)
        return abs(one - other) / 2

    def _heard(self, values: list[float], indices: list[int], out: Collection[int]) -> Heard:
        rows = self._rows
        return [
            (values[i], rows[i])
            for i in indices
            if not isnan(values[i]) and rows[i].sensor not in out
        ]


def _without(heard: Heard, rows: list[MotionRow]) -> Heard:
    return [(value, row) for value, row in heard if row not in rows]


def _median_size(values: list[float]) -> float:
    sizes = [abs(value) for value in values if not isnan(value)]
    return median_low(sizes) if sizes else 0.0


def _rate(speeds: Heard, rates: Heard) -> tuple[float, float, list[MotionRow]]:
    """The yaw rate, its noise, and the rows that give it: the best gyro, or the outer wheels."""
    if rates:
        rate, best = rates[0]
        return rate, best.noise, [best]
    if len(speeds) > 1:
        right_speed, right = min(speeds, key=lambda pair: pair[1].left)
        left_speed, left = max(speeds, key=lambda pair: pair[1].left)
        track_width = left.left - right.left
        if track_width:
            rate = (right_speed - left_speed) / track_width
            return rate, hypot(right.noise, left.noise) / track_width, [right, left]
    return nan, inf, []


def _speed(speeds: Heard, rate: float) -> tuple[float, float]:
    """The speed of the centre, and its noise."""
    if not speeds:
        return nan, inf
    if isnan(rate):
        rate = 0.0
    if len(speeds) == 1:
        value, row = speeds[0]
        return value + row.left * rate, row.noise
    noise = min([row.noise for _, row in speeds])
    good = [value + row.left * rate for value, row in speeds if row.noise <= AS_GOOD * noise]
    return median(good), noise


def told(rows: Sequence[MotionRow]) -> tuple[bool, bool]:
    """Whether they tell the speed; and the yaw rate."""
    wheel_places = {row.left for row in rows if row.is_speed}
    has_rate_sensor = any(not row.is_speed for row in rows)
    return bool(wheel_places), has_rate_sensor or len(wheel_places) > 1


@lru_cache(maxsize=64)
def lone(rows: tuple[MotionRow, ...]) -> tuple[frozenset[int], frozenset[int]]:
    """The untrusted sensors without which the rows do not tell the speed; and the yaw rate."""
    has_speed, has_rate = told(rows)
    of_speed, of_rate = set(), set()
    for sensor in {row.sensor for row in rows if not row.trusted}:
        keeps_speed, keeps_rate = told([row for row in rows if row.sensor != sensor])
        if has_speed and not keeps_speed:
            of_speed.add(sensor)
        if has_rate and not keeps_rate:
            of_rate.add(sensor)
    return frozenset(of_speed), frozenset(of_rate)
