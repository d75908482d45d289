"""All that was ever wrong with one source's messages, in constant memory."""

import re
from dataclasses import dataclass

MAX_KINDS = 12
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
        self.gap = self.gap_end = 0  # the longest between two of them
        self.faults: dict[str, Fault] = {}

    def use(self, stamp: int, lead: int) -> None:
        self.used += 1
        self.lead += lead
        if (step := (time := stamp - self.origin) - self.last) > 0:
            if self.last == NEVER:
                self.first = time
            elif step > self.gap:
                self.gap, self.gap_end = step, time
            self.last = time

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
