"""Files of length-prefixed records, grouped in chunks and indexed at the end: MCAP and ROS 1.

The libraries' readers cannot do this part. They refuse a file with no index or stop at the first
damage, and either copy every message of a chunk or keep an index of every message in memory.
"""

import bz2
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter, itemgetter
from typing import Any, BinaryIO

import lz4.frame
import numpy as np
import zstandard

from sse_ros.bags.storage import (
    Block,
    Connection,
    Entry,
    Integers,
    Record,
    Storage,
    as_rows,
    written_size,
)

BLOCK_BYTES = 2**19
MAX_INDEX_BYTES = 2**28  # a damaged length must not fill the memory

# Streaming decompressors, as these give the beginning of a chunk that was cut off.
DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    'zstd': lambda: zstandard.ZstdDecompressor().decompressobj(),
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}

# A message: its connection, its receive time, and the stream, offset and size of its data.
Found = tuple[int, int, BinaryIO, int, int]


class ChunkedStorage(Storage):
    MAGIC: bytes

    @abstractmethod
    def read_index(self, file: BinaryIO) -> list[Block]:
        """The blocks, as the file's index lists them; none or any error if it is of no use."""

    @abstractmethod
    def walk(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        """The offset and the messages of each outer record, noting connections and damage."""

    @abstractmethod
    def message_index(self, file: BinaryIO, block: Block) -> Iterator[Integers]:
        """For each connection of a chunk, rows of that connection, of times and of offsets."""

    def arrivals(self, block: Block) -> Integers:
        pairs: list[tuple[int, int]] = []
        with suppress(Exception), self.path.open('rb') as file:
            with suppress(Exception):  # an index spares unpacking the chunk
                index = np.hstack(list(self.message_index(file, block)))
                if set(index[0].tolist()) == block.connections:
                    return index[:2, np.argsort(index[2])]
            for _, messages in self.walk(file, block.first, block.stop):
                pairs.extend((key, time) for key, time, *_ in messages if time < 2**63)
        return as_rows(pairs)

    def find_blocks(self) -> list[Block]:
        with self.path.open('rb') as file:
            with suppress(Exception):  # a parser can fail in any way on a damaged index
                blocks = self.read_index(file)
                if blocks:
                    return blocks
            self.connections.clear()
            return self._scan(file)

    def _scan(self, file: BinaryIO) -> list[Block]:
        blocks: list[Block] = []
        size = written_size(self.path)
        for offset, messages in self._salvage(file, len(self.MAGIC), size):
            for connection, received, *_ in messages:
                if not blocks or offset - blocks[-1].first > BLOCK_BYTES:
                    if blocks:
                        blocks[-1].stop = offset
                    blocks.append(Block(offset, size, received, received))
                blocks[-1].add(connection, received)
        return blocks

    def read_block(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Record]:
        records, new = [], tuple.__new__  # a named tuple's own constructor is slow
        for key, received, stream, offset, size in self._wanted(block, wanted):
            stream.seek(offset)
            connection = wanted[key]
            records.append(
                new(Record, (connection.topic, connection.type, received, stream.read(size)))
            )
        records.sort(key=attrgetter('received'))
        yield from records

    def entries(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Entry]:
        for key, received, stream, offset, size in self._wanted(block, wanted):
            stream.seek(offset)
            record = Record(wanted[key].topic, wanted[key].type, received, stream.read(size))
            yield Entry(record, wanted[key], *self.sent(stream, offset, received))

    def sent(self, stream: BinaryIO, offset: int, received: int) -> tuple[int, int]:
        """The publish time and the sequence number of the message whose data is at `offset`."""
        return received, 0

    def _wanted(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Found]:
        seen, start, end = set[int](), block.start, block.end
        with self.path.open('rb') as file:
            for _, messages in self._salvage(file, block.first, block.stop):
                seen.update(map(itemgetter(0), messages))
                timely = [found for found in messages if start <= found[1] <= end]
                if len(timely) < len(messages):
                    self.on_damage()
                yield from [found for found in timely if found[0] in wanted]
        if block.connections - seen:
            self.on_damage()

    def _salvage(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        try:
            yield from self.walk(file, first, stop)
        except Exception:
            self.on_damage()
