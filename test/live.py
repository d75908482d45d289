"""The real node in its own process, and a probe that talks to it over DDS on loopback."""

import itertools
import os
import signal
import subprocess
import time
from collections import defaultdict

import driving
import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sse_ros.cli.process import command
from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.messages import DIAGNOSTICS, JOINT_STATE
from sse_ros.ros.interfaces import KIT, message_class

NUMBERS = itertools.count()
FIX, ODOMETRY, IMU = 'sensor_msgs/msg/NavSatFix', 'nav_msgs/msg/Odometry', 'sensor_msgs/msg/Imu'
ROVER = {'vehicle.max_speed': 2.0} | {  # a vehicle, with nothing but what it must have
    f'sensors.{name}.{key}': value
    for name, own in {
        'gnss': {'role': 'position', 'topic': '/fix', 'type': FIX},
        'wheels': {'role': 'speed', 'topic': '/odom', 'type': ODOMETRY, 'trusted': True},
        'gyro': {'role': 'yaw_rate', 'topic': '/imu', 'type': IMU, 'trusted': True},
    }.items()
    for key, value in own.items()
}
MAX_LAG = 13 * SECOND // 10  # of a verdict behind a played clock; above any `latency` here


def run_node(*arguments):
    """For a node that is expected to refuse."""
    line = [*command('node'), '--ros-args', *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=60, check=False)


def point(stamp, x):
    return driving.point(stamp, x, KIT)


def steady(*arguments, **options):
    return driving.steady(*arguments, **options, kit=KIT)


def verdict(message):
    return {pair.key: pair.value for pair in message.status[0].values}


