"""One pass over a journal: the filter runs forward on the healthy fixes, and is then smoothed."""

from array import array
from bisect import bisect_right
from cmath import phase
from collections import deque
from dataclasses import dataclass, field, replace
from math import hypot, nan, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.faults import Fault
from sse_ros.forensics.hindsight.journal import NO_STEP, FollowedFix, Heading, Journal
from sse_ros.forensics.hindsight.onset import with_likely_onsets
from sse_ros.forensics.hindsight.smoother import SmoothingFilter
from sse_ros.vehicle.detection.changes import CHANGES, OTHER_GYRO, TURNED
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import MAX_ADDED_VARIANCE, Filters
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.reckoning import displacement
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.state import HEADING, POSITION, WANDER, pair
from sse_ros.vehicle.kalman.step import Step

MARGIN = 5.0  # seconds of fixes that are left out before a gradual onset, which is dated roughly
# The filter takes all slow disagreement for the receiver's error, but some of it is the wheels'
# slip: on real drives, a track nearer to the healthy fixes is nearer to the truth. So the track
# gets back this share of the wander, up to so many metres.
FOLLOWED_SHARE, MAX_FOLLOWED = 0.8, 5.0
# For the same reason, the wander at both ends of a fault says much about the time between them.
# So the smoother lets it last so many times `wander_time`.
WANDER_LASTS = 5.0
# The node must fear that a poor fix's error lasts. A smoother also has the good fixes after it.
POOR_FIX_WEIGHT = 10.0
ROUGH_VARIANCE = 2 * state.KNOWN_HEADING**2  # of a heading; above what it had when it was found
REUSE = 25.0  # a second pass widens the variances that the first found, as it sees the same fixes

# The steps are smoothed in blocks, so that memory is flat. A block waits for so many healthy fixes
# after it, however long a fault lasts; but for no more than so many steps, of about 5 kB each.
BLOCK, LOOKAHEAD, MAX_STEPS = 1500, 750, 30_000
FORWARD = Step(0.0, chord=1.0)

# The vehicle after one step. `stride` turns and scales a chord into metres east and north.
NODE = np.dtype([
    ('place', complex), ('stride', complex), ('yaw', float), ('sigma', float),
    ('dt', float), ('chord', complex), ('turn', float),  # of that step
    ('is_cut', float),  # 1 if the vehicle may have been carried in it
])  # fmt: skip
# A followed fix. `offset` is from the smoothed track, and has the receiver's `wander` taken off.
FIX = np.dtype([
    ('time', float), ('place', complex), ('offset', complex), ('wander', complex),
    ('extra_noise', float),  # for a poor reported accuracy
])  # fmt: skip


class Smoothed(NamedTuple):
    nodes: Array  # a NODE for the start, and one for each step
    fixes: Array  # of FIX
    start: Filters  # the first node's state
    coasted_far: bool  # so far that the heading was uncertain, and the linear model poor


@dataclass
class _Stop:
    """A step, and the fixes that came after it."""

    step: Step
    is_cut: bool = False
    fixes: list[FollowedFix] = field(default_factory=list)


def smooth(journal: Journal, faults: list[Fault]) -> tuple[Smoothed, list[Fault]]:
    """Returns the faults too, with the onsets of slow drifts dated better.

    A first pass finds those onsets, and the calibration. A second uses them, if that matters.
    """
    first = _Pass(journal, faults, journal.first_filter).run()
    dated = list(with_likely_onsets(faults, first.fixes, journal))
    moved = (fault.onset - better.onset for fault, better in zip(faults, dated, strict=True))
    if not first.coasted_far and max(map(abs, moved), default=0.0) <= MARGIN / 2:
        return first, dated
    start = journal.first_filter
    if first.coasted_far:
        start = _with_calibration_of(first.start, start)
    # A bend shows late, so of the fixes that a later onset would clear, only half are followed.
    left_out = [
        replace(better, onset=min(better.onset, (fault.onset + better.onset) / 2))
        for fault, better in zip(faults, dated, strict=True)
    ]
    return _Pass(journal, left_out, start).run(), dated


def _with_calibration_of(smoothed: Filters, first_filter: Filters) -> Filters:
    start = first_filter[[0]]
    for slot in state.CALIBRATION:
        variance = min(REUSE * abs(smoothed.P[0, slot, slot]), start.P[0, slot, slot])
        start.set(slot, smoothed.x[0, slot], variance)
    return start


