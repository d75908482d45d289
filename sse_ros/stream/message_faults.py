"""All that was ever wrong with one source's messages, in constant memory."""

import re
from dataclasses import dataclass

MAX_KINDS = 12
MAX_GAPS, MIN_GAP = 8, 500_000_000
NEVER = -(2**63)
NUMBER = re.compile(r'-?\d[\d.,]*(e[-+]\d+)?')


@dataclass
class Fault:
    """One kind. Times are nanoseconds from the ledger's origin."""

    text: str  # of the worst
    first: int
    last: int
    least: float  # of the sizes; for a stamp, that is its lead on the clock
    worst: float
    count: int = 0
    lost: int = 0  # of those, the messages with a value that no window could use


class Ledger:
    def __init__(self) -> None:
        self.origin = 0
        self.messages = 0
        self.used = self.lead = 0  # messages that were used, and the sum of their stamps' leads
        self.first = self.last = NEVER  # of those stamps
        self.gaps: list[tuple[int, int]] = []  # the longest between them: length and end
        self.faults: dict[str, Fault] = {}

    def use(self, stamp: int, lead: int) -> None:
        self.used += 1
        self.lead += lead
        time = stamp - self.origin
        if 0 <= time - self.last <= MIN_GAP:
            self.last = time
        elif self.last == NEVER:
            self.first = self.last = time
        else:
            gaps = [(time - self.last, time), (self.first - time, self.first)]
            for length, end in self.gaps:
                inside = 0 < end - time < length  # a message that was overtaken
                gaps += (
                    [(length - end + time, time), (end - time, end)] if inside else [(length, end)]
                )
            self.gaps = sorted((gap for gap in gaps if gap[0] > MIN_GAP), reverse=True)[:MAX_GAPS]
            self.first, self.last = min(self.first, time), max(self.last, time)

    def note(self, text: str, now: int, size: float, lost: bool) -> None:
        """Texts that differ only in their numbers are of one kind."""
        kind, time = NUMBER.sub('', text), now - self.origin
        if kind not in self.faults and len(self.faults) >= MAX_KINDS:
            kind = text = 'messages have other faults'
        fault = self.faults.setdefault(kind, Fault(text, time, time, size, size))
        if abs(size) > abs(fault.worst):
            fault.text, fault.worst = text, size
        fault.least, fault.last = min(fault.least, size, key=abs), time
        fault.count += 1
        fault.lost += lost
