"""ROS 1 bags of format 2.0, indexed or not."""

import re
import struct
from collections.abc import Iterator
from io import SEEK_CUR, BytesIO
from typing import BinaryIO

import numpy as np
from rosbags.rosbag1.reader import Header, Reader, RecordType, read_uint32

from sse_ros.bags.storage import Block, Connection, Integers, full_type
from sse_ros.bags.storage_chunked import DECOMPRESSORS, MAX_INDEX_BYTES, ChunkedStorage, Found

# The head of a message: three fields in any order. The parser for any record is much slower.
OP, CONN, TIME = rb'\x04\0\0\0op=\x02', rb'\t\0\0\0conn=(.{4})', rb'\r\0\0\0time=(.{8})'
USUAL = re.compile(rb'&\0\0\0(?:%b|%b|%b){3}(.{4})' % (OP, CONN, TIME), re.DOTALL)
USUAL_SIZE, NUMBERS = 46, struct.Struct('<4I')


class Ros1Storage(ChunkedStorage):
    MAGIC = b'#ROSBAG V2.0\n'

    def read_index(self, file: BinaryIO) -> list[Block]:
        try:
            return self._read_index(file)
        except Exception:
            self.on_damage()  # every finished bag has an index
            raise

    def _read_index(self, file: BinaryIO) -> list[Block]:
        file.seek(len(self.MAGIC))
        header = Header.read(file, RecordType.BAGHEADER)
        index = header.get_uint64('index_pos')
        if not index:
            raise EOFError
        file.seek(index)
        for _ in range(header.get_uint32('conn_count')):
            self._declare(Header.read(file, RecordType.CONNECTION), file)
        reader = Reader(self.path)
        reader.bio = file  # opening it would load the place of every message
        chunks = sorted(reader.read_chunk_info() for _ in range(header.get_uint32('chunk_count')))
        stops = [chunk.pos for chunk in chunks[1:]] + [index]
        return [
            Block(c.pos, stop, c.start_time, c.end_time - 1, set(c.connection_counts))
            for c, stop in zip(chunks, stops, strict=False)
            if c.connection_counts
        ]

    def message_index(self, file: BinaryIO, block: Block) -> Iterator[Integers]:
        file.seek(block.first)
        Header.read(file, RecordType.CHUNK)
        file.seek(read_uint32(file), SEEK_CUR)
        while file.tell() < block.stop:
            key = Header.read(file, RecordType.IDXDATA).get_uint32('conn')
            data = file.read(min(read_uint32(file), MAX_INDEX_BYTES))
            seconds, rest, offsets = np.frombuffer(data, '<u4').reshape(-1, 3).T.astype(np.int64)
            yield np.array([np.full(len(offsets), key), seconds * 10**9 + rest, offsets])

    def walk(self, file: BinaryIO, first: int, stop: int) -> Iterator[tuple[int, list[Found]]]:
        # The chunk that was open at a power cut has length 0: its records seem to follow it.
        while first < stop:
            file.seek(first)
            head = file.read(USUAL_SIZE)
            if len(head) == USUAL_SIZE and (usual := USUAL.fullmatch(head)):
                body = first + USUAL_SIZE
                key, seconds, rest, size = NUMBERS.unpack(b''.join(usual.groups()))
                if body + size > stop:
                    raise EOFError
                yield first, [(key, seconds * 10**9 + rest, file, body, size)]
                first = body + size
                continue
            file.seek(first)
            header = Header.read(file)
            size = read_uint32(file)
            body = file.tell()
            kind = header.get_uint8('op')
            if kind == RecordType.CHUNK:
                yield first, self._chunk(header, file, body, min(body + size, stop))
            elif body + size > stop:
                raise EOFError
            elif kind == RecordType.MSGDATA:
                yield (
                    first,
                    [(header.get_uint32('conn'), header.get_time('time'), file, body, size)],
                )
            elif kind == RecordType.CONNECTION:
                file.seek(body - 4)
                self._declare(header, file)
            first = body + size

    def _chunk(self, header: Header, stream: BinaryIO, first: int, stop: int) -> list[Found]:
        compression = header.get_string('compression')
        if compression != 'none':
            try:
                data = DECOMPRESSORS[compression]().decompress(stream.read(stop - first))
            except Exception:
                data = b''
            stream, first, stop = BytesIO(data), 0, len(data)
        if stop - first != header.get_uint32('size'):
            self.on_damage()
        return [found for _, inner in self._salvage(stream, first, stop) for found in inner]

    def _declare(self, header: Header, stream: BinaryIO) -> None:
        fields = Header.read(stream)
        connection = Connection(
            header.get_string('topic'),
            full_type(fields.get_string('type')),
            'ros1',
            fields['message_definition'].decode(errors='replace'),
            digest=fields.get_string('md5sum'),
            details=tuple(
                (key, fields[key].decode(errors='replace'))
                for key in ('callerid', 'latching')
                if key in fields
            ),
        )
        self.connections.setdefault(header.get_uint32('conn'), connection)
