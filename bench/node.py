"""What the node costs over DDS, beside a node that only moves the same messages.

They take three turns of 5 s each. The raw mover takes bytes, as the node does, and the decoding
one has ordinary subscriptions.
"""

import os
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from math import cos, sin
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil
from rclpy.node import Node

from bench.measure import table
from bench.replay import CAR
from sse_ros.bags.bag import Bag
from sse_ros.bags.definitions import standard_store
from sse_ros.cli.process import command, one_thread
from sse_ros.config.config import Config
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config
from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp
from sse_ros.outputs.messages import DIAGNOSTICS, Messages
from sse_ros.ros.interfaces import KIT, message_class
from sse_ros.ros.process.loopback import LOOPBACK
from sse_ros.ros.process.running import running

HUSKY = CAR.parent / 'bags' / 'husky_ros1.bag'
KIND = 'geometry_msgs/msg/PoseStamped'
PERIOD = 0.01
LATENCY = 0.03


def ten_sensors() -> dict[str, Any]:
    values: dict[str, Any] = {'dt': PERIOD, 'window': 20, 'max_attacked': 3, 'latency': LATENCY}
    values |= {'model.states': ['x', 'y', 'vx', 'vy'], 'model.continuous': True}
    values['model.A'] = '0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0'
    for index in range(10):
        own: dict[str, Any] = {'topic': f'/bench/s{index}', 'type': KIND, 'sample_noise': 0.06}
        own |= {'fields': ['pose.position.x', 'pose.position.y'], 'C': '1 0 0 0; 0 1 0 0'}
        values |= {f'sensors.s{index}.{key}': value for key, value in own.items()}
    return values


class Robot(Node):
    """Publishers for a config's sensors, and an ear for all that comes back."""

    def __init__(self, config: Config) -> None:
        super().__init__('robot')
        self.verdicts: list[tuple[int, int, list[str]]] = []  # stamp, arrival, status and attacked
        kinds = {sensor.topic: message_class(sensor.type) for sensor in config.sensors}
        self.sensors = {t: self.create_publisher(kind, t, 10) for t, kind in kinds.items()}
        for name, kind in Messages(KIT, config, 'sse').types.items():
            judged = kind == DIAGNOSTICS
            hear = self._hear if judged else lambda _: None
            self.create_subscription(
                message_class(kind), f'/sse/{name}', hear, 1000, raw=not judged
            )

    def _hear(self, message: Any) -> None:
        said = [pair.value for pair in message.status[0].values[:2]]
        self.verdicts.append((header_stamp(message), time.time_ns(), said))


class TenSensors(Robot):
    """Two of them report the same false state."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._rng, self._message = np.random.default_rng(0), KIT.new(KIND)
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
            self.sensors[f'/bench/s{index}'].publish(self._message)


class Husky(Robot):
    """The real drive at its own pace, with stamps moved to the present."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        with Bag(HUSKY) as bag:
            self._left = [
                (r.received, r.topic, header_stamp(message), bytes(data))
                for r in bag.records(self.sensors)
                for message in [bag.decode(r)]
                for data in [standard_store().serialize_cdr(message, r.type)]
            ][::-1]
        self._shift = time.time_ns() - self._left[-1][0]
        self.create_timer(0.002, self._play)

    def _play(self) -> None:
        while self._left and self._left[-1][0] + self._shift <= time.time_ns():
            _, topic, stamp, data = self._left.pop()
            moved = struct.pack('<iI', *divmod(stamp + self._shift, SECOND))
            self.sensors[topic].publish(data[:4] + moved + data[12:])


class Cost(NamedTuple):
    cpu: float  # of one core, all threads together
    memory: list[float]  # MB, each second
    verdicts: list[tuple[int, int, list[str]]]


