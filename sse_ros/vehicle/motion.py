"""Speed and yaw rate, from the motion sensors that the graph search clears.

Every motion sensor reads a linear function of the two: a wheel y to the left of the centre reads
speed - y × yaw rate, and a compass changes at the yaw rate. That holds for means over a window too,
so the search needs no model of how they change.
"""

from cmath import rect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from math import hypot, inf, isnan, nan
from statistics import median_low
from typing import NamedTuple

import numpy as np

from sse_ros.core import Model, Result, Solver
from sse_ros.core.arrays import Array
from sse_ros.vehicle.filters import Step
from sse_ros.vehicle.settings import READS, Vehicle

MAX_RATE = 20.0  # rad/s
BRISK = 0.3  # rad/s; a tolerance doubles at this yaw rate, and at half of max_speed
PARKED = 0.01  # m/s
CRAWL = 1.5  # m/s; an unsigned speed that dips below this may have passed through 0 unseen
LASTING = 10.0  # seconds for which a disagreement is taken to persist


class Row(NamedTuple):
    sensor: int
    is_speed: bool
    left: float
    noise: float
    tolerance: float


class Reading(NamedTuple):
    """Speed and yaw rate by some of the rows, with infinite noise where those do not tell."""

    speed: float
    rate: float
    speed_noise: float
    rate_noise: float
    gyro: bool


@dataclass
class Finding:
    """The motion sensors in one step."""

    reading: Reading
    step: Step
    stopped: bool  # an unsigned speed may have changed its direction
    result: Result | None  # of the search, if one was needed
    unchecked: set[int]  # sensors with no full window
    attacked: set[int]
    suspects: set[int]
    rivals: dict[frozenset[int], Step] = field(default_factory=dict)  # of a tie, by explanation


def motion_rows(vehicle: Vehicle) -> list[Row]:
    return [
        Row(index, state == 'speed', part.lever.imag * (state == 'speed'), noise, tolerance)
        for index, part in enumerate(vehicle.parts)
        if part.role != 'position'
        for state, noise, tolerance in zip(
            READS[part.role], part.noise, part.tolerance, strict=True
        )
    ]


def leeway(speeds: Sequence[float], rates: Sequence[float], max_speed: float) -> float:
    """What tolerances are multiplied by. It rests on medians, so that no liar can widen them."""
    speed, rate = (median_low([abs(x) for x in xs if x == x] or [0]) for xs in (speeds, rates))
    return 1 + 2 * speed / max_speed + rate / BRISK


