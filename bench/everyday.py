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
from sse_ros.vehicle.detection.acceptance import PORTABLE

sys.path.append(str(Path(__file__).resolve().parents[1] / 'test'))
simulation = import_module('everyday')

ROBOTS, DRIVES = 24, 8  # of each robot
HOUR_EVERY = 5  # robots, of which one also drives for an hour


class Day(NamedTuple):
    trouble: str
    longest_alarm: float  # seconds
    unpredicted: int  # lock-outs
    needs_a_person: bool
    past_bound: bool


def days_of(seed: int) -> list[Day]:
    """Each robot is set up by `sse init` from a normal drive."""
    robot = simulation.Robot(seed)
    with TemporaryDirectory() as folder:
        values = robot.set_up(Path(folder))
    troubles = robot.troubles
    plan = [(troubles[(seed * 5 + day) % len(troubles)], None) for day in range(DRIVES)]
    if seed % HOUR_EVERY == HOUR_EVERY - 1:
        plan.append((simulation.nothing, simulation.HOUR))
    days = []
    for number, (trouble, seconds) in enumerate(plan, 1):
        drive = robot.run(values, number, trouble, seconds=seconds)
        name = 'an hour' if seconds else trouble.__name__.replace('_', ' ')
        if trouble is simulation.carried and values['vehicle.max_speed'] > PORTABLE:
            name += f', with a max_speed over {PORTABLE:g} m/s'
        longest = max((end - start for start, end in drive.alarms), default=0.0)
        unpredicted = len(simulation.surprises(trouble, drive))
        past_bound = bool((drive.errors > drive.bounds).any())
        days.append(Day(name, longest, unpredicted, simulation.needs_a_person(drive), past_bound))
        if unpredicted:
            print(f'Robot {seed}, drive {number}, {name}: {drive.alarms}')
    return days


def run(quick: bool, out: Path) -> None:
    seeds = range(2 if quick else ROBOTS)
    with ProcessPoolExecutor(cores()) as pool:
        days = [day for some in pool.map(days_of, seeds) for day in some]
    rows = []
    for trouble in sorted({day.trouble for day in days}):
        own = [day for day in days if day.trouble == trouble]
        alarms = np.array([day.longest_alarm for day in own])
        rows.append([
            trouble,
            len(own),
            np.count_nonzero(alarms),
            f'{alarms.max(initial=0):.0f} s',
            sum(day.unpredicted for day in own),
            sum(day.needs_a_person for day in own),
            sum(day.past_bound for day in own),
        ])  # fmt: skip
    heads = ['Drives', 'With an alarm', 'Longest', 'Unpredicted lock-outs', 'Need a person']
    table(['Trouble', *heads, 'Past the bound'], rows)
