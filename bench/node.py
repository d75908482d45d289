"""What the node costs over DDS, beside a node that only moves the same messages."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from math import cos, sin
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from bench.measure import table
from sse_ros.cli.process import command, stop_on_signals
from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp
from sse_ros.outputs.messages import DIAGNOSTICS, JOINT_STATE, diagnostics
from sse_ros.outputs.verdict import Report
from sse_ros.ros.inbox import DEPTH
from sse_ros.ros.interfaces import KIT, message_class
from sse_ros.ros.loopback import LOOPBACK
from sse_ros.ros.running import running

KIND = 'geometry_msgs/msg/PoseStamped'
TOPICS = [f'/bench/s{index}' for index in range(10)]
PERIOD = 0.01
LATENCY = 0.03
OUTPUTS = {'/sse/state': JOINT_STATE, '/sse/error_bound': JOINT_STATE, '/sse/verdict': DIAGNOSTICS}


def config() -> dict[str, Any]:
    values: dict[str, Any] = {'dt': PERIOD, 'window': 20, 'max_attacked': 3, 'latency': LATENCY}
    values |= {'model.states': ['x', 'y', 'vx', 'vy'], 'model.continuous': True}
    values['model.A'] = '0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0'
    for index, topic in enumerate(TOPICS):
        own: dict[str, Any] = {
            'topic': topic,
            'type': KIND,
            'fields': ['pose.position.x', 'pose.position.y'],
        }
        own |= {'C': '1 0 0 0; 0 1 0 0', 'sample_noise': 0.06}
        values |= {f'sensors.s{index}.{key}': value for key, value in own.items()}
    return values


class Mover(Node):
    """The same executor, subscriptions and publications as the estimator, and no work."""

    def __init__(self) -> None:
        super().__init__('sse')
        qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        for topic in TOPICS:
            self.create_subscription(message_class(KIND), topic, lambda _: None, qos)
        state = KIT.new(JOINT_STATE)
        state.name, state.position = ['x', 'y', 'vx', 'vy'], [1.0] * 4
        report = Report(
            1, 'sse: verdict', 'attacked: s0,s1', 'sse', dict.fromkeys('abcde', 's0,s1')
        )
        self._each_period(PERIOD, OUTPUTS, [state, state, diagnostics(KIT, [report], 0)])
        self._each_period(1, {'/diagnostics': DIAGNOSTICS}, [diagnostics(KIT, [report] * 11, 0)])

    def _each_period(self, period: float, topics: dict[str, str], messages: list[Any]) -> None:
        publishers = [self.create_publisher(message_class(k), t, DEPTH) for t, k in topics.items()]

        def publish() -> None:
            now = self.get_clock().now().nanoseconds
            for publisher, message in zip(publishers, messages, strict=True):
                set_stamp(message, now)
                publisher.publish(message)

        self.create_timer(period, publish)


class Robot(Node):
    """Ten sensors, two of which tell one lie, and an ear for what comes back."""

    def __init__(self) -> None:
        super().__init__('robot')
        self.verdicts: list[tuple[int, int, bool]] = []  # stamp, arrival, and whether it is right
        self._rng, self._message = np.random.default_rng(0), KIT.new(KIND)
        self._sensors = [self.create_publisher(message_class(KIND), topic, 10) for topic in TOPICS]
        for topic, kind in OUTPUTS.items():
            judged = kind == DIAGNOSTICS
            hear = self._hear if judged else lambda _: None
            self.create_subscription(message_class(kind), topic, hear, 1000, raw=not judged)
        for half in (0, 5):
            self.create_timer(PERIOD, partial(self._sense, range(half, half + 5)))
            time.sleep(PERIOD / 2)

    def _sense(self, sensors: range) -> None:
        for index in sensors:
            now, place = time.time_ns(), self._message.pose.position
            noise = self._rng.uniform(-0.05, 0.05, 2).tolist()
            angle = now / SECOND / 5
            place.x = 5 * cos(angle) + noise[0] + 3 * (index < 2)
            place.y = 5 * sin(angle) + noise[1]
            set_stamp(self._message, now)
            self._sensors[index].publish(self._message)

    def _hear(self, message: Any) -> None:
        right = message.status[0].values[1].value == 's0,s1'
        self.verdicts.append((header_stamp(message), time.time_ns(), right))


class Cost(NamedTuple):
    cpu: float  # of one core
    memory: list[float]  # MB, each second
    verdicts: list[tuple[int, int, bool]]


def measure(line: list[str], seconds: float, robot: Robot, spin: Any) -> Cost:
    def wait(span: float) -> None:
        end = time.monotonic() + span
        while time.monotonic() < end:
            spin()

    robot.verdicts.clear()
    with subprocess.Popen(line) as child:
        try:
            for _ in range(30):
                wait(1)
                if len(robot.verdicts) > 400:
                    break
            process, memory = psutil.Process(child.pid), []
            robot.verdicts.clear()
            process.cpu_percent()
            for _ in range(round(seconds)):
                wait(1)
                memory.append(process.memory_info().rss / 1e6)
            return Cost(process.cpu_percent() / 100, memory, list(robot.verdicts))
        finally:
            child.send_signal(signal.SIGINT)


def run(quick: bool, out: Path) -> None:
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(88 + os.getpid() % 12))
    rounds, seconds, soak = (2, 5, 10) if quick else (10, 10, 600)
    with TemporaryDirectory() as scratch, running(Robot) as (robot, spin):
        (path := Path(scratch, 'bench.yaml')).write_text(as_yaml(config()))
        ours = [*command('node'), '--ros-args', '--log-level', 'error', '--params-file', str(path)]
        lines = [sys.executable, '-m', 'bench.node'], ours
        pairs = [[measure(line, seconds, robot, spin).cpu for line in lines] for _ in range(rounds)]
        cost = measure(ours, soak, robot, spin)
    (idle, busy), ratios = np.mean(pairs, axis=0), [busy / idle for idle, busy in pairs]
    print(f'\nShare of one core, in {rounds} turns of {seconds} s each')
    ratio = f'{busy / idle:.2f}× ({min(ratios):.2f} to {max(ratios):.2f})'
    table(['Moving messages only', 'sse_node', 'Ratio'], [[f'{idle:.1%}', f'{busy:.1%}', ratio]])
    stamps, arrivals, right = np.transpose(cost.verdicts)
    skipped = round((stamps[-1] - stamps[0]) / SECOND / PERIOD) + 1 - len(stamps)
    delays = np.quantile((arrivals - stamps) / 1e6, [0.5, 0.99, 1])
    print(f'\nOver {soak} s: {len(stamps)} estimates, {skipped} skipped, {right.sum()} exact.')
    memory = cost.memory[0], cost.memory[len(cost.memory) // 2], cost.memory[-1]
    print('Memory: {:.1f} MB at the start, {:.1f} halfway, {:.1f} at the end.'.format(*memory))
    print(
        f'From sample to verdict, with latency {LATENCY}:',
        'median {:.1f} ms, 99% {:.1f} ms, worst {:.1f} ms.'.format(*delays),
    )


if __name__ == '__main__':
    stop = stop_on_signals()
    with running(Mover) as (_, spin_mover):
        while not stop.is_set():
            spin_mover()
