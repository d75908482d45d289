"""How fast a bag replays, and how its time and memory grow with its length."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.measure import duration, in_own_process, table, timed
from sse_ros.bags.bag import Bag
from sse_ros.bags.definitions import blank
from sse_ros.bags.writer import BagWriter
from sse_ros.config.loading import load_config
from sse_ros.forensics.playback import Selection
from sse_ros.forensics.replay import Replay
from sse_ros.messages.stamps import SECOND, set_stamp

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


def replay_once(path: str, out: str) -> float:
    """The time without start-up and the report. The report still counts toward the memory."""
    Path(out).mkdir()
    with Bag(path) as bag:
        replay = Replay(bag, load_config(CAR / 'car.yaml'), Selection())
        seconds = timed(replay.judge, Path(out))[0]
        replay.conclude(Path(out))
    return seconds


def run(quick: bool, out: Path) -> None:
    if not CAR.is_dir():
        print(f'Skipped: there is no drive at {CAR}; set SSE_DATA.')
        return
    cases = [(1, False), (3, False)] if quick else [(1, False), (10, False), (60, False), (1, True)]
    rows = []
    with TemporaryDirectory() as scratch:
        for index, (laps, camera) in enumerate(cases):
            path = Path(scratch, f'car_{laps}_min{"_camera" * camera}')
            looped(path, laps, camera)
            seconds, peak = in_own_process(
                'bench.replay', 'replay_once', str(path), f'{scratch}/{index}'
            )
            (out / f'{path.name}.html').write_bytes(
                Path(scratch, str(index), 'report.html').read_bytes()
            )
            size = sum(file.stat().st_size for file in path.iterdir()) / 1e6
            name = f'{laps} min{", with images at 30 Hz" * camera}, {size:.0f} MB'
            rows.append([name, duration(seconds), f'{60 * laps / seconds:.0f}×', f'{peak:.0f} MB'])
    table(['Bag', 'Time', 'Over real time', 'Peak memory'], rows)
