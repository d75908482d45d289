"""A receiver's history of changes, read as spans of time in which it was faulty."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

from sse_ros.vehicle.detection.changes import ACCEPTANCE, CHANGES, ERRATIC, RECOVERY, Change
from sse_ros.vehicle.detection.search import Event

SECOND_THOUGHTS = 15.0  # seconds in which a recovery may prove to be a fault passing through zero


@dataclass
class Fault:
    """Times are seconds by the detector's odometer."""

    onset: float
    end: float = inf  # the first fix that was followed again
    changes: list[Change] = field(default_factory=list)
    first_lasted_until: float = inf  # when the second of those came
    has_recovered: bool = False  # whether the offset was seen to go

    @property
    def was_accepted(self) -> bool:
        """With its offset."""
        return not self.has_recovered and self.end < inf

    @property
    def is_reversible(self) -> bool:
        """Whether the fixes after it may be the true ones: they jumped, and never came back."""
        has_jumped = self.changes[0].jumps or self.changes[-1].jumps  # not just amid a drift
        return not self.has_recovered and has_jumped and self.changes[-1] is not ERRATIC

    def may_last_until(self, time: float) -> bool:
        """A receiver that seems healthy can recover too, if it was accepted again too early."""
        return not self.has_recovered or time - self.end <= SECOND_THOUGHTS


def faults_of(events: Iterable[Event]) -> list[Fault]:
    faults: list[Fault] = []
    for time, kind in events:
        change, is_faulty = CHANGES[kind], bool(faults) and faults[-1].end == inf
        if change.is_fault:
            if not is_faulty:
                faults.append(Fault(time))
            if len(faults[-1].changes) == 1:
                faults[-1].first_lasted_until = time
            faults[-1].changes.append(change)
        elif change is ACCEPTANCE and is_faulty:
            faults[-1].end = time
        elif change is RECOVERY and faults and faults[-1].may_last_until(time):
            faults[-1].end, faults[-1].has_recovered = time, True
    return faults
