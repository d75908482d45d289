"""Holds each sensor's messages until a window has cleared them."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from sse_ros.config.config import Sensor
from sse_ros.messages.angles import wrap
from sse_ros.stream.align import Aligner
from sse_ros.stream.estimator import Estimate

MAX_HELD = 2000  # messages per sensor; under a flood the oldest are dropped


class Gate:
    def __init__(self, aligner: Aligner) -> None:
        self._aligner = aligner
        self._starts = aligner.starts
        self._held: dict[str, deque[tuple[int, list[float], Any]]] = {}

    def add(self, topic: str, message: Any, now: int, data: bytes | None = None) -> None:
        """Give a message to the aligner, and hold it or its bytes for each sensor that used it."""
        taken = self._aligner.add(topic, message, now)
        self._follow_resets()
        for channel, stamp, values in taken:
            if isinstance(channel.source, Sensor):
                held = self._held.setdefault(channel.source.name, deque(maxlen=MAX_HELD))
                held.append((stamp, values, data or message))

    def release(self, estimate: Estimate) -> Iterator[tuple[str, Any]]:
        """Judge the messages that this window covers, once. Yields (sensor, message) if cleared."""
        self._follow_resets()
        sensors = estimate.config.sensors
        oldest = estimate.stamp - self._aligner.span
        alone = len(estimate.result.silent) == len(sensors) - 1  # nothing to be checked against
        for index, sensor in enumerate(sensors):
            held = self._held.get(sensor.name, deque())
            standing = estimate.standing(index)
            wait = standing == 'silent' or not estimate.samples.full
            cleared = standing == 'ok' and (sensor.trusted or not alone)
            for _ in range(len(held)):
                stamp, values, message = entry = held.popleft()
                if stamp <= oldest:
                    continue
                if wait or stamp > estimate.stamp:
                    held.append(entry)
                elif cleared and self._agrees(estimate, sensor, stamp, values):
                    yield sensor.name, message

    def _follow_resets(self) -> None:
        if self._starts != self._aligner.starts:
            self._starts = self._aligner.starts
            self._held.clear()

    def _agrees(self, estimate: Estimate, sensor: Sensor, stamp: int, values: list[float]) -> bool:
        """Check the message itself, since a liar could keep its lies between the grid points.

        An honest one is within a radius of the truth, and the fit about as near.
        """
        expected = estimate.expected[:, sensor.columns]
        back = (estimate.stamp - stamp) / self._aligner.dt
        later = max(len(expected) - 1 - int(back), min(1, len(expected) - 1))
        share = back - (len(expected) - 1 - later)
        gap = values - expected[later] - share * (expected[later - 1] - expected[later])
        angles = self._aligner.angles.rows[sensor.columns]
        gap[angles] = wrap(gap[angles])
        return bool((abs(gap) <= 2 * estimate.radius[sensor.columns]).all())