class Live:
    """All topics but the sensors' are under a namespace of this test's own."""

    def __init__(self, folder):
        self.namespace = f'/test{next(NUMBERS)}'
        self._folder = folder
        self.probe = rclpy.create_node('probe', namespace=self.namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.probe)
        self.heard = defaultdict(list)
        self.publishers = {}
        self._clients, self._subscriptions = {}, {}
        self.process = None
        self.each_spin = lambda: None
        self.listen({'sse/verdict': DIAGNOSTICS, 'diagnostics': DIAGNOSTICS})
        self.listen({'sse/state': JOINT_STATE, 'sse/error_bound': JOINT_STATE})

    def start(self, config, *arguments, **options):
        self.launch(config, *arguments, **options)
        self.until(lambda: self.heard['diagnostics'])

    def start_five(self, config, *arguments, **options):
        """Five sensors that all read 5, until the returned values are changed."""
        for name in 'abcde':
            self.advertise(f'/{name}', driving.POINT, ReliabilityPolicy.BEST_EFFORT)
        self.start(config, *arguments, **options)
        self.feed(values := dict.fromkeys(self.publishers, 5.0))
        self.until_verdict(status='ok', silent='')
        return values

    def launch(self, config, *arguments, sim_time=False, program='node', environment=None):
        if isinstance(config, dict):
            (self._folder / 'config.yaml').write_text(as_yaml(config))
            config = self._folder / 'config.yaml'
        line = [*command(program), '--ros-args', '-r', f'__ns:={self.namespace}']
        line += ['-r', '/clock:=clock', '-r', '/diagnostics:=diagnostics']
        line += ['--params-file', str(config)] if config else []
        line += ['-p', f'use_sim_time:={str(sim_time).lower()}', *arguments]
        with (self._folder / 'log').open('w') as log:
            self.process = subprocess.Popen(
                line, stdout=log, stderr=subprocess.STDOUT, env=os.environ | (environment or {})
            )

    def restart(self, *arguments):
        self.stop()
        while self.probe.count_publishers(f'{self.namespace}/diagnostics'):
            self.spin()
        self.heard['diagnostics'].clear()
        self.start(None, *arguments)

    @property
    def log(self):
        return (self._folder / 'log').read_text()

    def listen(self, topics):
        for topic, kind in topics.items():
            self._subscriptions[topic] = self.probe.create_subscription(
                message_class(kind), topic, self.heard[topic].append, 2000
            )

    def unlisten(self, topic):
        self.probe.destroy_subscription(self._subscriptions.pop(topic))

    def advertise(self, topic, kind, reliability=ReliabilityPolicy.RELIABLE):
        qos = QoSProfile(depth=200, reliability=reliability)
        self.publishers[topic] = self.probe.create_publisher(message_class(kind), topic, qos)

    def withdraw(self, topic):
        self.probe.destroy_publisher(self.publishers.pop(topic))

    def matched(self):
        self.until(lambda: all(p.get_subscription_count() for p in self.publishers.values()))

    def spin(self, seconds=0.005):
        self.each_spin()
        self._executor.spin_once(timeout_sec=seconds)

    def until(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert self.process.poll() is None, self.log
            assert time.monotonic() < deadline, f'{self.reports()}\n{self.log}'
            self.spin()
        return result

    def until_verdict(self, **wanted):
        """The first verdict from now on that has these values."""
        heard = self.heard['sse/verdict']
        since = len(heard)
        found = self.until(
            lambda: [m for m in heard[since:] if wanted.items() <= verdict(m).items()]
        )
        return found[0]

    def reports(self):
        """The latest diagnostics, by part."""
        return {
            s.name.partition(': ')[2]: s for m in self.heard['diagnostics'][-1:] for s in m.status
        }

    def until_report(self, part, words):
        self.heard['diagnostics'].clear()
        self.until(lambda: part in self.reports() and words in self.reports()[part].message)
        return self.reports()[part]

    def call(self, service, kind, request):
        if service not in self._clients:
            self._clients[service] = self.probe.create_client(kind, service)
        client = self._clients[service]
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        return future.result()

    def put(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call('sse/set_parameters', SetParameters, request).results[0]

    def change(self, transition):
        """Whether it succeeded, and the state after it. By number, as managers ask."""
        request = ChangeState.Request()
        request.transition.id = getattr(Transition, f'TRANSITION_{transition.upper()}')
        success = self.call('sse/change_state', ChangeState, request).success
        return success, self.call('sse/get_state', GetState, GetState.Request()).current_state.label

    def parameters(self):
        names = self.call(
            'sse/list_parameters', ListParameters, ListParameters.Request()
        ).result.names
        values = self.call('sse/get_parameters', GetParameters, GetParameters.Request(names=names))
        return dict(sorted(zip(names, map(parameter_value_to_python, values.values), strict=True)))

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def feed(self, values, period=0.02, now=time.time_ns):
        """Keep publishing each of `values`, a dict by topic that may be changed, on wall time."""
        due = 0

        def publish():
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + period
                for topic, publisher in self.publishers.items():
                    if topic in values:
                        publisher.publish(point(now(), values[topic]))

        self.each_spin = publish

    def play(self, events, speed, latency=0.1):
        """(received, topic, message) with /clock, as `ros2 bag play --clock` does.

        It pauses while the node is behind. On a busy machine its queues would else overflow.
        """
        began, origin, clock = time.monotonic(), events[0][0], 0
        heard = self.heard['sse/verdict']

        def is_behind():
            return heard and origin <= header_stamp(heard[-1]) < clock - MAX_LAG

        for received, topic, message in events:
            while (early := began + (received - origin) / SECOND / speed - time.monotonic()) > 0:
                self.spin(early)
            if received - clock >= SECOND // 40:
                if is_behind():
                    paused = time.monotonic()
                    self.until(lambda: not is_behind())
                    began += time.monotonic() - paused
                self.set_clock(clock := received)
            self.publishers[topic].publish(message)
        self.set_clock(clock := events[-1][0])  # and wait for the last windows
        self.until(lambda: heard and 0 < clock - header_stamp(heard[-1]) < (latency + 0.2) * SECOND)

    def step_clock(self, now, lag):
        """Set /clock, and wait for a verdict that is at most `lag` seconds behind it."""
        heard = self.heard['sse/verdict']
        resend = 0  # as /clock is best effort

        def has_caught_up():
            nonlocal resend
            if time.monotonic() > resend:
                resend = time.monotonic() + 0.5
                self.set_clock(now)
            return heard and 0 <= now - header_stamp(heard[-1]) <= lag * SECOND

        self.until(has_caught_up)

    def set_clock(self, now):
        message = message_class('rosgraph_msgs/msg/Clock')()
        message.clock.sec, message.clock.nanosec = divmod(now, SECOND)
        self.publishers['clock'].publish(message)

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.process.wait(20)

    def close(self):
        if self.process and self.process.poll() is None:
            try:
                self.stop()
            finally:
                self.process.kill()
        self._executor.shutdown()
        self.probe.destroy_node()
