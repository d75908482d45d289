"""The demo's robot: sensors on their own clocks, some of them spoofed."""

from geometry_msgs.msg import PointStamped
from rclpy.node import Node

from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds, set_stamp
from sse_ros.ros.interfaces import KIT, describe, message_class
from sse_ros.sim.demos import DEMOS, TRUTH_TOPIC
from sse_ros.sim.scenarios import fill
from sse_ros.stream.models import make_readers

TICK = 0.01  # seconds
DEPTH = 10  # of each publisher's queue


class Simulator(Node):
    def __init__(self) -> None:
        super().__init__('sse_simulator')
        robot = self.declare_parameter('robot', 'five_sensors').value
        if robot not in DEMOS:
            raise InputError(f'robot: found {robot!r}, expected {" or ".join(DEMOS)}')
        config = load_config(shipped_config(DEMOS[robot].config))
        self._scenario = DEMOS[robot].scenario
        self._frame = config.frame_id
        self._readings = self._scenario.readings(config)
        self._next = next(self._readings)
        self._readers = {reader.source.name: reader for reader in make_readers(config, describe)}
        self._sensors = {
            sensor.name: self.create_publisher(message_class(sensor.type), sensor.topic, DEPTH)
            for sensor in config.sensors
        }
        self._truth = self.create_publisher(PointStamped, TRUTH_TOPIC, DEPTH)
        self._listeners = self.declare_parameter('listeners', 1).value
        self._start: int | None = None
        self.create_timer(TICK, self._tick)

    def _tick(self) -> None:
        now = self.get_clock().now().nanoseconds
        if self._start is None:
            if not self._has_listeners():
                return
            self._start = now
        while self._start + nanoseconds(self._next.time) <= now:
            self._publish_next(self._start + nanoseconds(self._next.time))
        self._publish_truth(now, (now - self._start) / SECOND)

    def _has_listeners(self) -> bool:
        counts = (publisher.get_subscription_count() for publisher in self._sensors.values())
        return min(counts) >= self._listeners

    def _publish_next(self, stamp: int) -> None:
        source = self._next.source
        message = KIT.new(source.type)
        message.header.frame_id = self._frame
        fill(message, self._readers[source.name], stamp, self._next.values)
        self._sensors[source.name].publish(message)
        self._next = next(self._readings)

    def _publish_truth(self, stamp: int, elapsed: float) -> None:
        truth = PointStamped()
        set_stamp(truth, stamp)
        truth.header.frame_id = self._frame
        truth.point.x, truth.point.y = self._scenario.truth(elapsed)[:2]
        self._truth.publish(truth)
