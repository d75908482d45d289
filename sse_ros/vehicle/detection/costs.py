"""What one fix costs each hypothesis, as it is and after each kind of change.

A cost is a negative log-likelihood, less a constant.
"""

from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.changes import (
    CHANGES,
    FADE,
    IS_FAULT,
    JUMP,
    KIND,
    OTHER_GYRO,
    RECOVERY,
    TURNED,
    Change,
)
from sse_ros.vehicle.detection.copies import NONE, Copies
from sse_ros.vehicle.kalman.filters import LEAP, Filters, Observation, determinant, squared_distance
from sse_ros.vehicle.kalman.state import DRIFT, OFFSET
from sse_ros.vehicle.settings import Part, Vehicle, leap_size

LEAP_COST = 4.0  # a healthy receiver leaps at about one fix in 50
# A jump that is wrongly let in costs its size. One that is wrongly flagged shuts out a healthy
# receiver. So a small jump is accepted more easily, and a large one needs evidence.
RECOVERY_DISCOUNT = 3.0  # the most that the cost of a recovery is lowered by
SLOW = 60.0  # seconds that a fault must have lasted to get all of that
NEUTRAL_JUMP = 24.0  # m; the size at which it is neither lowered nor raised
METRES_PER_COST = 3.0
NEAR = 2.0  # standard deviations by which dead reckoning may well be off
NO_DRIFT = 1e-3  # m/s


class Parents(NamedTuple):
    """The hypotheses before a fix."""

    filters: Filters
    table: Array
    durations: Array  # of their faults, in seconds
    copies: Copies
    sources: Array  # the copy that each would go on from if it recovered; or NONE
    peak: float | None  # while the receiver is flagged: the farthest that it has been off


class Costs:
    def __init__(self, fix: Observation, parents: Parents, vehicle: Vehicle, part: Part) -> None:
        self._fix, self._parents, self._filters = fix, parents, parents.filters
        self._kinds = parents.table['kind']
        self._is_faulty = IS_FAULT[self._kinds]
        self._vehicle, self._part = vehicle, part
        self._leap_variance = leap_size(vehicle, part) ** 2
        self.innovation = parents.filters.innovation(fix, part)
        self.unchanged = self._of_fix(self.innovation.value, self.innovation.covariance)

    def after(self, change: Change) -> Array:
        """For each parent, without the penalty. It is inf where the change cannot be."""
        if change.jumps:
            return self._after_jump
        if change is RECOVERY:
            return self._after_recovery()
        if change is FADE:
            return self._after_fade()
        if change in (OTHER_GYRO, TURNED):
            return np.where(self._is_faulty, inf, self.unchanged)
        return self.unchanged

    def jump_variance(self, size: Any) -> Any:
        """The variance that explains a jump of this size best."""
        return abs(size) ** 2 / 2 + (self._vehicle.min_lie / 2) ** 2

    def _of_fix(self, value: Array, covariance: Array) -> Array:
        """A fix is an ordinary one, or comes with a leap: whichever is cheaper."""
        ordinary, leaping = _gaussian(value, covariance, np.array([[0], [self._leap_variance]]))
        return np.minimum(ordinary, leaping + LEAP_COST)

    @cached_property
    def _after_jump(self) -> Array:
        value, covariance, _ = self.innovation
        return _gaussian(value, covariance, self.jump_variance(value))

    @cached_property
    def _from_source(self) -> tuple[Array, Array, Array]:
        """Each source's innovation, its covariance, and their squared test ratio."""
        value, covariance, _ = self._parents.copies.filters.innovation(self._fix, self._part)
        rows = self._parents.copies.rows(self._parents.sources)
        value, covariance = value[rows], covariance[rows]
        return value, covariance, squared_distance(value, covariance, self._leap_variance)

    def _after_recovery(self) -> Array:
        """The fix has jumped back to dead reckoning, or has just undone the offset."""
        value, covariance, test_ratio = self._from_source
        is_nearer = abs(value) < abs(value - self.innovation.value) / 2
        is_nearer &= abs(self.innovation.value) > self._vehicle.min_lie  # or it has not jumped
        may_return = self._is_faulty | (is_nearer & (self._parents.sources != NONE))
        by_source = np.where(may_return, self._of_fix(value, covariance), inf)
        without_offset = self._filters.innovation(self._fix, self._part, with_fault=False)
        carried = self._parents.table['carried'] * ~self._is_faulty
        undone = without_offset.value + carried
        may_undo = np.where(
            self._is_faulty, test_ratio < LEAP**2, self._has_shrunk(undone, carried)
        )
        may_undo &= self._is_faulty | (carried != 0)
        by_offset = np.where(may_undo, self._of_fix(undone, without_offset.covariance), inf)
        if self._parents.peak is None:
            # A jump's end must be of its own size, and old dead reckoning would admit anything.
            by_source[self._kinds == KIND[JUMP]] = inf
            by_source[self._is_faulty & (self._parents.durations > self._vehicle.memory)] = inf
            return np.minimum(by_source, by_offset) + self._for_going_unseen()
        offset, peak = self._filters.point(OFFSET), self._parents.peak
        is_undone = self._has_shrunk(undone, offset) & (abs(offset) >= peak / 4)
        has_landed = (abs(self.innovation.value) >= peak / 2) & (test_ratio < NEAR**2)
        is_back = self._has_shrunk(value, peak) | is_undone | has_landed
        is_back &= test_ratio < max(self._part.threshold) ** 2
        return np.where(is_back, np.minimum(by_source, by_offset), inf)

    def _has_shrunk(self, offset: Array, before: Any) -> Array:
        """Dead reckoning's reach outgrows any offset, so being within it is no sign of an end."""
        return abs(offset) <= np.maximum(abs(before) / 2, self._vehicle.min_lie)

    def _for_going_unseen(self) -> Array:
        """A jump may be the end of a fault that was never flagged, if that was a slow one.

        Only the evidence is to decide between the two, so their penalties are made equal.
        """
        jump = JUMP.cost(self._part)
        extra = [jump - change.cost(self._part) if change.is_fault else 0 for change in CHANGES]
        by_duration = RECOVERY_DISCOUNT * np.minimum(self._parents.durations / SLOW, 1)
        by_size = (NEUTRAL_JUMP - abs(self.innovation.value)) / METRES_PER_COST
        benefit = np.minimum(by_duration, by_size)
        return np.array(extra)[self._kinds] - benefit * self._is_faulty

    def _after_fade(self) -> Array:
        """It pays for the strongest sign that the fault is still there."""
        point, P = self._filters.point, self._filters.P
        offset = squared_distance(point(OFFSET), P[:, OFFSET:, OFFSET:], self._leap_variance)
        drift = squared_distance(point(DRIFT), P[:, DRIFT:, DRIFT:], NO_DRIFT**2)
        value, _, test_ratio = self._from_source
        strongest = np.maximum(np.maximum(offset, drift), test_ratio)
        may_be_over = self._is_faulty & self._has_shrunk(value, self._parents.peak or inf)
        return np.where(may_be_over, self.unchanged + strongest / 2, inf)


def _gaussian(value: Array, covariance: Array, added: Any) -> Array:
    squared = squared_distance(value, covariance, added)
    return (squared + np.log(determinant(covariance, added))) / 2
