"""What the estimator asks of a model."""

from typing import Protocol

from sse_ros.config.config import Config
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.tracks import Track


class Judge(Protocol):
    span: int  # how far back from an estimate a message still counts
    has_timeouts: bool  # whether a sensor stays ok until its own timeout, and not just for a window

    def start(self) -> list[Track]:
        """Forget the past. Returns an empty track for each source, for the aligner to fill."""

    def restart(self, clock_step: int) -> list[Track]:
        """As `start`, but keep what outlasts a gap. The clock has been set by `clock_step`."""

    def estimate(self, point: int, heard_from: float) -> Estimate:
        """At a grid point later than the last. `heard_from` is when the first message came."""

    def clears(self, estimate: Estimate, sensor: int, stamp: int, values: list[float]) -> bool:
        """Whether one message of a sensor that the newest estimate calls ok may pass the gate."""

    def accept(self) -> list[int]:
        """Drop what is held against sensors from the past, and say against which."""

    def retune(self, config: Config) -> None: ...

    def shortfall(self) -> str:
        """A warning where the config promises more than it can keep, or ''."""
