"""`sse fleet`: two jobs against one, and the memory of many bags against few."""

import csv
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, sleep
from typing import NamedTuple

import numpy as np
import psutil

from bench.measure import duration, table
from sse_ros.bags.definitions import blank
from sse_ros.bags.writer import BagWriter
from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.pool import cores

POINT = 'geometry_msgs/msg/PointStamped'
SENSORS, RATE = 'abc', 50  # Hz
EPOCH = 1_700_000_000 * SECOND


class Run(NamedTuple):
    seconds: float  # of the whole command, start-up and summaries included
    main: float  # peak MB
    worker: float  # of the largest


def make_fleet(folder: Path, bags: int, seconds: int) -> Path:
    """Copies of one drive, in whose second half one of three position sensors is 5 m off."""
    (folder / 'in').mkdir(parents=True)
    config: dict[str, object] = {'dt': 0.05, 'window': 10, 'max_attacked': 1}
    config |= {'model.states': ['p', 'v'], 'model.A': '1 0.05; 0 1'}
    for name in SENSORS:
        own = {'topic': f'/{name}', 'type': POINT, 'fields': ['point.x'], 'C': '1 0'}
        config |= {f'sensors.{name}.{k}': v for k, v in (own | {'noise_bound': 0.2}).items()}
    (folder / 'config.yaml').write_text(as_yaml(config))
    rng, message = np.random.default_rng(0), blank(POINT)
    with BagWriter(first := folder / 'in' / '0.mcap') as writer:
        for step in range(seconds * RATE):
            set_stamp(message, now := EPOCH + step * SECOND // RATE)
            for name in SENSORS:
                offset = 5 * (name == 'b' and 2 * step > seconds * RATE)
                message.point.x = 2 * step / RATE + rng.uniform(-0.02, 0.02) + offset
                writer.write(f'/{name}', message, now)
    for index in range(1, bags):
        shutil.copy(first, first.with_name(f'{index}.mcap'))
    return folder


def run_fleet(folder: Path, jobs: int) -> Run:
    shutil.rmtree(folder / 'out', ignore_errors=True)
    line = [sys.executable, '-m', 'sse_ros.cli', 'fleet', folder / 'in', '--jobs', jobs]
    line += ['--config', folder / 'config.yaml', '--out', folder / 'out']
    began, peaks = perf_counter(), dict[int, float]()
    with subprocess.Popen(list(map(str, line)), stdout=subprocess.DEVNULL) as command:
        main = psutil.Process(command.pid)
        while command.poll() is None:
            with suppress(psutil.Error, OSError):
                peaks |= {process.pid: _peak(process.pid) for process in (main, *main.children())}
            sleep(0.05)
    seconds = perf_counter() - began
    with (folder / 'out' / 'fleet.csv').open(encoding='utf-8') as file:
        results = [row['result'] for row in csv.DictReader(file)]
    if results != ['incidents'] * len(list((folder / 'in').iterdir())):
        raise RuntimeError('the fleet missed the attack in some bag')
    return Run(seconds, peaks.pop(command.pid), max(peaks.values()))


def _peak(pid: int) -> float:
    if found := re.search(r'VmHWM:\s*(\d+)', Path(f'/proc/{pid}/status').read_text()):
        return int(found[1]) * 1024 / 1e6
    raise ProcessLookupError  # it has ended


def speed(folder: Path, turns: int) -> Iterator[list[str]]:
    """They take turns, so that a slow spell of the machine falls on both."""
    pairs = [[run_fleet(folder, jobs).seconds for jobs in (1, 2)] for _ in range(turns)]
    ratios = [one / two for one, two in pairs]
    times = [duration(median(seconds)) for seconds in zip(*pairs, strict=True)]
    yield [*times, f'{median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})']


def memory(scratch: Path, counts: tuple[int, int]) -> Iterator[list[str]]:
    for count in counts:
        _, main, worker = run_fleet(make_fleet(scratch / str(count), count, 2), 2)
        yield [f'{count:,}', f'{main:.1f} MB', f'{worker:.1f} MB']


def run(quick: bool, out: Path) -> None:
    bags, minutes, turns = (4, 1, 1) if quick else (16, 5, 2)
    with TemporaryDirectory() as scratch:
        print(f'\n{bags} bags of {minutes} min, by the wall clock, on {cores()} cores')
        folder = make_fleet(Path(scratch, 'long'), bags, 60 * minutes)
        table(['One job', 'Two jobs', 'Ratio (single turns)'], speed(folder, turns))
        print('\nPeak memory with two jobs, for bags of 2 s')
        counts = (10, 100) if quick else (100, 1000)
        table(['Bags', 'Main process', 'Largest worker'], memory(Path(scratch), counts))
