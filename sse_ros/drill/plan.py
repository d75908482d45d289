"""Which attacks a drill makes, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import cos, floor, log, log10, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.drill.attacks import Attack
from sse_ros.errors import InputError
from sse_ros.forensics.units import amount, units_of
from sse_ros.messages.stamps import SECOND

LONGEST = 60 * SECOND  # of an attack; half as long again is watched after it
STARTS = 3  # late ones, each with a direction of its own
EARLY_STARTS = (2 / 3, 1, 3 / 2)  # in lengths of an attack: 40, 60 and 90 s into a long bag
REPLAY_DELAY = 1 / 3  # in lengths of an attack: 20 s of 60
MULTIPLES = (3, 10)  # the jumps of a sensor that is no position, in what it may be off by
USUAL_MIN_LIE = 4.0  # m; the sizes below are for this


class Shape(NamedTuple):
    kind: str
    size: float = 0.0  # in the sensor's units; per s for a drift, per s² for a growing one


JUMPS = (Shape('jump', 10), Shape('jump', 30), Shape('jump', 100))
DRIFTS = (Shape('drift', 0.2), Shape('drift', 0.5), Shape('drift', 2))
FREEZE, REPLAY, DROPOUT = Shape('freeze'), Shape('replay'), Shape('dropout')
ROTATION = Shape('rotation', 0.3)  # rad, about the place where it begins
CURVES = (
    Shape('growing_drift', 0.02),
    Shape('swell', 40),
    Shape('smooth_jump', 50),
    Shape('jam_then_jump', 150),
)
OTHER_SHAPES = (FREEZE, REPLAY, ROTATION, *CURVES)


@dataclass(frozen=True)
class Trial:
    """One attack on one sensor."""

    sensor: int
    kind: str  # its shape's
    size: str  # in words, with its unit
    attack: Attack
    start: int
    length: int
    early: bool  # whether it starts in the bag's first half

    @property
    def end(self) -> int:
        return self.start + self.length

    @property
    def span(self) -> tuple[int, int]:
        """Of the messages that it needs: some before, to replay, and some after."""
        return self.start - self.length // 2 - SECOND, self.end + self.length // 2


class _Start(NamedTuple):
    time: int
    length: int  # of the attack
    turn: int  # which of the STARTS directions it takes
    early: bool


def plan(config: Config, start: int, end: int) -> list[Trial]:
    """The attacks of `sse drill` on a bag that lasts from `start` to `end`."""
    starts = _starts(config, start, end, early=False)
    trials = [
        trial
        for sensor in range(len(config.sensors))
        if not config.sensors[sensor].trusted
        for when in starts
        for shape in _shapes(config, sensor, when.length / SECOND)
        for trial in _trials(config, sensor, shape, when)
    ]
    if not trials:
        raise InputError('every sensor is trusted, so there is none to attack')
    return trials


def plan_shapes(
    config: Config, start: int, end: int, sensor: int, shapes: Sequence[Shape], *, early: bool
) -> list[Trial]:
    """These shapes at just these sizes, at three late starts or three early ones."""
    return [
        trial
        for when in _starts(config, start, end, early=early)
        for shape in shapes
        for trial in _trials(config, sensor, shape, when)
    ]


def _starts(config: Config, start: int, end: int, *, early: bool) -> list[_Start]:
    length = min(LONGEST, (end - start) // 4)
    least = max(2 * config.window * config.dt, 1.0) * SECOND
    if length < least:
        raise InputError(
            f'the bag lasts {(end - start) / SECOND:.1f} s, not {4 * least / SECOND:g} or more'
        )
    if early:
        times = [start + round(share * length) for share in EARLY_STARTS]
    else:
        middle, last = (start + end) // 2, end - 3 * length // 2
        times = [middle + (last - middle) * turn // (STARTS - 1) for turn in range(STARTS)]
    return [_Start(time, length, turn, early) for turn, time in enumerate(times)]


def _shapes(config: Config, sensor: int, seconds: float) -> list[Shape]:
    if config.vehicle and _is_planar(config, sensor):
        scale = config.vehicle.min_lie / USUAL_MIN_LIE
        sized = [*_scaled(JUMPS, scale), *_scaled(DRIFTS, scale)]
    else:
        usual = _tolerances(config, sensor)[0]
        sized = [Shape('jump', float(f'{usual * multiple:.2g}')) for multiple in MULTIPLES]
        sized.append(Shape('drift', float(f'{sized[-1].size / seconds:.2g}')))
    return [*sized, FREEZE, REPLAY, DROPOUT]


def _scaled(shapes: Sequence[Shape], scale: float) -> list[Shape]:
    """The smallest follows min_lie. The largest never shrinks, as an attacker's aims do not."""
    smallest = _round(shapes[0].size * scale)
    largest = _round(shapes[-1].size * max(scale, 1))
    sizes = smallest, _round(sqrt(smallest * largest)), largest
    return [Shape(shapes[0].kind, size) for size in sizes]


def _round(size: float) -> float:
    """The nearest of 1, 2, 3 and 5 times a power of ten."""
    exponent = floor(log10(size))
    choices = [float(f'{digit}e{exponent}') for digit in (1, 2, 3, 5, 10)]
    return min(choices, key=lambda choice: abs(log(choice / size)))


def _is_planar(config: Config, sensor: int) -> bool:
    """Whether its first two values are a vehicle's x and y."""
    return config.vehicle is not None and sensor in config.vehicle.having('position', 'odometry')


def _tolerances(config: Config, sensor: int) -> Array:
    """How far each of its values may be off."""
    if config.vehicle:
        return np.array(config.vehicle.parts[sensor].tolerance)
    return config.solver().radius[config.sensors[sensor].columns] / sqrt(config.window)


def _direction(config: Config, sensor: int, turn: int) -> tuple[Array, str]:
    """The offset of each value for an attack of size 1, and the unit of that size."""
    if _is_planar(config, sensor):
        angle = turn * pi / STARTS
        direction = np.zeros(len(config.sensors[sensor].fields))
        direction[:2] = cos(angle), sin(angle)
        return direction, 'm'
    usual = _tolerances(config, sensor)
    other_sign = -1 if turn % 2 else 1
    signs = np.where(np.arange(len(usual)) % STARTS == turn, 1, other_sign)
    return signs * usual / usual[0], units_of(config).rows[config.sensors[sensor].columns][0]


def _size_in_words(shape: Shape, unit: str) -> str:
    if shape.kind == 'drift':
        unit = unit + '²' if unit.endswith('/s') else f'{unit}/s'
    elif shape.kind == 'growing_drift':
        unit = f't² {unit}'
    elif shape.kind == 'rotation':
        unit = 'rad'
    return amount(shape.size, unit)


def _trials(config: Config, sensor: int, shape: Shape, when: _Start) -> Iterator[Trial]:
    """A shape that has a direction goes that way and the opposite way."""
    seconds = when.length / SECOND
    if shape == REPLAY:
        delay = REPLAY_DELAY * seconds
        size, amounts = amount(delay, 's'), [[delay]]
    elif shape in (FREEZE, DROPOUT):
        size, amounts = '', [[0.0]]
    else:
        direction, unit = _direction(config, sensor, when.turn)
        if shape.kind == 'rotation':
            direction = np.ones(1)
        size = _size_in_words(shape, unit)
        amounts = [(sign * shape.size * direction).tolist() for sign in (1, -1)]
    kind = 'bias' if shape.kind == 'jump' else shape.kind
    for some in amounts:
        attack = Attack(kind, some, seconds)
        yield Trial(sensor, shape.kind, size, attack, when.time, when.length, when.early)
