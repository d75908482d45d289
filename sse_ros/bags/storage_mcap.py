"""MCAP files, whole or not. The format is specified at https://mcap.dev/spec."""

import struct
import zlib
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader

from sse_ros.bags.storage import Block, Connection, Integers, full_type
from sse_ros.bags.storage_chunked import DECOMPRESSORS, MAX_INDEX_BYTES, ChunkedStorage, Found

FRAME = struct.Struct('<BQ')  # opcode, length
MESSAGE = struct.Struct('<BQH4xQ8x')  # the frame, then the connection and the log time
SENT = struct.Struct('<I8xQ')  # the end of that: sequence number, publish time
CHUNK = struct.Struct('<16xQII')  # uncompressed size, checksum, length of the compression's name
INDEX = struct.Struct('<BQHI')  # the frame, then the connection and the size of its entries
BULKY = 2**14  # the mean message size of a chunk that is mostly images or point clouds


class McapStorage(ChunkedStorage):
    MAGIC = b'\x89MCAP0\r\n'

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        self._schemas = {0: records.Schema(id=0, data=b'', encoding='', name='')}  # 0 means none
        super().__init__(path, on_damage)

    def read_index(self, file: BinaryIO) -> list[Block]:
        size = self.path.stat().st_size
        file.seek(max(len(self.MAGIC), size - len(self.MAGIC)))
        if file.read() != self.MAGIC:
            self.on_damage()
            return []
        file.seek(0)
        summary = SeekingReader(file, record_size_limit=size).get_summary()
        if not summary or not summary.channels:
            return []
        self._schemas.update(summary.schemas)
        for connection in summary.channels.values():
            self._declare(connection)
        blocks = [
            Block(
                chunk.chunk_start_offset,
                chunk.chunk_start_offset + chunk.chunk_length,
                chunk.message_start_time,
                chunk.message_end_time,
                set(chunk.message_index_offsets),
            )
            for chunk in summary.chunk_indexes
        ]
        complete = not summary.statistics or summary.statistics.chunk_count == len(blocks)
        if not complete or any(block.connections - self.connections.keys() for block in blocks):
            return []
        # A chunk of declarations alone has no times; where all are like that, a scan decides.
        return [block for block in blocks if block.connections or block.end]

    def message_index(self, file: BinaryIO, block: Block) -> Iterator[Integers]:
        file.seek(block.stop)
        while True:
            opcode, _, key, size = INDEX.unpack(file.read(INDEX.size))
            if opcode != Opcode.MESSAGE_INDEX:
                return
            entries = np.frombuffer(file.read(min(size, MAX_INDEX_BYTES)), '<i8').reshape(-1, 2)
            yield np.vstack([np.full(len(entries), key), entries.T])

    def walk(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        while first < stop:
            file.seek(first)
            opcode, length = FRAME.unpack(file.read(FRAME.size))
            following = first + FRAME.size + length
            if opcode == Opcode.FOOTER and following + len(self.MAGIC) == stop:
                return
            if opcode == Opcode.CHUNK:
                yield first, self._chunk(file, min(following, stop), whole=following <= stop)
            else:
                yield first, self._messages(file, first, min(following, stop))
            first = following

    def sent(self, stream: BinaryIO, offset: int, received: int) -> tuple[int, int]:
        stream.seek(offset - SENT.size)
        sequence, published = SENT.unpack(stream.read(SENT.size))
        return published, sequence

    def _chunk(self, file: BinaryIO, stop: int, *, whole: bool) -> list[Found]:
        size, checksum, length = CHUNK.unpack(file.read(CHUNK.size))
        compression = file.read(min(length, 16)).decode()
        first = file.tell() + 8
        if not compression:
            messages = self._messages(file, first, stop)
            # Checking a chunk of images would mean reading what the filter is there to skip.
            if not checksum or size > BULKY * len(messages):
                return messages
        file.seek(first)
        data = file.read(stop - first)
        if compression:
            try:
                data = DECOMPRESSORS[compression]().decompress(data)
            except Exception:
                data = b''
            messages = self._messages(BytesIO(data), 0, len(data))
        # Flipped bits would pass for an attack, so a chunk that fails its check is dropped.
        if whole and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
            self.on_damage()
            return []
        return messages

    def _messages(self, stream: BinaryIO, first: int, stop: int) -> list[Found]:
        found: list[Found] = []
        message = int(Opcode.MESSAGE)  # looking up an enum's member is slow
        unpack, frame, head = MESSAGE.unpack_from, FRAME.size, MESSAGE.size
        window, origin, last = b'', first, -1  # some bytes, their offset, and the last head's
        try:
            while first < stop:
                if first > last:
                    origin = first
                    stream.seek(origin)
                    window = stream.read(min(stop - first, BULKY)).ljust(head, b'\0')
                    last = origin + len(window) - head
                opcode, length, key, time = unpack(window, first - origin)
                data, first = first + head, first + frame + length
                if not opcode or first > stop or (opcode == message and first < data):
                    raise EOFError
                if opcode == message:
                    found.append((key, time, stream, data, first - data))
                elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                    stream.seek(first - length)
                    fields = ReadDataStream(BytesIO(stream.read(length)))
                    if opcode == Opcode.SCHEMA:
                        schema = records.Schema.read(fields)
                        self._schemas.setdefault(schema.id, schema)
                    else:
                        self._declare(records.Channel.read(fields))
        except Exception:
            self.on_damage()
        return found

    def _declare(self, connection: records.Channel) -> None:
        schema = self._schemas[connection.schema_id]
        declared = Connection(
            connection.topic,
            full_type(schema.name),
            connection.message_encoding,
            schema.data.decode(errors='replace'),
            qos=connection.metadata.get('offered_qos_profiles', ''),
            digest=connection.metadata.get('topic_type_hash')
            or connection.metadata.get('md5sum', ''),
            details=tuple(connection.metadata.items()),
            schema=(schema.name, schema.encoding, schema.data),
        )
        self.connections.setdefault(connection.id, declared)
