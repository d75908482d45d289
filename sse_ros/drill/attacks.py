"""The ways in which `sse inject` and `sse drill` falsify a sensor's values."""

from cmath import rect
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan, pi, sin

from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds

KINDS = ('bias', 'drift', 'scale', 'freeze', 'replay', 'dropout')  # those of `sse inject`
EDGE_SHARE = 1 / 20  # of a smooth jump, at each end: 3 s of 60
JAMMED_SHARE = 1 / 3  # of an attack that begins with jamming: 20 s of 60


def _smooth_jump(elapsed: float, seconds: float) -> float:
    along_edge = min(elapsed, seconds - elapsed) / (EDGE_SHARE * seconds)
    return sin(pi / 2 * min(along_edge, 1)) ** 2


# The attacks that add an offset. Each gives the multiple of its amounts to add, from the seconds
# that have elapsed and the seconds that it lasts. NaN means that the sensor reports nothing.
OFFSETS: dict[str, Callable[[float, float], float]] = {
    'bias': lambda elapsed, seconds: 1,
    'drift': lambda elapsed, seconds: elapsed,
    'dropout': lambda elapsed, seconds: nan,
    'growing_drift': lambda elapsed, seconds: elapsed**2,
    'swell': lambda elapsed, seconds: sin(pi * elapsed / seconds) ** 2,
    'smooth_jump': _smooth_jump,
    'jam_then_jump': lambda elapsed, seconds: nan if elapsed < JAMMED_SHARE * seconds else 1,
}


@dataclass(frozen=True)
class Attack:
    kind: str  # one of OFFSETS, or scale, freeze, replay or rotation
    amounts: Sequence[float] = (0.0,)  # one, or one per field, in the units of the config
    seconds: float = inf  # how long it lasts, for the shapes that depend on that


class Spoofer:
    """Falsifies one sensor's values, from the time `start` on."""

    def __init__(self, name: str, width: int, attack: Attack, start: int) -> None:
        if len(attack.amounts) not in (1, width):
            raise InputError(
                f'--{attack.kind}: found {len(attack.amounts)} numbers, expected one, or one for '
                f'each of the {width} fields of {name}'
            )
        self._attack, self._start = attack, start
        self._amounts = list(attack.amounts) * (width // len(attack.amounts))
        self._delay = nanoseconds(attack.amounts[0]) if attack.kind == 'replay' else 0
        # The first entry holds the values to repeat, or the point to rotate about.
        self._past: deque[tuple[int, list[float]]] = deque()

    def observe(self, values: list[float], time: int) -> None:
        """Take in the true values of each message, also before the attack."""
        if any(map(isfinite, values)):
            # A field that this message lacks (another publisher may send it) keeps its value.
            last = self._past[-1][1] if self._past else values
            holding = self._attack.kind in ('freeze', 'rotation') and time >= self._start
            self._past.append((time, _filled(last, values) if holding else _filled(values, last)))
        while len(self._past) > 1 and self._past[1][0] <= time - self._delay:
            self._past.popleft()

    def falsify(self, values: list[float], time: int) -> list[float]:
        """A value that is missing stays so."""
        pairs = zip(values, self._false_values(values, time), strict=True)
        return [false if isfinite(true) else nan for true, false in pairs]

    def _false_values(self, values: list[float], time: int) -> list[float]:
        kind = self._attack.kind
        pairs = zip(values, self._amounts, strict=True)
        if kind in OFFSETS:
            multiple = OFFSETS[kind]((time - self._start) / SECOND, self._attack.seconds)
            return [value + multiple * amount for value, amount in pairs]
        if kind == 'scale':
            return [value * factor for value, factor in pairs]
        earlier = self._past[0][1] if self._past else values
        if kind == 'rotation':
            pivot = complex(*earlier)
            place = pivot + (complex(*values) - pivot) * rect(1, self._amounts[0])
            return [place.real, place.imag]
        return earlier


def _filled(values: list[float], fallback: list[float]) -> list[float]:
    pairs = zip(values, fallback, strict=True)
    return [value if isfinite(value) else other for value, other in pairs]
