"""With `publish_tf`: broadcast map -> odom, and say what keeps it from Nav2."""

from collections import deque
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from sse_ros.errors import InputError
from sse_ros.messages.angles import quaternion
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds, set_stamp
from sse_ros.messages.transforms import OutOfRange, Unconnected, frame_name
from sse_ros.outputs.map_to_odom import Correction, MapToOdom, Obstacle, Unknown
from sse_ros.outputs.verdict import OK, WARN, Report
from sse_ros.ros.interfaces import KIT, TF_MESSAGE, decode, message_class
from sse_ros.ros.outputs.from_ll import FromLL
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

DEPTH = 100  # of each queue, as in tf2_ros
DISCOVERY_TIME = 5.0  # seconds after the start in which a missing transform is not logged
RIVAL_TIMEOUT = 5.0  # seconds after which another publisher of our transform counts as gone


class Broadcaster:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        config = estimator.config
        self._map = frame_name(config.frame_id)
        self._odom = frame_name(config.odom_frame_id)
        self._base = frame_name(config.child_frame_id)
        self._map_to_odom = MapToOdom(config)
        self._from_ll = FromLL(node)
        self._from_ll.offer(config.datum)
        self._starts = estimator.starts
        # Our own transforms come back to us, through two queues.
        self._sent: deque[tuple[int, float, float]] = deque(maxlen=2 * DEPTH)
        self._rival_parent = ''  # in the last transform to odom that was not ours
        self._rival_until = -inf
        self._quiet_until = monotonic() + DISCOVERY_TIME
        self._logged: set[str] = set()  # the kinds of trouble that the log has, and that last

        kind = message_class(TF_MESSAGE)
        latched = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(kind, '/tf', DEPTH)
        self._subscriptions = [
            node.create_subscription(kind, topic, partial(self._receive, static), qos, raw=True)
            for topic, static, qos in (('/tf', False, DEPTH), ('/tf_static', True, latched))
        ]

    def close(self) -> None:
        self._from_ll.close()
        self._node.destroy_publisher(self._publisher)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def update(self, estimate: Estimate) -> None:
        if self._starts != self._estimator.starts:
            self._starts = self._estimator.starts
            self._map_to_odom.forget()
        if estimate.pose:
            self._from_ll.offer(estimate.pose.datum)
        correction = self._map_to_odom.update(estimate)
        if correction:
            self._send(correction)

    def refresh(self) -> None:
        """Log each kind of trouble once, when it begins."""
        if monotonic() < self._quiet_until:
            return
        troubles = self._troubles(self._map_to_odom.obstacle)
        for kind in troubles.keys() - self._logged:
            self._node.get_logger().warning(troubles[kind])
        if self._logged and not troubles:
            self._node.get_logger().info(self.report().message)
        self._logged = set(troubles)

    def report(self, *, has_estimate: bool = True) -> Report:
        """For the diagnostics. Estimates can stop with no call to `update`, as /clock can."""
        name = self._node.get_fully_qualified_name().lstrip('/')
        troubles = self._troubles(self._map_to_odom.obstacle if has_estimate else Unknown.POSITION)
        message = '; '.join(troubles.values()) or f'broadcasting {self._map} -> {self._odom}'
        return Report(WARN if troubles else OK, f'{name}: tf', message, name, {})

    def _send(self, correction: Correction) -> None:
        stamped = KIT.new('geometry_msgs/msg/TransformStamped')
        tolerance = nanoseconds(self._estimator.config.transform_tolerance)
        set_stamp(stamped, correction.stamp + tolerance)
        stamped.header.frame_id, stamped.child_frame_id = self._map, self._odom
        place, turn = stamped.transform.translation, stamped.transform.rotation
        place.x, place.y = correction.origin.real, correction.origin.imag
        turn.x, turn.y, turn.z, turn.w = quaternion(0.0, 0.0, correction.yaw)
        self._sent.append(_signature(stamped))
        self._publisher.publish(message_class(TF_MESSAGE)(transforms=[stamped]))

    def _receive(self, static: bool, data: bytes) -> None:
        try:
            transforms = decode(TF_MESSAGE, data).transforms
        except InputError:
            return  # if it was the odometry, that is reported as missing
        for stamped in transforms:
            if frame_name(stamped.child_frame_id) != self._odom:
                self._map_to_odom.odometry.add(stamped, static=static)
            elif _signature(stamped) not in self._sent:
                # A frame has one parent, so any other transform to odom competes with ours.
                self._rival_parent = frame_name(stamped.header.frame_id)
                until = inf if static else monotonic() + RIVAL_TIMEOUT
                self._rival_until = max(self._rival_until, until)

    def _troubles(self, obstacle: Obstacle | None) -> dict[str, str]:
        """A sentence for each kind of trouble that there is now."""
        troubles = {}
        if obstacle is not None:
            kind = obstacle.name if isinstance(obstacle, Unknown) else 'odometry'
            troubles[kind] = f'{self._map} -> {self._odom} is not sent: {self._explain(obstacle)}'
        if monotonic() < self._rival_until:
            topic = '/tf_static' if self._rival_until == inf else '/tf'
            troubles['rival'] = (
                f'another node also publishes {self._rival_parent} -> {self._odom} on {topic}; '
                'turn that off, or set publish_tf to false'
            )
        if self._from_ll.has_rival():
            troubles['service'] = 'another node also offers /fromLL; stop it, or remap one of them'
        if self._from_ll.bad_goal():
            troubles['goal'] = self._from_ll.bad_goal()
        return troubles

    def _explain(self, obstacle: Obstacle) -> str:
        if isinstance(obstacle, Unconnected):
            missing = f'tf has no {self._odom} -> {self._base}'
            if obstacle.top == self._base:
                return missing
            return f'{missing}, as the parents of {self._base} end at {obstacle.top}'
        if isinstance(obstacle, OutOfRange):
            side = 'behind' if obstacle.age > 0 else 'ahead of'
            return (
                f'the newest {obstacle.parent} -> {obstacle.child} in tf is '
                f'{abs(obstacle.age) / SECOND:.1f} s {side} the estimate'
            )
        if obstacle is Unknown.HEADING:
            return 'the heading is not known yet; drive a few metres'
        return 'there is no estimate of the position'


def _signature(stamped: Any) -> tuple[int, float, float]:
    """Enough to know a transform again. Humble's callbacks are not told who sent a message."""
    place = stamped.transform.translation
    return header_stamp(stamped), place.x, place.y
