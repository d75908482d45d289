"""The node's publishers."""

from typing import Any

from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.outputs.markers import MARKERS, Markers, position_states
from sse_ros.outputs.messages import DIAGNOSTICS, Messages
from sse_ros.ros.inbox import DEPTH
from sse_ros.ros.interfaces import KIT, message_class
from sse_ros.stream.estimate import Estimate

DIAGNOSTICS_DEPTH = 10


class Publishers:
    def __init__(self, node: Node, config: Config) -> None:
        self._node = node
        self._messages = Messages(KIT, config, node.get_fully_qualified_name().lstrip('/'))
        self._markers = Markers(KIT, config) if position_states(config) else None
        types = dict(self._messages.types)
        if self._markers:
            types['markers'] = MARKERS
        if config.gate:
            types |= {f'trusted/{sensor.name}': sensor.type for sensor in config.sensors}
        # Find each class first, so that a missing one leaves no publisher behind.
        classes = {name: message_class(kind) for name, kind in types.items()}
        self._publishers: dict[str, Any] = {
            name: node.create_publisher(kind, f'~/{name}', DEPTH) for name, kind in classes.items()
        }
        self.diagnostics = node.create_publisher(
            message_class(DIAGNOSTICS), '/diagnostics', DIAGNOSTICS_DEPTH
        )

    def publish(self, estimate: Estimate) -> None:
        for name, message in self._messages.of(estimate):
            self._publishers[name].publish(message)
        for name, message in estimate.cleared:
            self._publishers[f'trusted/{name}'].publish(message)
        if self._markers and self._publishers['markers'].get_subscription_count():
            markers = self._markers.of(estimate)
            if markers:
                self._publishers['markers'].publish(markers)

    def close(self) -> None:
        for publisher in (*self._publishers.values(), self.diagnostics):
            self._node.destroy_publisher(publisher)
