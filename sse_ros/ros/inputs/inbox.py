"""The node's subscriptions.

A process that wakes for each message finds the processor's caches cold each time, and does the
same work several times more slowly. So a message is only timed as it arrives, and is decoded with
the others when it is needed.
"""

from functools import partial
from time import time_ns

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sse_ros.ros.inputs.latched import LatchedPoses
from sse_ros.ros.interfaces import message_class
from sse_ros.ros.restart.saver import StateSaver
from sse_ros.stream.estimator import Estimator

DEPTH = 100  # messages that may wait on a topic, or here


class Inbox:
    def __init__(self, node: Node, estimator: Estimator, saver: StateSaver | None) -> None:
        self._node, self._estimator, self._saver = node, estimator, saver
        self._waiting: list[tuple[str, bytes, int]] = []
        self._latched = LatchedPoses(node, self._receive)
        self._subscriptions = []
        one_per_topic = {source.topic: source for source in estimator.config.sources}
        for source in one_per_topic.values():
            qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy[source.qos.upper()])
            receive = partial(self._receive, source.topic)
            kind = message_class(source.type)
            self._subscriptions.append(
                node.create_subscription(kind, source.topic, receive, qos, raw=True)
            )

    def close(self) -> None:
        self._latched.close()
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    @property
    def uses_sim_time(self) -> bool:
        return self._node.get_parameter('use_sim_time').value

    def now(self) -> int:
        """The node's clock; 0 until /clock is heard. The system's is ten times cheaper to read."""
        sim_time = self.uses_sim_time
        now = self._node.get_clock().now().nanoseconds if sim_time else time_ns()
        if now and self._saver:
            self._saver.observe(now, sim_time=sim_time, flush=self.flush)
        return now

    def _receive(self, topic: str, data: bytes) -> None:
        now = self.now()
        if not now:
            return
        self._waiting.append((topic, data, now))
        if len(self._waiting) >= DEPTH:
            self.flush()

    def take_queued(self) -> None:
        """Whatever has arrived. On a busy machine, the executor may run a tick before these."""
        for subscription in self._subscriptions:
            for _ in range(DEPTH):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                if taken is None:
                    break
                subscription.callback(taken[0])
        self.flush()

    def refresh(self) -> None:
        """Call this each second."""
        self.flush()
        for sensor in self._saver.judge.awaited_localisers() if self._saver else ():
            self._latched.stand_in(self._estimator.channels[sensor], self.now())

    def flush(self) -> None:
        """Hand the waiting messages to the estimator."""
        waiting, self._waiting = self._waiting, []
        for topic, data, received in waiting:
            self._estimator.add(topic, data, received)
