"""The last pose of a localiser that says nothing while the robot stands, as AMCL."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message

from sse_ros.ros.interfaces import message_class
from sse_ros.stream.align import Channel

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class LatchedPoses:
    def __init__(self, node: Node, receive: Callable[[str, bytes], None]) -> None:
        self._node, self._receive = node, receive
        self._subscriptions: dict[str, Any] = {}  # by topic
        self._poses: dict[str, Any] = {}

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def stand_in(self, channel: Channel, now: int) -> None:
        """For a localiser that has not been heard, on a robot that stands. It is as good as new."""
        topic = channel.source.topic
        if not self._is_latched(topic):  # the pose of a localiser that has died may be old
            return
        if topic in self._poses:
            channel.reader.write_stamp(self._poses[topic], now)
            self._receive(topic, serialize_message(self._poses[topic]))
        elif topic not in self._subscriptions:
            kind, keep = message_class(channel.source.type), partial(self._poses.__setitem__, topic)
            self._subscriptions[topic] = self._node.create_subscription(kind, topic, keep, LATCHED)

    def _is_latched(self, topic: str) -> bool:
        """Asking that of any other publisher would be a QoS mismatch."""
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
        return any(one.qos_profile.durability == LATCHED.durability for one in publishers)