class Motion:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        """`solver` takes the model, the bounds and the trusted, and adds the search's settings."""
        self.rows = motion_rows(vehicle)
        self._dt, self._recent, self._count = dt, np.full((window, len(self.rows)), np.nan), 0
        self._signed = {row.sensor for row in self.rows if vehicle.parts[row.sensor].signed}
        self._speeds = [i for i, row in enumerate(self.rows) if row.is_speed]
        rates = (i for i, row in enumerate(self.rows) if not row.is_speed)
        self._rates = sorted(rates, key=lambda i: self.rows[i].noise)
        self._sensors = sorted({row.sensor for row in self.rows})
        self._last, self._fastest, self._parked = nan, 0.0, 0
        self._tie: tuple[object, list[frozenset[int]]] = None, []
        self._calm = 0  # steps since the last tie
        self.means, self.leeway = [nan] * len(self.rows), 1.0
        self.retune(vehicle, solver)

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self._vehicle, self.rows = vehicle, motion_rows(vehicle)
        self._trusted = frozenset(s for s in self._sensors if vehicle.parts[s].trusted)
        if self.rows:
            C = [[1, -row.left] if row.is_speed else [0, 1] for row in self.rows]
            groups = [[i for i, r in enumerate(self.rows) if r.sensor == s] for s in self._sensors]
            trusted = [i for i, s in enumerate(self._sensors) if s in self._trusted]
            bounds = [row.tolerance for row in self.rows]
            self._solver = solver(Model(np.eye(2), C, sensors=groups), bounds, trusted)

    def refute(self, explanations: Collection[frozenset[int]]) -> None:
        """Rule out these explanations for as long as the tie lasts."""
        self._tie = self._tie[0], [out for out in self._tie[1] if out not in explanations]

    def judge(
        self, values: list[float], is_stale: Callable[[int], bool] = lambda sensor: False
    ) -> Finding:
        """`values` has each row's mean over the step, or NaN."""
        absurd = self._screen(values)
        signed = self._give_signs(values)
        self._count += 1
        if not (agreed := self._take(values)):
            # What stands in for a sensor's missing messages is not held against it.
            values = [
                nan if is_stale(r.sensor) else x for r, x in zip(self.rows, values, strict=True)
            ]
            agreed = self._take(values)
        self._calm += 1
        if self._calm > 5 * len(self._recent):
            self._tie = None, []
        result, explanations = (None, [frozenset[int]()]) if agreed else self._explain(signed)
        means = self.means
        unchecked = {row.sensor for row, mean in zip(self.rows, means, strict=True) if isnan(mean)}
        if not explanations:
            values, explanations = [nan] * len(values), [frozenset()]
        readings = [self._fuse(values, out, unchecked) for out in explanations]
        reading = min(readings, key=lambda one: (one.rate_noise, one.speed_noise))
        for other in readings if len(readings) > 1 else ():
            reading = _doubted(reading, other.speed - reading.speed, other.rate - reading.rate)
        self._parked = self._parked + 1 if abs(reading.speed) < PARKED else 0
        attacked = frozenset.intersection(*explanations)
        suspects = frozenset.union(*explanations) - attacked
        finding = Finding(
            reading,
            self._step(reading),
            not signed and self._has_stopped(reading.speed),
            result,
            unchecked - absurd,
            absurd | attacked,
            set(suspects),
        )
        if suspects:
            finding.rivals = dict(zip(explanations, map(self._step, readings), strict=True))
        self._last = reading.speed
        return finding

    def _screen(self, values: list[float]) -> set[int]:
        """Drop what physics refutes, and name the untrusted sensors that said it."""
        named = set()
        for index, row in enumerate(self.rows):
            trusted = self._vehicle.parts[row.sensor].trusted
            most = self._vehicle.max_speed * (10 if trusted else 1.5) if row.is_speed else MAX_RATE
            if abs(values[index]) > most:
                values[index] = nan
                named |= set() if trusted else {row.sensor}
        return named

    def _give_signs(self, values: list[float]) -> bool:
        """Let unsigned speeds follow the signed ones. False if none of those is heard."""
        heard = [i for i in self._speeds if not isnan(values[i])]
        self._signed.update(
            self.rows[i].sensor for i in heard if values[i] < -self.rows[i].tolerance / 2
        )
        signed = [values[i] for i in heard if self.rows[i].sensor in self._signed]
        if signed and max(signed) < 0:
            for i in heard:
                values[i] = -abs(values[i])
        return bool(signed)

    def _explain(self, signed: bool) -> tuple[Result | None, list[frozenset[int]]]:
        """The smallest sets of sensors without which the rest agree."""
        means = np.array([self.means]) / self.leeway
        result = self._solver.solve(means)
        if not signed and result.status != 'ok':  # in reverse, the inner wheel is the other one
            means[0, self._speeds] *= -1
            if self._solver.solve(means).status == 'ok':
                return None, [frozenset()]
            means[0, self._speeds] *= -1
        if result.state is None:
            return result, []
        if not result.suspects:
            return result, [frozenset(self._sensors[i] for i in result.attacked)]
        self._calm = 0
        if self._tie[0] != (key := (result.attacked, result.suspects)):
            self._tie = key, self._ties(means, result)
        return result, self._tie[1]

    def _take(self, values: list[float]) -> bool:
        """As the newest step. True if the fused means are a witness, which spares the search."""
        self._recent[self._count % len(self._recent)] = values
        means = self.means = (self._recent.sum(axis=0) / len(self._recent)).tolist()
        speeds, rates = ([means[i] for i in rows] for rows in (self._speeds, self._rates))
        self.leeway = leeway(speeds, rates, self._vehicle.max_speed)
        speed, rate = self._believed = self._fuse(means, (), ())[:2]
        return not any(
            abs(mean - self.expected(row, speed, rate)) > row.tolerance * self.leeway
            for row, mean in zip(self.rows, means, strict=True)
        )

    def mean_reading(self, out: Collection[int]) -> tuple[float, float]:
        """Speed and yaw rate over the window, without some sensors."""
        return self._fuse(self.means, out, ())[:2] if out else self._believed

    @staticmethod
    def expected(row: Row, speed: float, rate: float) -> float:
        return (speed - row.left * rate if row.left else speed) if row.is_speed else rate

    def _ties(self, means: Array, result: Result) -> list[frozenset[int]]:
        for size in range(1, len(result.suspects)):
            found = []
            for some in combinations(result.suspects, size):
                out = frozenset(self._sensors[i] for i in (*result.attacked, *some))
                rest = np.where([row.sensor in out for row in self.rows], np.nan, means)
                if self._solver.solve(rest).status == 'ok':
                    found.append(out)
            if found:
                return found
        return []

    def _fuse(self, values: list[float], out: Collection[int], new: Collection[int]) -> Reading:
        """The best yaw rate and the median speed. The `new` serve only where no other does."""

        def usable(indices: list[int]) -> list[tuple[float, Row]]:
            pairs = [(values[i], self.rows[i]) for i in indices]
            pairs = [(x, row) for x, row in pairs if x == x and row.sensor not in out]
            return [pair for pair in pairs if pair[1].sensor not in new] or pairs

        speeds, rates = usable(self._speeds), usable(self._rates)
        speed, rate, speed_noise, rate_noise, gyro = nan, nan, inf, inf, False
        if rates:
            rate, best = rates[0]
            rate_noise, gyro = best.noise, best is self.rows[self._rates[0]]
        elif speeds:
            (right, a), (left, b) = (pick(speeds, key=lambda s: s[1].left) for pick in (min, max))
            if track := b.left - a.left:
                rate, rate_noise = (right - left) / track, hypot(a.noise, b.noise) / track
        if speeds:
            speed_noise = min(row.noise for _, row in speeds)
            good = (pair for pair in speeds if pair[1].noise <= 2 * speed_noise)
            centred = sorted(x + (r.left * rate if rate == rate else 0) for x, r in good)
            speed = (centred[len(centred) // 2] + centred[(len(centred) - 1) // 2]) / 2
        reading = Reading(speed, rate, speed_noise, rate_noise, gyro)
        return _doubted(reading, self._discord(speeds), self._discord(rates))

    def _discord(self, pairs: list[tuple[float, Row]]) -> float:
        """Of just two sensors, either may be off by what the search lets pass."""
        if len(pairs) != 2 or self._vehicle.parts[pairs[0][1].sensor].trusted:
            return 0.0
        (_, a), (_, b) = pairs
        gap = self.means[self.rows.index(a)] - self.means[self.rows.index(b)]
        gap += (a.left - b.left) * self.means[self._rates[0]] if self._rates else 0.0
        if a.left != b.left and not self._rates:
            return 0.0
        return max(0.0, abs(gap) - (a.tolerance + b.tolerance) * self.leeway / 2)

    def _step(self, reading: Reading) -> Step:
        speed = reading.speed if abs(reading.speed) >= PARKED else 0.0
        turn = reading.rate * self._dt if reading.rate_noise < inf else 0.0
        resting = reading.gyro and self._parked >= len(self._recent)
        return Step(
            self._dt,
            rect(speed * self._dt, turn / 2),
            turn,
            abs(speed) * self._dt,
            reading.speed_noise,
            reading.rate_noise,
            reading.gyro,
            self.means[self._rates[0]] if resting else None,
            self._last if isnan(reading.speed) and not isnan(self._last) else 0.0,
        )

    def _has_stopped(self, speed: float) -> bool:
        """Once each time that a low speed has halved."""
        if isnan(speed):
            return False
        if isnan(self._last) or speed < min(self._fastest / 2, CRAWL):
            self._fastest = speed if speed > PARKED else 0.0
            return True
        self._fastest = max(self._fastest, speed)
        return False

    def lone(self, out: Collection[int]) -> tuple[frozenset[int], frozenset[int]]:
        """The untrusted sensors that alone tell the speed, and the yaw rate, without the `out`."""
        heard = zip(self.rows, self.means, strict=True)
        return lone(
            tuple(row for row, x in heard if x == x and row.sensor not in out), self._trusted
        )


@lru_cache(maxsize=64)
def lone(rows: tuple[Row, ...], trusted: frozenset[int]) -> tuple[frozenset[int], frozenset[int]]:
    """The untrusted sensors without which the rows do not tell the speed; and the yaw rate."""

    def told(without: int | None) -> tuple[bool, bool]:
        lefts = {row.left for row in rows if row.is_speed and row.sensor != without}
        return bool(lefts), len(lefts) > 1 or any(
            not r.is_speed and r.sensor != without for r in rows
        )

    doubted = {row.sensor for row in rows} - trusted
    speed, rate = (frozenset(s for s in doubted if told(None)[i] > told(s)[i]) for i in (0, 1))
    return speed, rate


def _doubted(reading: Reading, speed: float, rate: float) -> Reading:
    """With the noise of a lasting error of these sizes. NaN adds none."""
    if not (abs(speed) > 0 or abs(rate) > 0):
        return reading
    speed, rate = (x * LASTING**0.5 if x == x else 0.0 for x in (speed, rate))
    return reading._replace(
        speed_noise=hypot(reading.speed_noise, speed), rate_noise=hypot(reading.rate_noise, rate)
    )
