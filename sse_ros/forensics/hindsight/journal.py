"""What one detector was given, and what it made of it in the end. Times are by its odometer."""

import pickle
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.copies import NONE
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.detection.search import HISTORY, Event, Search
from sse_ros.vehicle.kalman.filters import Filters, Observation
from sse_ros.vehicle.kalman.step import Step

PAGE = 2000  # entries that are packed together; as objects they take five times the memory
NO_STEP = Step(0.0)
# Of one estimate: how many steps the filters had taken, and the motion since the last of those.
ROW = np.dtype([
    ('time', float), ('steps', float), ('dt', float), ('chord', complex), ('turn', float),
    ('is_flagged', float),  # 1 if the receiver was, live
])  # fmt: skip


class FollowedFix(NamedTuple):
    time: float
    observation: Observation


class Heading(NamedTuple):
    yaw: float
    variance: float


Entry = Step | FollowedFix | Heading


class Journal:
    """A detector's listener. It begins at the estimate of number `first_row`."""

    def __init__(
        self, detector: Detector, first_row: int, earlier: 'Journal | None' = None
    ) -> None:
        self.vehicle, self.part, self.first_row = detector.vehicle, detector.part, first_row
        self.first_time = self._last_time = detector.odometer.time
        self.first_filter = _healthy_filter(detector.search)
        self.events: list[Event] = []  # the whole history, of which a hypothesis keeps only the end
        self._kept_before = -inf  # the hypotheses have forgotten the events before this time
        self.has_known_start = False
        self.settled_at = inf  # when the protection was first full
        if earlier and self.first_time >= earlier._last_time:  # resumed after a step of the clock
            self.events, self._kept_before = earlier.events, earlier._kept_before
            self.settled_at = earlier.settled_at
            self.has_known_start = earlier.has_known_start
        self._history: tuple[Event, ...] | None = None
        self._pages: list[bytes] = []
        self._entries: list[Entry] = []
        self._rows = array('d')
        self._steps = 0
        self._pending: Step | None = None

    def on_step(self, step: Step) -> None:
        self._steps += 1
        self._pending = None
        self._note(step)

    def on_heading(self, yaw: float, variance: float) -> None:
        self._note(Heading(yaw, variance))

    def on_fix(self, fix: Observation, time: float, history: tuple[Event, ...]) -> None:
        self._note(FollowedFix(time, fix))
        if history is self._history:
            return
        self._history = history
        oldest = history[0].time if history else inf
        if len(history) > HISTORY:
            self._kept_before = oldest
        self.events[bisect_left(self.events, (min(self._kept_before, oldest),)) :] = history

    def add_row(self, detector: Detector, *, is_settled: bool) -> None:
        """Call this at each estimate."""
        self._pending, self._last_time = detector.pending, detector.odometer.time
        if is_settled:
            self.settled_at = min(self.settled_at, self._last_time)
        step = detector.pending or NO_STEP
        time, chord = self._last_time, step.chord
        self._rows.extend((time, self._steps, step.dt, chord.real, chord.imag, step.turn))
        self._rows.append(detector.alarm is not None)

    def first_alarm(self, since: float) -> float:
        """The first time from then on at which the receiver was flagged, or else that time."""
        rows = self.rows()
        times = rows['time'][(rows['time'] >= since) & (rows['is_flagged'] > 0)]
        return float(times[0]) if len(times) else since

    def rows(self) -> Array:
        """A ROW for each estimate. None can be added after this."""
        return np.frombuffer(self._rows, ROW)

    def entries(self) -> Iterator[Entry]:
        """In order, up to the last estimate."""
        for page in self._pages:
            yield from pickle.loads(page)
        yield from self._entries
        if self._pending:
            yield self._pending

    def _note(self, entry: Entry) -> None:
        self._entries.append(entry)
        if len(self._entries) == PAGE:
            self._pages.append(pickle.dumps(self._entries))
            self._entries = []


def _healthy_filter(search: Search) -> Filters:
    """A copy of the leader's, or of the one that has coasted since its fault began."""
    origin = int(search.table['origin'][0])
    return search.filters[[0]] if origin == NONE else search.copies.filter(origin)[[0]]
