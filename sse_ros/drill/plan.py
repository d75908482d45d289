"""Which attacks a drill makes, and when."""

from cmath import rect
from collections.abc import Iterator
from dataclasses import dataclass
from math import pi

import numpy as np

from sse_ros.config.config import Config
from sse_ros.drill.attacks import Attack
from sse_ros.errors import InputError
from sse_ros.forensics.units import amount, units_of
from sse_ros.messages.stamps import SECOND

LONGEST = 60 * SECOND  # of an attack; half as long again is watched after it
STARTS = 3
JUMPS, DRIFTS = (10, 30, 100), (0.2, 0.5, 2)  # m and m/s, where min_lie is 4 m
MULTIPLES = (3, 10)  # of what any other sensor may be off by


@dataclass(frozen=True)
class Trial:
    sensor: int
    kind: str  # jump, drift, freeze, replay or dropout
    size: str  # in words, with its unit
    attack: Attack
    start: int
    length: int

    @property
    def end(self) -> int:
        return self.start + self.length

    @property
    def span(self) -> tuple[int, int]:
        """Of the messages that it needs: some before, to replay, and some after."""
        return self.start - self.length // 2 - SECOND, self.end + self.length // 2


def plan(config: Config, start: int, end: int) -> list[Trial]:
    """The first half is left clean, for the estimator to settle in."""
    length = min(LONGEST, (end - start) // 4)
    if length < (least := max(2 * config.window * config.dt, 1.0) * SECOND):
        raise InputError(
            f'the bag lasts {(end - start) / SECOND:.1f} s, not {4 * least / SECOND:g} or more'
        )
    middle, last = (start + end) // 2, end - 3 * length // 2
    trials = [
        Trial(sensor, kind, size, attack, middle + (last - middle) * turn // (STARTS - 1), length)
        for sensor in range(len(config.sensors))
        if not config.sensors[sensor].trusted
        for turn in range(STARTS)
        for kind, size, attack in _attacks(config, sensor, length / SECOND, turn)
    ]
    if not trials:
        raise InputError('every sensor is trusted, so there is none to attack')
    return trials


def _attacks(
    config: Config, sensor: int, seconds: float, turn: int
) -> Iterator[tuple[str, str, Attack]]:
    """Each start has a direction of its own, and the opposite one."""
    columns, vehicle = config.sensors[sensor].columns, config.vehicle
    unit, part = units_of(config).rows[columns][0], vehicle and vehicle.parts[sensor]
    if vehicle and part and part.role in ('position', 'odometry'):
        way = rect(1, turn * pi / STARTS)
        direction = np.array([way.real, way.imag] + [0.0] * (part.role == 'odometry'))
        jumps, drifts = (vehicle.min_lie / 4 * np.array(sizes) for sizes in (JUMPS, DRIFTS))
        unit = 'm'
    else:
        usual = part.tolerance if part else config.solver().radius[columns] / config.window**0.5
        signs = np.where(np.arange(len(usual)) % STARTS == turn, 1, 1 - 2 * (turn % 2))
        direction = signs * np.array(usual) / usual[0]
        jumps = np.array([float(f'{usual[0] * multiple:.2g}') for multiple in MULTIPLES])
        drifts = np.array([float(f'{jumps[-1] / seconds:.2g}')])
    per_second = unit[:-2] + '/s²' if unit.endswith('/s') else f'{unit}/s'
    for kind, name, sizes, suffix in (
        ('bias', 'jump', jumps, unit),
        ('drift', 'drift', drifts, per_second),
    ):
        for size in sizes.tolist():
            for sign in (1, -1):
                yield name, amount(size, suffix), Attack(kind, (sign * size * direction).tolist())
    yield 'freeze', '', Attack('freeze')
    yield 'replay', amount(seconds / 2, 's'), Attack('replay', [seconds / 2])
    yield 'dropout', '', Attack('dropout')
