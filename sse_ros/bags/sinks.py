"""Writing one storage file, with what else the files that it copies hold besides messages."""

import re
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from mcap.reader import SeekingReader
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1

from sse_ros.bags.definitions import is_idl
from sse_ros.bags.sqlite_repair import read_only
from sse_ros.bags.storage import Connection, Entry
from sse_ros.errors import InputError


def _uncompressed(text: Any) -> Any:
    """A storage file has the recorder's metadata within it, and a copy is never compressed."""
    if not isinstance(text, str):
        return text
    return re.sub(r'(?m)^( *compression_(?:format|mode):).*', r'\1 ""', text)


class McapSink:
    NAME, SUFFIX = 'mcap', '.mcap'

    def __init__(
        self, path: Path, stack: ExitStack, originals: Sequence[Path], profile: str
    ) -> None:
        # Uncompressed, as `ros2 bag record` writes it: a reader can then skip the images.
        self._writer = Writer(
            stack.enter_context(path.open('xb')), compression=CompressionType.NONE
        )
        self._writer.start(profile=profile)
        self._schemas = {('', '', b''): 0}  # which means none
        for original in originals:
            self._copy_extras(original)
        stack.push(lambda failure, *_: None if failure else self._writer.finish())

    def _copy_extras(self, original: Path) -> None:
        with original.open('rb') as file, suppress(Exception):  # damage is reported by the reading
            reader = SeekingReader(file, record_size_limit=original.stat().st_size)
            for note in reader.iter_metadata():
                values = {key: _uncompressed(text) for key, text in note.metadata.items()}
                self._writer.add_metadata(note.name, values)
            for a in reader.iter_attachments():
                self._writer.add_attachment(a.create_time, a.log_time, a.name, a.media_type, a.data)

    def declare(self, connection: Connection) -> int:
        schema, details = connection.schema, dict(connection.details)
        if schema is None:
            text = connection.definition
            schema = connection.type, 'ros2idl' if is_idl(text) else 'ros2msg', text.encode()
            details = {'topic_type_hash': connection.digest} if connection.digest else {}
        if connection.encoding == 'cdr':
            details['offered_qos_profiles'] = connection.qos
        if schema not in self._schemas:
            self._schemas[schema] = self._writer.register_schema(*schema)
        key = self._schemas[schema]
        return self._writer.register_channel(connection.topic, connection.encoding, key, details)

    def add(self, key: int, entry: Entry) -> None:
        received, data = entry.record[2:]
        self._writer.add_message(key, received, data, entry.published, entry.sequence)


class SqliteSink:
    """It has the tables of the first original, which tell a reader what release wrote them."""

    NAME, SUFFIX = 'sqlite3', '.db3'
    TABLES = ('schema', 'metadata', 'topics', 'message_definitions')

    def __init__(
        self, path: Path, stack: ExitStack, originals: Sequence[Path], profile: str
    ) -> None:
        path.touch(exist_ok=False)
        stack.push(self._finish)
        self._new = sqlite3.connect(path)
        self._new.executescript("""
            PRAGMA journal_mode = OFF;
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
                                  timestamp INTEGER NOT NULL, data BLOB NOT NULL);
            CREATE INDEX timestamp_idx ON messages (timestamp ASC);""")
        self._columns: dict[str, list[str]] = {}
        self._copied: set[tuple[Any, ...]] = set()
        for original in originals:
            with closing(sqlite3.connect(read_only(original), uri=True)) as old:
                old.text_factory = lambda text: text.decode(errors='replace')
                for table in self.TABLES if original == originals[0] else self.TABLES[2:]:
                    self._copy_table(old, table)

    def _copy_table(self, old: sqlite3.Connection, table: str) -> None:
        try:
            about = old.execute(f'PRAGMA table_info({table})').fetchall()
            kinds = {name: kind for _, name, kind, *_ in about if f'{name}{kind}'.isidentifier()}
            rows = old.execute(f'SELECT {", ".join(kinds)} FROM {table}').fetchall()
        except sqlite3.DatabaseError:
            return  # an older release's, or damaged
        if table not in self._columns:
            own = (f'{n} {"INTEGER PRIMARY KEY" if n == "id" else k}' for n, k in kinds.items())
            self._new.execute(f'CREATE TABLE {table}({", ".join(own)})')
            self._columns[table] = [name for name in kinds if name != 'id']
        names = self._columns[table]
        insert = f'INSERT INTO {table}({", ".join(names)}) VALUES ({", ".join("?" * len(names))})'
        for row in (dict(zip(kinds, row, strict=True)) for row in rows):
            values = [_uncompressed(row.get(name, '')) for name in names]
            identity = (row.get('name'), row.get('type')) if table == 'topics' else values
            if (table, *identity) not in self._copied:
                self._copied.add((table, *identity))
                self._new.execute(insert, values)

    def declare(self, connection: Connection) -> int:
        query = 'SELECT id FROM topics WHERE name = ? AND type IN (?, ?)'
        names = connection.topic, connection.type, connection.type.replace('/msg/', '/')
        if not (row := self._new.execute(query, names).fetchone()):
            raise InputError(
                f'{connection.topic} is not in the sqlite3 files of the bag; name one file'
            )
        self._new.execute('UPDATE topics SET type = ? WHERE id = ?', (connection.type, row[0]))
        if 'offered_qos_profiles' in self._columns['topics']:
            update = 'UPDATE topics SET offered_qos_profiles = ? WHERE id = ?'
            self._new.execute(update + " AND offered_qos_profiles = ''", (connection.qos, row[0]))
        return row[0]

    def add(self, key: int, entry: Entry) -> None:
        self._new.execute('INSERT INTO messages VALUES (NULL, ?, ?, ?)', (key, *entry.record[2:]))

    def _finish(self, kind: Any, failure: BaseException | None, _: Any) -> None:
        try:
            with closing(self._new):
                if isinstance(failure, sqlite3.OperationalError):
                    raise failure
                self._new.commit()
        except sqlite3.OperationalError as error:  # such as a full disk
            raise InputError(f'cannot write the copy: {error}') from error


class Ros1Sink:
    NAME, SUFFIX = 'ros1', '.bag'

    def __init__(
        self, path: Path, stack: ExitStack, originals: Sequence[Path], profile: str
    ) -> None:
        self._writer = stack.enter_context(rosbag1.Writer(path))

    def declare(self, connection: Connection) -> Any:
        details = dict(connection.details)
        latching = details.get('latching')
        return self._writer.add_connection(
            connection.topic,
            connection.type,
            msgdef=connection.definition,
            md5sum=connection.digest or '*',
            callerid=details.get('callerid'),
            latching=None if latching is None else int(latching in ('1', 'true')),
        )

    def add(self, connection: Any, entry: Entry) -> None:
        self._writer.write(connection, *entry.record[2:])
