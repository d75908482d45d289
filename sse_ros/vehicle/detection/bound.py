"""The error bound, and the references that it rests on.

Every few seconds the published filter is copied as a reference. One that is `memory` old has heard
nothing of a fault that began within `memory`, detected or not. So the vehicle is within that
reference's reach, and the bound is that reach plus its distance from the estimate.
"""

from cmath import phase
from dataclasses import dataclass
from math import hypot, inf, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from sse_ros.vehicle.detection.copies import NONE, Anchor, Copies, Copy
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.reckoning import SURELY, Odometer
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import (
    BY_BOUND,
    LEAST_THRESHOLD,
    MARGIN,
    Part,
    Vehicle,
    receiver_error,
)

REFERENCES = 40  # over `memory`. With fewer, the bound's is older than it needs to be
OLDEST = 1800.0  # seconds for which some are kept, for solution separation
THINNING = 1.25  # beyond `memory`, each is about so many times as old as the next
BACKUP_SPREAD = 0.5  # the standard deviation of which yaw rate is true, where there are two
REALIGNING = 15.0  # seconds of fixes that give the heading back, after a gap of the gyro


class Bound(NamedTuple):
    metres: float = inf
    radians: float = pi

    def after(self, step: Step | None, estimate: Snapshot, vehicle: Vehicle) -> 'Bound':
        """Once the estimate has been carried on by a step that the filters have not yet taken."""
        if step is None:
            return self
        radians = self.radians if step.has_rate else pi
        if not step.has_speed:
            return Bound(self.metres + 2 * vehicle.max_speed * step.dt, radians)
        may_reverse = step.stopped or estimate.variances[state.DIRECTION] > 0
        share = 2 if may_reverse else min(2, self.radians + vehicle.scale_error)
        growth = step.length * share + SURELY * vehicle.current * step.dt
        return Bound(self.metres + growth, radians)


@dataclass
class References:
    """Which of the copies the bound rests on."""

    copied: float = -inf  # when the last one was
    gap_ended: float = -inf  # the last gap of the gyro
    before_gap: float = 0.0  # the bound when that began
    # The estimate before a receiver was accepted with an offset, while that may be the true one.
    former: int = NONE
    former_since: float = -inf
    doubt: float = 0.0  # metres to drive, with fixes, until a heading that was given is believed

    def bound(self, search: Search, origin: int, estimate: Snapshot, odometer: Odometer) -> Bound:
        """It covers each reading of the past that may be true, an alarm's `origin` too."""
        copies, vehicle = search.copies, search.vehicle
        oldest = copies.read(bounding(copies, vehicle.memory))
        others = [copies.read(serial) for serial in {self.former, origin} - {NONE}]
        bounds = [
            _bound_by(copy, odometer.driven, estimate, vehicle, search.part)
            for copy in (oldest, *others)
        ]
        metres, radians = map(max, zip(*bounds, strict=True))
        metres += self._carried_over(oldest.anchor, vehicle.memory, odometer.time)
        if self.former == NONE:
            metres += abs(search.table['carried'][0])
        return Bound(metres, radians)

    def keep_former(self, copy: int, time: float) -> None:
        self.former, self.former_since = copy, time

    def lose_heading(self, copies: Copies, rows: Any, time: float, metres: float) -> None:
        """As in a gap of the gyro. The fixes must then give the heading, as at the start.

        An error from before the gap is not forgotten: its bound of `metres` is carried over.
        """
        if copies.table['has_heading'][rows].any():
            self.before_gap = metres
        copies.table['has_heading'][rows] = False
        self.gap_ended = time

    def is_due(self, time: float, vehicle: Vehicle) -> bool:
        return time - self.copied >= vehicle.memory / REFERENCES

    def renew(self, copies: Copies, published: Filters, anchor: Anchor, vehicle: Vehicle) -> None:
        """Call this with a fix. Jamming then wears no reference out."""
        if not self.is_due(anchor.time, vehicle):
            return
        self.copied = anchor.time
        copy = published[[0]]
        if self.doubt > 0:
            copy.forget_heading()
        copies.add(copy, anchor, is_reference=True)
        copies.filters.P[-1, state.BACKUP, state.BACKUP] = BACKUP_SPREAD**2
        if anchor.time - self.gap_ended < REALIGNING:
            copies.table['has_heading'][-1] = False
        _thin(copies, vehicle.memory)

        may_lapse = self.former != NONE and anchor.time - self.former_since > vehicle.memory
        if may_lapse and not _is_elsewhere(copies.read(self.former), anchor, vehicle):
            self.former = NONE

    def _carried_over(self, oldest: Anchor, memory: float, time: float) -> float:
        """The share of the bound before a gap that the oldest reference does not cover."""
        if oldest.time < self.gap_ended:
            return 0.0
        return self.before_gap * max(1 - (time - self.gap_ended) / memory, 0.0)


