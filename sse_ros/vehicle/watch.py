"""One receiver, set against where dead reckoning has carried the vehicle from its earlier fixes.

Filter 0 follows the fixes. Every so often it is copied, and each copy coasts on with no more of
them. Young copies catch jumps and old ones catch drifts. A fix that one of them cannot reach opens
a case: filter 0 becomes a copy from before the lie, and coasts until the case is over.
"""

from enum import IntEnum
from math import hypot, inf, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle import filters as slots
from sse_ros.vehicle.case import Case, Look, least_jump
from sse_ros.vehicle.filters import Filters, Sight, Step, distance, widest
from sse_ros.vehicle.path import Path
from sse_ros.vehicle.settings import AGES, Part, Vehicle

COPIES = 60  # over `memory`
SPACING = 0.75  # seconds between the fixes that are followed; closer ones share their errors
GRACE = 1.5  # seconds, and reaches: a conflict briefer and narrower than this is a stray fix
LEAD = 3.0, 0.25  # go back these seconds, and this share of its age, behind the copy that objects
RETURN = 5.0  # in squared distance: how much better an old copy must like the fixes after a jump
MAX_REVERSE = 6.0  # m/s
MAX_BACKING = 30.0  # m more than it has driven forward; past that, forward was mistaken
RECORD = np.dtype([
    ('born', float),
    ('anchor', complex),  # where it was then,
    ('spread', float),  # within this standard deviation
    ('driven', float),  # the path's, then
    ('early', bool),  # from before the first heading, when the fixes must be taken as honest
    ('excused', float),  # when it was overruled; it then only widens the bound
])  # fmt: skip


class Breach(IntEnum):
    """What a fix conflicts with. The more there is, the fewer other sensors could be to blame."""

    COURSE = 1  # speed and yaw rate together
    DISTANCE = 2  # the speed alone
    PHYSICS = 3  # max_speed


class Test(NamedTuple):
    """One fix, against each filter."""

    offset: Array
    S: Array
    H: Array
    distance: Array
    limit: Array
    excess: Array  # above 1 for a conflict
    ages: Array
    reach: Array


