"""Where the recorder's clock stepped back, which only the order of writing shows.

Sorting such a bag by receive time would shuffle two stretches of the drive together. A pass is a
stretch between two steps, and is read by itself.
"""

import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import copy
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from rosbags.rosbag1.reader import Header, RecordType, read_uint32

from sse_ros.bags.bag import Bag
from sse_ros.bags.storage import Block, Record, Storage
from sse_ros.bags.storage_chunked import ChunkedStorage
from sse_ros.bags.storage_mcap import McapStorage
from sse_ros.bags.storage_sqlite import SqliteStorage

JITTER = 50_000_000  # ns by which a recorder's threads may write out of order
BEHIND, AHEAD = 256, 64  # messages that tell a step from a stray time


class Pass(NamedTuple):
    start: int  # its earliest and its latest receive time, zeros aside
    end: int
    first: int  # its messages, counted in the order of writing
    stop: int


class Passes:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._places: list[tuple[Storage, Block, range]] = []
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
        view: Any = copy(self._bag)
        view._storages, view._promised = [_View(self._places, part)], {}
        return view.records(topics)

    def _arrivals(self) -> Iterator[np.ndarray]:
        """Of each block, a row of topics and a row of times."""
        count = 0
        for storage in _in_order([storage for storage in self._bag._storages if storage.blocks]):
            for block in sorted(storage.blocks, key=lambda block: block.first):
                self.zeros |= block.start <= 0
                keys, times = _written(storage, block)
                known, which = np.unique(keys, return_inverse=True)
                names = (getattr(storage.channels.get(k), 'topic', '') for k in known.tolist())
                topics = [self._topics.setdefault(name, len(self._topics)) for name in names]
                self._places.append((storage, block, range(count, count := count + len(times))))
                yield np.array([np.array(topics, np.int64)[which], times])

    def _cut(self, held: np.ndarray, first: int, stop: int, base: int) -> int:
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


def _is_step(held: np.ndarray, at: int) -> bool:
    """Whether most topics go back, and stay back. A bag written topic by topic does not."""
    topics, times = held[:, at : at + AHEAD]
    before = dict(zip(*held[:, max(at - BEHIND, 0) : at].tolist(), strict=True))
    after = dict(zip(topics[::-1].tolist(), times[::-1].tolist(), strict=True))
    back = sum(after[topic] < before.get(topic, 0) for topic in topics.tolist())
    top, leaps = held[1, at - 1], np.diff(times)
    stray = (leaps > 0.9 * (top - times[0])) & (times[1:] >= top)
    return 2 * back > len(topics) and not stray[:3].any()


class _View:
    """The blocks of one pass, as if they were a storage file."""

    def __init__(self, places: list[tuple[Storage, Block, range]], part: Pass) -> None:
        self._places, self._part = places, range(part.first, part.stop)

    def read(self, topics: Collection[str]) -> Iterator[tuple[int, Iterator[Record]]]:
        for storage, block, place in self._places:
            wanted = {key: c for key, c in storage.channels.items() if c.topic in topics}
            if wanted and max(place.start, self._part.start) < min(place.stop, self._part.stop):
                if place[0] in self._part and place[-1] in self._part:
                    yield block.start, storage.read_block(block, wanted)
                else:
                    yield block.start, self._sift(storage, block, place, topics)

    def _sift(
        self, storage: Storage, block: Block, place: range, topics: Collection[str]
    ) -> Iterator[Record]:
        timed = (
            e.record for e in storage.entries(block, storage.channels) if e.record.received > 0
        )
        ours = (record for index, record in zip(place, timed, strict=False) if index in self._part)
        yield from sorted((r for r in ours if r.topic in topics), key=lambda r: r.received)


def _written(storage: Storage, block: Block) -> np.ndarray:
    """A row of channels and a row of receive times, in the order of writing and without zeros."""
    found = _listed(storage, block)
    return found[:, (found[1] >= max(block.start, 1)) & (found[1] <= min(block.end, 2**63 - 1))]


def _listed(storage: Storage, block: Block) -> np.ndarray:
    pairs: list[tuple[int, int]] = []
    with suppress(Exception):  # reading the messages will tell of any damage
        if isinstance(storage, SqliteStorage):
            query = 'SELECT topic_id, timestamp FROM messages WHERE id BETWEEN ? AND ? ORDER BY id'
            with storage._connect() as database:
                pairs.extend(database.execute(query, (block.first, block.stop - 1)))
        elif isinstance(storage, ChunkedStorage):
            index = _mcap_index if isinstance(storage, McapStorage) else _ros1_index
            with storage.path.open('rb') as file:
                with suppress(Exception):  # an index spares unpacking the chunk
                    found = np.hstack(list(index(file, block)))
                    if set(found[0].tolist()) == block.channels:
                        return found[:2, np.argsort(found[2])]
                for _, messages in storage.walk(file, block.first, block.stop):
                    pairs.extend((m[0], m[1]) for m in messages if m[1] < 2**63)
    return np.array(pairs, np.int64).reshape(-1, 2).T


def _mcap_index(file: BinaryIO, block: Block) -> Iterator[np.ndarray]:
    """For each channel of a chunk, rows of that channel, of times and of offsets."""
    file.seek(block.stop)
    while (head := struct.unpack('<BQHI', file.read(15)))[0] == 7:  # a message index
        entries = np.frombuffer(file.read(min(head[3], 2**28)), '<i8').reshape(-1, 2).T
        yield np.vstack([np.full(entries.shape[1], head[2]), entries])


def _ros1_index(file: BinaryIO, block: Block) -> Iterator[np.ndarray]:
    file.seek(block.first)
    Header.read(file, RecordType.CHUNK)
    file.seek(read_uint32(file), 1)
    while file.tell() < block.stop:
        channel = Header.read(file, RecordType.IDXDATA).get_uint32('conn')
        entries = np.frombuffer(file.read(min(read_uint32(file), 2**28)), '<u4').reshape(-1, 3)
        seconds, rest, offsets = entries.T.astype(np.int64)
        yield np.array([np.full(len(entries), channel), seconds * 10**9 + rest, offsets])
