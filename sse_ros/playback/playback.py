"""A bag driving the estimator's clock and topics, as the node's executor would."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, tee
from statistics import median_low

from tqdm import tqdm

from sse_ros.bags.bag import Bag, Record
from sse_ros.config.config import Config, Source
from sse_ros.errors import InputError, suggest
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.clock_steps import MIN_SILENCE, Leg, forward_step
from sse_ros.playback.message_warnings import faults_in_words
from sse_ros.playback.timeline import Selection, Timeline, largest_in_words
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.estimator import Estimator

MAX_GAP = 600 * SECOND  # a longer silence is jumped, not walked through

Message = tuple[int, str, bytes]  # the clock, the config's topic, and the data
Windows = Iterator[Estimate | Samples]  # as `Estimator.pending` gives them


def unheard(bag: Bag, source: Source, topic: str) -> str:
    others = [name for name in bag.topics if name != topic]
    state = 'has no messages' if topic in bag.topics else 'is not in the bag'
    return f'{source.key}.topic: {topic} {state}; {suggest(topic, others)}'


def with_progress(records: Iterable[Record], start: int, end: int) -> Iterator[Record]:
    """The records, with a bar on standard error if that is a terminal."""
    return _with_bar(records, start, end) if sys.stderr.isatty() else iter(records)


def _with_bar(records: Iterable[Record], start: int, end: int) -> Iterator[Record]:
    layout = '{l_bar}{bar}| {n:.0f}/{total:.0f} s of the bag [{elapsed}<{remaining}]'
    with tqdm(total=max((end - start) // SECOND, 1), bar_format=layout, leave=False) as bar:
        for record in records:
            done = (min(record.received, end) - start) // SECOND
            if done > bar.n:
                bar.update(done - bar.n)
            yield record


class Playback:
    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        selection.check_remap(config)
        self.bag, self._config = bag, config
        self.topics = {source: selection.topic(bag, source) for source in config.sources}
        self._routes: dict[str, list[str]] = {}  # the bag's topic to the config's
        for topic, own in dict.fromkeys((t, s.topic) for s, t in self.topics.items()):
            self._routes.setdefault(topic, []).append(own)
        self.timeline = Timeline(bag, self._routes, selection)
        # Of the newest estimate: its stamp less `origin` is its time into the bag, and the
        # `awaited` sources may have had messages for it on their way when the recording stopped.
        self.origin = self.timeline.legs[0].origin
        self.awaited: set[str] = set()
        self._heard: set[str] = set()
        self._faults: dict[str, list[str]] = {}  # by the source's key
        self._gaps: list[tuple[int, int]] = []  # that were jumped: length and start
        self._steps: list[tuple[int, int]] = []  # of a vehicle's clock, forward: likewise
        self._require(lambda source: self.topics[source] in bag.topics)

    def _require(self, heard: Callable[[Source], bool]) -> None:
        """Some sensor, and every input that has no idle value."""
        groups: list[Sequence[Source]] = [self._config.sensors]
        groups += [[source] for source in self._config.inputs if source.idle is None]
        for group in groups:
            if not any(map(heard, group)):
                absent = unheard(self.bag, group[0], self.topics[group[0]])
                raise InputError('; '.join([*self.bag.warnings[-1:], absent]))

    @property
    def warnings(self) -> list[str]:
        """Complete once the estimates have been read."""
        absent = [unheard(self.bag, s, t) for s, t in self.topics.items() if t not in self._heard]
        warnings = [*self.bag.warnings, *self.timeline.warnings]
        if self._gaps:
            warnings.append(
                f'no message comes {largest_in_words(self._gaps, "for", "from")}: the recording '
                'paused, or its clock stepped forward; the estimator restarts after that'
            )
        if self._steps:
            warnings.append(
                f'no message comes {largest_in_words(self._steps, "for", "from")}, and the fixes '
                'go on from where they were; that is taken as a step of the clock, so the '
                "vehicle's state is kept"
            )
        faults = [fault for own in self._faults.values() for fault in own]
        return [*warnings, *absent, *faults]

    def warnings_about(self, source: Source) -> list[str]:
        """Those of the warnings that are about this source."""
        topic = self.topics[source]
        if topic not in self._heard:
            return [unheard(self.bag, source, topic)]
        return self._faults.get(source.key, [])

    @property
    def restarts(self) -> bool:
        """Whether a gap was too long for a vehicle's state. Known once all has been read."""
        return bool(self._gaps)

    def messages(self, leg: Leg | None = None) -> Iterator[Message]:
        """What the estimator is fed, in one leg or in all. Time falls only between two legs."""
        routes, hear = self._routes, self._heard.add
        for part in [leg] if leg else self.timeline.legs:
            records = with_progress(self.timeline.records(part), part.start, part.end)
            for name, _, received, data in records:
                hear(name)
                for topic in routes[name]:
                    yield received, topic, data

    def estimates(self, estimator: Estimator, ahead: int = 1) -> Iterator[Estimate]:
        """Each estimate, from just the messages that had been received when it fell due."""
        self._heard.clear()
        self._gaps.clear()
        self._steps.clear()
        legs = self.timeline.legs
        for before, leg in zip([None, *legs], legs, strict=False):
            if before:
                estimator.restart(leg.start - before.end)
            yield from self.feed(estimator, leg, self.messages(leg), ahead)
        self._require(lambda source: self.topics[source] in self._heard)
        self._faults = {c.source.key: list(faults_in_words(c)) for c in estimator.channels}
        if not any(channel.log.used for channel in estimator.channels):
            raise InputError(
                '; '.join(['no message in the bag could be used', *self.warnings[-1:]])
            )

    def feed(
        self, estimator: Estimator, leg: Leg, messages: Iterable[Message], ahead: int = 1
    ) -> Iterator[Estimate]:
        """The estimates of one leg, up to its last sample. An estimator that has run is reset.

        The estimator runs up to `ahead` windows ahead of them, which are then judged together.
        """
        if estimator.now is not None:
            estimator.reset()
        self.origin, self.awaited = leg.origin, set()
        for channel in estimator.channels:
            channel.log.origin = leg.origin
        for windows in (self._run(estimator, leg, messages), self._finish(estimator, leg.end)):
            while batch := list(islice(windows, ahead)):
                yield from estimator.judge_all(batch)

    def _run(self, estimator: Estimator, leg: Leg, messages: Iterable[Message]) -> Windows:
        clock, add = leg.start, estimator.add
        yield from estimator.pending(clock)
        due, (stream,) = estimator.due, tee(messages, 1)  # a copy of which can read ahead
        for message in stream:
            now, topic, data = message
            if now - clock >= MIN_SILENCE and (
                step := forward_step(estimator, clock, now, chain([message], tee(stream)[1]))
            ):
                yield from _walk(estimator, clock + estimator.latency)
                self._steps.append((now - clock, clock - self.origin))
                estimator.restart(step)
                yield from estimator.pending(now)
                due = estimator.due
            elif now > due:
                yield from self._advance(estimator, clock, now - 1)
                due = estimator.due
            clock = now
            add(topic, data, now)
        yield from self._advance(estimator, clock, leg.end)

    def _advance(self, estimator: Estimator, clock: int, time: int) -> Windows:
        reach = estimator.span + estimator.latency + 2 * estimator.period
        if time - clock > MAX_GAP + 3 * reach:
            yield from _walk(estimator, clock + reach)
            self._gaps.append((time - clock, clock - self.origin))
            estimator.restart()
            yield from estimator.pending(time - reach)
        yield from _walk(estimator, time)

    def _finish(self, estimator: Estimator, end: int) -> Windows:
        """The windows that were still waiting for late messages when the recording stopped."""
        channels = estimator.channels
        newest = [c.track.stamps[-1] for c in channels if c.track.stamps]
        if not newest:
            return
        recent = end - estimator.span
        self.awaited = {c.source.name for c in channels if c.received and c.received >= recent}
        until = max(min(end, max(newest)), median_low(newest))
        yield from _walk(estimator, until + estimator.period - estimator.dt + estimator.latency)


def _walk(estimator: Estimator, time: int) -> Windows:
    while (due := estimator.due) <= time:
        yield from estimator.pending(due)
