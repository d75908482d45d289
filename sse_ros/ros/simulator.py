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
from sse_ros.stream.roles import make_readers


class Simulator(Node):
    def __init__(self) -> None:
        super().__init__('sse_simulator')
        if (robot := self.declare_parameter('robot', 'five_sensors').value) not in DEMOS:
            raise InputError(f'robot: found {robot!r}, expected {" or ".join(DEMOS)}')
        config, self._scenario = (
            load_config(shipped_config(DEMOS[robot].config)),
            DEMOS[robot].scenario,
        )
        self._frame = config.frame_id
        self._readings = self._scenario.readings(config)
        self._next = next(self._readings)
        self._sensors = {
            sensor.name: (
                reader,
                self.create_publisher(message_class(sensor.type), sensor.topic, 10),
            )
            for sensor, reader in zip(config.sensors, make_readers(config, describe), strict=True)
        }
        self._truth = self.create_publisher(PointStamped, TRUTH_TOPIC, 10)
        self._listeners = self.declare_parameter('listeners', 1).value
        self._start: int | None = None
        self.create_timer(0.01, self._tick)

    def _tick(self) -> None:
        now = self.get_clock().now().nanoseconds
        if self._start is None:  # drive off once enough nodes listen
            counts = (publisher.get_subscription_count() for _, publisher in self._sensors.values())
            if min(counts) < self._listeners:
                return
            self._start = now
        while (stamp := self._start + nanoseconds(self._next.time)) <= now:
            reader, publisher = self._sensors[self._next.source.name]
            message = KIT.new(reader.source.type)
            message.header.frame_id = self._frame
            fill(message, reader, stamp, self._next.values)
            publisher.publish(message)
            self._next = next(self._readings)
        truth = PointStamped()
        set_stamp(truth, now)
        truth.header.frame_id = self._frame
        truth.point.x, truth.point.y = self._scenario.truth((now - self._start) / SECOND)[:2]
        self._truth.publish(truth)
