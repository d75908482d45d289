"""Holds each sensor's messages until a window has cleared them."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from sse_ros.config.config import Sensor, Source
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.judge import Judge

MAX_HELD = 2000  # messages per sensor; under a flood the oldest are dropped


class Gate:
    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._held: dict[str, deque[tuple[int, list[float], Any]]] = {}

    def clear(self) -> None:
        self._held.clear()

    def hold(self, source: Source, stamp: int, values: list[float], message: Any) -> None:
        if isinstance(source, Sensor):
            held = self._held.setdefault(source.name, deque(maxlen=MAX_HELD))
            held.append((stamp, values, message))

    def release(self, estimate: Estimate) -> Iterator[tuple[str, Any]]:
        """Judge the messages that this window covers, once. Yields (sensor, message) if cleared."""
        oldest = estimate.stamp - self._judge.span
        for index, sensor in enumerate(estimate.config.sensors):
            held = self._held.get(sensor.name, deque())
            standing = estimate.standing(index)
            wait = standing == 'silent' or not estimate.samples.full
            for _ in range(len(held)):
                stamp, values, message = entry = held.popleft()
                if stamp <= oldest:
                    continue
                if wait or stamp > estimate.stamp:
                    held.append(entry)
                elif standing == 'ok' and self._judge.clears(estimate, index, stamp, values):
                    yield sensor.name, message
