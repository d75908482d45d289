"""`sse inject`: a copy of a bag with an attack in it. All else is copied byte for byte."""

import struct
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan
from pathlib import Path
from typing import Any

from sse_ros.bags.bag import Bag
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.errors import InputError, suggest
from sse_ros.forensics.playback import Selection, unheard, with_progress
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.reader import Reader

KINDS = ('bias', 'drift', 'scale', 'freeze', 'replay', 'dropout')


@dataclass(frozen=True)
class Attack:
    kind: str
    amounts: Sequence[float] = (0.0,)  # one, or one per field, in the units of the config


class _Liar:
    """Rewrites one sensor's values."""

    def __init__(self, reader: Reader, attack: Attack, start: int) -> None:
        width = len(reader.fields)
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
        if not frozen and any(map(isfinite, values)):
            self._past.append((time, values))
        while len(self._past) > 1 and self._past[1][0] <= time - delay:
            self._past.popleft()
        return values

    def lie(self, message: Any, values: list[float], time: int) -> None:
        pairs = list(zip(values, self._amounts, strict=True))
        if self._kind == 'scale':
            lies = [value * factor for value, factor in pairs]
        elif self._kind in ('bias', 'drift'):
            share = 1 if self._kind == 'bias' else (time - self._start) / SECOND
            lies = [value + amount * share for value, amount in pairs]
        else:
            lies = self._past[0][1] if self._past else values
        self.reader.write(
            message, [lie if isfinite(v) else nan for v, lie in zip(values, lies, strict=True)]
        )


def inject(
    bag: Bag, config: Config, names: Sequence[str], attack: Attack, selection: Selection, out: Path
) -> Counter[str]:
    """Returns how many messages of each sensor were changed or dropped."""
    selection.check_remap(config)
    start, end = selection.span(bag)
    sources = {source.name: source for source in reversed(config.sources)}
    liars: dict[str, list[_Liar]] = {}
    for name in dict.fromkeys(names):
        if name not in sources:
            raise InputError(f'--sensors: the config has no {name}; {suggest(name, sources)}')
        if (topic := selection.topic(bag, sources[name])) not in bag.topics:
            raise InputError(unheard(bag, sources[name], topic))
        reader = Reader(config, sources[name], bag.describe)
        liars.setdefault(topic, []).append(_Liar(reader, attack, start))
    if attack.kind == 'replay' and start - nanoseconds(attack.amounts[0]) < (bag.start or 0):
        raise InputError(
            f'--replay: set --start to {attack.amounts[0]:g} or more, so that there is a past'
        )
    if attack.kind == 'dropout':
        _refuse_shared_dropout(config, names)
    changed: Counter[str] = Counter()
    with BagWriter(out, like=bag) as writer:
        for record in with_progress(bag.records(), bag.start or 0, bag.end or 0):
            ours = liars.get(record.topic, []) if record.received <= end else []
            active = bool(ours) and record.received >= start
            changed.update(liar.reader.source.name for liar in ours if active)
            if active and attack.kind == 'dropout':
                continue
            message = bag.decode(record) if ours else None
            try:
                for liar in ours:
                    values = liar.watch(message, record.received)
                    if active:
                        liar.lie(message, values, record.received)
                writer.copy(record, message if active else None)
            except (ArithmeticError, ValueError, struct.error) as error:
                raise InputError(f'the lie does not fit in {record.type}: {error}') from None
    if idle := [name for name in names if not changed[name]]:
        raise InputError(f'{idle[0]} has no message between --start and --end')
    return changed


def _refuse_shared_dropout(config: Config, names: Sequence[str]) -> None:
    topics = {source.topic for source in config.sources if source.name in names}
    if others := [s.name for s in config.sources if s.topic in topics and s.name not in names]:
        raise InputError(f'--dropout removes whole messages, so name {", ".join(others)} too')
