"""A receiver's alarm: from when it is flagged, until it is accepted again."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf

import numpy as np

from sse_ros.vehicle.changes import IS_STEADY, JUMP
from sse_ros.vehicle.copies import NONE
from sse_ros.vehicle.search import Search

CLEAR_LEAD = 4.0  # in cost: odds of 50 to 1
CALM = 4.0  # seconds
PROBATION = (
    20.0  # seconds for which fixes must agree with the motion, to be accepted with an offset
)
FIRST_FIXES = 3.0  # seconds after its first fix in which a receiver may still correct itself,
SETTLING = 30.0  # or these, while the vehicle has not moved


def close_rival(search: Search) -> int | None:
    """The cheapest hypothesis with a serious fault, unless the leader is well ahead of it."""
    totals = np.where(search.is_serious(), search.totals, inf)
    row = int(totals.argmin())
    return row if totals[row] - search.totals[search.leader] <= CLEAR_LEAD else None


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

    def has_lapsed(self, search: Search) -> bool:
        """A narrow lead must last to count."""
        return search.clock - self.confirmed > CALM

    def served(self, search: Search, parked_for: float) -> int | None:
        """A hypothesis of a steady offset that has waited long enough to be accepted.

        A vehicle that was carried, or whose wheels spun, looks just like a spoofed jump. So does a
        receiver that settles after its boot. Only time can decide for them.
        """
        table, leader = search.table, search.leader
        born, max_coast = table['born'], search.vehicle.max_coast
        age, coasted = search.clock - born, search.clock - table['onset_clock'][leader]
        has_coasted = (coasted >= max_coast) & (age >= min(PROBATION, max_coast))
        # After a boot, the wait is as long as the receiver had been running.
        settling = max(FIRST_FIXES, min(parked_for, SETTLING))
        has_settled = (born >= self.raised) & (born <= settling) & (age >= born)
        has_waited = IS_STEADY[table['kind']] & (has_coasted | has_settled)

        # A drift may die away with no change of its own. Its stop is then let off its penalty.
        is_later = born > born[leader]
        totals = np.where(has_waited, search.totals - JUMP.cost(search.part) * is_later, inf)
        row = int(totals.argmin())
        return row if totals[row] <= search.totals[leader] else None