class Watch:
    def __init__(self, vehicle: Vehicle, part: Part, time: float) -> None:
        self.vehicle, self.part = vehicle, part
        self.path = Path(vehicle, time)
        self.filters: Filters = None  # type: ignore[assignment]  # until the first fix
        self.records = np.zeros(1, RECORD)
        self.records['excused'] = inf
        self.case: Case | None = None
        self.breach = Breach.COURSE
        self.test: Test | None = None  # of the last fix
        self.direction, self._undecided, self._forward = 1.0, False, 0.0
        self.aligned = self._was_aligned = self.is_fast = False
        self.turned_round = 0
        self._followed = self._copied = -inf  # times
        self._strayed = inf
        self._believing = self.has_returned = False
        self.claim = 0j  # the last fix
        self._look: Look | None = None

    @property
    def started(self) -> bool:
        return self.filters is not None

    @property
    def overruled(self) -> bool:
        """Whether another reading of the past still stands."""
        return bool(self.records['excused'].min() < inf)

    @property
    def place(self) -> complex:
        return complex(*self.filters.x[0, :2])

    def spread(self) -> float:
        """The standard deviation of `place`."""
        return float(widest(self.filters.P[0]))

    def claim_reach(self) -> float:
        """How far the vehicle can be from the last fix, if that was honest."""
        part = self.part
        since = self.path.now.time - self._seen
        spread = hypot(part.noise[0], part.wander, part.jitter * self.path.speed)
        return max(part.threshold) * spread + abs(part.lever) + since * self.vehicle.max_speed

    @property
    def objection(self) -> tuple[complex, float]:
        """The last fix's offset from the filter that it suits least, and that filter's reach."""
        if (test := self.test) is None:
            return 0j, self.vehicle.min_lie
        row = 0 if self.case else test.excess.argmax()
        offset, excess = complex(test.offset[row]), float(test.excess[row])
        return offset, abs(offset) / excess if excess > 1e-9 else self.vehicle.min_lie

    def advance(self, step: Step, stopped: bool = False) -> None:
        """`stopped` says that an unsigned speed may have changed its direction."""
        if self.started:
            self._mind_direction(step, stopped)
            self.filters.advance(step, self.vehicle, self.part)
        bias = self.filters.x[0, slots.BIAS] if self.started else 0.0
        self.path.advance(step, self.direction, bias)

    def _mind_direction(self, step: Step, stopped: bool) -> None:
        filters = self.filters
        fast = self.is_fast = step.length > MAX_REVERSE * step.dt
        if stopped:
            self.direction, self._undecided = 1.0, self.aligned
            filters.forget([slots.DIRECTION], 1.0, 0.8 * self.aligned)
            if not self.aligned:
                filters.forget([slots.HEADING, slots.HEADING + 1], 0.0, 0.5**0.5)
        elif self._undecided and (fast or filters.P[0, slots.DIRECTION, slots.DIRECTION] < 0.06):
            backing = filters.x[0, slots.DIRECTION] < -0.2
            self.direction, self._undecided = -1.0 if backing else 1.0, False
            filters.learn(slots.EYE[slots.DIRECTION], self.direction, 1e-9)
        self._forward += self.direction * step.length
        if self.direction < 0 and (fast or self._forward < -MAX_BACKING):
            filters.turn_round(self.part.lever)
            self.turned_round += 1
            self.direction, self._forward = 1.0, abs(self._forward)

    def see(self, place: complex, age: float, witness: 'Watch | None' = None) -> bool:
        """Judge a fix that was taken `age` seconds ago. True if it is cleared."""
        sight = self.path.sight(place, age, self.part.lever)
        self.claim, self._seen, self.has_returned = place, self.path.now.time - age, False
        if not self.started or self._believing:
            self._restart(sight)
            return True
        test = self.test = self._test(sight)
        excess, look = float(test.excess.max()), self._looking(sight, test)
        if self.case:
            if self.case.is_over(look, excess):
                self.case = None
            elif self.case.has_lapsed():
                self._start_over(sight)
                return True
            else:
                self.breach = max(self.breach, self._breach(sight))
                return False
        elif excess > 1 and not self.part.trusted:
            self._strayed = min(self._strayed, look.point.time)
            if excess > GRACE or look.point.time - self._strayed >= GRACE:
                self._accuse(sight, test, look, witness)
            return False
        self._strayed, self._look = inf, look
        self._follow(sight, test)
        return True

    def _looking(self, sight: Sight, test: Test, row: int = 0) -> Look:
        point, sway = self.path.now, sqrt(self.filters.variance(slots.HEADING)[row])
        antenna = point.place + point.facing * sight.arm
        offset = complex(test.offset[row])
        return Look(point, antenna, sight.place, offset, test.S[row], min(sway, 1), sight.speed)

    def _test(self, sight: Sight) -> Test:
        records, now = self.records, self.path.now
        offset, S, H = self.filters.offset(sight, self.part)
        # A doubt in heading bends the ellipse into an arc. Widen it by the depth of that arc.
        driven, wide = now.driven - records['driven'], S[:, 0, 0] + S[:, 1, 1]
        arc = np.minimum(wide, 0.5 * self.filters.variance(slots.HEADING) * wide) / 2
        bent = S + arc[:, None, None] * slots.EYE[:2, :2]
        found, limit = distance(offset, bent), np.interp(self.ages(), AGES, self.part.threshold)
        excess = np.minimum(found / limit, abs(offset) / max(self.vehicle.min_lie, 1e-9))
        excess = np.maximum(excess, self._beyond(sight, driven))
        excess[records['excused'] < inf] = 0.0
        reach = np.minimum(
            np.maximum(limit * widest(bent), self.vehicle.min_lie),
            2 * driven + self._slack(sight.speed),
        )
        return Test(offset, S, H, found, limit, excess, self.ages(), reach)

    def ages(self) -> Array:
        return self.path.now.time - self.records['born']

    def _slack(self, speed: float) -> Array:
        """How far apart a fix and an anchor can be, with the vehicle where it was."""
        part = self.part
        spread = self.records['spread'] ** 2 + part.noise[0] ** 2 + (part.jitter * speed) ** 2
        slack = max(part.threshold) * np.sqrt(spread + part.wander**2) + abs(part.lever)
        return np.maximum(slack, self.vehicle.min_lie)

    def _beyond(self, sight: Sight, driven: Array) -> Array:
        """Above 1 where a fix is farther from the anchor than the vehicle can have driven."""
        driven = np.maximum(driven, sight.age * self.vehicle.max_speed * (self.ages() < sight.age))
        return (abs(sight.place - self.records['anchor']) - driven) / self._slack(sight.speed)

    def _breach(self, sight: Sight) -> Breach:
        counts = self.records['excused'] == inf
        if (self._beyond(sight, self.ages() * self.vehicle.max_speed)[counts] > 1).any():
            return Breach.PHYSICS
        if (self._beyond(sight, self.path.now.driven - self.records['driven'])[counts] > 1).any():
            return Breach.DISTANCE
        return Breach.COURSE

    def _follow(self, sight: Sight, test: Test | None = None) -> None:
        now, first = self.path.now, self.filters[:1]
        reckoning = self.aligned and first.variance(slots.VELOCITY)[0] == 0
        if now.time - self._followed >= (SPACING if reckoning else 0):
            self._followed = now.time
            parts = first.offset(sight, self.part) if test is None else test[:3]
            first.follow(*(part[:1] for part in parts))
            if not self.aligned and first.knows_heading():
                first.normalise()
                self.aligned = self._was_aligned = True
            self.aligned &= first.knows_heading(3 * slots.KNOWN)
            spread = widest(first.P[0, :2, :2])
            early = not self._was_aligned
            self.records[0] = now.time, first.get(0)[0], spread, now.driven, early, inf
            if now.time - self._copied >= self.vehicle.memory / COPIES:
                self._copied = now.time
                self._remember()

    def _remember(self) -> None:
        """Copy filter 0, and let go of what is past memory. Jamming does not wear memory out."""
        excused, now = self.records['excused'], self.path.now.time
        kept = np.flatnonzero(excused == inf)[1:][: COPIES - 1]
        fresh = self.ages()[kept] <= self.vehicle.memory
        fresh[: np.count_nonzero(fresh) + 1] |= self.ages()[kept][: np.count_nonzero(fresh) + 1] > 0
        rivals = np.flatnonzero((excused < inf) & (now - excused <= self.vehicle.memory))
        self._take([0, 0, *kept[fresh], *rivals[:COPIES]])

    def _take(self, rows: Any) -> None:
        self.filters, self.records = self.filters[rows], self.records[rows]

    def _start_over(self, sight: Sight) -> None:
        """Believe this fix, and keep the past as the other reading."""
        self.records['excused'] = np.minimum(self.records['excused'], self.path.now.time)
        self._restart(sight)

    def _restart(self, sight: Sight) -> None:
        """Believe this fix, and nothing before it."""
        fresh = Filters.at(sight.place, self.vehicle, self.part)
        if self.started:
            self._take([0, *np.flatnonzero(self.records['excused'] < inf)])
            self.filters.x[0], self.filters.P[0] = fresh.x[0], fresh.P[0]
        else:
            self.filters = fresh
        self.case, self.test, self._look, self._strayed = None, None, None, inf
        self.aligned = self._was_aligned = self._undecided = self._believing = False
        self.direction, self._followed, self._copied = 1.0, -inf, -inf
        self._follow(sight)

    def _accuse(self, sight: Sight, test: Test, look: Look, witness: 'Watch | None') -> None:
        self.breach, self._strayed = self._breach(sight), inf
        before = self._look or look._replace(offset=0j)
        jump = look.offset - before.offset
        jumped = abs(jump) > least_jump(self.vehicle, self.part, before, look)
        if jumped and (row := self._returns_to(test, jump)) is not None:
            self._overrule(row)
            self.has_returned = True
            return
        if jumped and witness and self._returns_beside(witness, jump):
            self._start_over(sight)
            self.has_returned = True
            return
        records, ages = self.records, self.ages()
        objector = int(test.excess.argmax())
        counts = records['excused'] == inf
        fit = counts & (records['early'] <= records['early'][objector])
        old = fit & (ages >= ages[objector] * (1 + LEAD[1]) + LEAD[0])
        row = int(old.argmax() if old.any() else np.flatnonzero(fit)[-1])
        look, onset = self._looking(sight, test, row), records['born'][objector]
        before = before._replace(offset=look.offset - (jump if jumped else 0))
        self.case = Case(self.vehicle, self.part, before, before.point.time if jumped else onset)
        self._take([row, *np.flatnonzero(~counts | (ages >= ages[row]))])
        self.aligned = self.filters.knows_heading(3 * slots.KNOWN)
        self.case.is_over(look, max(float(test.excess.max()), 1.01))
        self.test = self._test(sight)

    def _returns_to(self, test: Test, jump: complex) -> int | None:
        """The copy by which this jump is the end of a lie that was too slow to name, if any."""
        gain = distance(test.offset - jump, test.S) ** 2 - distance(test.offset, test.S) ** 2
        excused = self.records['excused'] < inf
        older_agree = np.maximum.accumulate(test.excess[::-1])[::-1] <= 1
        gain[~((excused | older_agree) & (test.distance <= test.limit))] = 0
        return int(gain.argmax()) if gain.max() > RETURN else None

    def _returns_beside(self, witness: 'Watch', jump: complex) -> bool:
        """Whether this jump ends a disagreement with another receiver."""
        spread = hypot(self.spread(), witness.spread())
        gap = (self.place - witness.place) / spread
        after = abs(gap + jump / spread)
        return after < 3 and abs(gap) ** 2 - after**2 > 2 * RETURN

    def _overrule(self, row: int) -> None:
        """Go on from a copy, and keep filter 0 as the other reading."""
        records, ages = self.records, self.ages()
        older = np.flatnonzero((ages >= ages[row]) & (records['excused'] == inf))
        others = np.flatnonzero(records['excused'] < inf)
        self._take([row, *older, 0, *others[others != row]])
        self.records['excused'][[0, len(older) + 1]] = inf, self.path.now.time
        self.aligned = self.filters.knows_heading(3 * slots.KNOWN)
        self._look = None

    def reaches(self) -> tuple[Array, Array]:
        """The age of each filter at the last fix, and the farthest fix that it would pass."""
        assert self.test
        return self.test.ages, self.test.reach

    def accept(self) -> None:
        """The next fix is honest, whatever came before."""
        self._believing = bool(self.case)
        self._take(np.flatnonzero(self.records['excused'] == inf))

    def bound(self, place: complex, yaw: float) -> tuple[float, float]:
        """How far off a place and a yaw can be, by the oldest copy and by any other reading."""
        records, excused = self.records, self.records['excused'] < inf
        sure = np.flatnonzero(~excused & ~records['early'])
        rows = [sure[-1] if len(sure) else np.flatnonzero(~excused)[-1]]
        rows += np.flatnonzero(excused)[[0, -1]].tolist() if excused.any() else []
        filters, part = self.filters[rows], self.part
        spread = np.sqrt(widest(filters.P[:, :2, :2]) ** 2 + part.wander**2 + part.noise[0] ** 2)
        limit = np.interp(self.ages()[rows], AGES, part.threshold)
        by_course = abs(filters.get(0) - place) + np.maximum(limit * spread, self.vehicle.min_lie)
        by_distance = abs(records['anchor'] - place) + self._slack(0) - records['driven']
        heading = filters.get(slots.HEADING)
        sway = limit * np.sqrt(filters.variance(slots.HEADING)) / (abs(heading) + 1e-9)
        angle = abs(np.angle(heading * np.exp(-1j * yaw))) + np.where(sway < 1, sway, pi)
        metres = np.minimum(by_course, by_distance[rows] + self.path.now.driven)
        return float(metres.max()), min(float(angle.max()), pi)
