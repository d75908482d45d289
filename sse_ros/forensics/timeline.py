"""A bag's messages on the clock that the robot went by.

That is the recorder's clock, or a simulator's where the bag has its `/clock`. A leg is a stretch in
which that clock never steps back. Seconds into the bag run on from one leg to the next.
"""

from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from sse_ros.bags.bag import Bag, Record
from sse_ros.bags.clock_steps import JITTER, Pass, Passes
from sse_ros.config.config import Config, Source
from sse_ros.errors import InputError, suggest
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds

CLOCK = 'rosgraph_msgs/msg/Clock'
TICK = SECOND // 50  # the ticks that are kept are this far apart, or more
EARLY = 10 * SECOND  # how long before the first receive time a stamp can stand in for one
YEAR_2000 = 946_684_800 * SECOND  # an earlier time is a simulator's, or that of a clock never set


@dataclass(frozen=True)
class Selection:
    """The part of a bag to use. Times are seconds into the bag."""

    remap: Mapping[str, str] = field(default_factory=dict)  # the config's topic to the bag's
    start: float | None = None
    end: float | None = None

    def span(self, bag: Bag) -> tuple[int, int]:
        """As receive times."""
        legs = Timeline(bag, bag.topics, self).legs
        ends = [leg.received(time) for leg in legs for time in (leg.start, leg.end)]
        return min(ends), max(ends)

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


@dataclass(frozen=True)
class Leg:
    start: int  # by the robot's clock
    end: int
    part: Pass  # its `start` and `end` are the receive times of this leg's messages
    ticks: tuple[Sequence[int], Sequence[int]] | None = None  # when received, and what they said
    origin: int = 0  # a time less this is its time into the bag

    def time(self, received: int) -> int:
        return _between(received, *self.ticks) if self.ticks else received

    def received(self, time: int) -> int:
        return _between(time, *self.ticks[::-1]) if self.ticks else time


def _between(x: int, xs: Sequence[int], ys: Sequence[int]) -> int:
    """Interpolation in whole numbers, which holds still beyond the ends."""
    at = bisect_right(xs, x)
    if at in (0, len(xs)):
        return ys[max(at - 1, 0)]
    return ys[at - 1] + (ys[at] - ys[at - 1]) * (x - xs[at - 1]) // (xs[at] - xs[at - 1])


