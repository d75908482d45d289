"""The demo's third node, which listens to the simulator and to the estimator."""

from collections.abc import Callable, Mapping
from functools import partial
from math import nan
from typing import Any

from rclpy.node import Node

from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.messages import DIAGNOSTICS, JOINT_STATE
from sse_ros.ros.demo.simulator import DEPTH, as_the_node_hears
from sse_ros.ros.interfaces import message_class
from sse_ros.sim.scenarios import TRUE_STATE, topic_of

SETTLING_TIME = 1.0  # seconds in which the sensors are still appearing, and no verdict is printed


class Recorder(Node):
    """Prints verdicts as they change, records the sources, and keeps estimates and truth."""

    def __init__(self, config: Config, writer: BagWriter) -> None:
        super().__init__('sse_demo')
        self._writer, self._states = writer, config.states
        self.truth: list[list[float]] = []  # rows of a stamp and the states
        self.secure: list[list[float]] = []
        self._shown = ''
        for topic, kind in {topic_of(source): source.type for source in config.sources}.items():
            self._listen(as_the_node_hears(topic), kind, partial(self._record, topic, kind), True)
        self._listen(TRUE_STATE, JOINT_STATE, partial(self._keep, self.truth))
        self._listen('/sse/state', JOINT_STATE, partial(self._keep, self.secure))
        self._listen('/sse/verdict', DIAGNOSTICS, self._on_verdict)

    @property
    def driven(self) -> float:
        """Seconds since the robot set off."""
        return (self.truth[-1][0] - self.truth[0][0]) / SECOND if self.truth else 0.0

    def _listen(
        self, topic: str, kind: str, callback: Callable[..., None], raw: bool = False
    ) -> None:
        self.create_subscription(message_class(kind), topic, callback, DEPTH, raw=raw)

    def _record(self, topic: str, kind: str, data: bytes) -> None:
        self._writer.write_raw(topic, kind, self.get_clock().now().nanoseconds, data)

    def _keep(self, rows: list[list[float]], message: Any) -> None:
        values = dict(zip(message.name, message.position, strict=True))
        rows.append([header_stamp(message), *(values.get(name, nan) for name in self._states)])

    def _on_verdict(self, message: Any) -> None:
        text = _in_brief({pair.key: pair.value for pair in message.status[0].values})
        if self.driven > SETTLING_TIME and text != self._shown:
            self._shown = text
            time = (header_stamp(message) - self.truth[0][0]) / SECOND
            print(f'{time:5.1f} s  {text}', flush=True)


def _in_brief(verdict: Mapping[str, str]) -> str:
    """The status and the sensors, without the notes that /diagnostics repeats."""
    status = {'ok': 'no attack seen', 'attacked': ''}.get(verdict['status'], verdict['status'])
    named = [f'{key}: {verdict[key]}' for key in ('attacked', 'suspects', 'silent') if verdict[key]]
    return '; '.join(filter(None, [status, *named]))
