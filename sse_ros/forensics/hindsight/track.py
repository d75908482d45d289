"""One receiver's smoothed track, at the times of the estimates."""

from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.faults import faults_of
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.forensics.hindsight.smoothing_pass import smooth
from sse_ros.messages.angles import wrap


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

    def row_at(self, time: float | Array) -> Array:
        """The first estimate from a time of the odometer on, or else the last."""
        return np.minimum(self.first_row + self._times.searchsorted(time), self.last_row)

    def was_flagged(self, first_row: int, last_row: int) -> bool:
        """Live, at any of these rows."""
        rows = self._rows[first_row - self.first_row : last_row - self.first_row + 1]
        return bool(rows['is_flagged'].any())

    def poses(self, rows: Array) -> Poses:
        """Dead reckoning from the node before each, bent so that it meets the node after."""
        row = self._rows[rows - self.first_row]
        index = row['steps'].astype(int)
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
