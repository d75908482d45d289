"""An incident: a span of time with one kind of trouble. Times are nanoseconds into the bag."""

from dataclasses import dataclass, field
from math import sqrt
from typing import Literal, NamedTuple

from sse_ros.messages.stamps import SECOND

# The weights of `Incident.gravity`.
UNEXPLAINED_EXCESS = 25  # what an inconsistency counts as, since nothing measures it
MAX_EXCESS = 1e4  # so that one absurd sample does not outrank a long attack
MAX_SILENCE_GRAVITY = 2
HALF_GRAVE_SILENCE = 10  # the seconds of silence that count for half of that
MIN_FAULTY_SHARE = 1 / 20  # of the time that a sensor was flagged, this much always counts
WITHDRAWN_SHARE = 1e-3  # of its gravity, for a live alarm that hindsight withdraws


class Endpoint(NamedTuple):
    """The first or the last estimate that showed an incident."""

    time: int
    stamp: int
    place: complex | None  # where the robot was last known to be


class Offset(NamedTuple):
    """The largest error of a position sensor."""

    error: complex
    reading: complex  # the place that the sensor gave then
    has_bearing: bool = True
    margin: float = 0.0  # by how much dead reckoning may be off there, if that matters


class Review(NamedTuple):
    """What hindsight makes of a receiver's incident."""

    result: Literal['confirmed', 'found', 'withdrawn', 'unconfirmed']  # as in docs/replay.md
    has_ended: bool = True  # whether the offset was seen to go
    is_reversible: bool = False  # whether the later fixes may be the true ones
    accepted: int | None = None  # when the receiver was accepted with its offset
    end_place: complex | None = None


@dataclass
class Incident:
    kind: str  # attacked, ambiguous, inconsistent or silent
    sensors: set[str]
    first: Endpoint
    last: Endpoint
    shown: int = 0  # for how much of its span the verdict showed it
    onset: int | None = None  # when its cause began,
    ceased: int | None = None  # and when that was last seen
    onset_place: complex | None = None  # if the onset is clearly before the start
    sizes: dict[str, dict[str, float]] = field(default_factory=dict)  # by sensor and field
    offsets: dict[str, Offset] = field(default_factory=dict)  # by sensor of position
    at_least: set[str] = field(default_factory=set)  # sensors whose sizes are only lower limits
    warned: set[str] = field(default_factory=set)  # receivers that raised their spoofing flags
    excess: float = 1.0  # the largest deviation of a sample, in radii
    pace: float = 0.0  # the fastest change in what its sensors should read, in radii per second
    review: Review | None = None

    @property
    def start(self) -> int:
        return self.first.time

    @property
    def end(self) -> int:
        return self.last.time

    @property
    def since(self) -> int:
        """The onset if that is known, and otherwise the start."""
        return self.start if self.onset is None else min(self.onset, self.start)

    @property
    def until(self) -> int:
        """When it ceased if that is known, and otherwise the end."""
        return self.end if self.ceased is None else self.ceased

    @property
    def span(self) -> tuple[int, int]:
        """That of its cause where that is surely known, and otherwise that of the verdict."""
        is_dated = self.review or self.kind == 'silent'
        return (self.since, self.until) if is_dated else (self.start, self.end)

    @property
    def is_reversible(self) -> bool:
        return self.review is not None and self.review.is_reversible

    @property
    def result(self) -> str | None:
        """That of its review."""
        return self.review.result if self.review else None

    @property
    def gravity(self) -> float:
        """Its severity: seconds, weighted by how far the threshold was passed."""
        seconds = self.shown / SECOND
        if self.kind == 'silent':
            return MAX_SILENCE_GRAVITY * seconds / (seconds + HALF_GRAVE_SILENCE)
        if self.kind == 'inconsistent':
            return seconds * sqrt(UNEXPLAINED_EXCESS)
        if self.result == 'withdrawn':
            return WITHDRAWN_SHARE * seconds
        if self.review:
            faulty = max(seconds, (min(self.until, self.end) - self.since) / SECOND)
        else:  # one bad sample stays in the window, and is flagged, for far longer than it lasted
            lingering = max(self.end - self.until, 0) / SECOND
            faulty = max(seconds - lingering, MIN_FAULTY_SHARE * seconds)
        return faulty * sqrt(min(self.excess, MAX_EXCESS))

    def go_on(self, other: 'Incident') -> None:
        """Take in an earlier or later verdict on the same fault."""
        self._cover(other)
        self.shown += other.shown

    def merge(self, other: 'Incident') -> None:
        """Take in the incident of other sensors over about the same span."""
        self._cover(other)
        self.sensors |= other.sensors
        self.sizes |= other.sizes
        self.offsets |= other.offsets
        self.at_least |= other.at_least
        self.pace = max(self.pace, other.pace)
        self.shown = max(self.shown, other.shown)
        self.excess = max(self.excess, other.excess)
        self.date(other.onset, other.ceased)

    def date(self, onset: int | None = None, ceased: int | None = None) -> None:
        """Its cause had begun by the one time, and was still there at the other."""
        if onset is not None:
            self.onset = onset if self.onset is None else min(self.onset, onset)
        if ceased is not None:
            self.ceased = ceased if self.ceased is None else max(self.ceased, ceased)

    def cut_at(self, time: int) -> None:
        self.first = self.first._replace(time=min(self.start, time))
        self.last = self.last._replace(time=min(self.end, time))
        self.ceased = self.ceased and min(self.ceased, time)

    def _cover(self, other: 'Incident') -> None:
        self.warned |= other.warned
        if other.start < self.start:
            self.first = other.first
        if other.end > self.end:
            self.last = other.last
