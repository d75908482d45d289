"""Each source's channel, and how far its stamps and the clock may stray.

The caller's clock alone moves the window. A stamp is the attacker's to choose, so it decides only
where in its own sensor's track a message lands, or that it lands nowhere.
"""

from collections import deque
from math import hypot
from typing import Any

from sse_ros.config.config import Config, Sensor
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.message_faults import Cause, MessageLog, Problem
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track

SLACK = 2 * SECOND  # how far stamps may lead the clock, and windows trail it: /clock may be slow
MAX_CLOCK_STEP = 60 * SECOND  # forward, besides a window and a period
FAR = 100e3  # m from the datum, where the map's north is about a degree off the true one
MAX_HELD = 2000  # messages per sensor at the gate; under a flood the oldest are dropped


def period(config: Config) -> int:
    """Between estimates: a whole number of steps."""
    return config.stride * nanoseconds(config.dt)


class Channel:
    """One sensor or input: its reader, its track, and what has been seen of it."""

    def __init__(self, reader: Reader, track: Track, log: MessageLog) -> None:
        self.source, self.reader, self.track = reader.source, reader, track
        self.log = log  # which outlives a reset
        self.time_offset = nanoseconds(self.source.time_offset)
        self.received: int | None = None  # when the last message came
        self.problem: Problem | None = None  # the last thing wrong with a message
        self.problem_time = 0
        most = MAX_HELD if isinstance(self.source, Sensor) else 0
        self.held: deque[tuple[int, list[float], Any]] = deque(maxlen=most)  # at the gate

    def note(self, problem: Problem, now: int, *, lost: bool = True) -> None:
        """The message is `lost` if no window can use its value."""
        self.problem, self.problem_time = problem, now
        self.log.note(problem, now, lost=lost)

    def check_datum(self, values: list[float], now: int) -> None:
        distance = hypot(*(values[i] - self.source.offset[i] for i in self.reader.from_datum))
        if distance > FAR:
            self.note(Problem(Cause.FAR_FROM_DATUM, distance), now, lost=False)
