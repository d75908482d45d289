"""All of a vehicle's sensors together: one verdict, and one estimate with its bound."""

from cmath import phase, rect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from math import hypot, inf, isnan, nan, pi, remainder, sqrt, tau
from typing import NamedTuple

import numpy as np

from sse_ros.core import Solver
from sse_ros.core.arrays import Array
from sse_ros.vehicle import filters as slots
from sse_ros.vehicle.filters import Filters, distance
from sse_ros.vehicle.memory import Breach
from sse_ros.vehicle.motion import Finding, Motion
from sse_ros.vehicle.reckoner import SPACING
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle.watch import Watch

SURE = 5.0  # standard deviations, where no calibration gives a threshold
SETTLED = 10.0  # seconds after the first fix; a receiver that starts later must agree with it


class Fix(NamedTuple):
    place: complex
    age: float  # seconds


class Given(NamedTuple):
    """All that went into one step."""

    values: list[float]  # of the motion's rows
    fixes: Mapping[int, Sequence[Fix]]
    finding: Finding


@dataclass
class Belief:
    """Of the five STATES. NaN stands for what is not known."""

    state: Array
    bound: Array
    covariance: Array
    attacked: set[int]
    suspects: set[int]
    onsets: dict[int, float] = field(default_factory=dict)  # seconds ago, by accused receiver


