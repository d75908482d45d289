"""Repaired copies of sqlite3 files that were never closed, or that are cut off or damaged.

SQLite reaches rows through inner pages that it keeps moving towards the end of the file, so it may
find nothing at all in a file that was cut. The rows are then taken straight from the leaf pages,
whose layout is given at https://www.sqlite.org/fileformat2.html.
"""

import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from sse_ros.bags.storage import written_size

TABLE_LEAF = 13
INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type; 9 is the value 1


def read_only(path: Path) -> str:
    """A URI. With mode=ro, SQLite would still make -wal and -shm files beside the input."""
    return f'{path.absolute().as_uri()}?immutable=1'


def journals(path: Path) -> list[Path]:
    """The logs that SQLite left beside a database that was never closed."""
    logs = (path.with_name(path.name + ending) for ending in ('-wal', '-journal'))
    return [log for log in logs if log.is_file() and log.stat().st_size]


def with_journals(path: Path, copy: Path) -> Path:
    """A copy that has the database's logs applied."""
    shutil.copyfile(path, copy)
    for log in journals(path):
        shutil.copyfile(log, f'{copy}{log.name.removeprefix(path.name)}')
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(copy)) as database:
        database.execute('PRAGMA wal_checkpoint')
    return copy


def salvaged(path: Path, copy: Path) -> Path:
    """A new database with the topics and every whole message of a damaged one."""
    uri = copy.absolute().as_uri()
    with path.open('rb') as file, closing(sqlite3.connect(uri, uri=True)) as new, new:
        new.execute('PRAGMA writable_schema = ON')  # accept a file shorter than it claims
        new.execute('ATTACH ? AS old', (read_only(path),))
        new.execute('CREATE TABLE topics AS SELECT * FROM old.topics')
        with suppress(sqlite3.DatabaseError):
            new.execute('CREATE TABLE message_definitions AS SELECT * FROM old.message_definitions')
        (size,) = new.execute('PRAGMA old.page_size').fetchone()
        new.execute('DETACH old')
        new.execute('CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)')
        rows = _rows(file, size, written_size(path))
        new.executemany('INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)', rows)
    return copy


def _rows(file: BinaryIO, size: int, written: int) -> Iterator[tuple[int, int, int, bytes]]:
    pages = written // size  # a torn page is left out

    def read(number: int) -> bytes:
        if not 1 < number <= pages:
            raise IndexError
        file.seek((number - 1) * size)
        return file.read(size)

    for page in map(read, range(2, pages + 1)):
        for cell in range(int.from_bytes(page[3:5], 'big') if page[0] == TABLE_LEAF else 0):
            with suppress(LookupError, ValueError):  # another table's row, or an incomplete one
                at = int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell], 'big')
                length, at = _varint(page, at)
                row, at = _varint(page, at)
                if 0 < row < 2**62 and length < written:
                    yield row, *_message(_payload(page, at, length, read))


def _payload(page: bytes, at: int, length: int, read: Callable[[int], bytes]) -> bytes:
    if length <= len(page) - 35:
        return page[at : at + length]
    least = (len(page) - 12) * 32 // 255 - 23
    local = least + (length - least) % (len(page) - 4)
    local = local if local <= len(page) - 35 else least
    payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
    while len(payload) < length:  # the rest is in a chain of overflow pages
        page = read(int.from_bytes(link, 'big'))
        link = page[:4]
        payload += page[4:]
    return bytes(payload[:length])


def _message(payload: bytes) -> tuple[int, int, bytes]:
    """The topic, time and data of a row; only the table of messages has this shape."""
    header, key, *kinds = payload[:4]
    blob, at = _varint(payload, 4)
    start = at + sum(INTEGER_BYTES[kind] for kind in kinds)
    if key or at != header or blob != 12 + 2 * (len(payload) - start):
        raise ValueError
    middle = at + INTEGER_BYTES[kinds[0]]
    topic = int.from_bytes(payload[at:middle], 'big', signed=True) + (kinds[0] == 9)
    received = int.from_bytes(payload[middle:start], 'big', signed=True) + (kinds[1] == 9)
    return topic, received, payload[start:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    while data[at] > 127:
        value, at = value << 7 | data[at] & 127, at + 1
    return value << 7 | data[at], at + 1
