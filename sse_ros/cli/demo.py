"""`sse_demo`: the simulator and the node as two processes, watched and recorded by a third."""

import argparse
import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import numpy as np
from rclpy.node import Node

from sse_ros.bags.bag import Bag
from sse_ros.bags.staging import staged
from sse_ros.bags.writer import BagWriter
from sse_ros.cli.entry import LOOPBACK, command
from sse_ros.config.config import Config, Source
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Selection
from sse_ros.forensics.replay import Replay
from sse_ros.outputs.messages import DIAGNOSTICS, JOINT_STATE
from sse_ros.ros.interfaces import message_class
from sse_ros.ros.running import running
from sse_ros.sim.scenarios import LAP, SPOOFED, SPOOFING, TRUTH_TOPIC
from sse_ros.stream.reader import SECOND, header_stamp

PATIENCE = 60  # seconds for discovery and the lap together


class Watcher(Node):
    """Prints verdicts as they change, records the sensors, and keeps estimates and truth."""

    def __init__(self, config: Config, writer: BagWriter) -> None:
        super().__init__('sse_demo')
        self._writer = writer
        self.truth: list[tuple[int, float, float]] = []
        self.secure: list[tuple[int, float, float]] = []
        self._shown = ''
        for sensor in config.sensors:
            self._listen(sensor.topic, sensor.type, partial(self._record, sensor), raw=True)
        self._listen(TRUTH_TOPIC, 'geometry_msgs/msg/PointStamped', self._on_truth)
        self._listen('/sse/state', JOINT_STATE, self._on_state)
        self._listen('/sse/verdict', DIAGNOSTICS, self._on_verdict)

    @property
    def driven(self) -> float:
        return (self.truth[-1][0] - self.truth[0][0]) / SECOND if self.truth else 0.0

    def _listen(
        self, topic: str, kind: str, callback: Callable[..., None], raw: bool = False
    ) -> None:
        self.create_subscription(message_class(kind), topic, callback, 100, raw=raw)

    def _record(self, sensor: Source, data: bytes) -> None:
        self._writer.write_raw(sensor.topic, sensor.type, self.get_clock().now().nanoseconds, data)

    def _on_truth(self, message: Any) -> None:
        self.truth.append((header_stamp(message), message.point.x, message.point.y))

    def _on_state(self, message: Any) -> None:
        if message.name[:2] == ['x', 'y']:
            self.secure.append((header_stamp(message), *message.position[:2]))

    def _on_verdict(self, message: Any) -> None:
        if self.driven > 1 and (text := message.status[0].message) != self._shown:
            self._shown, time = text, (header_stamp(message) - self.truth[0][0]) / SECOND
            print(f'{time:5.1f} s  {text}', flush=True)


def _drive(config: Config, bag: Path, stop: Event) -> Watcher:
    """One lap."""
    with ExitStack() as stack:
        children: list[subprocess.Popen[bytes]] = []

        def start(entry: str, *arguments: str) -> None:
            quiet = ['--ros-args', '--log-level', 'error', *arguments]
            children.append(stack.enter_context(subprocess.Popen([*command(entry), *quiet])))
            stack.callback(children[-1].send_signal, signal.SIGINT)

        start('node', '--params-file', str(config.files[0]))
        writer = stack.enter_context(BagWriter(bag))
        watcher, spin = stack.enter_context(running(lambda: Watcher(config, writer)))
        deadline = monotonic() + PATIENCE
        while watcher.driven < LAP:
            if stop.is_set():
                raise KeyboardInterrupt
            if monotonic() > deadline or any(child.poll() is not None for child in children):
                raise InputError('the node or the simulator stopped, or was not heard on loopback')
            if len(children) == 1 and watcher.count_publishers('/sse/verdict'):
                start('simulator', '-p', 'listeners:=2')  # the node and the watcher
            spin()
        return watcher


def _score(name: str, track: Array, truth: Array) -> str:
    """`track` and `truth` have rows of time, x and y."""
    track = track[(track[:, 0] > truth[0, 0] + SECOND) & (track[:, 0] < truth[-1, 0])]
    true = [np.interp(track[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    error = np.hypot(*(track[:, 1:].T - true))
    return f'  {name:26}{np.nanmax(error):6.2f} m{np.sqrt(np.nanmean(error**2)):7.2f} m'


def main(stop: Event) -> int:
    parser = argparse.ArgumentParser(prog='sse_demo', description='Spoof a simulated robot.')
    parser.add_argument('--out', type=Path, default=Path('sse_demo'), help='for the bag and report')
    parser.add_argument('--force', action='store_true', help='overwrite an existing output')
    options = parser.parse_args()
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(70 + os.getpid() % 17))
    config = load_config(shipped_config('demo'))
    with staged(options.out, overwrite=options.force, inputs=config.files) as out:
        print(
            f'Five sensors see a robot drive a lap. From {SPOOFING[0]:g} s to '
            f'{SPOOFING[1]:g} s, {" and ".join(SPOOFED)} are spoofed.\n',
            flush=True,
        )
        watcher = _drive(config, out / 'bag', stop)
        with Bag(out / 'bag') as bag:
            replay = Replay(bag, config, Selection())
            replay.judge(out)
            replay.conclude(out)
    times = (bag.start or 0) + SECOND * replay.history.middle('time')
    plain = np.hstack([times, replay.history.middle('plain')[:, :2]])
    print(f'\nReport: {options.out / "report.html"}\n')
    print(f'{"Error in position":28}{"worst":>8}{"RMS":>9}')
    print(_score('secure estimate', np.array(watcher.secure), np.array(watcher.truth)))
    print(_score('plain fit to all sensors', plain, np.array(watcher.truth)))
    return 0
