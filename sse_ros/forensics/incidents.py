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


@dataclass
class Review:
    """What hindsight makes of a receiver's incident. A withdrawn one has no onset and no end."""

    result: Literal['confirmed', 'found', 'withdrawn']
    onset: Endpoint | None = None
    end: Endpoint | None = None
    has_ended: bool = True  # whether the offset was seen to go
    is_reversible: bool = False  # whether the later fixes may be the true ones

    def join(self, other: 'Review') -> None:
        """Take in another fault of the same incident."""
        assert self.onset and self.end and other.onset and other.end
        if other.onset.time < self.onset.time:
            self.onset = other.onset
        if other.end.time > self.end.time:
            self.end, self.has_ended = other.end, other.has_ended
        self.is_reversible = self.is_reversible or other.is_reversible


@dataclass
class Incident:
    kind: str  # attacked, ambiguous, inconsistent or silent
    sensors: set[str]
    first: Endpoint
    last: Endpoint
    shown: int = 0  # for how much of its span the verdict showed it
    onset: int | None = None  # when it is thought to have begun
    ceased: int = 0  # the time of the last faulty sample, where the model tells that
    sizes: dict[str, dict[str, float]] = field(default_factory=dict)  # by sensor and field
    offsets: dict[str, Offset] = field(default_factory=dict)  # by sensor of position
    at_least: set[str] = field(default_factory=set)  # sensors whose sizes are only lower limits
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
    def fault(self) -> tuple[Endpoint, Endpoint] | None:
        """Its onset and its end in hindsight, if that finds a fault."""
        review = self.review
        return (review.onset, review.end) if review and review.onset and review.end else None

    @property
    def is_withdrawn(self) -> bool:
        return self.review is not None and self.review.result == 'withdrawn'

    @property
    def is_reversible(self) -> bool:
        return self.review is not None and self.review.is_reversible

    @property
    def gravity(self) -> float:
        """Its severity: seconds, weighted by how far the threshold was passed."""
        seconds = self.shown / SECOND
        if self.fault:
            seconds = max(seconds, (self.fault[1].time - self.fault[0].time) / SECOND)
        elif self.is_withdrawn:
            seconds *= WITHDRAWN_SHARE
        if self.kind == 'silent':
            return MAX_SILENCE_GRAVITY * seconds / (seconds + HALF_GRAVE_SILENCE)
        if self.kind == 'inconsistent':
            return seconds * sqrt(UNEXPLAINED_EXCESS)
        # One bad sample stays in the window, and is flagged, for far longer than it lasted.
        lingering = max(self.end - self.ceased, 0) / SECOND if self.ceased else 0
        faulty = max(seconds - lingering, MIN_FAULTY_SHARE * seconds)
        return faulty * sqrt(min(self.excess, MAX_EXCESS))

    def cover(self, other: 'Incident') -> None:
        """Widen the span to hold the other's."""
        if other.start < self.start:
            self.first = other.first
        if other.end > self.end:
            self.last = other.last

    def go_on(self, later: 'Incident') -> None:
        """Take in a later alarm of the same sensors, which hindsight puts down to one fault."""
        self.cover(later)
        self.shown += later.shown
        self.excess = max(self.excess, later.excess)

    def merge(self, other: 'Incident') -> None:
        """Take in the incident of other sensors over about the same span."""
        self.cover(other)
        self.sensors |= other.sensors
        self.sizes |= other.sizes
        self.offsets |= other.offsets
        self.at_least |= other.at_least
        self.pace = max(self.pace, other.pace)
        self.ceased = max(self.ceased, other.ceased)
        self.shown = max(self.shown, other.shown)
        self.excess = max(self.excess, other.excess)
        onsets = [time for time in (self.onset, other.onset) if time is not None]
        self.onset = min(onsets, default=None)

    def cut_at(self, time: int) -> None:
        self.first = self.first._replace(time=min(self.start, time))
        self.last = self.last._replace(time=min(self.end, time))
