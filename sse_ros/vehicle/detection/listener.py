"""How a replay learns what a detector's filters were given, so that it can smooth them later."""

from typing import Protocol

from sse_ros.vehicle.detection.search import Event
from sse_ros.vehicle.kalman.filters import Observation
from sse_ros.vehicle.kalman.step import Step


class Listener(Protocol):
    def on_step(self, step: Step) -> None: ...

    def on_heading(self, yaw: float, variance: float) -> None: ...

    def on_fix(self, fix: Observation, time: float, history: tuple[Event, ...]) -> None:
        """`history` is the leader's, after this fix. Times are by the detector's odometer."""
