"""A replay's CPU time against that of merely reading the bag, and how its memory grows.

Clean windows are not free, since the error bound needs the fit of every removal.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import process_time

import numpy as np
from rosbags.highlevel import AnyReader

from bench.measure import duration, in_own_process, table
from sse_ros.bags.bag import Bag
from sse_ros.bags.definitions import blank
from sse_ros.bags.writer import BagWriter
from sse_ros.config.loading import load_config
from sse_ros.forensics.replay import Replay
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.playback.playback import Selection

CAR = Path(
    os.environ.get('SSE_DATA', Path(__file__).resolve().parents[2] / 'shared' / 'data'), 'car'
)


def looped(path: Path, laps: int, camera: bool) -> None:
    """The attacked minute, forwards and backwards in turn so that the speed has no jumps."""
    image = blank('sensor_msgs/msg/Image')
    image.data = np.zeros(640 * 480, np.uint8)
    with Bag(CAR / 'car_attacked') as bag, BagWriter(path) as writer:
        start, length = bag.start or 0, (bag.end or 0) - (bag.start or 0) + SECOND // 100
        minute = [(r.received - start, r.topic, bag.decode(r)) for r in bag.records()]
        for lap in range(laps):
            for index, (time, topic, message) in enumerate(minute[:: -1 if lap % 2 else 1]):
                now = start + lap * length + (length - time if lap % 2 else time)
                set_stamp(message, now)
                writer.write(topic, message, now)
                if camera and index % 16 == 0:
                    writer.write('/camera', image, now)


def replay_once(path: str, scratch: str) -> float:
    """CPU seconds, from reading the config to the written report."""
    out, began = Path(mkdtemp(dir=scratch)), process_time()
    with Bag(path) as bag:
        replay = Replay(bag, load_config(CAR / 'car.yaml'), Selection())
        replay.judge(out)
        replay.conclude(out)
    return process_time() - began


def read_once(path: Path) -> float:
    """CPU seconds for rosbags to open the bag, and to read and decode the config's topics."""
    topics = {source.topic for source in load_config(CAR / 'car.yaml').sources}
    began = process_time()
    with AnyReader([path]) as reader:
        wanted = [connection for connection in reader.connections if connection.topic in topics]
        for connection, _, data in reader.messages(wanted):
            reader.deserialize(data, connection.msgtype)
    return process_time() - began


def measure(name: str, path: Path, minutes: int, scratch: str) -> list[str]:
    """The median of several runs of each, in turn, so that both meet the same machine."""
    turns = max(3, 1 + 20 // minutes)
    runs = [(replay_once(str(path), scratch), read_once(path)) for _ in range(turns)]
    ours, theirs = np.median(runs, axis=0)
    ratios = np.divide(*np.transpose(runs))
    peak = in_own_process('bench.replay', 'replay_once', str(path), scratch)[1]
    size = sum(file.stat().st_size for file in path.iterdir()) / 1e6
    return [
        f'{name}, {size:.0f} MB',
        duration(ours),
        duration(theirs),
        f'{np.median(ratios):.2f}× ({ratios.max():.2f}×)',
        f'{60 * minutes / ours:.0f}×',
        f'{peak:.0f} MB',
    ]


def run(quick: bool, out: Path) -> None:
    if not CAR.is_dir():
        print(f'Skipped: there is no drive at {CAR}; set SSE_DATA.')
        return
    with TemporaryDirectory() as scratch:
        rows = [measure('The car, 1 min', CAR / 'car_attacked', 1, scratch)]
        for laps, camera in [(3, False)] if quick else [(10, False), (60, False), (1, True)]:
            looped(path := Path(scratch, f'car_{laps}'), laps, camera)
            name = f'{laps} min{", with images at 30 Hz" * camera}'
            rows.append(measure(name, path, laps, scratch))
    table(
        ['Bag', 'Replay', 'rosbags reading', 'Ratio (worst)', 'Over real time', 'Peak memory'], rows
    )
