"""All that was ever wrong with one source's messages, in constant memory."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

MAX_KINDS = 12  # of fault; any more are counted together
MAX_GAPS = 8  # the longest are kept
MIN_GAP = 500_000_000  # ns; a shorter pause is no gap
NEVER = -(2**63)


class Cause(Enum):
    UNDECODABLE = auto()
    NO_VALUE = auto()  # a field has no usable value
    ZERO_STAMP = auto()
    REPEATED_STAMP = auto()
    STAMP_AHEAD = auto()
    STAMP_BEHIND = auto()  # by so much that it must be another clock
    LATE = auto()  # by more than `latency`
    FAR_FROM_DATUM = auto()
    OTHER = auto()


TIMING = (Cause.STAMP_AHEAD, Cause.STAMP_BEHIND, Cause.LATE)


class Problem(NamedTuple):
    """What was wrong with one message."""

    cause: Cause
    size: float = 0  # for TIMING, the stamp's lead on the clock in ns; or metres from the datum
    detail: str = ''  # for NO_VALUE, the reader's reason


@dataclass
class ProblemCount:
    """Problems that differ only in size. Times are nanoseconds from the log's origin."""

    worst: Problem
    least_size: float
    first: int
    last: int
    count: int = 0
    lost: int = 0  # of those, the messages with a value that no window could use


class MessageLog:
    def __init__(self) -> None:
        self.origin = 0
        self.messages = 0
        self.used = self.lead = 0  # messages that were used, and the sum of their stamps' leads
        self.first = self.last = NEVER  # of those stamps
        self.gaps: list[tuple[int, int]] = []  # the longest between them: length and end
        self.faults: dict[tuple[Cause, str], ProblemCount] = {}  # by cause and detail

    def use(self, stamp: int, lead: int) -> None:
        self.used += 1
        self.lead += lead
        time = stamp - self.origin
        if 0 <= time - self.last <= MIN_GAP:
            self.last = time
        elif self.last == NEVER:
            self.first = self.last = time
        else:
            self._update_gaps(time)
            self.first, self.last = min(self.first, time), max(self.last, time)

    def _update_gaps(self, time: int) -> None:
        gaps = [(time - self.last, time), (self.first - time, self.first)]
        for length, end in self.gaps:
            start = end - length
            if start < time < end:  # a message that was overtaken
                gaps += [(time - start, time), (end - time, end)]
            else:
                gaps.append((length, end))
        self.gaps = sorted((gap for gap in gaps if gap[0] > MIN_GAP), reverse=True)[:MAX_GAPS]

    def note(self, problem: Problem, now: int, *, lost: bool) -> None:
        if (problem.cause, problem.detail) not in self.faults and len(self.faults) >= MAX_KINDS:
            problem = Problem(Cause.OTHER)
        time = now - self.origin
        fault = self.faults.setdefault(
            (problem.cause, problem.detail), ProblemCount(problem, problem.size, time, time)
        )
        if abs(problem.size) > abs(fault.worst.size):
            fault.worst = problem
        fault.least_size = min(fault.least_size, problem.size, key=abs)
        fault.last = time
        fault.count += 1
        if lost:
            fault.lost += 1
