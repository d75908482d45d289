"""Which attacks a drill makes, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.drill.attacks import Attack
from sse_ros.drill.models import DrilledModel, model_of
from sse_ros.drill.shapes import DRIFTS, DROPOUT, FREEZE, JUMPS, OTHER_SHAPES, REPLAY, Shape
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.units import amount

__all__ = ['DRIFTS', 'JUMPS', 'OTHER_SHAPES', 'Shape', 'Trial', 'plan', 'plan_shapes']

LONGEST = 60 * SECOND  # of an attack; half as long again is watched after it
STARTS = 3  # late ones, each with a direction of its own
EARLY_STARTS = (2 / 3, 1, 3 / 2)  # in lengths of an attack: 40, 60 and 90 s into a long bag
REPLAY_DELAY = 1 / 3  # in lengths of an attack: 20 s of 60
BOTH_WAYS = (1, -1)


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
    model = model_of(config)
    early = _starts(config, start, end, early=True)[0]
    first, middle, last = _starts(config, start, end, early=False)
    untrusted = [index for index, sensor in enumerate(config.sensors) if not sensor.trusted]
    trials: list[Trial] = []
    for sensor in untrusted:
        # On a vehicle, most of the time goes to the receivers, which are the easiest to attack.
        is_minor = model.has_fixes and sensor not in model.fixes
        starts = [early, first, last] if is_minor else [early, first, middle, last]
        for shape in model.shapes(sensor, early.length / SECOND):
            # Whether a drift is detected depends much on its angle to the vehicle's course.
            needs_both = sensor in model.fixes and shape.kind == 'drift'
            for when, sign in zip(starts, cycle(BOTH_WAYS)):
                signs = BOTH_WAYS if needs_both and not when.early else [sign]
                trials += _trials(model, sensor, shape, when, signs)
    if not trials:
        raise InputError('every sensor is trusted, so there is none to attack')
    return trials


def plan_shapes(
    config: Config, start: int, end: int, sensor: int, shapes: Sequence[Shape], *, early: bool
) -> list[Trial]:
    """These shapes at just these sizes, both ways, at three late starts or three early ones."""
    model = model_of(config)
    return [
        trial
        for when in _starts(config, start, end, early=early)
        for shape in shapes
        for trial in _trials(model, sensor, shape, when, BOTH_WAYS)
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


def _size_in_words(shape: Shape, unit: str) -> str:
    if shape.kind == 'drift':
        unit = unit + '²' if unit.endswith('/s') else f'{unit}/s'
    elif shape.kind == 'growing_drift':
        unit = f't² {unit}'
    elif shape.kind == 'rotation':
        unit = 'rad'
    return amount(shape.size, unit)


def _trials(
    model: DrilledModel, sensor: int, shape: Shape, when: _Start, signs: Sequence[int]
) -> Iterator[Trial]:
    """One for each sign, if the shape has a direction."""
    seconds = when.length / SECOND
    if shape == REPLAY:
        delay = REPLAY_DELAY * seconds
        size, amounts = amount(delay, 's'), [[delay]]
    elif shape in (FREEZE, DROPOUT):
        size, amounts = '', [[0.0]]
    else:
        direction, unit = model.direction(sensor, when.turn)
        if shape.kind == 'rotation':
            direction = np.ones(1)
        size = _size_in_words(shape, unit)
        amounts = [(sign * shape.size * direction).tolist() for sign in signs]
    kind = 'bias' if shape.kind == 'jump' else shape.kind
    for some in amounts:
        attack = Attack(kind, some, seconds)
        yield Trial(sensor, shape.kind, size, attack, when.time, when.length, when.early)