def measure(line: list[str], seconds: int, robot: Robot, spin: Callable[[], None]) -> Cost:
    def wait(span: float) -> None:
        end = time.monotonic() + span
        while time.monotonic() < end:
            spin()

    wait(0.2)  # for the last node's last words
    robot.verdicts.clear()
    with subprocess.Popen(line) as child:
        try:
            while not robot.verdicts:
                if child.poll() is not None:
                    raise SystemExit('The node has stopped.')
                spin()
            wait(2)
            process, memory = psutil.Process(child.pid), []
            robot.verdicts.clear()
            process.cpu_percent()
            for _ in range(seconds):
                wait(1)
                memory.append(process.memory_info().rss / 1e6)
            return Cost(process.cpu_percent() / 100, memory, list(robot.verdicts))
        finally:
            child.send_signal(signal.SIGINT)


def compare(
    title: str, path: Path, make: type[Robot], rounds: int, seconds: int, soak: int = 0
) -> tuple[list[str], Cost]:
    """A row of the table, and the node's last turn."""
    mover = [sys.executable, '-m', 'bench.mover']
    ours = [*command('node'), '--ros-args', '--log-level', 'error', '--params-file', str(path)]
    lines = [*mover, 'raw', str(path)], [*mover, 'decoded', str(path)], ours
    with running(partial(make, load_config(path))) as (robot, spin):
        turns = [[measure(line, seconds, robot, spin) for line in lines] for _ in range(rounds)]
        last = measure(ours, soak, robot, spin) if soak else turns[-1][-1]
    *movers, busy = np.transpose([[cost.cpu for cost in turn] for turn in turns])
    row = [title, f'{busy.mean():.1%}']
    for idle in movers:
        spread = f'({min(busy / idle):.2f} to {max(busy / idle):.2f})'
        row += [f'{idle.mean():.1%}', f'{busy.mean() / idle.mean():.2f}× {spread}']
    return row, last


def run(quick: bool, out: Path) -> None:
    one_thread()
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(88 + os.getpid() % 12))
    rounds, seconds, soak = (1, 5, 0) if quick else (3, 5, 40)
    with TemporaryDirectory() as scratch:
        (path := Path(scratch, 'ten.yaml')).write_text(as_yaml(ten_sensors()))
        row, cost = compare('Ten sensors at 100 Hz', path, TenSensors, rounds, seconds, soak)
        rows = [row]
        if HUSKY.is_file():
            init = ['init', str(HUSKY), '--end', '197', '--out', f'{scratch}/husky.yaml']
            subprocess.run(
                [sys.executable, '-m', 'sse_ros.cli', *init], capture_output=True, check=True
            )
            row, driven = compare('The Husky', Path(init[-1]), Husky, rounds, seconds)
            if not any(said[0] == 'ok' for *_, said in driven.verdicts):
                raise SystemExit('The node did not follow the Husky, so its cost means nothing.')
            rows.append(row)
        else:
            print(f'Skipped the Husky: there is no bag at {HUSKY}; set SSE_DATA.')
    print(f'\nShare of one core, in {rounds} turns of {seconds} s each')
    table(['Load', 'sse_node', 'Raw mover', 'Ratio', 'Decoding mover', 'Ratio'], rows)
    stamps, arrivals = np.transpose([verdict[:2] for verdict in cost.verdicts])
    exact = sum(said == ['attacked', 's0,s1'] for *_, said in cost.verdicts)
    skipped = round((stamps[-1] - stamps[0]) / SECOND / PERIOD) + 1 - len(stamps)
    delays = np.quantile((arrivals - stamps) / 1e6, [0.5, 0.99, 1])
    print(
        f'\nTen sensors over {len(cost.memory)} s:',
        f'{len(stamps)} estimates, {skipped} skipped, {exact} exact.',
    )
    memory = cost.memory[0], cost.memory[len(cost.memory) // 2], cost.memory[-1]
    print('Memory: {:.1f} MB at the start, {:.1f} halfway, {:.1f} at the end.'.format(*memory))
    print(
        f'From sample to verdict, with latency {LATENCY}:',
        'median {:.1f} ms, 99% {:.1f} ms, worst {:.1f} ms.'.format(*delays),
    )
