"""rosbag2's sqlite3 files, whole or not."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

from sse_ros.bags.sqlite_repair import journals, read_only, salvaged, with_journals
from sse_ros.bags.storage import (
    Block,
    Connection,
    Entry,
    Integers,
    Record,
    Storage,
    as_rows,
    full_type,
)

BLOCK_ROWS = 4096


class SqliteStorage(Storage):
    """Reads by row and sorts by block: the index of times is absent or damaged in some files."""

    MAGIC = b'SQLite format 3\0'

    def find_blocks(self) -> list[Block]:
        blocks: list[Block] = []
        with self._connect() as database:
            self._read_channels(database)
            query = 'SELECT id, topic_id, timestamp FROM messages ORDER BY id'
            for row, connection, received in database.execute(query):
                if type(received) is not int or (blocks and row < blocks[-1].stop):
                    raise sqlite3.DatabaseError('its rows are out of order')
                if not blocks or row - blocks[-1].first >= BLOCK_ROWS:
                    blocks.append(Block(row, row, received, received))
                blocks[-1].add(connection, received)
                blocks[-1].stop = row + 1
        return blocks

    def read_block(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Record]:
        return (record for record, _ in self._rows(block, wanted, itemgetter(0, 1)))

    def entries(self, block: Block, wanted: dict[int, Connection]) -> Iterator[Entry]:
        for record, connection in self._rows(block, wanted, itemgetter(1)):
            yield Entry(record, connection, record.received)

    def arrivals(self, block: Block) -> Integers:
        pairs: list[tuple[int, int]] = []
        query = 'SELECT topic_id, timestamp FROM messages WHERE id BETWEEN ? AND ? ORDER BY id'
        with suppress(sqlite3.Error), self._connect() as database:
            pairs.extend(database.execute(query, (block.first, block.stop - 1)))
        return as_rows(pairs)

    def _rows(
        self, block: Block, wanted: dict[int, Connection], order: Callable[[Any], Any]
    ) -> Iterator[tuple[Record, Connection]]:
        # Small messages come with the listing, for speed; large ones singly, to spare memory.
        query = (
            'SELECT timestamp, id, topic_id, CASE WHEN length(data) < 2048 THEN data END '
            f'FROM messages WHERE id BETWEEN ? AND ? AND topic_id IN ({",".join(map(str, wanted))})'
        )
        with self._connect() as database:
            rows: list[tuple[int, int, int, bytes | None]] = []
            try:
                rows.extend(database.execute(query, (block.first, block.stop - 1)))
            except sqlite3.DatabaseError:
                self.on_damage()
            for received, row, key, data in sorted(rows, key=order):
                if data is None:
                    with suppress(sqlite3.DatabaseError):
                        large = database.execute('SELECT data FROM messages WHERE id = ?', (row,))
                        (data,) = large.fetchone() or (None,)
                if isinstance(data, bytes):
                    yield Record(wanted[key].topic, wanted[key].type, received, data), wanted[key]
                else:
                    self.on_damage()

    def _connect(self) -> 'closing[sqlite3.Connection]':
        database = sqlite3.connect(read_only(self.path), uri=True, check_same_thread=False)
        database.text_factory = lambda text: text.decode(errors='replace')
        return closing(database)

    def _read_channels(self, database: sqlite3.Connection) -> None:
        definitions: dict[str, str] = {}
        try:
            query = 'SELECT topic_type, encoded_message_definition FROM message_definitions'
            definitions.update(database.execute(query))
        except sqlite3.OperationalError:
            pass  # the table came with Iron
        except sqlite3.DatabaseError:
            self.on_damage()
        topics = database.execute('SELECT * FROM topics')
        for values in topics:
            row = {c[0]: value or '' for c, value in zip(topics.description, values, strict=True)}
            self.connections[int(row['id'] or 0)] = Connection(
                str(row['name']),
                full_type(str(row['type'])),
                row.get('serialization_format') or 'cdr',
                str(definitions.get(row['type']) or ''),
                qos=row.get('offered_qos_profiles', ''),
                digest=row.get('type_description_hash', ''),
            )


def open_database(
    path: Path, on_damage: Callable[[], None], temporary: Callable[[], Path]
) -> SqliteStorage:
    """The database itself if it is whole, or else a repaired copy."""
    if journals(path):
        on_damage()
        path = with_journals(path, temporary())
    # SQLite would fill a torn last page up with zeros, unnoticed.
    with path.open('rb') as file:
        page = int.from_bytes(file.read(18)[16:], 'big')
    if path.stat().st_size % (page if page > 1 else 2**16) == 0:
        with suppress(sqlite3.DatabaseError):
            return SqliteStorage(path, on_damage)
    storage = SqliteStorage(salvaged(path, temporary()), on_damage)
    on_damage()
    return storage
