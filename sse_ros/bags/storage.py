"""What the storage formats share: a file is a list of blocks, read one at a time in time order."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


class Record(NamedTuple):
    """One message of a bag, still serialised."""

    topic: str
    type: str  # pkg/msg/Name
    received: int  # ns
    data: bytes


class Connection(NamedTuple):
    """A topic as one storage file declares it. MCAP calls this a channel."""

    topic: str
    type: str
    encoding: str = 'cdr'  # or 'ros1'
    definition: str = ''  # msg or IDL text; empty if the file has none
    qos: str = ''  # ROS 2: the offered profiles, as YAML
    digest: str = ''  # the type's hash: ROS 2's RIHS01, or ROS 1's MD5
    details: tuple[tuple[str, str], ...] = ()  # MCAP's metadata, or the rest of a ROS 1 connection
    schema: tuple[str, str, bytes] | None = None  # MCAP's name, encoding and data, as they stand


class Entry(NamedTuple):
    """A record with all else that its file says of it."""

    record: Record
    connection: Connection
    published: int  # ns; the receive time where the format keeps no other
    sequence: int = 0

    @property
    def received(self) -> int:
        return self.record.received


@dataclass(slots=True)
class Block:
    """A stretch of a file that is small enough to sort in memory."""

    first: int  # a byte offset or a row
    stop: int
    start: int  # the earliest and the latest receive time
    end: int
    connections: set[int] = field(default_factory=set)  # empty if unknown

    def add(self, connection: int, received: int) -> None:
        self.connections.add(connection)
        if received > self.end:
            self.end = received
        elif received < self.start:
            self.start = received


class Storage(ABC):
    """One storage file. It is open only while it is read, as a bag may have thousands."""

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        self.path = path
        self.on_damage = on_damage
        self.connections: dict[int, Connection] = {}
        self.blocks = self.find_blocks()
        if any(block.connections - self.connections.keys() for block in self.blocks):
            on_damage()

    @abstractmethod
    def find_blocks(self) -> list[Block]:
        """Locate the messages, and fill in `connections`."""

    @abstractmethod
    def read_block(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Record]:
        """The block's records on the wanted connections, in time order."""

    @abstractmethod
    def entries(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Entry]:
        """The same, in the order in which they were written."""

    @abstractmethod
    def arrivals(self, block: Block) -> Integers:
        """A row of connections and a row of receive times, in the order of writing.

        It says nothing of damage, which reading the messages will find.
        """

    def select(self, topics: Collection[str]) -> Iterator[tuple[Block, dict[int, Connection]]]:
        """Each block that may hold these topics, in the file's order, and their connections."""
        wanted = {key: c for key, c in self.connections.items() if c.topic in topics}
        for block in sorted(self.blocks, key=attrgetter('first')):
            if wanted and (not block.connections or not block.connections.isdisjoint(wanted)):
                yield block, wanted

    def read(self, topics: Collection[str]) -> Iterator[tuple[int, Iterator[Record]]]:
        """The start and the records, not yet read, of each block that may hold these topics."""
        for block, wanted in self.select(topics):
            yield block.start, self.read_block(block, wanted)


def in_time_order(runs: Iterable[tuple[int, Iterator[Record]]]) -> Iterator[Record]:
    """Merge sorted runs. Unlike heapq.merge, this begins no run before its start is reached."""
    heap: list[tuple[int, int, Record, Iterator[Record]]] = []

    def until(limit: float) -> Iterator[Record]:
        while heap and heap[0][0] <= limit:
            _, rank, record, rest = heap[0]
            yield record
            for following in rest:
                if len(heap) > 1 or following.received > limit:
                    heapq.heapreplace(heap, (following.received, rank, following, rest))
                    break
                yield following  # no other run overlaps this one, as is usual
            else:
                heapq.heappop(heap)

    for rank, (start, run) in enumerate(sorted(runs, key=itemgetter(0))):
        yield from until(start)
        if record := next(run, None):
            heapq.heappush(heap, (record.received, rank, record, run))
    yield from until(math.inf)


def as_rows(pairs: list[tuple[int, int]]) -> Integers:
    return np.array(pairs, np.int64).reshape(-1, 2).T


def written_size(path: Path) -> int:
    """The size less the zeros that a power cut may leave at the end, which would pass for data."""
    with path.open('rb') as file:
        for offset in reversed(range(0, path.stat().st_size, 2**16)):
            file.seek(offset)
            if data := file.read(2**16).rstrip(b'\0'):
                return offset + len(data)
    return 0


def full_type(name: str) -> str:
    """ROS 1 and the first ROS 2 releases wrote pkg/Name for pkg/msg/Name."""
    return name.replace('/', '/msg/') if name.count('/') == 1 else name
