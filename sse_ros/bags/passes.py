"""Where the recorder's clock stepped back, which only the order of writing shows.

Sorting such a bag by receive time would shuffle two stretches of the drive together. A pass is a
stretch between two steps, and is read by itself.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.bags.storage import Block, Integers, Record, Storage

JITTER = 50_000_000  # ns by which a recorder's threads may write out of order
BEHIND, AHEAD = 256, 64  # messages that tell a step from a stray time
MAX_STRAYS = 3  # messages in a row with a stray time
COMES_BACK = 0.9  # the share of a drop that the time regains at once after a stray


class Pass(NamedTuple):
    start: int  # its earliest and its latest receive time, zeros aside
    end: int
    first: int  # its messages, counted in the order of writing
    stop: int


class _Place(NamedTuple):
    """Where a block stands in the order of writing."""

    storage: Storage
    block: Block
    messages: range


class Passes:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._places: list[_Place] = []
        self._topics: dict[str, int] = {}
        self.all: list[Pass] = []
        self.zeros = False  # whether some receive time is zero
        held, done, base = np.empty((2, 0), np.int64), 0, 0  # `base` counts what precedes `held`
        for arrivals in self._arrivals():
            held = np.hstack([held, arrivals])
            done = self._cut(held, done, held.shape[1] - AHEAD, base)
            spare = max(done - BEHIND, 0)
            held, done, base = held[:, spare:], done - spare, base + spare
        self._cut(held, done, held.shape[1], base)

    def records(self, part: Pass, topics: Collection[str]) -> Iterator[Record]:
        """One pass in the order of its receive times. Those that are zero may come first."""
        if len(self.all) == 1:
            return self._bag.records(topics)
        return self._bag.merged(self._runs(range(part.first, part.stop), topics))

    def _runs(self, part: range, topics: Collection[str]) -> Iterator[tuple[int, Iterator[Record]]]:
        """The start and the records of each block, as far as they are in this pass."""
        for place in self._places:
            storage, block, messages = place
            wanted = {key: c for key, c in storage.connections.items() if c.topic in topics}
            if not wanted or max(messages.start, part.start) >= min(messages.stop, part.stop):
                continue
            if messages[0] in part and messages[-1] in part:
                yield block.start, storage.read_block(block, wanted)
            else:
                yield block.start, _sifted(place, part, topics)

    def _arrivals(self) -> Iterator[Integers]:
        """Of each block, a row of topics and a row of times."""
        count = 0
        for storage in _in_order([storage for storage in self._bag.storages if storage.blocks]):
            for block in sorted(storage.blocks, key=lambda block: block.first):
                self.zeros |= block.start <= 0
                keys, times = _written(storage, block)
                known, which = np.unique(keys, return_inverse=True)
                names = (getattr(storage.connections.get(k), 'topic', '') for k in known.tolist())
                topics = [self._topics.setdefault(name, len(self._topics)) for name in names]
                self._places.append(_Place(storage, block, range(count, count + len(times))))
                count += len(times)
                yield np.array([np.array(topics, np.int64)[which], times])

    def _cut(self, held: Integers, first: int, stop: int, base: int) -> int:
        """Deal these messages to passes. Returns how far that has got."""
        if stop <= first:
            return first
        times = held[1]
        drops = np.flatnonzero(np.diff(times) < -JITTER) + 1
        steps = [at for at in drops.tolist() if first <= at < stop and _is_step(held, at)]
        for low, high in pairwise(sorted({first, *steps, stop})):
            part = Pass(
                int(times[low:high].min()), int(times[low:high].max()), base + low, base + high
            )
            if self.all and low not in steps:
                old = self.all.pop()
                part = Pass(
                    min(old.start, part.start), max(old.end, part.end), old.first, part.stop
                )
            self.all.append(part)
        return stop


def _in_order(storages: list[Storage]) -> list[Storage]:
    """Files whose times do not overlap need no step to explain them, whatever their names."""
    spans = {s: (min(b.start for b in s.blocks), max(b.end for b in s.blocks)) for s in storages}
    by_time = sorted(storages, key=spans.__getitem__)
    apart = all(spans[one][1] <= spans[other][0] for one, other in pairwise(by_time))
    return by_time if apart else storages


def _is_step(held: Integers, at: int) -> bool:
    """Whether most topics go back, and stay back. A bag written topic by topic does not."""
    topics, times = held[:, at : at + AHEAD]
    before = dict(zip(*held[:, max(at - BEHIND, 0) : at].tolist(), strict=True))
    after = dict(zip(topics[::-1].tolist(), times[::-1].tolist(), strict=True))
    back = sum(after[topic] < before.get(topic, 0) for topic in topics.tolist())
    top, leaps = held[1, at - 1], np.diff(times)
    stray = (leaps > COMES_BACK * (top - times[0])) & (times[1:] >= top)
    return 2 * back > len(topics) and not stray[:MAX_STRAYS].any()


def _sifted(place: _Place, part: range, topics: Collection[str]) -> Iterator[Record]:
    """Of a block in which the clock steps, the records that are in this pass."""
    entries = place.storage.entries(place.block, place.storage.connections)
    timed = (entry.record for entry in entries if entry.received > 0)
    ours = (record for index, record in zip(place.messages, timed, strict=False) if index in part)
    yield from sorted((r for r in ours if r.topic in topics), key=lambda r: r.received)


def _written(storage: Storage, block: Block) -> Integers:
    """A block's arrivals, without those whose time is zero or out of its range."""
    arrivals = storage.arrivals(block)
    times = arrivals[1]
    return arrivals[:, (times >= max(block.start, 1)) & (times <= min(block.end, 2**63 - 1))]
