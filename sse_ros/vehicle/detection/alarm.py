"""A receiver's alarm: when it is raised, and when the receiver is accepted again."""

from dataclasses import dataclass
from enum import IntEnum
from math import hypot, inf

import numpy as np

from sse_ros.vehicle.detection.bound import References, slack
from sse_ros.vehicle.detection.changes import IS_STEADY, JUMP, KIND, RECOVERY
from sse_ros.vehicle.detection.copies import NONE, Anchor
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.kalman.filters import Observation
from sse_ros.vehicle.kalman.reckoning import Odometer
from sse_ros.vehicle.kalman.snapshot import Snapshot

CLEAR_LEAD = 4.0  # in cost: odds of 50 to 1
CALM = 4.0  # seconds for which a narrower lead must last
COASTING_REACH = 1.5  # standard deviations by which dead reckoning may well be off
PROBATION = 20.0  # seconds that fixes must agree with the motion, to be accepted with an offset
FIRST_FIXES = 3.0  # seconds after its first fix in which a receiver may still correct itself,
SETTLING = 30.0  # or these, while the vehicle has not moved


class Conflict(IntEnum):
    """What a flagged fix conflicts with. The more, the fewer other sensors could be to blame."""

    COURSE = 1  # the speed and the yaw rate together
    DISTANCE = 2  # the speed alone
    MAX_SPEED = 3


@dataclass
class Alarm:
    raised: float  # by the search's clock
    onset: float = 0.0  # of the fault
    origin: int = NONE  # the copy that has coasted since then
    conflict: Conflict = Conflict.COURSE
    peak: float = 0.0  # the farthest that a fix has been from that copy
    is_coasting: bool = True  # whether that copy is published
    confirmed: float = 0.0  # when the leader last had a serious fault, by the search's clock


def close_rival(search: Search) -> int | None:
    """The cheapest hypothesis with a serious fault, unless the leader is well ahead of it."""
    totals = np.where(search.is_serious(), search.totals, inf)
    row = int(totals.argmin())
    return row if totals[row] - search.totals[search.leader] <= CLEAR_LEAD else None


@dataclass
class AlarmReview:
    """Of the alarm, once the search has taken in a fix."""

    search: Search
    references: References
    odometer: Odometer
    fix: Observation
    has_speed: bool
    parked_for: float  # after the first fix, by the search's clock
    must_accept: bool

    def next_alarm(self, alarm: Alarm | None) -> Alarm | None:
        search, rival = self.search, close_rival(self.search)
        if rival == search.leader:
            return self._raised(alarm, rival)
        if rival is None or self.must_accept:
            return None
        if alarm is None:
            # A jump may be the start of a fault as well as the end of one.
            leader = search.table[search.leader]
            has_jumped = leader['kind'] == KIND[RECOVERY] and leader['born'] == search.clock
            return self._raised(None, rival) if has_jumped else None
        if search.clock - alarm.confirmed <= CALM:
            return alarm
        search.charge(CLEAR_LEAD * search.is_serious())  # so that the alarm does not flicker
        # If the offset has not been seen to go, dead reckoning has only outgrown it.
        if self._distance_from(alarm.origin) > max(alarm.peak / 2, search.vehicle.min_lie):
            self.references.keep_former(alarm.origin, self.odometer.time)
        return None

    def _raised(self, alarm: Alarm | None, row: int) -> Alarm | None:
        """The alarm by this hypothesis; None if the fix is too near, or is accepted anyway."""
        search, hypothesis = self.search, self.search.table[row]
        origin = search.copies.read(int(hypothesis['origin']))
        apart = self._distance_from(origin.serial)
        if alarm is None and hypot(apart, origin.spread) <= search.vehicle.min_lie:
            return None
        alarm = alarm or Alarm(raised=search.clock)
        alarm.onset, alarm.origin = float(hypothesis['onset']), origin.serial
        alarm.confirmed, alarm.peak = search.clock, max(alarm.peak, apart)
        alarm.conflict = max(alarm.conflict, self._conflict(origin.anchor))
        # Dead reckoning that may itself be as far off as the fixes is no better than they are.
        can_reckon = origin.has_heading and self.has_speed
        alarm.is_coasting = can_reckon and COASTING_REACH * origin.spread < alarm.peak

        accepted = row if self.must_accept or search.part.trusted else self._has_waited(alarm)
        if accepted is None:
            return alarm
        search.accept(accepted, self.odometer.time)
        self.references.keep_former(origin.serial, self.odometer.time)
        return None

    def _has_waited(self, alarm: Alarm) -> int | None:
        """A hypothesis of a steady offset that has waited long enough to be accepted.

        A vehicle that was carried, or whose wheels spun, looks just like a spoofed jump. So does a
        receiver that settles after its boot. Only time can decide for them.
        """
        search, table, leader = self.search, self.search.table, self.search.leader
        born, max_coast = table['born'], search.vehicle.max_coast
        age, coasted = search.clock - born, search.clock - table['onset_clock'][leader]
        has_coasted = (coasted >= max_coast) & (age >= min(PROBATION, max_coast))
        # After a boot, the wait is as long as the receiver had been running.
        settling = max(FIRST_FIXES, min(self.parked_for, SETTLING))
        has_settled = (born >= alarm.raised) & (born <= settling) & (age >= born)
        has_waited = IS_STEADY[table['kind']] & (has_coasted | has_settled)

        # A drift may die away with no change of its own. Its stop is then let off its penalty.
        is_later = born > born[leader]
        totals = np.where(has_waited, search.totals - JUMP.cost(search.part) * is_later, inf)
        row = int(totals.argmin())
        return row if totals[row] <= search.totals[leader] else None

    def _distance_from(self, copy: int) -> float:
        snapshot = Snapshot.of(self.search.copies.filter(copy), self.search.part)
        return abs(self.fix.place - snapshot.fix(None, self.fix.arm, self.fix.age))

    def _conflict(self, anchor: Anchor) -> Conflict:
        fix, vehicle = self.fix, self.search.vehicle
        moved = abs(fix.place - anchor.place)
        moved -= slack(anchor.spread, fix.speed, vehicle, self.search.part)
        if moved > (self.odometer.time - anchor.time + fix.age) * vehicle.max_speed:
            return Conflict.MAX_SPEED
        if moved > self.odometer.driven - anchor.driven:
            return Conflict.DISTANCE
        return Conflict.COURSE
