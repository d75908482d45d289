"""`sse inject`: a copy of a bag in which some sensors are attacked."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from math import isfinite
from pathlib import Path
from typing import Any

from sse_ros.bags.bag import Bag
from sse_ros.bags.storage import Entry
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.drill.attacks import Attack, Spoofer
from sse_ros.errors import InputError, suggest
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.playback.playback import unheard, with_progress
from sse_ros.playback.timeline import Selection, Timeline
from sse_ros.stream.models import make_readers
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.wheels import SpeedReader, SteeringReader

NO_TIME = -1  # of a message that a replay would not reach


def inject(
    bag: Bag, config: Config, names: Sequence[str], attack: Attack, selection: Selection, out: Path
) -> Counter[str]:
    """Returns how many messages of each sensor were changed or dropped. Warnings go to the bag."""
    selection.check_remap(config)
    topics = {source: selection.topic(bag, source) for source in config.sources}
    readers = make_readers(config, bag.describe)
    span = whole = Timeline(bag, topics.values(), selection)
    if selection.start or selection.end is not None:
        whole = Timeline(bag, topics.values(), replace(selection, start=None, end=None))
    attack = replace(attack, seconds=(span.last - span.first) / SECOND)
    if attack.jammed_ends and 2 * attack.jammed_ends >= attack.seconds:
        raise InputError(
            f'--jammed-ends: found {attack.jammed_ends:g}, expected less than half of the '
            f"attack's {attack.seconds:g} s"
        )
    attacker = _Attacker(bag, {r: topics[r.source] for r in readers}, names, attack, span.first)
    if attack.kind == 'replay' and span.first < nanoseconds(attack.amounts[0]):
        raise InputError(
            f'--replay: set --start to {attack.amounts[0]:g} or more, so that there is a past'
        )
    remembering: dict[str, list[Reader]] = {}  # by topic
    for reader in readers:
        if isinstance(reader, SpeedReader | SteeringReader):
            remembering.setdefault(topics[reader.source], []).append(reader)
    with BagWriter(out, like=bag) as writer:
        for entry, time in _timed(bag, whole):
            topic, kind = entry.record[:2]
            is_in_span = kind == bag.topics.get(topic) and 0 <= time <= span.last
            if is_in_span:
                _hear(bag, remembering.get(topic, []), entry, time)
            if is_in_span and topic in attacker.spoofers:
                attacker.attack(entry, time, writer)
            else:
                writer.copy(entry)
    idle = [name for name in names if not attacker.changed[name]]
    if idle:
        raise InputError(f'{idle[0]} has no message between --start and --end that can be read')
    bag.warnings += [f'{count} messages on {what}' for what, count in attacker.troubles.items()]
    return attacker.changed


def _hear(bag: Bag, readers: Sequence[Reader], entry: Entry, time: int) -> None:
    """An encoder needs its past counts, and a steering angle the speed."""
    for reader in readers:
        with suppress(InputError):
            reader.hear(bag.definitions.decode(entry.record.type, entry.record.data), time)


class _Attacker:
    """Attacks the named sensors, and leaves the others on their topics alone."""

    def __init__(
        self, bag: Bag, topics: dict[Reader, str], names: Sequence[str], attack: Attack, start: int
    ) -> None:
        self._bag, self._attack, self._start = bag, attack, start
        self._others = {r: topic for r, topic in topics.items() if r.source.name not in names}
        self.changed = Counter(dict.fromkeys(names, 0))  # messages, by sensor
        self.troubles: Counter[str] = Counter()  # messages, by their topic and what to say of them
        self.spoofers: dict[str, dict[Reader, Spoofer]] = {}  # by the bag's topic
        by_name = {reader.source.name: reader for reader in reversed(topics)}
        for name in names:
            if name not in by_name:
                raise InputError(f'--sensors: the config has no {name}; {suggest(name, by_name)}')
            reader, topic = by_name[name], topics[by_name[name]]
            if topic not in bag.topics:
                raise InputError(unheard(bag, reader.source, topic))
            self.spoofers.setdefault(topic, {})[reader] = Spoofer(name, reader.width, attack, start)

    def attack(self, entry: Entry, time: int, writer: BagWriter) -> None:
        topic, kind, _, data = entry.record
        try:
            message = self._bag.definitions.decode(kind, data)
        except InputError:
            if time >= self._start:
                self.troubles[f'{topic} cannot be decoded, and are left as they are'] += 1
            writer.copy(entry)
            return
        true = {reader: reader.values(message)[0] for reader in self.spoofers[topic]}
        for reader, spoofer in self.spoofers[topic].items():
            spoofer.observe(true[reader], time)
        is_jammed = self._attack.jams((time - self._start) / SECOND)
        if time < self._start:
            ours = []
        elif is_jammed:
            ours = [reader for reader in true if _is_of(reader, message)]
        else:
            ours = [reader for reader, values in true.items() if any(map(isfinite, values))]
        self.changed.update(reader.source.name for reader in ours)
        if not ours:
            writer.copy(entry)
        elif is_jammed:
            self._check_drop(topic, message)
        else:
            self._rewrite(entry, time, writer, {reader: true[reader] for reader in ours})

    def _check_drop(self, topic: str, message: Any) -> None:
        others = (reader for reader, own in self._others.items() if own == topic)
        lost = [reader.source.name for reader in others if _is_of(reader, message)]
        if lost:
            raise InputError(f'this attack removes whole messages, so name {", ".join(lost)} too')

    def _rewrite(
        self, entry: Entry, time: int, writer: BagWriter, true: dict[Reader, list[float]]
    ) -> None:
        topic, message = entry.record.topic, self._bag.decode(entry.record)
        try:
            for reader, values in true.items():
                reader.write(message, self.spoofers[topic][reader].falsify(values, time))
            writer.copy(entry, message)
        except (ArithmeticError, ValueError, struct.error) as error:
            raise InputError(
                f'the false value does not fit in {entry.record.type}: {error}'
            ) from None
        for reader, values in true.items():
            written, problem = reader.values(message)
            if sum(map(isfinite, written)) < sum(map(isfinite, values)):
                self.troubles[f'{topic} now count as missing samples: {problem}'] += 1


def _timed(bag: Bag, timeline: Timeline) -> Iterator[tuple[Entry, int]]:
    """Everything in the bag, with its time into it as a replay counts that."""
    legs, first = timeline.legs, timeline.legs[0]
    # Those that were received at time zero, where a replay has found them a place.
    early = takewhile(lambda r: r.received < first.time(first.part.start), timeline.records(first))
    placed = {(record.topic, record.data): record.received - first.origin for record in early}
    entries: Any = bag.entries()  # the bar needs only their receive times
    entries = with_progress(entries, min(leg.part.start for leg in legs), bag.end or 0)
    index = 0
    for entry in entries:
        received = entry.received
        if received <= 0:
            yield entry, placed.get((entry.record.topic, entry.record.data), NO_TIME)
            continue
        fitting = [leg for leg in legs if leg.part.start <= received <= leg.part.end]
        # Once the recorder's clock has stepped back, only the order of writing tells legs apart.
        if len(fitting) > 1:
            fitting.sort(key=lambda leg: max(leg.part.first - index, index + 1 - leg.part.stop))
        yield entry, fitting[0].time(received) - fitting[0].origin if fitting else NO_TIME
        index += 1


def _is_of(reader: Reader, message: Any) -> bool:
    """False for another publisher's message on a shared topic."""
    return any(field.is_in(message) for field in reader.fields)
