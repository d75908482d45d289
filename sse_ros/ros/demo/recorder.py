"""The demo's third node, which listens to the simulator and to the estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node

from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config, Source
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.messages import DIAGNOSTICS, JOINT_STATE
from sse_ros.ros.inbox import DEPTH
from sse_ros.ros.interfaces import message_class
from sse_ros.sim.demos import TRUTH_TOPIC

SETTLING_TIME = 1.0  # seconds in which the sensors are still appearing, and no verdict is printed


class Watcher(Node):
    """Prints verdicts as they change, records the sensors, and keeps estimates and truth."""

    def __init__(self, config: Config, writer: BagWriter) -> None:
        super().__init__('sse_demo')
        self._writer = writer
        self.truth: list[tuple[int, float, float]] = []
        self.secure: list[tuple[int, float, float]] = []
        self._shown = ''
        for sensor in config.sensors:
            self._listen(sensor.topic, sensor.type, partial(self._record, sensor), raw=True)
        self._listen(TRUTH_TOPIC, 'geometry_msgs/msg/PointStamped', self._on_truth)
        self._listen('/sse/state', JOINT_STATE, self._on_state)
        self._listen('/sse/verdict', DIAGNOSTICS, self._on_verdict)

    @property
    def driven(self) -> float:
        """Seconds since the robot set off."""
        return (self.truth[-1][0] - self.truth[0][0]) / SECOND if self.truth else 0.0

    def _listen(
        self, topic: str, kind: str, callback: Callable[..., None], raw: bool = False
    ) -> None:
        self.create_subscription(message_class(kind), topic, callback, DEPTH, raw=raw)

    def _record(self, sensor: Source, data: bytes) -> None:
        self._writer.write_raw(sensor.topic, sensor.type, self.get_clock().now().nanoseconds, data)

    def _on_truth(self, message: Any) -> None:
        self.truth.append((header_stamp(message), message.point.x, message.point.y))

    def _on_state(self, message: Any) -> None:
        if message.name[:2] == ['x', 'y']:
            self.secure.append((header_stamp(message), message.position[0], message.position[1]))

    def _on_verdict(self, message: Any) -> None:
        text = message.status[0].message
        if self.driven > SETTLING_TIME and text != self._shown:
            self._shown = text
            time = (header_stamp(message) - self.truth[0][0]) / SECOND
            print(f'{time:5.1f} s  {text}', flush=True)