class _Pass:
    def __init__(self, journal: Journal, faults: list[Fault], start: Filters) -> None:
        self._journal, self._vehicle = journal, journal.vehicle
        self._part = replace(journal.part, wander_time=WANDER_LASTS * journal.part.wander_time)
        self._filter = SmoothingFilter(start)
        self._left_out = [] if journal.part.trusted else list(map(_with_margin, faults))
        cuts = [fault.end for fault in faults if fault.was_accepted]
        self._cuts = deque(time for time in cuts if time > journal.first_time)
        self._events = deque(event for event in journal.events if event.time > journal.first_time)
        self._stops = deque([_Stop(NO_STEP)])  # that are not smoothed yet
        self._fixes_ahead = 0  # the healthy ones, after the oldest block of those
        self._is_in_step = False
        self._nodes, self._fixes = array('d'), array('d')
        self._start = start
        self._coasted_far = False

    def run(self) -> Smoothed:
        for entry in self._journal.entries():
            if isinstance(entry, Step):
                self._take_step(entry)
            elif isinstance(entry, Heading):
                self._end_step()
                self._filter.measure_heading(*entry)
            else:
                self._take_fix(entry)
        self._end_step()
        self._collect(len(self._stops))
        nodes, fixes = np.frombuffer(self._nodes, NODE), np.frombuffer(self._fixes, FIX)
        return Smoothed(nodes, fixes, self._start, self._coasted_far)

    def _take_step(self, step: Step) -> None:
        self._end_step()
        if self._fixes_ahead >= LOOKAHEAD or len(self._stops) > MAX_STEPS:
            self._collect(BLOCK)
        one = self._filter
        one.begin_step()
        predict(one, step, self._vehicle, self._part)
        self._stops.append(_Stop(step))
        self._is_in_step = True
        is_rough = one.variance(HEADING)[0] > ROUGH_VARIANCE
        if is_rough and step.has_rate and not self._coasted_far:
            self._coasted_far = bool(one.is_on_circle()[0])

    def _end_step(self) -> None:
        """Not at once, since the fix after a step may show that the vehicle was carried in it."""
        if self._is_in_step:
            self._filter.end_step()
            self._is_in_step = False

    def _take_fix(self, fix: FollowedFix) -> None:
        one, stop = self._filter, self._stops[-1]
        stop.fixes.append(fix)
        while self._cuts and self._cuts[0] <= fix.time:
            self._cuts.popleft()
            self._start_afresh(fix.observation.place)
        while self._events and self._events[0].time <= fix.time:
            change = CHANGES[self._events.popleft().kind]
            if change is OTHER_GYRO:
                one.set(state.BACKUP, 1 - one.x[0, state.BACKUP])
            elif change is TURNED:
                one.forget_heading()
        self._end_step()
        if self._is_healthy(fix.time):
            self._fixes_ahead += 1 if len(self._stops) > BLOCK else 0
            # A receiver's leaps count as noise, so that the track does not follow each of them.
            variance = fix.observation.extra_variance / POOR_FIX_WEIGHT + self._part.leap**2
            observation = fix.observation._replace(extra_variance=variance)
            one.update(one.innovation(observation, self._part))
            one.constrain(state.KNOWN_HEADING if stop.step.has_rate else state.ROUGH_HEADING)

    def _start_afresh(self, place: complex) -> None:
        """The vehicle may have been carried, so nothing is smoothed through this."""
        one = self._filter
        one.reset(pair(POSITION), 0.0, MAX_ADDED_VARIANCE)
        one.point(POSITION)[:] = place
        one.reset(pair(WANDER), 0.0, self._part.wander**2)
        one.forget_heading()
        self._stops[-1].is_cut = True

    def _is_healthy(self, time: float) -> bool:
        index = bisect_right(self._left_out, time, key=lambda span: span[0])
        return index == 0 or time >= self._left_out[index - 1][1]

    def _collect(self, count: int) -> None:
        self._fixes_ahead = 0
        for one in self._filter.smoothed(count):
            if not self._nodes:
                self._start = one
            snapshot, stop = Snapshot.of(one, self._part), self._stops.popleft()
            self._add_node(snapshot, stop)
            for fix in stop.fixes:
                self._add_fix(snapshot, fix)

    def _add_node(self, snapshot: Snapshot, stop: _Stop) -> None:
        step = stop.step
        followed = FOLLOWED_SHARE * snapshot.point(WANDER)
        if abs(followed) > MAX_FOLLOWED:
            followed *= MAX_FOLLOWED / abs(followed)
        place = snapshot.place(None) + followed
        sigma = hypot(snapshot.spread, abs(followed) / sqrt(2))  # along one axis
        stride = displacement(snapshot.x, FORWARD)
        knows_yaw = snapshot.covariance[2, 2] < state.LOST_HEADING
        yaw = phase(snapshot.facing(None)) if knows_yaw else nan
        self._nodes.extend((*_parts(place, stride), yaw, sigma))
        self._nodes.extend((step.dt, *_parts(step.chord), step.turn, stop.is_cut))

    def _add_fix(self, snapshot: Snapshot, fix: FollowedFix) -> None:
        seen = fix.observation
        offset = seen.place - snapshot.fix(None, seen.arm, seen.age)
        points = _parts(seen.place, offset, snapshot.point(WANDER))
        self._fixes.extend((fix.time, *points, sqrt(seen.extra_variance)))


def _with_margin(fault: Fault) -> tuple[float, float]:
    return fault.onset - (0.0 if fault.changes[0].jumps else MARGIN), fault.end


def _parts(*points: complex) -> list[float]:
    return [part for point in points for part in (point.real, point.imag)]
