"""A bag's messages on the clock that the robot went by.

That is the recorder's clock, or a simulator's where the bag has its `/clock`. Seconds into the bag
run on from one leg to the next.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from itertools import islice

from sse_ros.bags.bag import Bag, Record
from sse_ros.bags.passes import JITTER, Pass, Passes
from sse_ros.config.config import Config, Source
from sse_ros.errors import InputError, suggest
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds
from sse_ros.playback.clock_steps import Leg, simulated_legs

CLOCK = 'rosgraph_msgs/msg/Clock'
EARLY = 10 * SECOND  # how long before the first receive time a stamp can stand in for one
YEAR_2000 = 946_684_800 * SECOND  # an earlier time is a simulator's, or that of a clock never set
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
MAX_BRIEF_LEGS = 10  # more legs of under a second each mean that /clock has two publishers
VOTERS = 200  # the messages that tell which clock the stamps follow


@dataclass(frozen=True)
class Selection:
    """The part of a bag to use. Times are seconds into the bag."""

    remap: Mapping[str, str] = field(default_factory=dict)  # the config's topic to the bag's
    start: float | None = None
    end: float | None = None

    def limits(self) -> tuple[int, int]:
        """As nanoseconds into the bag."""
        start = self.start or 0
        if self.end is None:
            return nanoseconds(start), 2**64
        if self.end < start:
            raise InputError(f'--end: found {self.end:g}, expected a time after --start')
        return nanoseconds(start), nanoseconds(self.end)

    def topic(self, bag: Bag, source: Source) -> str:
        """The source's topic in the bag, which may name it with or without the leading slash."""
        remap = {old.lstrip('/'): new for old, new in self.remap.items()}
        name = remap.get(source.topic.lstrip('/'), source.topic)
        bare = name.lstrip('/')
        name = next((form for form in (name, f'/{bare}', bare) if form in bag.topics), name)
        found = bag.topics.get(name, source.type)
        if found != source.type:
            raise InputError(f'{source.key}.type: {name} carries {found}, not {source.type}')
        return name

    def check_remap(self, config: Config) -> None:
        topics = {source.topic.lstrip('/'): source.topic for source in config.sources}
        for old in self.remap:
            if old.lstrip('/') not in topics:
                raise InputError(
                    f'--remap: the config has no topic {old}; {suggest(old, topics.values())}'
                )


def largest_in_words(events: list[tuple[int, int]], by: str, at: str) -> str:
    """Each has a size and a time into the bag, which follow the words `by` and `at`."""
    size, time = (x / SECOND for x in max(events))
    often = f'{len(events)} times, at most ' if len(events) > 1 else ''
    return f'{often}{by} {size:.1f} s {at} {time:.1f} s'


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
        self.length = sum(leg.length for leg in legs)  # of the whole bag
        self.first = self.start - self.legs[0].origin  # the selection, as times into the bag
        self.last = self.end - self.legs[-1].origin

    @property
    def longest(self) -> Leg:
        return max(self.legs, key=lambda leg: leg.length)

    def utc(self, into: int) -> str | None:
        """The recorder's clock at a time into the bag, in ISO 8601, if it knew the date."""
        leg = next((leg for leg in self.legs if into + leg.origin <= leg.end), self.legs[-1])
        time = leg.received(into + leg.origin)
        if time <= YEAR_2000:
            return None
        date = EPOCH + timedelta(milliseconds=time // 10**6)
        return date.isoformat(timespec='milliseconds').replace('+00:00', 'Z')

    def records(self, leg: Leg) -> Iterator[Record]:
        """With `received` corrected, so that it never falls."""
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
                time = leg.time(time)
                record = record._replace(received=time)
            if time > end:
                break
            if time >= start:
                yield record

    def _select(self, legs: list[Leg], selection: Selection) -> list[Leg]:
        """The selected part of each leg, with its origin."""
        first, last = selection.limits()
        chosen: list[Leg] = []
        steps: list[tuple[int, int]] = []  # how far the clock went back, and when
        elapsed = 0
        for before, leg in zip([legs[0], *legs], legs, strict=False):
            origin = leg.start - elapsed
            start, end = max(leg.start, origin + first), min(leg.end, origin + last)
            if start < end or start == leg.start == leg.end == end:
                if chosen and before.end > leg.start:
                    steps.append((before.end - leg.start, elapsed))
                chosen.append(replace(leg, start=start, end=end, origin=origin))
            elapsed += leg.length
        if not chosen:
            raise InputError(
                f"--start and --end leave nothing of the bag's {elapsed / SECOND:.1f} s"
            )
        if steps:
            clock = '/clock' if self.simulated else "the recorder's clock"
            self.warnings.append(
                f'{clock} steps back {largest_in_words(steps, "by", "at")}; '
                "only a vehicle's state is kept there, and seconds into the bag keep counting"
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
        legs = [leg for part in self._passes.all for leg in simulated_legs(part, self._ticks(part))]
        if all(abs(leg.received(leg.end) - leg.end) < JITTER for leg in legs):
            return []
        if len(legs) > MAX_BRIEF_LEGS and sum(leg.length for leg in legs) < len(legs) * SECOND:
            self.warnings.append('/clock is ignored: it keeps stepping back, as two publishers do')
            return []
        return legs if self._stamps_follow(legs[0]) else []

    def _ticks(self, part: Pass) -> Iterator[tuple[int, int]]:
        """When each message of /clock came, and what it said."""
        names = [name for name in ('/clock', 'clock') if self._bag.topics.get(name) == CLOCK]
        if not names:
            return
        for record in self._passes.records(part, names[:1]):
            try:
                clock = self._bag.definitions.decode(record.type, record.data).clock
            except (InputError, AttributeError):
                continue
            if part.start <= record.received <= part.end:
                yield record.received, clock.sec * SECOND + clock.nanosec

    def _stamps_follow(self, leg: Leg) -> bool:
        """Whether most of the first stamps are nearer to /clock than to the recorder's clock."""
        start, votes = leg.received(leg.start), 0
        records = self._passes.records(leg.part, self._topics)
        for record in islice((r for r in records if r.received >= start), VOTERS):
            stamp = self._stamp(record)
            if stamp:
                nearer = abs(stamp - leg.time(record.received)) < abs(stamp - record.received)
                votes += 1 if nearer else -1
        return votes >= 0
