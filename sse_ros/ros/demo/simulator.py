"""The demo's robot: a config's sensors and inputs on their topics, with some sensors attacked."""

from geometry_msgs.msg import PointStamped
from rclpy.node import Node

from sse_ros.messages.stamps import SECOND, nanoseconds, set_stamp
from sse_ros.outputs.plane import Plane
from sse_ros.ros.interfaces import decoder, describe, message_class
from sse_ros.sim.demos import load_demo
from sse_ros.sim.linear import MAX_SECONDS, instability
from sse_ros.sim.scenarios import TRUE_STATE, Simulation

TICK = 0.004  # seconds
PLACE_PERIOD = 0.02  # seconds
TRUE_PLACE = '/demo/truth'  # for a robot in a plane
DEPTH = 100  # of each publisher's queue


def as_the_node_hears(topic: str) -> str:
    return topic.replace('/~/', '/sse/')


class Simulator(Node):
    def __init__(self) -> None:
        super().__init__('sse_simulator')
        robot = self.declare_parameter('robot', 'five_sensors').value
        demo = load_demo(robot, self.declare_parameter('config', '').value)
        self._listeners = self.declare_parameter('listeners', 1).value
        self._config, self._scenario = demo.config, demo.scenario
        domain = self.context.get_domain_id()
        demo.check_domain(domain)
        self._simulation = Simulation(demo.config, demo.scenario, decoder, describe, 0)
        self._outputs = {
            topic: self.create_publisher(message_class(kind), as_the_node_hears(topic), DEPTH)
            for topic, kind in self._simulation.topics.items()
        }
        self._axes = Plane(demo.config).states
        topics = [output.topic_name for output in self._outputs.values()]
        if self._axes:
            self._place = self.create_publisher(PointStamped, TRUE_PLACE, DEPTH)
            topics.append(TRUE_PLACE)
        log = self.get_logger()
        log.info(f'publishing simulated data in ROS domain {domain}, on {", ".join(topics)}')
        log.info(f'{" ".join(demo.story.split())} That repeats every {demo.lap:g} s.')
        if warning := '' if demo.config.vehicle else instability(demo.config, MAX_SECONDS):
            log.warning(warning)
        self._waiting = self.create_timer(0.05, self._start_if_heard)

    def _start_if_heard(self) -> None:
        sources = [output for topic, output in self._outputs.items() if topic != TRUE_STATE]
        if min(output.get_subscription_count() for output in sources) < self._listeners:
            return
        self._waiting.cancel()
        dt = nanoseconds(self._config.dt)
        self._start = self.get_clock().now().nanoseconds // dt * dt + dt
        self._messages = self._simulation.messages(self._start)
        self._next = next(self._messages)
        self.create_timer(TICK, self._publish_due)
        if self._axes:
            self.create_timer(PLACE_PERIOD, self._publish_place)

    def _publish_due(self) -> None:
        now = self.get_clock().now().nanoseconds
        while self._next.received <= now:
            self._outputs[self._next.topic].publish(self._next.data)
            self._next = next(self._messages)

    def _publish_place(self) -> None:
        now, place = max(self.get_clock().now().nanoseconds, self._start), PointStamped()
        state = self._scenario.truth((now - self._start) / SECOND)
        set_stamp(place, now)
        place.header.frame_id = self._config.frame_id
        place.point.x, place.point.y = (float(state[axis]) for axis in self._axes)
        self._place.publish(place)
