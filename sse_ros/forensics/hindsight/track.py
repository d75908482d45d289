"""One receiver's smoothed track, at the times of the estimates."""

from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.forensics.hindsight.faults import Fault, faults_of
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.forensics.hindsight.smoothing_pass import smooth
from sse_ros.messages.angles import wrap
from sse_ros.vehicle.detection.acceptance import SETTLING
from sse_ros.vehicle.detection.changes import CHANGES, OTHER_GYRO
from sse_ros.vehicle.settings import receiver_error

FIRST_FIXES = 10.0  # seconds; a fault that is dated within them may have been there all along
NEAR = 3.0  # times a receiver's error
STEADY, STEADY_FOR = 0.1, 30.0  # a plain jump keeps its size within this share, for so many seconds


class Poses(NamedTuple):
    """NaN stands for what is not known."""

    place: Array  # x + iy
    yaw: Array
    sigma: Array  # the standard deviation of the place, along its worse axis


class Track:
    """A row is the number of an estimate in the replay."""

    def __init__(self, receiver: int, journal: Journal) -> None:
        self.receiver, self.journal = receiver, journal
        smoothed, self.faults = smooth(journal, faults_of(journal.events))
        self._nodes, self.fixes = smoothed.nodes, smoothed.fixes
        self._rows = journal.rows()
        self._times = self._rows['time'].copy()  # a search would copy a column each time
        self.first_row, self.last_row = journal.first_row, journal.first_row + len(self._rows) - 1
        self._near = max(journal.vehicle.min_lie, NEAR * receiver_error(journal.part))
        self.unconfirmed: list[Fault] = []  # its first faults, until whose end no place is known

    def row_at(self, time: float | Array) -> Array:
        """The first estimate from a time of the odometer on, or else the last."""
        return np.minimum(self.first_row + self._times.searchsorted(time), self.last_row)

    def rows_of(self, fault: Fault) -> tuple[int, int]:
        """That of its first fix, and the last one before fixes were followed again."""
        first, after = map(int, self.row_at(np.array([fault.onset, fault.end])))
        return first, max(first, after - 1) if fault.end <= self._times[-1] else after

    def fixes_of(self, fault: Fault, within: float = np.inf) -> Array:
        span = fault.onset, min(fault.end, fault.onset + within)
        return self.fixes[slice(*self.fixes['time'].searchsorted(span))]

    def was_flagged(self, first_row: int, last_row: int) -> bool:
        """Live, at any of these rows."""
        rows = self._rows[max(first_row - self.first_row, 0) : last_row - self.first_row + 1]
        return bool(rows['is_flagged'].any())

    def clears(self, first_row: int, last_row: int) -> bool:
        """Whether it was flagged at these rows, and the later fixes show that it was healthy."""
        part, rows = self.journal.part, self.row_at(self.fixes['time'])
        if not (len(rows) and self.first_row <= first_row <= last_row < rows[-1]):
            return False
        blames_gyro = any(CHANGES[event.kind] is OTHER_GYRO for event in self.journal.events)
        # The filter lets a leap into the wander, so that must be a usual one too.
        fixes = self.fixes[(first_row <= rows) & (rows <= last_row)]
        usual = np.hypot(receiver_error(part), fixes['extra_noise'])
        allowed = np.maximum(max(part.threshold) * usual, self.journal.vehicle.min_lie)
        is_near = (abs(fixes['offset'] + fixes['wander']) <= allowed).all()
        return self.was_flagged(first_row, last_row) and bool(is_near) and not blames_gyro

    def is_steady(self, row: int) -> bool:
        """Whether it has fixes from before this row and after, and no fault that lasts."""
        rows = self.row_at(self.fixes['time'])
        has_fixes = len(rows) > 0 and rows[0] <= row < rows[-1]
        return has_fixes and all(fault.has_recovered for fault in self.faults)

    def is_reversible(self, fault: Fault) -> bool:
        """A known start settles which way round its first fixes are to be read."""
        is_settled = self.journal.has_known_start and fault.onset < FIRST_FIXES
        return fault.is_reversible and not is_settled

    def has_no_baseline(self, fault: Fault, *, starts_late: bool) -> bool:
        """Whether the fixes before a fault were too few to measure it by."""
        if self.journal.has_known_start or fault.onset >= self.journal.settled_at:
            return False
        # A plain jump has one size, whichever side of it is true. But false fixes can also give a
        # false heading, and the true ones then seem to run away from dead reckoning.
        offsets = self.fixes_of(fault, within=STEADY_FOR)['offset']
        jump = abs(offsets[:1])
        is_steady = abs(offsets - offsets[:1]) <= self._near + STEADY * jump
        is_plain_jump = (is_steady & (jump > self.journal.vehicle.min_lie)).all()
        if fault.onset < (SETTLING if fault.was_accepted else FIRST_FIXES):
            return not (is_plain_jump and fault.has_recovered)
        if fault.has_recovered:  # so the fixes on both sides of it agree
            return False
        before = self._nodes[: self._node_at(self.row_at(fault.onset)) + 1]
        gave_no_heading = np.isnan(before['yaw'][-1]) and abs(before['chord']).sum() > self._near
        return bool(starts_late or gave_no_heading or (fault.is_reversible and not is_plain_jump))

    def knows_place(self, rows: Array) -> Mask:
        """With no heading, dead reckoning tells only how far the vehicle has come."""
        first = self.rows_of(self.unconfirmed[-1])[1] + 1 if self.unconfirmed else self.first_row
        knows = (first <= rows) & (rows <= self.last_row)
        node = self._nodes[self._node_at(rows[knows])]
        knows[knows] = ~np.isnan(node['yaw']) | (node['sigma'] <= self._near)
        return knows

    def _node_at(self, rows: Array) -> Array:
        return self._rows['steps'][rows - self.first_row].astype(int)

    def poses(self, rows: Array) -> Poses:
        """Dead reckoning from the node before each, bent so that it meets the node after."""
        row, index = self._rows[rows - self.first_row], self._node_at(rows)
        before, after = self._nodes[index], self._nodes[np.minimum(index + 1, len(self._nodes) - 1)]
        is_cut = after['is_cut'] > 0
        share = np.where(is_cut, 0.0, row['dt'] / np.maximum(after['dt'], 1e-9))

        # An unsigned speed may change its direction as a step starts, so the later node tells it.
        stride = np.where(is_cut, before['stride'], after['stride'] * np.exp(-1j * after['turn']))
        gap = after['place'] - before['place'] - stride * after['chord']
        place = before['place'] + stride * row['chord'] + share * gap
        yaw_gap = wrap(np.nan_to_num(after['yaw'] - before['yaw'] - after['turn']))
        with np.errstate(invalid='ignore'):  # NumPy 1.21 warns of the NaN of an unknown yaw
            yaw = wrap(before['yaw'] + row['turn'] + share * yaw_gap)
        return Poses(place, yaw, before['sigma'] + share * (after['sigma'] - before['sigma']))
