"""`sse_demo`: the simulator and the node as two processes, watched and recorded by a third."""

import argparse
import os
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from time import monotonic
from typing import NamedTuple

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.bags.staging import staged
from sse_ros.bags.writer import BagWriter
from sse_ros.cli.picture import picture
from sse_ros.cli.process import command
from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config
from sse_ros.core.arrays import Array
from sse_ros.drill.runs import Runs
from sse_ros.errors import InputError
from sse_ros.forensics.replay import Replay
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Selection
from sse_ros.ros.demo.recorder import Watcher
from sse_ros.ros.loopback import LOOPBACK
from sse_ros.ros.running import running
from sse_ros.sim.demos import DEMOS

PATIENCE = 45  # seconds for starting and discovery
PICTURE = 'picture.html'


class _Rival(NamedTuple):
    """The usual estimate, which believes every sensor."""

    name: str
    times: Array  # seconds into the bag
    places: Array


def _drive(robot: str, config: Config, bag: Path, stop: Event) -> Watcher:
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
        deadline = monotonic() + PATIENCE + DEMOS[robot].lap
        while watcher.driven < DEMOS[robot].lap:
            if stop.is_set():
                raise KeyboardInterrupt
            if monotonic() > deadline or any(child.poll() is not None for child in children):
                raise InputError('the node or the simulator stopped, or was not heard on loopback')
            if len(children) == 1 and watcher.count_publishers('/sse/verdict'):
                # The listeners are the node and the watcher.
                start('simulator', '-p', 'listeners:=2', '-p', f'robot:={robot}')
            spin()
        return watcher


def _score(name: str, track: Array, truth: Array) -> str:
    """`track` and `truth` have rows of time, x and y."""
    track = track[(track[:, 0] > truth[0, 0] + SECOND) & (track[:, 0] < truth[-1, 0])]
    true = [np.interp(track[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    error = np.hypot(*(track[:, 1:].T - true))
    return f'  {name:26}{np.nanmax(error):6.2f} m{np.sqrt(np.nanmean(error**2)):7.2f} m'


def _by_kalman_filter(bag: Bag, config: Config, watcher: Watcher, page: Path) -> _Rival:
    """It also draws the tracks on this page."""
    runs = Runs(bag, config, Selection())
    trace = runs.clean([])
    tracks = np.array(watcher.truth), runs.fixes[0], trace.states[:, 1], np.array(watcher.secure)
    page.write_text(picture(*(track[:, -2:] @ [1, 1j] for track in tracks)), encoding='utf-8')
    return _Rival('Kalman filter', trace.times, trace.states[:, 1])


def _by_least_squares(replay: Replay) -> _Rival:
    times, states = replay.history.middle('time'), replay.history.middle('plain')
    return _Rival('plain fit to all sensors', times, states[:, :2])


def main(stop: Event) -> int:
    parser = argparse.ArgumentParser(prog='sse_demo', description='Spoof a simulated robot.')
    parser.add_argument('--out', type=Path, default=Path('sse_demo'), help='for the bag and report')
    parser.add_argument('--force', action='store_true', help='overwrite an existing output')
    parser.add_argument(
        '--robot', choices=list(DEMOS), default='five_sensors', help='(five_sensors)'
    )
    options = parser.parse_args()
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(70 + os.getpid() % 17))
    config = load_config(shipped_config(DEMOS[options.robot].config))
    with staged(options.out, overwrite=options.force, inputs=config.files) as out:
        print(f'{DEMOS[options.robot].story}\n', flush=True)
        watcher = _drive(options.robot, config, out / 'bag', stop)
        truth, secure = np.array(watcher.truth), np.array(watcher.secure)
        with Bag(out / 'bag') as bag:
            replay = Replay(bag, config, Selection())
            replay.judge(out)
            replay.conclude(out)
            if config.vehicle:
                name, times, rival = _by_kalman_filter(bag, config, watcher, out / PICTURE)
            else:
                name, times, rival = _by_least_squares(replay)
    print(f'\nReport: {options.out / "report.html"}')
    print(f'Picture: {options.out / PICTURE}\n' if config.vehicle else '')
    print(f'{"Error in position":28}{"worst":>8}{"RMS":>9}')
    print(_score('secure estimate', secure, truth))
    print(_score(name, np.column_stack([(bag.start or 0) + SECOND * times, rival]), truth))
    return 0