class Navigator:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        self.motion = Motion(vehicle, dt, window, solver)
        self.watches = {i: Watch(vehicle, vehicle.parts[i]) for i in vehicle.having('position')}
        self._vehicle, self._dt, self._time = vehicle, dt, 0.0
        self._headings = dict.fromkeys(vehicle.having('heading'), nan)
        self._astray: set[int] = set()  # compasses that disagree with the filter
        self._refused: dict[int, float] = {}  # since when, for receivers that started out wrong
        self._trials: dict[frozenset[int], Filters] = {}
        self._began, self._tried, self._steered = inf, 0.0, -inf
        self._passing: set[int] = set()  # receivers with a refused fix since the last belief

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self._vehicle = vehicle
        self.motion.retune(vehicle, solver)
        for index, watch in self.watches.items():
            watch.retune(vehicle, vehicle.parts[index])

    @property
    def lead(self) -> Watch | None:
        """The watch that is surest of the position."""
        started = [watch for watch in self.watches.values() if watch.started]
        return min(started, key=Watch.spread, default=None) if len(started) != 1 else started[0]

    def step(
        self,
        readings: Mapping[int, Sequence[float]],
        fixes: Mapping[int, Sequence[Fix]],
        is_stale: Callable[[int], bool],
    ) -> dict[int, list[bool]]:
        """Move on by dt. All is by sensor, and so is the answer: which fixes are cleared."""
        self._time += self._dt
        values = [x for index, reading in readings.items() for x in self._rates(index, reading)]
        finding = self.finding = self.motion.judge(values.copy(), is_stale)
        self.given = Given(values, fixes, finding)
        self._try_rivals(finding)
        for watch in self.watches.values():
            watch.advance(finding.step, finding.stopped)
        if self._headings:
            self._steer()
        return {index: [self._see(index, fix) for fix in some] for index, some in fixes.items()}

    def _rates(self, index: int, reading: Sequence[float]) -> Sequence[float]:
        if index not in self._headings:
            return reading
        change, self._headings[index] = reading[0] - self._headings[index], reading[0]
        return [nan if isnan(change) else remainder(change, tau) / self._dt]

    def _steer(self) -> None:
        """An untrusted compass counts only while it agrees with a heading that is known."""
        lead, named = self.lead, self.finding.attacked | self.finding.suspects
        if lead is None or self._time - self._steered < SPACING:
            return
        self._steered, first = self._time, lead.filters[:1]
        for index, yaw in self._headings.items():
            part = self._vehicle.parts[index]
            gap = abs(remainder(yaw - phase(first.get(slots.HEADING)[0]), tau))
            spread = sqrt(first.variance(slots.HEADING)[0] + part.noise[0] ** 2 + part.wander**2)
            limit = SURE * spread / (2 if index in self._astray else 1)
            self._astray.discard(index)
            if lead.aligned and gap > limit and not part.trusted:
                self._astray.add(index)
            elif not isnan(yaw) and index not in named:
                for watch in self.watches.values():
                    if watch.started and (watch.aligned or part.trusted):
                        watch.steered = True
                        watch.filters.steer(yaw, part.noise[0] ** 2)

    def _try_rivals(self, finding: Finding) -> None:
        """While motion sensors tie, let a filter coast on each explanation, for fixes to judge."""
        stale = self._time - self._tried > self._vehicle.memory / 2
        if stale or self._trials.keys() != finding.rivals.keys():
            lead, self._tried = self.lead, self._time
            self._trials = {out: lead.filters[[0]] for out in finding.rivals} if lead else {}
            self._judge, self._part = lead, lead.part if lead else self._vehicle.parts[0]
        for out, trial in self._trials.items():
            trial.advance(finding.rivals[out], self._vehicle, self._part)

    def _break_tie(self, watch: Watch, fix: Fix) -> None:
        sight, excess = watch.path.sight(*fix, watch.part.lever), {}
        for out, trial in self._trials.items():
            offset, S, _ = trial.offset(sight, watch.part)
            far = abs(offset[0]) / max(self._vehicle.min_lie, 1e-9)
            excess[out] = min(distance(offset, S)[0] / max(watch.part.threshold), far)
        if min(excess.values()) < 0.5:
            self.motion.refute([out for out in excess if excess[out] > 1])

    def _see(self, index: int, fix: Fix) -> bool:
        watch, others = self.watches[index], None
        if len(self.watches) > 1:
            free = (w for w in self.watches.values() if w.started and w is not watch)
            others = min(free, key=Watch.spread, default=None)
        if not watch.started and others and self._starts_wrong(index, fix, others):
            return False
        self._began = min(self._began, self._time)
        self._refused.pop(index, None)
        cleared = watch.see(*fix, witness=others if others and not others.case else None)
        if watch.has_returned:
            self._passing.add(index)
        if self._trials and watch is self._judge and not watch.case:
            self._break_tie(watch, fix)
        return cleared

    def _starts_wrong(self, index: int, fix: Fix, other: Watch) -> bool:
        part, vehicle = self._vehicle.parts[index], self._vehicle
        spread = hypot(other.spread(), part.noise[0], part.wander)
        reach = max(part.threshold) * spread + abs(part.lever) + other.path.speed * (fix.age + 1)
        wrong = abs(fix.place - other.place) > max(reach, vehicle.min_lie)
        if part.trusted or not wrong or self._time - self._began < SETTLED:
            return False
        return self._time - self._refused.setdefault(index, self._time) < vehicle.max_coast

    def accept(self) -> list[int]:
        """Believe the accused receivers from their next fixes on."""
        accused = [i for i, watch in self.watches.items() if watch.case or watch.overruled]
        for index in accused:
            self.watches[index].accept()
        accused += self._refused
        self._refused = dict.fromkeys(self._refused, -inf)
        return accused

    def believe(self) -> Belief:
        finding = self.finding
        belief = Belief(np.full(5, nan), np.full(5, inf), np.zeros((5, 5)), set(), set())
        belief.attacked |= finding.attacked | self._astray | self._refused.keys() | self._passing
        belief.suspects |= finding.suspects
        self._passing.clear()
        started = {index: watch for index, watch in self.watches.items() if watch.started}
        lone = self.motion.lone(belief.attacked | belief.suspects)
        claims = self._blame(belief, started, *lone)
        following = self._compare(belief, started) if len(started) > 1 else started
        if started:
            self._locate(belief, list(following.values()), list(started.values()), claims)
        self._describe_motion(belief, *lone)
        belief.suspects -= belief.attacked
        return belief

    def _blame(
        self, belief: Belief, started: dict[int, Watch], speed: frozenset[int], rate: frozenset[int]
    ) -> list[Watch]:
        """A motion sensor that nothing vouches for explains a conflict as well as the receivers.

        They count as one, since one spoofer reaches them all. Returns those that may be right.
        """
        claims = []
        for index, watch in started.items():
            if watch.case:
                others = {Breach.COURSE: speed | rate, Breach.DISTANCE: speed}.get(watch.breach)
                belief.onsets[index] = watch.path.now.time - watch.case.onset
                (belief.suspects if others else belief.attacked).update({index, *(others or ())})
                claims += [watch] if others else []
        free = [watch for watch in started.values() if not watch.case]
        if free and (
            speed or rate
        ):  # it may be lying now, unseen between two fixes or in an outage
            claims.append(min(free, key=Watch.claim_reach))
        return claims

    def _compare(self, belief: Belief, started: dict[int, Watch]) -> dict[int, Watch]:
        """Doubt receivers that disagree, or side with an accused one. Returns those to go by."""
        following = dict(started)
        for (index, one), (_, other) in permutations(started.items(), 2):
            gap, spread = abs(one.place - other.place), hypot(one.spread(), other.spread())
            if one.case or one.part.trusted or gap <= self._vehicle.min_lie:
                continue
            sides = other.case and gap > 3 * spread and abs(one.place - other.claim) < gap
            spread = max(spread, hypot(one.part.wander, other.part.wander))
            if sides or gap > max(*one.part.threshold, *other.part.threshold) * spread:
                belief.suspects.add(index)
                if other.case or other.part.trusted:
                    following.pop(index, None)
        return following

    def _locate(
        self, belief: Belief, following: list[Watch], started: list[Watch], claims: list[Watch]
    ) -> None:
        lead = following[0] if len(following) == 1 else min(following, key=Watch.spread)
        place = lead.place
        if len(following) > 1:
            weights = {watch: watch.spread() ** -2 for watch in following}
            place = sum(w.place * share for w, share in weights.items()) / sum(weights.values())
        covariance = belief.covariance[:3, :3] = lead.first.covariance
        yaw = phase(lead.turned(lead.first.facing))
        bounds = [watch.bound(place, yaw) for watch in started]
        # Each watch's bound holds by itself, unless they disagree and none is known to be right.
        torn = any(i in belief.suspects and not w.case for i, w in self.watches.items())
        reach = (max if torn else min)(metres for metres, _ in bounds)
        for watch in claims:
            reach = max(reach, abs(watch.claim - place) + watch.claim_reach())
        if not covariance[2, 2] < pi**2 / 3:  # that of no heading at all
            compasses = (
                v for i, v in self._headings.items() if v == v and i not in belief.attacked
            )
            yaw, belief.covariance[2], belief.covariance[:, 2] = next(compasses, yaw), 0.0, 0.0
            belief.covariance[2, 2] = pi**2 / 3
        belief.state[:3] = place.real, place.imag, remainder(yaw, tau)
        belief.bound[:3] = reach, reach, pi if claims else min(angle for _, angle in bounds)

    def _describe_motion(self, belief: Belief, speed: frozenset[int], rate: frozenset[int]) -> None:
        reading, lead, vehicle = self.finding.reading, self.lead, self._vehicle
        x, variances = (lead.first.x, lead.first.variances) if lead else (None, None)
        if reading.speed_noise < inf:
            scale, spread = 1.0, vehicle.scale_error
            if lead and x and variances and lead.aligned:
                scale = x[slots.SCALE] * hypot(x[2], x[3]) * lead.direction
                spread = sqrt(variances[slots.SCALE] + variances[slots.DIRECTION])
            value, noise = reading.speed * scale, hypot(reading.speed_noise, reading.speed * spread)
            tolerance = min(row.tolerance for row in self.motion.rows if row.is_speed)
            most = SURE * noise + 2 * tolerance * self.motion.leeway + abs(value - reading.speed)
            belief.state[3], belief.covariance[3, 3] = value, noise**2
            belief.bound[3] = min(inf if speed else most, vehicle.max_speed + abs(value))
        elif x and variances:
            value = (complex(x[4], x[5]) * rect(1, -belief.state[2])).real
            belief.state[3], belief.covariance[3, 3] = value, (variances[4] + variances[5]) / 2
            belief.bound[3] = vehicle.max_speed + abs(value)
        if reading.rate_noise < inf:
            value, spread = reading.rate, vehicle.gyro_bias
            if x and variances and reading.gyro:
                value, spread = value * x[slots.GAIN] - x[slots.BIAS], sqrt(variances[slots.BIAS])
            noise = hypot(reading.rate_noise / sqrt(self._dt), spread, vehicle.scale_error * value)
            tolerance = min((r.tolerance for r in self.motion.rows if not r.is_speed), default=0.0)
            most = SURE * noise + 2 * tolerance * self.motion.leeway + abs(value - reading.rate)
            belief.state[4], belief.covariance[4, 4] = value, noise**2
            belief.bound[4] = inf if rate else most