class Timeline:
    """These topics of a bag, in the selected part of it. It needs no config."""

    def __init__(self, bag: Bag, topics: Iterable[str], selection: Selection) -> None:
        self._bag, self._topics, self._passes = bag, set(topics), Passes(bag)
        self.warnings: list[str] = []
        if not self._passes.all:
            trouble = 'no messages' if bag.start is None else 'no receive time but zero'
            raise InputError(f'{bag.path} holds {trouble}')
        legs = self._simulated() or [Leg(part.start, part.end, part) for part in self._passes.all]
        self.simulated = legs[0].ticks is not None
        self._early = self._without_times(legs[0]) if self._passes.zeros else []
        if self._early:
            legs[0] = replace(legs[0], start=self._early[0].received)
        self.legs = self._select(legs, selection)
        self.start, self.end = self.legs[0].start, self.legs[-1].end
        self.length = sum(leg.end - leg.start for leg in legs)  # of the whole bag
        self.first = self.start - self.legs[0].origin  # the selection, as times into the bag
        self.last = self.end - self.legs[-1].origin

    @property
    def longest(self) -> Leg:
        return max(self.legs, key=lambda leg: leg.end - leg.start)

    def records(self, leg: Leg | None = None) -> Iterator[Record]:
        """Of one leg or of all, with `received` corrected. It falls only between two legs."""
        return self._read(leg) if leg else chain.from_iterable(map(self._read, self.legs))

    def utc(self, into: int) -> int | None:
        """The recorder's clock at a time into the bag, if it knew the date."""
        leg = next((leg for leg in self.legs if into + leg.origin <= leg.end), self.legs[-1])
        time = leg.received(into + leg.origin)
        return time if time > YEAR_2000 else None

    def _read(self, leg: Leg) -> Iterator[Record]:
        start, end, types = leg.start, leg.end, self._bag.topics
        first, last = leg.part.start, leg.part.end
        if first == self._passes.all[0].start:
            yield from (record for record in self._early if start <= record.received <= end)
        for record in self._passes.records(leg.part, self._topics):
            topic, kind, time, _ = record
            if time > last:
                break
            if time < first or kind != types[topic]:
                continue
            if leg.ticks:
                record = record._replace(received=(time := leg.time(time)))
            if time > end:
                break
            if time >= start:
                yield record

    def _select(self, legs: list[Leg], selection: Selection) -> list[Leg]:
        if selection.end is not None and selection.end < (selection.start or 0):
            raise InputError(f'--end: found {selection.end:g}, expected a time after --start')
        first = nanoseconds(selection.start or 0)
        last = 2**64 if selection.end is None else nanoseconds(selection.end)
        chosen: list[Leg] = []
        steps, length = [], 0
        for before, leg in zip([legs[0], *legs], legs, strict=False):
            origin = leg.start - length
            start, end = max(leg.start, origin + first), min(leg.end, origin + last)
            if start < end or start == leg.start == leg.end == end:
                if chosen:
                    steps.append((before.end - leg.start, length))
                chosen.append(replace(leg, start=start, end=end, origin=origin))
            length += leg.end - leg.start
        if not chosen:
            raise InputError(
                f"--start and --end leave nothing of the bag's {length / SECOND:.1f} s"
            )
        if steps := [step for step in steps if step[0] > 0]:
            size, time = (x / SECOND for x in max(steps))
            often = f'{len(steps)} times, at most ' if len(steps) > 1 else ''
            clock = '/clock' if self.simulated else "the recorder's clock"
            self.warnings.append(
                f'{clock} steps back {often}by {size:.1f} s at {time:.1f} s; the judging starts '
                'afresh there, and seconds into the bag count on'
            )
        return chosen

    def _stamp(self, record: Record) -> int:
        """Zero if it has none."""
        with suppress(InputError, AttributeError):
            if 'header' in self._bag.describe(record.type):
                return header_stamp(self._bag.definitions.decode(record.type, record.data))
        return 0

    def _without_times(self, leg: Leg) -> list[Record]:
        """A recorder that waits for /clock writes zero until it comes. Stamps can place those."""
        placed, lost = [], Counter[str]()
        for record in self._bag.records(self._topics):
            if record.received > 0:
                break
            stamp = self._stamp(record)
            if 0 < stamp <= leg.start + SECOND and leg.start - stamp <= EARLY:
                placed.append(record._replace(received=min(stamp, leg.start)))
            elif leg.start < SECOND:  # a simulation that was recorded from its start
                placed.append(record)
            else:
                lost[record.topic] += 1
        if lost:
            counts = ', '.join(f'{count} on {topic}' for topic, count in lost.items())
            self.warnings.append(f'messages with a receive time of zero are left out: {counts}')
        return sorted(placed, key=lambda record: record.received)

    def _simulated(self) -> list[Leg]:
        """The legs by /clock, if the bag has one that its stamps go by and its recorder did not."""
        names = [name for name in ('/clock', 'clock') if self._bag.topics.get(name) == CLOCK][:1]
        legs = [leg for part in self._passes.all if names for leg in self._ticked(part, names)]
        if not legs or all(abs(leg.received(leg.end) - leg.end) < JITTER for leg in legs):
            return []
        if len(legs) > 10 and sum(leg.end - leg.start for leg in legs) < len(legs) * SECOND:
            self.warnings.append('/clock is ignored: it keeps stepping back, as two publishers do')
            return []
        votes, leg = 0, legs[0]
        records = self._passes.records(leg.part, self._topics)
        for record in islice((r for r in records if r.received >= leg.received(leg.start)), 200):
            if stamp := self._stamp(record):
                nearer = abs(stamp - leg.time(record.received)) < abs(stamp - record.received)
                votes += 1 if nearer else -1
        return legs if votes >= 0 else []

    def _ticked(self, part: Pass, names: list[str]) -> Iterator[Leg]:
        runs: list[tuple[array[int], array[int]]] = []
        for record in self._passes.records(part, names):
            try:
                clock = self._bag.definitions.decode(record.type, record.data).clock
            except (InputError, AttributeError):
                continue
            if not part.start <= record.received <= part.end:
                continue
            time = clock.sec * SECOND + clock.nanosec
            if not runs or time < runs[-1][1][-1] - JITTER:
                runs.append((array('q'), array('q')))
            xs, ys = runs[-1]
            time = max(time, ys[-1]) if ys else time
            if len(xs) > 2 and xs[-1] - xs[-2] < TICK > record.received - xs[-1]:
                del xs[-1], ys[-1]
            xs.append(record.received)
            ys.append(time)
        edges = [part.start, *(xs[0] for xs, _ in runs[1:]), part.end + 1]
        for (xs, ys), first, stop in zip(runs, edges, edges[1:], strict=False):
            if ys[-1] > ys[0]:
                yield Leg(ys[0], ys[-1], part._replace(start=first, end=stop - 1), (xs, ys))
