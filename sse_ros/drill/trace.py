"""What one run of the estimator gave, with the Kalman filters beside it."""

from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array

OURS, UNGATED, FIRST_GATED = 0, 1, 2  # the order of the filters; there is one for each gate


class Trace(NamedTuple):
    """A row for each estimate."""

    times: Array  # seconds into the bag
    states: Array  # (times, filters, states); of a vehicle, only x and y
    bounds: Array
    standings: Array  # (times, sensors), as Estimate.standing gives them
    lies: Array  # how far the attacked sensor is off; NaN while it is jammed

    def at(self, times: Array) -> 'Trace':
        """The rows at another trace's times."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return Trace(*(column[rows] for column in self))
