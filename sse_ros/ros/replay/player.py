"""Publishes a bag's messages and its clock to the node, for `sse play`."""

from collections.abc import Callable
from contextlib import suppress
from time import monotonic, sleep
from typing import Any

import numpy as np
from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.cdr import Decoder
from sse_ros.messages.editing import editable
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds
from sse_ros.outputs.messages import DIAGNOSTICS
from sse_ros.playback.timeline import CLOCK
from sse_ros.ros.inputs.inbox import DEPTH
from sse_ros.ros.interfaces import members, message_class
from sse_ros.ros.replay.ros2_bag_play import INPUT_PREFIX, resolved

TICK = SECOND // 50  # of the clock
MAX_SILENCE = 600 * SECOND  # a longer one is jumped
MAX_LAG = 0.3  # seconds by which the node may fall behind; more could overflow its queues
PATIENCE = 0.5  # seconds; a node that stays behind for longer is waiting for its next tick


def played_names(config: Config) -> dict[str, str]:
    """By topic, a name that no robot listens to."""
    topics = [*(source.topic for source in config.sources), '/clock']
    return {topic: INPUT_PREFIX + resolved(topic) for topic in topics}


def played_latency(config: Config) -> float:
    """A node that is behind sees the clock before the messages, so it must wait that much more."""
    return config.latency + 1 / config.rate + MAX_LAG


class BagPlayer(Node):
    def __init__(self, config: Config, speed: float) -> None:
        super().__init__('sse_player')
        self._types = {source.topic: source.type for source in config.sources} | {'/clock': CLOCK}
        self._by_topic = {
            topic: self.create_publisher(message_class(self._types[topic]), name, DEPTH)
            for topic, name in played_names(config).items()
        }
        self._max_lag = nanoseconds(played_latency(config) + 1 / config.rate + MAX_LAG)
        self._period = nanoseconds(1 / config.rate)
        self._tick_seconds = TICK / SECOND / speed
        self._time = self._judged = -MAX_SILENCE  # the last clock, and the last verdict's stamp
        self._due = 0.0  # when the last clock was, by the wall
        self.create_subscription(message_class(DIAGNOSTICS), '/sse/verdict', self._hear, 1)

    @property
    def is_heard(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self._by_topic.values())

    def run_clock(self, until: int, spin: Callable[[], None]) -> None:
        """At the chosen speed, but no faster than the node can follow."""
        if not 0 <= until - self._time < MAX_SILENCE:
            self._time = self._judged = until - TICK
        while self._time + TICK <= until:
            self._wait_for_node(spin)
            self._due = max(self._due + self._tick_seconds, monotonic() - PATIENCE)
            sleep(max(self._due - monotonic(), 0))
            self._time += TICK
            clock = message_class(CLOCK)()
            clock.clock.sec, clock.clock.nanosec = divmod(self._time, SECOND)
            self._by_topic['/clock'].publish(clock)

    def send(self, topic: str, data: bytes, decoder: Decoder) -> None:
        """A message that cannot be decoded is left out, as in a replay."""
        kind = self._types[topic]
        with suppress(InputError):
            self._by_topic[topic].publish(_as_ros(kind, editable(decoder, kind, data)))

    def _wait_for_node(self, spin: Callable[[], None]) -> None:
        deadline = monotonic() + PATIENCE
        while self._time - self._judged > self._max_lag:
            spin()
            if monotonic() > deadline:
                self._judged += self._period

    def _hear(self, verdict: Any) -> None:
        self._judged = max(self._judged, header_stamp(verdict))


def _as_ros(kind: str, value: Any) -> Any:
    """A bag's message as the installed type, member by member, so that a ROS 1 bag will do."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        return [_as_ros(kind, item) for item in value]
    if '/' not in kind:
        return bytes([value]) if kind == 'octet' else value
    shared = {name: member for name, member in members(kind).items() if hasattr(value, name)}
    parts = {name: _as_ros(member.type, getattr(value, name)) for name, member in shared.items()}
    return message_class(kind)(**parts)
