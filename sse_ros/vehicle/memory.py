"""Where dead reckoning has carried the vehicle from each of its earlier fixes.

Filter 0 follows the fixes. Every so often it is copied, and each copy coasts on with no more of
them. Young copies catch jumps, old ones catch drifts, and the oldest bounds the error.
"""

from cmath import phase
from enum import IntEnum
from math import inf, pi, remainder, sqrt, tau
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle import filters as slots
from sse_ros.vehicle import ramps
from sse_ros.vehicle.filters import ROUGHLY, Filters, Sight, distance, widest
from sse_ros.vehicle.reckoner import First, Reckoner
from sse_ros.vehicle.settings import AGES, LEAST_THRESHOLD, Part, Vehicle

COPIES = 60  # over `memory`
LOST = 0.25  # rad²; with more doubt than this in its heading, a copy knows only how far it has come
RETURN = 3.0  # in squared distance: the evidence that a jump of min_lie is the end of a lie
MARGIN = 1.5  # of a threshold, over the farthest that honest fixes were
RECORD = np.dtype([
    ('born', float),
    ('anchor', complex),  # where it was then,
    ('spread', float),  # within this standard deviation
    ('driven', float),  # the path's, then
    ('early', bool),  # from before a first rough heading, when the fixes must be taken as honest
    ('excused', float),  # when it was overruled; it then only widens the bound
    ('ramp', ramps.RAMP),  # of a drift since then, in the fixes that filter 0 has followed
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
    widened: Array  # S, as it is tested


class Memory(Reckoner):
    def __init__(self, vehicle: Vehicle, part: Part) -> None:
        super().__init__(vehicle, part)
        self.records = np.zeros(1, RECORD)  # one for each filter, the youngest first
        self.records['excused'] = inf
        self._copied, self._was_aligned = -inf, False
        self._bound: tuple[First | None, float, float] = None, inf, pi

    @property
    def overruled(self) -> bool:
        """Whether another reading of the past still stands."""
        return bool(self.records['excused'].min() < inf)

    def _test(self, sight: Sight) -> Test:
        records, now = self.records, self.path.now
        offset, S, H = self.filters.offset(sight, self.part)
        # A doubt in heading bends the ellipse into an arc. Widen it by the depth of that arc.
        driven, wide = now.driven - records['driven'], S[:, 0, 0] + S[:, 1, 1]
        ages, sway = self.ages(), self.filters.variance(slots.HEADING)
        arc = np.minimum(0.5, 3 * sway) * wide
        bent = S + (arc + self.part.leap**2)[:, None, None] * slots.EYE[:2, :2]
        found, limit = distance(offset, bent), np.interp(ages, AGES, self.part.threshold)
        limit[sway > LOST] = inf
        excess = np.minimum(found / limit, abs(offset) / max(self.vehicle.min_lie, 1e-9))
        excess = np.maximum(excess, self._beyond(sight, driven))
        excess[records['excused'] < inf] = 0.0
        return Test(offset, S, H, found, limit, excess, ages, bent)

    def ages(self) -> Array:
        return self.path.now.time - self.records['born']

    def _slack(self, speed: float, spread: Any) -> Any:
        """How far apart a fix and an anchor can be, with the vehicle where it was."""
        part = self.part
        spread = spread**2 + part.noise[0] ** 2 + (part.jitter * speed) ** 2
        slack = max(part.threshold) * np.sqrt(spread + part.wander**2 + part.leap**2) + abs(
            part.lever
        )
        return np.maximum(slack, self.vehicle.min_lie)

    def _beyond(self, sight: Sight, driven: Array) -> Array:
        """Above 1 where a fix is farther from the anchor than the vehicle can have driven."""
        driven = np.maximum(driven, sight.age * self.vehicle.max_speed * (self.ages() < sight.age))
        slack = self._slack(sight.speed, self.records['spread'])
        return (abs(sight.place - self.records['anchor']) - driven) / slack

    def _breach(self, sight: Sight) -> Breach:
        counts = self.records['excused'] == inf
        if (self._beyond(sight, self.ages() * self.vehicle.max_speed)[counts] > 1).any():
            return Breach.PHYSICS
        if (self._beyond(sight, self.path.now.driven - self.records['driven'])[counts] > 1).any():
            return Breach.DISTANCE
        return Breach.COURSE

    def _follow(self, offset: Array, S: Array, H: Array) -> complex:
        """Returns what is left of the offset."""
        if not self.wants_fix():
            return complex(offset[0])
        gain, S = self.follow(slice(1), offset, S, H)
        ramps.follow(self.records['ramp'], self.ages(), offset[0], S[0], H[0], gain[0])
        self._was_aligned |= self.filters.knows_heading(ROUGHLY)
        now, early = self.path.now, not self._was_aligned
        self.records[0] = now.time, self.place, self.spread(), now.driven, early, inf, 0
        if now.time - self._copied >= self.vehicle.memory / COPIES:
            self._copied = now.time
            self._remember()
        return complex(offset[0] - slots.PLANE @ H[0] @ gain[0] @ (offset[0].real, offset[0].imag))

    def _find_heading_anew(self, sight: Sight) -> bool:
        """If filter 0 has lost it. Its ellipse is then a poor picture of an arc, and misleads."""
        if lost := self.aligned and self.filters.variance(slots.HEADING)[0] > LOST:
            first, self.aligned, self.records['ramp'] = self.filters[:1], False, 0
            first.forget([0], sight.place.real, 1e4)
            first.forget([1], sight.place.imag, 1e4)
            first.forget([slots.HEADING, slots.HEADING + 1], 0.0, 0.5**0.5)
            first.forget([slots.WANDER, slots.WANDER + 1], 0.0, self.part.wander)
        return bool(lost)

    def _moved(self, F: Array) -> None:
        if not self._undecided:
            F[slots.DIRECTION] = 0.0
        ramps.move(self.records['ramp'], F)

    def _remember(self) -> None:
        """Copy filter 0, and let go of what is past memory. Jamming does not wear memory out."""
        excused, now = self.records['excused'], self.path.now.time
        kept = np.flatnonzero(excused == inf)[1:][: COPIES - 1]
        fresh = self.ages()[kept] <= self.vehicle.memory
        fresh[: np.count_nonzero(fresh) + 1] |= self.ages()[kept][: np.count_nonzero(fresh) + 1] > 0
        rivals = np.flatnonzero(self._stand(now - excused)) if self.overruled else kept[:0]
        self._take([0, 0, *kept[fresh], *rivals[:COPIES]])

    def _stand(self, since: Array) -> Array:
        """Which other readings still do: for `memory`, then while they are clearly elsewhere."""
        filters, records, vehicle = self.filters, self.records, self.vehicle
        gap, driven = abs(filters.get(0) - self.place), self.path.now.driven - records['driven']
        near = gap < np.maximum(LEAST_THRESHOLD * widest(filters.P), vehicle.min_lie)
        lost = filters.variance(slots.HEADING) > LOST
        reached = abs(records['anchor'] - self.place) < driven + vehicle.min_lie
        elsewhere = ~np.where(lost, reached, near)
        same = (since < 5) & (gap < vehicle.min_lie)  # from the start, so it is no other
        return (since >= 0) & ((since <= vehicle.memory) | elsewhere) & ~same

    def _take(self, rows: Any) -> None:
        self.filters, self.records = self.filters[rows], self.records[rows]

    def _go_back(self, row: int, rest: Any) -> None:
        """Go on from a copy, and keep these other filters."""
        self._take([row, *rest])
        self.records['ramp'] = 0
        self.aligned = not self.records['early'][0]

    def _begin(self, sight: Sight) -> None:
        """Believe this fix, and nothing before it but what is excused."""
        fresh = Filters.at(sight.place, self.vehicle, self.part)
        if self.started:
            self._take([0, *np.flatnonzero(self.records['excused'] < inf)])
            self.filters.x[0], self.filters.P[0] = fresh.x[0], fresh.P[0]
            fresh = self.filters
        self.start(fresh)
        self._was_aligned, self._copied = False, -inf
        self._follow(*fresh.offset(sight, self.part))

    def _returns_to(self, test: Test, jump: complex) -> tuple[int, float]:
        """Whether this jump is the end of a lie that was too slow to name.

        Returns the copy from before that lie, and the evidence as a share of what it takes. That is
        more for a larger jump, since a mistake lets in a lie of its size.
        """
        excused = self.records['excused'] < inf
        older_agree = np.maximum.accumulate(test.excess[::-1])[::-1] <= 1
        possible = (excused | older_agree) & (test.distance <= test.limit)
        weight = possible * (LEAST_THRESHOLD / np.maximum(test.limit, LEAST_THRESHOLD)) ** 2
        nearer = weight * (distance(test.offset - jump, test.widened) ** 2 - test.distance**2)
        drifted = ramps.evidence(self.records['ramp'], -jump / np.maximum(test.ages, 1.0))
        drifted = np.maximum(weight * drifted * ~excused, 0)
        evidence = nearer.max() + drifted.max()
        needed = RETURN * sqrt(min(max(abs(jump) / self.vehicle.min_lie, 2), 100))
        return int((nearer + drifted).argmax()), float(evidence / needed)

    def reaches(self, test: Test) -> tuple[Array, Array]:
        """The age of each filter, and the farthest fix that it would pass."""
        by_course = np.maximum(test.limit * widest(test.widened), self.vehicle.min_lie)
        driven = self.path.now.driven - self.records['driven']
        by_distance = 2 * driven + self._slack(self.path.speed, self.records['spread'])
        return test.ages, np.minimum(by_course, by_distance)

    def bound(self, place: complex, yaw: float) -> tuple[float, float]:
        """How far off a place and a yaw can be."""
        if self._bound[0] is not self.first:
            self._bound = self.first, *self._bounds()
        (_, metres, angle), step = self._bound, self._gathered
        if step and step.speed_noise == inf:
            metres += 2 * self.vehicle.max_speed * step.dt
        elif step:
            metres += step.length * min(2, 2 * self._undecided + angle + self.vehicle.scale_error)
        if step and step.rate_noise == inf:
            angle = pi
        angle += abs(remainder(yaw - phase(self.turned(slots.HEADING)), tau))
        return metres + abs(place - self.place), min(angle, pi)

    def _bounds(self) -> tuple[float, float]:
        """For the first filter when it last moved: by the oldest copy, and by any other reading."""
        records, part, now = self.records, self.part, self.path.now
        excused = records['excused'] < inf
        sure = np.flatnonzero(~excused & ~records['early'])
        rows = [sure[-1] if len(sure) else np.flatnonzero(~excused)[-1]]
        rows += np.flatnonzero(excused)[[0, -1]].tolist() if excused.any() else []
        place, facing = self.place_then, complex(*self.first.x[2:4])
        own = part.wander**2 + part.noise[0] ** 2 + part.leap**2
        least = max(max(part.threshold) * sqrt(self.spread() ** 2 + own), self.vehicle.min_lie)
        metres = angle = 0.0
        for row in rows:
            x, P, record = self._filters.x[row].tolist(), self._filters.P[row], records[row]
            limit = float(np.interp(now.time - record['born'], AGES, part.threshold))
            reach = max(limit / MARGIN * sqrt(widest(P) ** 2 + own), least)
            driven = now.driven - record['driven'] + self._slack(0.0, record['spread'])
            by_course, heading = abs(complex(*x[:2]) - place) + reach, complex(*x[2:4])
            by_course = inf if P[2, 2] + P[3, 3] > LOST else by_course
            metres = max(metres, min(by_course, abs(record['anchor'] - place) + driven))
            sway = limit * sqrt(P[2, 2] + P[3, 3]) / (abs(heading) + 1e-9)
            angle = max(angle, abs(phase(heading * facing.conjugate())) + sway if sway < 1 else pi)
        return float(metres), min(angle, pi)
