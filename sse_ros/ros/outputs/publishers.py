"""The node's publishers."""

from importlib.util import find_spec
from typing import Any

from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.messages.stamps import set_stamp
from sse_ros.outputs.markers import MARKERS, Markers, position_states
from sse_ros.outputs.messages import DIAGNOSTICS, Messages
from sse_ros.ros.inputs.inbox import DEPTH
from sse_ros.ros.interfaces import KIT, TF_MESSAGE, message_class
from sse_ros.stream.estimate import Estimate

DIAGNOSTICS_DEPTH = 10


class Publishers:
    def __init__(self, node: Node, config: Config) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name().lstrip('/')
        self._messages = Messages(KIT, config, self._name)
        self._has_tf = find_spec('tf2_msgs') is not None  # as every machine with RViz has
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
                self._publish_view(estimate, *self._markers.centre.tolist())

    def _publish_view(self, estimate: Estimate, x: float, y: float, z: float) -> None:
        """The frame that RViz follows: a leaf with the node's name, so it can clash with none."""
        if not self._has_tf:
            return
        kind = message_class(TF_MESSAGE)
        if 'tf' not in self._publishers:  # a node that nobody watches stays off /tf
            self._publishers['tf'] = self._node.create_publisher(kind, '/tf', DEPTH)
        view = KIT.new('geometry_msgs/msg/TransformStamped')
        set_stamp(view, estimate.stamp)
        view.header.frame_id, view.child_frame_id = estimate.config.frame_id, f'{self._name}/view'
        place = view.transform.translation
        place.x, place.y, place.z, view.transform.rotation.w = x, y, z, 1.0
        self._publishers['tf'].publish(kind(transforms=[view]))

    def close(self) -> None:
        for publisher in (*self._publishers.values(), self.diagnostics):
            self._node.destroy_publisher(publisher)
