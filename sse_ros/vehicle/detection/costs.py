"""What one fix costs each hypothesis, as it is and after each kind of change.

A cost is a negative log-likelihood, less a constant.
"""

from collections.abc import Collection
from functools import cached_property
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.changes import CHANGES, IS_FAULT, JUMP, KIND, RECOVERY, Change
from sse_ros.vehicle.detection.copies import NONE, Anchor, Copies
from sse_ros.vehicle.kalman.filters import LEAP, Filters, Observation, determinant, squared_distance
from sse_ros.vehicle.kalman.state import OFFSET
from sse_ros.vehicle.settings import Part, Vehicle, leap_size

LEAP_COST = 4.0  # a healthy receiver leaps at about one fix in 50
# A jump that is wrongly let in costs its size. One that is wrongly flagged shuts out a healthy
# receiver. So a small jump is accepted more easily, and a large one needs evidence.
RECOVERY_DISCOUNT = 3.0  # the most that the cost of a recovery is lowered by
SLOW = 60.0  # seconds that a fault must have lasted to get all of that
NEUTRAL_JUMP = 24.0  # m; the size at which it is neither lowered nor raised
METRES_PER_COST = 3.0
NEAR = 2.0  # standard deviations by which dead reckoning may well be off


class Context(NamedTuple):
    """What the search is told with a fix."""

    time: float
    seconds: float  # that the fix stands for
    anchor: Anchor  # of the fix before
    former: int  # a copy that even a healthy receiver may return to; or NONE
    origin: int  # the copy that coasts while the receiver is flagged; or NONE
    peak: float | None  # the farthest that it has been off in that time
    is_surprising: bool
    has_rate: bool
    ruled_out: Collection[Change]


class Hypotheses(Protocol):
    """What this needs of the search."""

    vehicle: Vehicle
    part: Part
    filters: Filters
    table: Array
    copies: Copies


class Costs:
    """Each array has an entry for each hypothesis."""

    def __init__(self, search: Hypotheses, fix: Observation, context: Context) -> None:
        self._search, self._fix, self._context = search, fix, context
        self._leap_variance = leap_size(search.vehicle, search.part) ** 2
        self.is_faulty = IS_FAULT[search.table['kind']]
        # The copy that it would go on from if it recovered; or NONE.
        self._sources = np.where(self.is_faulty, search.table['origin'], context.former)
        self.innovation = search.filters.innovation(fix, search.part)
        self.unchanged = self._of_fix(self.innovation.value, self.innovation.covariance)

    def after(self, change: Change) -> Array:
        """Without the penalty. It is inf where the change cannot be."""
        if change.jumps:
            return self._after_jump
        if change is RECOVERY:
            return self._after_recovery()
        if change.is_fault:
            return self.unchanged
        return np.where(self.is_faulty, inf, self.unchanged)

    def jump_variance(self, size: Any) -> Any:
        """The variance that explains a jump of this size best."""
        return abs(size) ** 2 / 2 + (self._search.vehicle.min_lie / 2) ** 2

    def _of_fix(self, value: Array, covariance: Array) -> Array:
        """A fix is an ordinary one, or comes with a leap: whichever is cheaper."""
        ordinary, leaping = _gaussian(value, covariance, np.array([[0], [self._leap_variance]]))
        return np.minimum(ordinary, leaping + LEAP_COST)

    @cached_property
    def _after_jump(self) -> Array:
        value, covariance, _ = self.innovation
        return _gaussian(value, covariance, self.jump_variance(value))

    def _after_recovery(self) -> Array:
        """The fix has jumped back to dead reckoning, or has just undone the offset."""
        search, is_faulty, jump = self._search, self.is_faulty, self.innovation.value
        of_copies = search.copies.filters.innovation(self._fix, search.part)
        value, covariance, _ = (part[search.copies.rows(self._sources)] for part in of_copies)
        test_ratio = np.sqrt(squared_distance(value, covariance, self._leap_variance))
        has_jumped_nearer = (abs(jump) > search.vehicle.min_lie) & (
            2 * abs(value) < abs(value - jump)
        )
        may_return = is_faulty | (has_jumped_nearer & (self._sources != NONE))
        by_source = np.where(may_return, self._of_fix(value, covariance), inf)

        without_offset = search.filters.innovation(self._fix, search.part, with_fault=False)
        carried = search.table['carried'] * ~is_faulty
        undone = without_offset.value + carried
        undoes_carried = (carried != 0) & self._has_shrunk(undone, carried)
        may_undo = np.where(is_faulty, test_ratio < LEAP, undoes_carried)
        by_offset = np.where(may_undo, self._of_fix(undone, without_offset.covariance), inf)

        peak = self._context.peak
        if peak is None:
            return self._after_unseen_fault(by_source, by_offset)
        offset = search.filters.point(OFFSET)
        is_undone = self._has_shrunk(undone, offset) & (abs(offset) >= peak / 4)
        has_landed = (abs(jump) >= peak / 2) & (test_ratio < NEAR)
        is_back = self._has_shrunk(value, peak) | is_undone | has_landed
        is_back &= test_ratio < max(search.part.threshold)
        return np.where(is_back, np.minimum(by_source, by_offset), inf)

    def _has_shrunk(self, offset: Array, before: Any) -> Array:
        """Dead reckoning's reach outgrows any offset, so being within it is no sign of an end."""
        return abs(offset) <= np.maximum(abs(before) / 2, self._search.vehicle.min_lie)

    def _after_unseen_fault(self, by_source: Array, by_offset: Array) -> Array:
        """A jump may be the end of a fault that was never flagged, if that was a slow one.

        Only the evidence is to decide between the two, so their penalties are made equal.
        """
        search, kinds = self._search, self._search.table['kind']
        durations = self._context.time - search.table['onset']
        # A jump's end must be of its own size, and old dead reckoning would admit anything.
        is_old = self.is_faulty & (durations > search.vehicle.memory)
        by_source = np.where(is_old | (kinds == KIND[JUMP]), inf, by_source)

        jump = JUMP.cost(search.part)
        extra = [jump - change.cost(search.part) if change.is_fault else 0 for change in CHANGES]
        by_duration = RECOVERY_DISCOUNT * np.minimum(durations / SLOW, 1)
        by_size = (NEUTRAL_JUMP - abs(self.innovation.value)) / METRES_PER_COST
        discount = np.minimum(by_duration, by_size) * self.is_faulty
        return np.minimum(by_source, by_offset) + np.array(extra)[kinds] - discount


def _gaussian(value: Array, covariance: Array, added: Any) -> Array:
    squared = squared_distance(value, covariance, added)
    return (squared + np.log(determinant(covariance, added))) / 2
