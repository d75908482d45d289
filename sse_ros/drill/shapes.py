"""The shapes of attack, and the sizes that suit a sensor."""

from collections.abc import Sequence
from math import floor, log, log10, sqrt
from typing import NamedTuple

USUAL_MIN_LIE = 4.0  # m; the sizes in metres below are for this
MULTIPLES = (3, 10)  # the jumps of a sensor that is no position, in what it may be off by


class Shape(NamedTuple):
    kind: str
    size: float = 0.0  # in the sensor's units; per s for a drift, per s² for a growing one
    jammed_ends: float = 0.0  # seconds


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
FAR = 20_000.0  # m; real spoofers put ships at the nearest airport
LASTING_SHAPES = (
    DROPOUT,  # jamming, which nothing can prevent: the floor for the others
    Shape('fixed_place', FAR, jammed_ends=30),
    Shape('circles', FAR, jammed_ends=30),
    Shape('jump', 300),
    Shape('jump', FAR),
    Shape('flicker', 300),
    Shape('drift', 0.3),
    Shape('drift', 1),
    Shape('bend', 5e-4),  # rad/s
)


def for_any_sensor(tolerance: float, seconds: float) -> list[Shape]:
    """For attacks of this length. The drift ends where the largest jump is."""
    jumps = [float(f'{tolerance * multiple:.2g}') for multiple in MULTIPLES]
    drift = Shape('drift', float(f'{jumps[-1] / seconds:.2g}'))
    return [*(Shape('jump', size) for size in jumps), drift, FREEZE, REPLAY, DROPOUT]


def for_odometry(min_lie: float) -> list[Shape]:
    return [*_scaled(JUMPS, min_lie), *_scaled(DRIFTS, min_lie), FREEZE, REPLAY, DROPOUT]


def for_receiver(min_lie: float) -> list[Shape]:
    growth = _round(max(min_lie / USUAL_MIN_LIE, 1))
    curves = [Shape(curve.kind, curve.size * growth) for curve in CURVES]
    return [*for_odometry(min_lie), ROTATION, *curves]


def _scaled(shapes: Sequence[Shape], min_lie: float) -> list[Shape]:
    """The smallest follows min_lie. The largest never shrinks, as an attacker's aims do not."""
    scale = min_lie / USUAL_MIN_LIE
    smallest = _round(shapes[0].size * scale)
    largest = _round(shapes[-1].size * max(scale, 1))
    sizes = smallest, _round(sqrt(smallest * largest)), largest
    return [Shape(shapes[0].kind, size) for size in sizes]


def _round(size: float) -> float:
    """The nearest of 1, 2, 3 and 5 times a power of ten."""
    exponent = floor(log10(size))
    choices = [float(f'{digit}e{exponent}') for digit in (1, 2, 3, 5, 10)]
    return min(choices, key=lambda choice: abs(log(choice / size)))
