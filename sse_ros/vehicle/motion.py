"""Speed and yaw rate, from the motion sensors that the graph search clears.

Each reads a linear function of the two. That holds for means over a window too, so the search needs
no model of how they change.
"""

from cmath import rect
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import combinations
from math import inf, isnan, nan

import numpy as np

from sse_ros.core import Model, Result, Solver
from sse_ros.core.arrays import Array
from sse_ros.vehicle.filters import Step
from sse_ros.vehicle.fusion import Fusion, Reading, lone, motion_rows, told
from sse_ros.vehicle.settings import Vehicle

MAX_RATE = 20.0  # rad/s
PARKED = 0.01  # m/s
CRAWL = 1.5  # m/s; an unsigned speed that dips below this may have passed through 0 unseen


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


class Motion:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        """`solver` takes the model, the bounds and the trusted, and adds the search's settings."""
        self.rows = motion_rows(vehicle)
        self._dt, self._recent, self._count = dt, np.full((window, len(self.rows)), np.nan), 0
        self._signed = {row.sensor for row in self.rows if vehicle.parts[row.sensor].signed}
        self._sensors = sorted({row.sensor for row in self.rows})
        self._last, self._fastest, self._parked = nan, 0.0, 0
        self._tie: tuple[object, list[frozenset[int]]] = None, []
        self._calm = 0  # steps since the last tie
        self.means, self.leeway = [nan] * len(self.rows), 1.0
        self.retune(vehicle, solver)

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self._vehicle, self.rows = vehicle, motion_rows(vehicle)
        self._fusion = Fusion(self.rows)
        self.tells = told(self.rows)  # whether the rows, all heard, tell the speed and the yaw rate
        if self.rows:
            C = [[1, -row.left] if row.is_speed else [0, 1] for row in self.rows]
            groups = [[i for i, r in enumerate(self.rows) if r.sensor == s] for s in self._sensors]
            trusted = [i for i, s in enumerate(self._sensors) if vehicle.parts[s].trusted]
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
        # A trusted sensor need not wait for a full window, as nothing judges it.
        self.heard = [
            now if row.trusted and isnan(mean) else mean
            for row, mean, now in zip(self.rows, means, values, strict=True)
        ]
        unchecked = {row.sensor for row, x in zip(self.rows, self.heard, strict=True) if isnan(x)}
        if not explanations:
            values, explanations = [nan] * len(values), [frozenset()]
        readings = [self._fusion.read(values, out, unchecked) for out in explanations]
        reading = min(readings, key=lambda one: (one.rate_noise, one.speed_noise))
        for other in readings if len(readings) > 1 else ():
            reading = reading.doubted(other.speed - reading.speed, other.rate - reading.rate)
        if discord := self._fusion.discord(means, explanations[0]):
            reading = reading.doubted(discord, 0.0)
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
            fastest = self._vehicle.max_speed * (10 if row.trusted else 1.5)
            most = fastest if row.is_speed else MAX_RATE
            if abs(values[index]) > most:
                values[index] = nan
                named |= set() if row.trusted else {row.sensor}
        return named

    def _give_signs(self, values: list[float]) -> bool:
        """Let unsigned speeds follow the signed ones. False if none of those is heard."""
        heard = [i for i in self._fusion.speeds if not isnan(values[i])]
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
            means[0, self._fusion.speeds] *= -1
            if self._solver.solve(means).status == 'ok':
                return None, [frozenset()]
            means[0, self._fusion.speeds] *= -1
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
        self.leeway = self._fusion.leeway(means, self._vehicle.max_speed)
        speed, rate = self._believed = self._fusion.centre(means)
        return not any(
            abs(mean - row.expects(speed, rate)) > row.tolerance * self.leeway
            for row, mean in zip(self.rows, means, strict=True)
        )

    def mean_reading(self, out: Collection[int]) -> tuple[float, float]:
        """Speed and yaw rate over the window, without some sensors."""
        return self._fusion.centre(self.means, out) if out else self._believed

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
            self.means[self._fusion.rates[0]] if resting else None,
            self._last if isnan(reading.speed) and not isnan(self._last) else 0.0,
            None if isnan(reading.rival) else reading.rival * self._dt - turn,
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
        return lone(tuple(row for row, x in heard if x == x and row.sensor not in out))
