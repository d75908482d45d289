"""A receiver's alarm: when it is raised, and when the fault is seen to end."""

from dataclasses import dataclass
from enum import IntEnum
from math import hypot, inf

import numpy as np

from sse_ros.vehicle.detection.bound import References, slack
from sse_ros.vehicle.detection.changes import IS_FAULT, KIND, RECOVERY
from sse_ros.vehicle.detection.copies import NONE, Anchor
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.kalman.filters import Observation, widest
from sse_ros.vehicle.kalman.reckoning import Odometer
from sse_ros.vehicle.kalman.snapshot import Snapshot

CLEAR_LEAD = 4.0  # in cost: odds of 50 to 1
CALM = 4.0  # seconds for which a narrower lead must last
PROVISIONAL = 10.0  # seconds in which an alarm may still be withdrawn, or dated later
PROMPT = 20.0  # seconds in which an end must take the lead, or it was none


class Conflict(IntEnum):
    """What a flagged fix conflicts with. The more, the fewer other sensors could be to blame."""

    COURSE = 1  # the speed and the yaw rate together
    DISTANCE = 2  # the speed alone
    MAX_SPEED = 3


@dataclass
class Alarm:
    raised: float
    onset: float = 0.0  # of the fault
    origin: int = NONE  # the copy that has coasted since then
    conflict: Conflict = Conflict.COURSE
    peak: float = 0.0  # the farthest that a fix has been from that copy
    is_coasting: bool = True  # whether that copy is published
    confirmed: float = 0.0  # when the leader last had a serious fault
    steady_since: float = 0.0  # when its offset last changed,
    steady_from: float = 0.0  # and how far the wheels had rolled by then
    began_in_place: bool = False  # the vehicle drove, and its fixes failed to go with it
    has_turned: bool = False  # its steady track was seen to head another way than the vehicle
    needs_person: bool = False  # whether that offset is one that no waiting makes accepted


def close_rival(search: Search) -> int | None:
    """The cheapest hypothesis with a serious fault, unless the leader is well ahead of it."""
    totals = search.totals
    is_close = search.is_serious() & (totals - totals[0] <= CLEAR_LEAD)
    return int(is_close.argmax()) if is_close.any() else None


@dataclass
class AlarmReview:
    """Of the alarm, once the search has taken in a fix."""

    search: Search
    references: References
    odometer: Odometer
    fix: Observation
    has_speed: bool

    def next_alarm(self, alarm: Alarm | None) -> Alarm | None:
        search, time = self.search, self.odometer.time
        if alarm and time - alarm.raised >= PROVISIONAL:
            self._commit(alarm)
        rival = close_rival(search)
        if rival == 0:
            return self._raised(alarm, rival)
        if alarm is None:
            # A jump may be the start of a fault as well as the end of one.
            leader = search.table[0]
            has_jumped = leader['kind'] == KIND[RECOVERY] and leader['born'] == time
            return self._raised(None, rival) if rival and has_jumped else None
        if rival and time - alarm.confirmed <= CALM:
            return alarm
        if rival:
            search.table['cost'] += CLEAR_LEAD * search.is_serious()  # or the alarm would flicker
        self._end(alarm)
        return None

    def _commit(self, alarm: Alarm) -> None:
        """Keep only the hypotheses in which the fault began. It must then be seen to end."""
        table = self.search.table
        has_ended = (table['kind'] == KIND[RECOVERY]) & (table['born'] > alarm.raised)
        has_ended &= self.odometer.time - table['born'] <= PROMPT
        has_begun = (IS_FAULT[table['kind']] | has_ended) & (table['onset'] <= alarm.onset)
        if has_begun.any():
            self.search.keep(np.flatnonzero(has_begun))

    def _end(self, alarm: Alarm) -> None:
        """If the offset has not been seen to go, the bound goes on covering both readings."""
        if self.search.table['born'][0] > alarm.raised:
            return
        if self._distance_from(alarm.origin) > max(alarm.peak / 2, self.search.vehicle.min_lie):
            self.references.keep_former(alarm.origin, self.odometer.time)

    def _raised(self, alarm: Alarm | None, row: int) -> Alarm | None:
        """The alarm by this hypothesis; None if the fix is too near dead reckoning for one."""
        search, hypothesis, time = self.search, self.search.table[row], self.odometer.time
        origin = search.copies.read(int(hypothesis['origin']))
        apart = self._distance_from(origin.serial)
        if alarm is None and hypot(apart, origin.spread) <= search.vehicle.min_lie:
            return None
        if alarm is None:
            in_place = self.odometer.speed > 0 and self._conflict(origin.anchor) is Conflict.COURSE
            alarm = Alarm(raised=time, steady_since=-inf, began_in_place=bool(in_place))
        alarm.onset, alarm.origin = float(hypothesis['onset']), origin.serial
        alarm.confirmed, alarm.peak = time, max(alarm.peak, apart)
        alarm.conflict = max(alarm.conflict, self._conflict(origin.anchor))
        is_surer = self.has_speed or origin.spread < widest(search.filters.P[0])
        alarm.is_coasting = bool(origin.has_heading and is_surer)
        return alarm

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
