"""A bag driving the estimator's clock and topics, as the node's executor would."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from tqdm import tqdm

from sse_ros.bags.bag import Bag, Record
from sse_ros.config.config import Config, Source
from sse_ros.errors import InputError, suggest
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.align import GARBLED
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

RARE = 0.02  # a share of late or unusable messages that is not worth a warning
MAX_GAP = 60 * SECOND  # a longer silence is jumped, not walked through


@dataclass(frozen=True)
class Selection:
    """The part of a bag to use. Times are seconds from its first message."""

    remap: Mapping[str, str] = field(default_factory=dict)  # the config's topic to the bag's
    start: float | None = None
    end: float | None = None

    def span(self, bag: Bag) -> tuple[int, int]:
        if bag.start is None or bag.end is None:
            raise InputError(f'{bag.path} holds no messages')
        if self.end is not None and self.end < (self.start or 0):
            raise InputError(f'--end: found {self.end:g}, expected a time after --start')
        start = bag.start + nanoseconds(self.start or 0)
        end = bag.end if self.end is None else min(bag.end, bag.start + nanoseconds(self.end))
        if start > end or (start == end and bag.start < bag.end):
            length = (bag.end - bag.start) / SECOND
            raise InputError(f"--start and --end leave nothing of the bag's {length:.1f} s")
        return start, end

    def topic(self, bag: Bag, source: Source) -> str:
        """The source's topic in the bag, which may name it with or without the leading slash."""
        remap = {old.lstrip('/'): new for old, new in self.remap.items()}
        name = remap.get(source.topic.lstrip('/'), source.topic)
        bare = name.lstrip('/')
        name = next((form for form in (name, f'/{bare}', bare) if form in bag.topics), name)
        if (found := bag.topics.get(name, source.type)) != source.type:
            raise InputError(f'{source.key}.type: {name} carries {found}, not {source.type}')
        return name

    def check_remap(self, config: Config) -> None:
        topics = {source.topic.lstrip('/'): source.topic for source in config.sources}
        for old in self.remap:
            if old.lstrip('/') not in topics:
                raise InputError(
                    f'--remap: the config has no topic {old}; {suggest(old, topics.values())}'
                )


def unheard(bag: Bag, source: Source, topic: str) -> str:
    others = [name for name in bag.topics if name != topic]
    state = 'has no messages' if topic in bag.topics else 'is not in the bag'
    return f'{source.key}.topic: {topic} {state}; {suggest(topic, others)}'


def with_progress(records: Iterable[Record], start: int, end: int) -> Iterator[Record]:
    """The records, with a bar on standard error if that is a terminal."""
    if not sys.stderr.isatty():
        yield from records
        return
    layout = '{l_bar}{bar}| {n:.0f}/{total:.0f} s of the bag [{elapsed}<{remaining}]'
    with tqdm(total=max((end - start) // SECOND, 1), bar_format=layout, leave=False) as bar:
        for record in records:
            if (done := (min(record.received, end) - start) // SECOND) > bar.n:
                bar.update(done - bar.n)
            yield record


class Playback:
    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        selection.check_remap(config)
        self.bag, self._config = bag, config
        self.start, self.end = selection.span(bag)
        self._topics = {source: selection.topic(bag, source) for source in config.sources}
        self._routes: dict[str, set[str]] = {}  # the bag's topic to the config's
        for source, topic in self._topics.items():
            self._routes.setdefault(topic, set()).add(source.topic)
        self._counts: Counter[str] = Counter()
        self._problems: dict[str, str] = {}
        self._require(lambda source: self._topics[source] in bag.topics)

    def _require(self, heard: Callable[[Source], bool]) -> None:
        """Some sensor, and every input that has no idle value."""
        groups: list[Sequence[Source]] = [self._config.sensors]
        groups += [[source] for source in self._config.inputs if source.idle is None]
        for group in groups:
            if not any(map(heard, group)):
                raise InputError(unheard(self.bag, group[0], self._topics[group[0]]))

    @property
    def warnings(self) -> list[str]:
        """Complete once the estimates have been read."""
        absent = [unheard(self.bag, s, t) for s, t in self._topics.items() if not self._counts[t]]
        problems = [f'{key}: {problem}' for key, problem in self._problems.items()]
        return [*self.bag.warnings, *absent, *problems]

    def estimates(self, estimator: Estimator) -> Iterator[Estimate]:
        """Each estimate, from just the messages that had been received when it fell due."""
        self._counts.clear()
        clock, due, usable = self.start, 0, False
        yield from estimator.advance(clock)
        for record in with_progress(self.bag.records(self._routes), self.start, self.end):
            if record.received > self.end:
                break
            if record.received < self.start or record.type != self.bag.topics[record.topic]:
                continue
            if record.received > due:
                yield from _advance(estimator, clock, record.received - 1)
                due = estimator.due
            clock = max(clock, record.received)
            self._counts[record.topic] += 1
            for topic in self._routes[record.topic]:
                usable |= estimator.add(topic, record.data, clock)
        yield from _advance(estimator, clock, self.end)
        self._require(lambda source: self._counts[self._topics[source]] > 0)
        for channel in estimator.channels:
            key, count = channel.source.key, channel.count
            if channel.garbled:  # however rare, as the bag is then damaged
                self._problems[key] = f'{GARBLED} ({channel.garbled} of {count} messages)'
            elif channel.faults > RARE * count:
                self._problems[key] = f'{channel.problem} ({channel.faults} of {count} messages)'
        if not usable:
            raise InputError(
                '; '.join(['no message in the bag could be used', *self.warnings[-1:]])
            )


def _advance(estimator: Estimator, clock: int, time: int) -> Iterator[Estimate]:
    walk_to = min(time, clock + estimator.span + MAX_GAP)
    while estimator.due <= walk_to:
        yield from estimator.advance(estimator.due)
    if walk_to < time:
        estimator.reset()
        yield from estimator.advance(time)
