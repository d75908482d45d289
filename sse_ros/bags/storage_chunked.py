"""Files of length-prefixed records, grouped in chunks and indexed at the end: MCAP and ROS 1.

The libraries' readers cannot do this part. They refuse a file with no index or stop at the first
damage, and either copy every message of a chunk or keep an index of every message in memory.
"""

import bz2
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any, BinaryIO

import lz4.frame
import zstandard

from sse_ros.bags.storage import Block, Channel, Record, Storage, written_size

BLOCK_BYTES = 2**19

# Streaming decompressors, as these give the beginning of a chunk that was cut off.
DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    'zstd': lambda: zstandard.ZstdDecompressor().decompressobj(),
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}

# A message: its channel, its receive time, and the stream, offset and size of its data.
Found = tuple[int, int, BinaryIO, int, int]


class ChunkedStorage(Storage):
    MAGIC: bytes

    @abstractmethod
    def read_index(self, file: BinaryIO) -> list[Block]:
        """The blocks, as the file's index lists them; none or any error if it is of no use."""

    @abstractmethod
    def walk(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        """The offset and the messages of each outer record, noting channels and damage."""

    def find_blocks(self) -> list[Block]:
        with self.path.open('rb') as file:
            with suppress(Exception):  # a parser can fail in any way on a damaged index
                if blocks := self.read_index(file):
                    return blocks
            self.channels.clear()
            return self._scan(file)

    def _scan(self, file: BinaryIO) -> list[Block]:
        blocks: list[Block] = []
        size = written_size(self.path)
        for offset, messages in self._salvage(file, len(self.MAGIC), size):
            for channel, received, *_ in messages:
                if not blocks or offset - blocks[-1].first > BLOCK_BYTES:
                    if blocks:
                        blocks[-1].stop = offset
                    blocks.append(Block(offset, size, received, received))
                blocks[-1].add(channel, received)
        return blocks

    def read_block(self, block: Block, wanted: dict[int, Channel]) -> Iterator[Record]:
        records, seen = [], set()
        with self.path.open('rb') as file:
            for _, messages in self._salvage(file, block.first, block.stop):
                for key, received, stream, offset, size in messages:
                    seen.add(key)
                    if not block.start <= received <= block.end:
                        self.on_damage()
                    elif channel := wanted.get(key):
                        stream.seek(offset)
                        data = stream.read(size)
                        records.append(Record(channel.topic, channel.type, received, data))
        if block.channels - seen:
            self.on_damage()
        yield from sorted(records, key=attrgetter('received'))

    def _salvage(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        try:
            yield from self.walk(file, first, stop)
        except Exception:
            self.on_damage()
