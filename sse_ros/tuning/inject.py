"""`sse inject`: a copy of a bag with an attack in it. All else is copied byte for byte."""

import struct
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from sse_ros.bags.bag import Bag
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.errors import InputError, suggest
from sse_ros.forensics.playback import Selection, unheard, with_progress
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.roles import make_readers
from sse_ros.tuning.attacks import Attack, Liar


def inject(
    bag: Bag, config: Config, names: Sequence[str], attack: Attack, selection: Selection, out: Path
) -> Counter[str]:
    """Returns how many messages of each sensor were changed or dropped."""
    selection.check_remap(config)
    start, end = selection.span(bag)
    sources = {source.name: source for source in reversed(config.sources)}
    readers = dict(zip(config.sources, make_readers(config, bag.describe), strict=True))
    liars: dict[str, list[Liar]] = {}
    for name in dict.fromkeys(names):
        if name not in sources:
            raise InputError(f'--sensors: the config has no {name}; {suggest(name, sources)}')
        if (topic := selection.topic(bag, sources[name])) not in bag.topics:
            raise InputError(unheard(bag, sources[name], topic))
        liars.setdefault(topic, []).append(Liar(readers[sources[name]], attack, start))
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
