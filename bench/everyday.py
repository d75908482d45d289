"""Random simulated robots in everyday trouble, with no attack. The tests have the simulation."""

import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from bench.measure import table
from sse_ros.pool import cores

sys.path.append(str(Path(__file__).resolve().parents[1] / 'test'))
simulation = import_module('everyday')

ROBOTS, DRIVES = 20, 10  # of each robot


class Day(NamedTuple):
    trouble: str
    longest_alarm: float  # seconds
    unpredicted: int  # lock-outs
    past_bound: bool


def days_of(seed: int) -> list[Day]:
    """Each robot is set up by `sse init` from a normal drive."""
    robot, troubles, days = simulation.Robot(seed), simulation.TROUBLES, []
    with TemporaryDirectory() as folder:
        values = robot.set_up(Path(folder))
    for day in range(DRIVES):
        trouble = troubles[(seed * DRIVES + day) % len(troubles)]
        drive = robot.run(values, day + 1, trouble)
        longest = max((end - start for start, end in drive.alarms), default=0.0)
        unpredicted = len(simulation.surprises(trouble, drive))
        past_bound = bool((drive.errors > drive.bounds).any())
        days.append(Day(trouble.__name__, longest, unpredicted, past_bound))
        if unpredicted:
            print(f'Robot {seed}, drive {day + 1}, {trouble.__name__}: {drive.alarms}')
    return days


def run(quick: bool, out: Path) -> None:
    seeds = range(2 if quick else ROBOTS)
    with ProcessPoolExecutor(cores()) as pool:
        days = [day for some in pool.map(days_of, seeds) for day in some]
    rows = []
    for trouble in simulation.TROUBLES:
        own = [day for day in days if day.trouble == trouble.__name__]
        alarms = np.array([day.longest_alarm for day in own])
        rows.append([
            trouble.__name__.replace('_', ' '),
            len(own),
            np.count_nonzero(alarms),
            f'{alarms.max(initial=0):.0f} s',
            sum(day.unpredicted for day in own),
            sum(day.past_bound for day in own),
        ])  # fmt: skip
    heads = ['Drives', 'With an alarm', 'Longest', 'Unpredicted lock-outs', 'Past the bound']
    table(['Trouble', *heads], rows)