def bounding(copies: Copies, memory: float) -> int:
    """The newest reference that is `memory` older than the last, or else the oldest.

    Until there is a heading, the fixes are assumed to be true.
    """
    table = copies.table[copies.table['is_reference']]
    first = max(table['time'].searchsorted(table['time'][-1] - memory, 'right') - 1, 0)
    return int(table['serial'][first + table['has_heading'][first:].argmax()])


def _thin(copies: Copies, memory: float) -> None:
    """A reference goes when those on either side of it are near enough in age."""
    rows = np.flatnonzero(copies.table['is_reference'])
    ages = copies.table['time'][rows[-1]] - copies.table['time'][rows]
    is_spare = (ages[2:] >= memory) & (ages[:-2] <= THINNING**1.5 * ages[2:])
    if is_spare.any():
        copies.drop_reference(rows[1:-1][is_spare][-1])
    if ages[0] > OLDEST and ages[1] >= memory:
        copies.drop_reference(rows[0])


def _is_elsewhere(copy: Copy, estimate: Anchor, vehicle: Vehicle) -> bool:
    """Whether dead reckoning can still tell that copy from the estimate."""
    if copy.heading_variance > state.LOST_HEADING:
        apart, reach = abs(copy.anchor.place - estimate.place), estimate.driven - copy.anchor.driven
    else:
        apart, reach = abs(copy.place - estimate.place), LEAST_THRESHOLD * copy.spread
    return apart > reach + vehicle.min_lie


def _bound_by(copy: Copy, driven: float, estimate: Snapshot, vehicle: Vehicle, part: Part) -> Bound:
    """How far off the estimate is at most, if the fixes up to this copy's anchor were true."""
    place, threshold = estimate.point(state.POSITION), part.threshold[BY_BOUND]
    by_distance = abs(copy.anchor.place - place) + driven - copy.anchor.driven
    by_distance += slack(copy.anchor.spread, 0.0, vehicle, part)
    if copy.heading_variance > state.LOST_HEADING:
        return Bound(by_distance, pi)

    error = receiver_error(part)
    reach = threshold / MARGIN * hypot(copy.spread, error)
    least_reach = max(threshold * hypot(estimate.spread, error), vehicle.min_lie)
    by_course = abs(copy.place - place) + max(reach, least_reach)

    angle = abs(phase(copy.heading * estimate.point(state.HEADING).conjugate()))
    angle_reach = threshold * sqrt(copy.heading_variance) / (abs(copy.heading) + 1e-9)
    radians = min(angle + angle_reach, pi) if angle_reach < 1 else pi
    return Bound(min(by_course, by_distance), radians)


def slack(spread: float, speed: float, vehicle: Vehicle, part: Part) -> float:
    """How far apart a healthy fix and an anchor can be, with the vehicle where it was."""
    error = hypot(spread, receiver_error(part), part.jitter * speed)
    return max(part.threshold[BY_BOUND] * error + abs(part.lever), vehicle.min_lie)
