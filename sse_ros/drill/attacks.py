"""The ways in which `sse inject` and `sse drill` falsify a sensor's values."""

from cmath import rect
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot, inf, isfinite, nan, pi, sin, tau

from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds

EDGE_SHARE = 1 / 20  # of a smooth jump, at each end: 3 s of 60
JAMMED_SHARE = 1 / 3  # of an attack that begins with jamming: 20 s of 60
FLICKER = 10.0  # seconds for which the values are false, and then true again
LAP = 600.0  # seconds for one of the circles
RADIUS_SHARE = 1 / 20  # of the distance to their centre: 1 km at 20 km


def _smooth_jump(elapsed: float, seconds: float) -> float:
    along_edge = min(elapsed, seconds - elapsed) / (EDGE_SHARE * seconds)
    return sin(pi / 2 * min(along_edge, 1)) ** 2


# The attacks that add an offset. Each gives the multiple of its amounts to add, from the seconds
# that have elapsed and the seconds that it lasts.
OFFSETS: dict[str, Callable[[float, float], float]] = {
    'jump': lambda elapsed, seconds: 1,
    'jam_then_jump': lambda elapsed, seconds: 1,
    'smooth_jump': _smooth_jump,
    'flicker': lambda elapsed, seconds: elapsed % (2 * FLICKER) < FLICKER,
    'drift': lambda elapsed, seconds: elapsed,
    'growing_drift': lambda elapsed, seconds: elapsed**2,
    'swell': lambda elapsed, seconds: sin(pi * elapsed / seconds) ** 2,
}
TURNS = ('rotation', 'bend')  # these turn each step of a track: by an angle, or at a rate


@dataclass(frozen=True)
class Attack:
    kind: str  # one of OFFSETS or TURNS, or fixed_place, circles, scale, freeze, replay or dropout
    amounts: Sequence[float] = (0.0,)  # one, or one per field, in the units of the config
    seconds: float = inf  # how long it lasts
    jammed_ends: float = 0.0  # seconds at each end in which the sensor reports nothing

    def jams(self, elapsed: float) -> bool:
        if self.kind == 'jam_then_jump' and elapsed < JAMMED_SHARE * self.seconds:
            return True
        return self.kind == 'dropout' or min(elapsed, self.seconds - elapsed) < self.jammed_ends


class Spoofer:
    """Falsifies one sensor's values, from the time `start` on."""

    def __init__(self, name: str, width: int, attack: Attack, start: int) -> None:
        option = '--' + attack.kind.replace('_', '-')
        if len(attack.amounts) not in (1, width):
            raise InputError(
                f'{option}: found {len(attack.amounts)} numbers, expected one, or one for '
                f'each of the {width} fields of {name}'
            )
        if attack.kind in (*TURNS, 'circles') and width < 2:
            raise InputError(f'{option}: {name} has one value, expected an x and a y')
        self._attack, self._start = attack, start
        self._amounts = list(attack.amounts) * (width // len(attack.amounts))
        self._delay = nanoseconds(attack.amounts[0]) if attack.kind == 'replay' else 0
        self._past: deque[tuple[int, list[float]]] = deque()  # from `_delay` ago until now
        self._held = [nan] * width  # the last values before the attack
        self._turned_by = 0j  # how far a turned track has come from the true one

    def observe(self, values: list[float], time: int) -> None:
        """Take in the true values of each message, also before the attack."""
        if any(map(isfinite, values)):
            # A field that this message lacks (another publisher may send it) keeps its value.
            last = self._past[-1][1] if self._past else values
            values = _filled(values, last)
            self._past.append((time, values))
            self._held = values if time < self._start else _filled(self._held, values)
            if self._attack.kind in TURNS and time >= self._start:
                self._turn(complex(*values[:2]) - complex(*last[:2]), time)
        while len(self._past) > 1 and self._past[1][0] <= time - self._delay:
            self._past.popleft()

    def falsify(self, values: list[float], time: int) -> list[float]:
        """A value that is missing stays so, and all are missing while the sensor is jammed."""
        elapsed = (time - self._start) / SECOND
        if self._attack.jams(elapsed):
            return [nan] * len(values)
        pairs = zip(values, self._false_values(values, elapsed), strict=True)
        return [false if isfinite(true) else nan for true, false in pairs]

    def _turn(self, step: complex, time: int) -> None:
        multiple = (time - self._start) / SECOND if self._attack.kind == 'bend' else 1
        if isfinite(abs(step)):
            self._turned_by += step * rect(1, multiple * self._amounts[0]) - step

    def _false_values(self, values: list[float], elapsed: float) -> list[float]:
        kind, amounts = self._attack.kind, self._amounts
        if kind in OFFSETS:
            return _added(values, amounts, OFFSETS[kind](elapsed, self._attack.seconds))
        if kind in TURNS:
            return _moved(values, self._turned_by)
        if kind == 'circles':
            from_centre = rect(RADIUS_SHARE * hypot(*amounts[:2]), tau * elapsed / LAP)
            return _moved(_added(self._held, amounts), from_centre)
        if kind == 'scale':
            return [value * factor for value, factor in zip(values, amounts, strict=True)]
        if kind == 'replay':
            return self._past[0][1] if self._past else values
        return _added(self._held, amounts)  # a fixed place, or with no amounts a freeze


def _added(values: list[float], amounts: list[float], multiple: float = 1) -> list[float]:
    return [value + multiple * amount for value, amount in zip(values, amounts, strict=True)]


def _moved(values: list[float], by: complex) -> list[float]:
    x, y, *rest = values
    return [x + by.real, y + by.imag, *rest]


def _filled(values: list[float], fallback: list[float]) -> list[float]:
    pairs = zip(values, fallback, strict=True)
    return [value if isfinite(value) else other for value, other in pairs]
