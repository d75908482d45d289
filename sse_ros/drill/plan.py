"""Which attacks a drill makes, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

from sse_ros.config.config import Config
from sse_ros.drill.attacks import TURNS, Attack
from sse_ros.drill.models import DrilledModel, model_of
from sse_ros.drill.shapes import DROPOUT, FREEZE, LASTING_SHAPES, REPLAY, Shape
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.units import amount

USUAL = 60 * SECOND  # the length of an attack, if the bag is long enough
LASTING = 600 * SECOND
MAX_WATCHED = 60 * SECOND  # after an attack; otherwise half its length
LEARNING = 240 * SECOND  # before a lasting attack, at least, for the filter to settle
LONG_BAG = LEARNING + LASTING + MAX_WATCHED
STARTS = 3  # late ones, each with a direction of its own
EARLY_STARTS = (2 / 3, 1, 3 / 2)  # in lengths of an attack: 40, 60 and 90 s into a long bag
REPLAY_DELAY = 1 / 3  # of a usual attack: 20 s of 60
BOTH_WAYS = (1, -1)
SIZE_UNITS = {'drift': '{}/s', 'growing_drift': 't² {}', 'rotation': 'rad', 'bend': 'rad/s'}


@dataclass(frozen=True)
class Trial:
    """One attack on one sensor."""

    sensor: int
    kind: str  # its shape's
    size: str  # in words, with its unit
    attack: Attack
    start: int
    length: int
    early: bool  # whether it starts soon after the bag does

    @property
    def end(self) -> int:
        return self.start + self.length

    @property
    def is_lasting(self) -> bool:
        return self.length > USUAL

    @property
    def watched(self) -> int:
        """For how long after its end."""
        return min(self.length // 2, MAX_WATCHED)

    @property
    def span(self) -> tuple[int, int]:
        """Of the messages that it needs: some before, to replay, and some after."""
        return self.start - self.watched - SECOND, self.end + self.watched


class _Start(NamedTuple):
    time: int
    length: int  # of the attack
    turn: int  # which direction it takes
    early: bool


def plan(config: Config, start: int, end: int) -> list[Trial]:
    """The attacks of `sse drill` on a bag that lasts from `start` to `end`."""
    model = model_of(config)
    early = _starts(config, start, end, early=True)[0]
    first, middle, last = _starts(config, start, end, early=False)
    lasting_start = min(first.time, end - LASTING - MAX_WATCHED)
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
        if sensor in model.fixes and end - start >= LONG_BAG:
            trials += plan_lasting(config, sensor, LASTING_SHAPES, [lasting_start])
    if not trials:
        raise InputError('every sensor is trusted, so there is none to attack')
    return trials


def plan_shapes(
    config: Config, start: int, end: int, sensor: int, shapes: Sequence[Shape], *, early: bool
) -> list[Trial]:
    """These shapes at just these sizes, both ways, at three late starts or three early ones."""
    model, starts = model_of(config), _starts(config, start, end, early=early)
    return [t for when in starts for shape in shapes for t in _trials(model, sensor, shape, when)]


def plan_lasting(
    config: Config,
    sensor: int,
    shapes: Sequence[Shape],
    starts: Sequence[int],
    length: int = LASTING,
) -> list[Trial]:
    """These shapes once at each start. Each start has a direction of its own."""
    model = model_of(config)
    return [
        trial
        for turn, (time, sign) in enumerate(zip(starts, cycle(BOTH_WAYS)))
        for shape in shapes
        for trial in _trials(model, sensor, shape, _Start(time, length, turn, False), [sign])
    ]


def _starts(config: Config, start: int, end: int, *, early: bool) -> list[_Start]:
    length = min(USUAL, (end - start) // 4)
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


def _trials(
    model: DrilledModel, sensor: int, shape: Shape, when: _Start, signs: Sequence[int] = BOTH_WAYS
) -> Iterator[Trial]:
    """One for each sign, if the shape has a direction."""
    if shape == REPLAY:
        delay = REPLAY_DELAY * min(when.length, USUAL) / SECOND
        size, amounts = amount(delay, 's'), [[delay]]
    elif shape in (FREEZE, DROPOUT):
        size, amounts = '', [[0.0]]
    else:
        direction, unit = model.direction(sensor, when.turn)
        parts = [1.0] if shape.kind in TURNS else direction.tolist()
        amounts = [[sign * shape.size * part for part in parts] for sign in signs]
        unit = SIZE_UNITS.get(shape.kind, '{}').format(unit).replace('/s/s', '/s²')
        size = amount(shape.size, unit) + (' between jamming' if shape.jammed_ends else '')
    for some in amounts:
        attack = Attack(shape.kind, some, when.length / SECOND, shape.jammed_ends)
        yield Trial(sensor, shape.kind, size, attack, when.time, when.length, when.early)
