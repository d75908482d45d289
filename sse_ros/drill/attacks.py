"""The ways in which `sse inject` and `sse drill` make a sensor lie."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.reader import Reader

KINDS = ('bias', 'drift', 'scale', 'freeze', 'replay', 'dropout')


@dataclass(frozen=True)
class Attack:
    kind: str
    amounts: Sequence[float] = (0.0,)  # one, or one per field, in the units of the config


class Liar:
    """Rewrites one sensor's values."""

    def __init__(self, reader: Reader, attack: Attack, start: int) -> None:
        width = reader.width
        if len(attack.amounts) not in (1, width):
            raise InputError(
                f'--{attack.kind}: found {len(attack.amounts)} numbers, expected one, or one for '
                f'each of the {width} fields of {reader.source.name}'
            )
        self.reader, self._kind, self._start = reader, attack.kind, start
        self._amounts = list(attack.amounts) * (width // len(attack.amounts))
        self._past: deque[tuple[int, list[float]]] = deque()

    def watch(self, message: Any, time: int) -> list[float]:
        """Its honest values, which a freeze or a replay will need."""
        values = self.reader.values(message)[0]
        delay = nanoseconds(self._amounts[0]) if self._kind == 'replay' else 0
        frozen = self._kind == 'freeze' and time >= self._start and self._past
        # A field that this message lacks, perhaps as another publisher sends it, keeps its value.
        last = self._past[-1][1] if self._past else values
        pairs = zip(last, values, strict=True) if frozen else zip(values, last, strict=True)
        if any(map(isfinite, values)):
            self._past.append((time, [x if isfinite(x) else other for x, other in pairs]))
        while len(self._past) > 1 and self._past[1][0] <= time - delay:
            self._past.popleft()
        return values

    def lie(self, message: Any, values: list[float], time: int) -> None:
        self.reader.write(message, self.lies(values, time))

    def lies(self, values: list[float], time: int) -> list[float]:
        pairs = list(zip(values, self._amounts, strict=True))
        if self._kind == 'scale':
            lies = [value * factor for value, factor in pairs]
        elif self._kind in ('bias', 'drift'):
            share = 1 if self._kind == 'bias' else (time - self._start) / SECOND
            lies = [value + amount * share for value, amount in pairs]
        else:
            lies = self._past[0][1] if self._past else values
        return [lie if isfinite(v) else nan for v, lie in zip(values, lies, strict=True)]
