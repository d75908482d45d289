"""Speed and yaw rate, from the motion sensors that the graph search clears.

Each reads a linear function of the two. That holds for means over a window too, so the search needs
no model of how they change.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from math import isnan, nan

import numpy as np

from sse_ros.core import Model, Result, Solver
from sse_ros.core.arrays import Array
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.fusion import Fusion, Reading, lone, motion_rows, told
from sse_ros.vehicle.motion.sideways import Sideways
from sse_ros.vehicle.motion.stepper import Stepper, wheel_bias
from sse_ros.vehicle.motion.warm_up import MAX_BIAS, Creep
from sse_ros.vehicle.settings import Vehicle

MAX_RATE = 20.0  # rad/s
TOO_FAST = 1.5  # times max_speed: a sensor that reads more is flagged
ABSURD = 10.0  # times max_speed: even a trusted sensor's reading is dropped
USUAL_BIAS = 2.0  # times gyro_bias; the filters learn that much by themselves
NOISES = 4.0  # of another sensor, beyond which its difference from the gyro is a bias
STILL = 0.02  # rad/s; another sensor that reads more shows a turn on the spot
TIE_RATE_ERROR = 0.015  # rad/s that a filter allows for in a tie, until it has chosen a yaw rate
TIE_WINDOWS = 5  # a tie is over after so many windows without it

Explanation = frozenset[int]  # the sensors that it takes to be faulty
NO_FAULT: Explanation = frozenset()


@dataclass
class Finding:
    """The motion sensors in one step."""

    reading: Reading
    step: Step
    result: Result | None  # of the search, if one was needed
    unchecked: set[int]  # sensors with no full window
    attacked: set[int]
    suspects: set[int]
    rivals: dict[Explanation, Step] = field(default_factory=dict)  # if several explanations tie


class Motion:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        """`solver` takes the model, the bounds and the trusted, and adds the search's settings."""
        self._sideways = Sideways(dt)
        self.retune(vehicle, solver)
        self.means = [nan] * len(self.rows)  # over the window
        self.leeway = 1.0  # what the tolerances are multiplied by
        self.boot_bias: float | None = None  # what is taken off the gyro, once that is known
        self._creep = Creep(dt)
        self._gyro_steps = 0  # since its first window was full
        self._stepper = Stepper(dt, wheel_bias(vehicle))
        self._window, self._count = window, 0
        self._recent = [[nan] * window for _ in self.rows]  # each row's last values, in a ring
        self._signed = {row.sensor for row in self.rows if vehicle.parts[row.sensor].signed}
        self._tie_of: object = None  # the search's result that the tie is of
        self._tie: list[Explanation] = []
        self._since_tie = 0  # steps
        self._held = 0.0  # seconds for which the yaw rate has been that of an old message

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self._vehicle, self.rows = vehicle, motion_rows(vehicle)
        self._sensors = sorted({row.sensor for row in self.rows})
        self._fusion = Fusion(self.rows)
        self._sideways.retune(vehicle, self.rows, TOO_FAST * vehicle.max_speed)
        self.tells = told(self.rows)  # whether the rows, all heard, give the speed and the yaw rate
        self.least_tolerance = {  # of the speeds, and of the yaw rates
            is_speed: min((r.tolerance for r in self.rows if r.is_speed == is_speed), default=0.0)
            for is_speed in (True, False)
        }
        self._lone_of_all = lone(tuple(self.rows))
        if self.rows:
            C = [[1, -row.left] if row.is_speed else [0, 1] for row in self.rows]
            groups = [[i for i, r in enumerate(self.rows) if r.sensor == s] for s in self._sensors]
            trusted = [i for i, s in enumerate(self._sensors) if vehicle.parts[s].trusted]
            bounds = [row.tolerance for row in self.rows]
            self._solver = solver(Model(np.eye(2), C, sensors=groups), bounds, trusted)

    def refute(self, explanations: Collection[Explanation]) -> None:
        """Rule out these explanations for as long as the tie lasts."""
        self._tie = [one for one in self._tie if one not in explanations]

    def judge(
        self,
        values: list[float],
        is_stale: Callable[[int], bool] = lambda sensor: False,
        sideways: Mapping[int, float] = {},
    ) -> Finding:
        """`values` has each row's mean over the step, or NaN. This changes it.

        `sideways` has the speed to the left, by each sensor that tells it.
        """
        too_fast = self._drop_impossible(values)
        if sideways:
            self._sideways.advance({i: x for i, x in sideways.items() if i not in too_fast})
        signed = self._give_signs(values)
        self._count += 1
        new_zero = self._remove_bias(values)
        result, explanations = None, [NO_FAULT]
        if not self._agree(values):
            # What stands in for a sensor's missing messages is not held against it.
            values = self._without_stale(values, is_stale)
            if not self._agree(values):
                result, explanations = self._explain(signed)
        self._forget_old_tie()
        unchecked = self._unchecked(values)
        if not explanations:
            values, explanations = [nan] * len(values), [NO_FAULT]

        readings = [self._read(values, one, unchecked, is_stale) for one in explanations]
        reading = self._best(readings, explanations[0])
        is_held = any(map(is_stale, reading.rate_sensors))
        self._held = self._held + self._stepper.dt if is_held else 0.0
        events = self._stepper.advance(reading, signed=signed)
        if new_zero:
            events = events._replace(new_zero=True)
        attacked = frozenset.intersection(*explanations)
        suspects = frozenset.union(*explanations) - attacked
        step = self._step(events, reading)
        finding = Finding(
            reading, step, result, unchecked - too_fast, too_fast | attacked, set(suspects)
        )
        if suspects:
            steps = [self._step(events, one) for one in readings]
            finding.rivals = dict(zip(explanations, steps, strict=True))
        return finding

    def mean_reading(self, out: Collection[int]) -> tuple[float, float]:
        """Speed and yaw rate over the window, without some sensors."""
        return self._fusion.centre(self.means, out) if out else self._centre

    def lone(self, out: Collection[int]) -> tuple[frozenset[int], frozenset[int]]:
        """The untrusted sensors that alone give the speed, and the yaw rate, without the `out`."""
        if out or isnan(sum(self.means)):
            pairs = zip(self.rows, self.means, strict=True)
            heard = tuple(row for row, mean in pairs if not isnan(mean) and row.sensor not in out)
            of_speed, of_rate = lone(heard)
        else:
            of_speed, of_rate = self._lone_of_all
        return of_speed.union(self._sideways.unchecked(out)), of_rate

    def _drop_impossible(self, values: list[float]) -> set[int]:
        """Returns the untrusted sensors that read it."""
        flagged = set()
        for index, row in enumerate(self.rows):
            fastest = self._vehicle.max_speed * (ABSURD if row.trusted else TOO_FAST)
            if abs(values[index]) > (fastest if row.is_speed else MAX_RATE):
                values[index] = nan
                if not row.trusted:
                    flagged.add(row.sensor)
        return flagged

    def _give_signs(self, values: list[float]) -> bool:
        """Let unsigned speeds follow the signed ones. False if none of those is heard."""
        heard = [i for i in self._fusion.speeds if not isnan(values[i])]
        for i in heard:
            if values[i] < -self.rows[i].tolerance / 2:
                self._signed.add(self.rows[i].sensor)
        signed = [values[i] for i in heard if self.rows[i].sensor in self._signed]
        if signed and max(signed) < 0:
            for i in heard:
                values[i] = -abs(values[i])
        return bool(signed)

    def _remove_bias(self, values: list[float]) -> bool:
        """That the filters could not learn by themselves. Returns whether it has just changed."""
        if not self._fusion.rates:
            return False
        gyro, before = self._fusion.rates[0], self.boot_bias or 0.0
        if self.boot_bias is None:
            self._take_into_window(values)
            self.boot_bias = self._find_boot_bias(gyro)
        else:
            reading = values[gyro] if self._stands_still(gyro) else nan
            self.boot_bias = self._creep.new_bias(reading, self.rows[gyro].noise) or before
        bias = self.boot_bias or 0.0
        values[gyro] -= bias
        if bias != before:
            self._recent[gyro] = [value + before - bias for value in self._recent[gyro]]
        return bias != before

    def _stands_still(self, gyro: int) -> bool:
        """A boat swings at anchor, and wheels that turn on the spot have no forward speed."""
        if self._stepper.parked < self._window or self._vehicle.current:
            return False
        _, rate = self._fusion.centre(self.means, [self.rows[gyro].sensor])
        return isnan(rate) or abs(rate) < STILL

    def _find_boot_bias(self, gyro: int) -> float | None:
        """By the other sensors' yaw rate. With none, a parked vehicle is taken not to turn."""
        means, window = self.means, self._window
        if isnan(means[gyro]):
            return None
        self._gyro_steps += 1
        others = self._fusion.read(means, [self.rows[gyro].sensor], ())
        rate, noise = others.rate, others.rate_noise
        if isnan(rate) and self._gyro_steps < window:
            return None  # the others may be starting late
        if isnan(rate) and self._stepper.parked >= window:
            rate = noise = 0.0
        bias, least = means[gyro] - rate, max(USUAL_BIAS * self._vehicle.gyro_bias, NOISES * noise)
        return bias if least < abs(bias) < MAX_BIAS else 0.0

    def _take_into_window(self, values: list[float]) -> None:
        """As the newest step's. A second call in the same step replaces them."""
        slot, self.means = self._count % self._window, []
        for ring, value in zip(self._recent, values, strict=True):
            ring[slot] = value
            self.means.append(sum(ring) / self._window)

    def _agree(self, values: list[float]) -> bool:
        """Take the newest step. True if each mean is near the fused ones: no search is needed."""
        self._take_into_window(values)
        self.leeway = self._fusion.leeway(self.means, self._vehicle.max_speed)
        speed, rate = self._centre = self._fusion.centre(self.means)
        for row, mean in zip(self.rows, self.means, strict=True):
            if abs(mean - row.expects(speed, rate)) > row.tolerance * self.leeway:
                return False
        return True

    def _without_stale(self, values: list[float], is_stale: Callable[[int], bool]) -> list[float]:
        pairs = zip(self.rows, values, strict=True)
        return [nan if is_stale(row.sensor) else value for row, value in pairs]

    def _unchecked(self, values: list[float]) -> set[int]:
        """A trusted sensor need not wait for a full window, as nothing judges it."""
        if not isnan(sum(self.means)):
            self.heard = self.means
            return set()
        self.heard = [
            newest if row.trusted and isnan(mean) else mean
            for row, mean, newest in zip(self.rows, self.means, values, strict=True)
        ]
        return {row.sensor for row, x in zip(self.rows, self.heard, strict=True) if isnan(x)}

    def _read(
        self, values: list[float], out: Explanation, new: set[int], is_stale: Callable[[int], bool]
    ) -> Reading:
        """A fresh yaw rate from another sensor is better than one that is held."""
        reading = self._fusion.read(values, out, new)
        if not isnan(reading.backup_rate) and any(map(is_stale, reading.rate_sensors)):
            reading = self._fusion.read(values, out, new | set(reading.rate_sensors))
        sideways = self._sideways.speed(out)
        if sideways and not isnan(reading.speed):
            return reading._replace(sideways=sideways)
        return reading

    def _best(self, readings: list[Reading], out: Explanation) -> Reading:
        """The most precise. Its noise covers the others' speeds, and its backup their yaw rates."""
        best = readings[0]
        if len(readings) > 1:
            best = min(readings, key=lambda one: (one.rate_noise, one.speed_noise))
            for other in readings:
                best = best.widened(other.speed - best.speed, 0.0)
                if abs(other.rate - best.rate) > abs(_or_zero(best.backup_rate - best.rate)):
                    best = best._replace(backup_rate=other.rate, backup_noise=other.rate_noise)
            apart = abs(_or_zero(best.backup_rate - best.rate))
            best = best.widened(0.0, min(apart, TIE_RATE_ERROR))
        disagreement = self._fusion.disagreement(self.means, out)
        return best.widened(disagreement, 0.0) if disagreement else best

    def _step(self, events: Step, reading: Reading) -> Step:
        at_rest = self._fusion.rates and self._stepper.parked >= self._window
        rate_at_rest = self.means[self._fusion.rates[0]] if at_rest else None
        return self._stepper.step(events, reading, self._held, rate_at_rest)

    def _explain(self, signed: bool) -> tuple[Result | None, list[Explanation]]:
        """The smallest sets of sensors without which the rest agree."""
        means = np.array([self.means]) / self.leeway
        result = self._solver.solve(means)
        if not signed and result.status != 'ok':  # in reverse, the inner wheel is the other one
            in_reverse = means.copy()
            in_reverse[0, self._fusion.speeds] *= -1
            if self._solver.solve(in_reverse).status == 'ok':
                return None, [NO_FAULT]
        if result.state is None:
            return result, []
        if not result.suspects:
            return result, [frozenset(self._sensors[i] for i in result.attacked)]
        self._since_tie = 0
        if self._tie_of != (result.attacked, result.suspects):
            self._tie_of, self._tie = (result.attacked, result.suspects), self._ties(means, result)
        return result, self._tie

    def _forget_old_tie(self) -> None:
        self._since_tie += 1
        if self._since_tie > TIE_WINDOWS * self._window:
            self._tie_of, self._tie = None, []

    def _ties(self, means: Array, result: Result) -> list[Explanation]:
        for size in range(1, len(result.suspects)):
            found = []
            for some in combinations(result.suspects, size):
                out = frozenset(self._sensors[i] for i in (*result.attacked, *some))
                rest = np.where([row.sensor in out for row in self.rows], nan, means)
                if self._solver.solve(rest).status == 'ok':
                    found.append(out)
            if found:
                return found
        return []


def _or_zero(value: float) -> float:
    return 0.0 if isnan(value) else value
