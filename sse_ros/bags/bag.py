"""A bag as it comes: any storage format, split or compressed, with its metadata or without."""

import errno
import re
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, BinaryIO

import yaml
import zstandard

from sse_ros.bags.definitions import Definitions
from sse_ros.bags.sqlite_repair import journals
from sse_ros.bags.storage import Connection, Entry, Record, Storage, in_time_order
from sse_ros.bags.storage_chunked import DECOMPRESSORS
from sse_ros.bags.storage_mcap import McapStorage
from sse_ros.bags.storage_ros1 import Ros1Storage
from sse_ros.bags.storage_sqlite import SqliteStorage, open_database
from sse_ros.errors import InputError
from sse_ros.messages.editing import editable
from sse_ros.messages.schema import Member

METADATA = 'metadata.yaml'
STORAGE_NAME = re.compile(r'[^.].*\.(mcap|db3|bag|bag\.active)(\.zstd)?', re.DOTALL)
ZSTD = b'\x28\xb5\x2f\xfd'  # no CDR message begins like this
HEAD = 2**16  # bytes: SQLite's largest page, and the first page holds the schema
ROSBAG2_COLUMN = b'serialization_format'  # tells rosbag2's database from any other


class Bag:
    """The messages of a bag's folder, of its metadata.yaml, or of one storage file.

    The storage files decide what is in it. The metadata, which often disagrees with them, only
    says which files to read and how many messages to expect.
    """

    def __init__(self, path: Path | str, msg_paths: Iterable[Path | str] = ()) -> None:
        """`msg_paths` are files or folders with the types that the bag does not define."""
        self.path = Path(path)
        self.files: list[Path] = []  # every input that is read
        self.warnings: list[str] = []  # may grow while reading
        self._damaged: list[str] = []  # the warnings that tell of a lost file, or part of one
        self.metadata: dict[str, Any] = {}  # as metadata.yaml has it
        self._promised: dict[str, int] = {}
        self._scratch: TemporaryDirectory[str] | None = None
        self._copies = 0
        try:
            self.storages = self._open_all(self._locate())
            self._declare(msg_paths)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise InputError(f'cannot read the bag {path}: {error.strerror}') from error
            raise
        blocks = [block for storage in self.storages for block in storage.blocks]
        self.start = min((block.start for block in blocks), default=None)  # receive time, ns
        self.end = max((block.end for block in blocks), default=None)

    def __enter__(self) -> 'Bag':
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Delete the temporary copies of compressed or damaged files."""
        if self._scratch:
            self._scratch.cleanup()

    def records(self, topics: Iterable[str] | None = None) -> Iterator[Record]:
        """The messages on these topics, or on all, in the order of their receive times."""
        wanted = self.topics.keys() & (self.topics if topics is None else topics)
        counts = dict.fromkeys(wanted, 0)
        with self._reading(counts, everything=topics is None):
            for record in in_time_order(run for s in self.storages for run in s.read(wanted)):
                if record.data[:4] != ZSTD:
                    counts[record.topic] += 1
                    yield record
                elif plain := self._unpacked(record):
                    counts[record.topic] += 1
                    yield plain

    def merged(self, runs: Iterable[tuple[int, Iterator[Record]]]) -> Iterator[Record]:
        """As `records`, but of some blocks only: each run is a start and its records."""
        with self._as_input_errors():
            yield from filter(None, map(self._unpacked, in_time_order(runs)))

    def entries(self, topics: Iterable[str] | None = None) -> Iterator[Entry]:
        """What was recorded on these topics, or on all, of any kind, in the order of writing."""
        wanted = self._declared & set(self._declared if topics is None else topics)
        counts = dict.fromkeys(wanted, 0)
        with self._reading(counts, everything=topics is None):
            for storage in self.storages:
                for block, connections in storage.select(wanted):
                    for entry in storage.entries(block, connections):
                        if record := self._unpacked(entry.record):
                            counts[record.topic] += 1
                            yield entry if record is entry.record else entry._replace(record=record)

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise InputError(f'cannot read the bag {self.path}: {error}') from error

    @contextmanager
    def _reading(self, counts: Mapping[str, int], *, everything: bool) -> Iterator[None]:
        """Once some topics have been read to the end, says what the metadata promised beyond."""
        with self._as_input_errors():
            yield
        for topic, promised in self._promised.items():
            count = counts.get(topic, promised if topic in self._declared else 0)
            if count < promised:
                self._warn(f'{topic} has {count} of the {promised} messages in {METADATA}')
        if everything and not any(counts.values()) and self._damaged:
            raise self._unreadable()

    def _unpacked(self, record: Record) -> Record | None:
        if self.ros1 or not record.data.startswith(ZSTD):
            return record
        try:
            return record._replace(data=DECOMPRESSORS['zstd']().decompress(record.data))
        except zstandard.ZstdError:
            self._warn(f'{record.topic} has messages that cannot be decompressed')
            return None

    def decode(self, record: Record) -> Any:
        """The message in a record, as objects that can be changed."""
        try:
            return editable(self.definitions.decoder, record.type, record.data)
        except InputError as error:
            time = record.received / 1e9
            raise InputError(f'the message on {record.topic} at {time:.3f} s: {error}') from error

    def describe(self, name: str) -> Mapping[str, Member]:
        """The members of a message type, as this bag has it."""
        return self.definitions.describe(name)

    def _warn(self, text: str) -> None:
        line = ' '.join(text.split())
        if line not in self.warnings:
            self.warnings.append(line)

    def _unreadable(self) -> InputError:
        causes = [*self._damaged, f'{METADATA} lists messages, but the storage files hold none']
        return InputError(f'no message can be read from the bag {self.path}: {causes[0]}')

    def _locate(self) -> list[Path]:
        if self.path.name == METADATA and self.path.is_file():
            self.path = self.path.parent
        if not self.path.is_dir():
            self.path.stat()
            return [self.path]
        unlisted = _storage_files(self.path)
        listed = self._listed_files(unlisted)
        if not listed and not unlisted:
            inner = min(self.path.glob(f'*/{METADATA}'), default=None)
            hint = f'; did you mean {inner.parent}?' if inner else ''
            raise InputError(f'{self.path} holds no .mcap, .db3 or .bag file{hint}')
        if not listed:
            return sorted(unlisted.values(), key=_natural)
        for path in unlisted.values():
            self._warn(f'{path.name} is not named in {METADATA} and is left out')
        return sorted(listed, key=_natural)

    def _listed_files(self, present: dict[str, Path]) -> list[Path]:
        """The files that the metadata names. They are taken out of `present`."""
        listed = []
        for name in self._read_metadata():
            other_form = present.pop(name.removesuffix('.zstd'), None)
            path = self.path / name if (self.path / name).exists() else other_form
            if path:
                listed.append(path)
            else:
                self._lose(f'{name} is named in {METADATA} but is missing')
        return listed

    def _read_metadata(self) -> list[str]:
        """The names of the storage files."""
        path = self.path / METADATA
        if not path.is_file():
            self._warn(f'there is no {METADATA}: the recording may have been cut short')
            return []
        try:
            text = path.read_bytes()
            self.files.append(path)
            metadata = yaml.safe_load(text)['rosbag2_bagfile_information']
            # Old versions put the folder's name, as it was then, before each file's.
            names = [re.split(r'[/\\]', name)[-1] for name in metadata['relative_file_paths']]
            self._promised = {
                str(topic['topic_metadata']['name']): int(topic['message_count'])
                for topic in metadata.get('topics_with_message_count') or ()
            }
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            self._warn(f'{METADATA} is unreadable; reading every storage file beside it')
            return []
        self.metadata = metadata
        return [name for name in dict.fromkeys(names) if name]

    def _lose(self, cause: str) -> None:
        if cause not in self._damaged:
            self._damaged.append(cause)
            self._warn(cause)

    def _open_all(self, paths: list[Path]) -> list[Storage]:
        storages = [storage for path in paths if (storage := self._open(path))]
        if not any(s.blocks for s in storages) and (self._damaged or any(self._promised.values())):
            raise self._unreadable()
        return storages

    def _open(self, path: Path) -> Storage | None:
        def on_damage() -> None:
            self._lose(f'{path.name} is cut off or damaged, so messages may be missing')

        try:
            head = _head(path)
        except OSError as error:
            self._lose(f'{path.name} cannot be read: {error.strerror}')
            return None
        self.files += [path, *journals(path)]
        try:
            return self._open_as(head, path, on_damage)
        except (OSError, sqlite3.Error, KeyError, ValueError) as error:
            if _is_disk_full(error):
                raise InputError(
                    f'no room for {path.name} in {gettempdir()}; set TMPDIR'
                ) from error
            self._lose(f'{path.name} is damaged or is not a bag file ({error})')
            return None

    def _open_as(self, head: bytes, path: Path, on_damage: Callable[[], None]) -> Storage | None:
        """As the format that its first bytes tell."""
        plain = path
        if head.startswith(ZSTD):
            plain = self._temporary()
            with _open_zstd(path) as packed, plain.open('wb') as copy:
                try:
                    shutil.copyfileobj(packed, copy)
                except zstandard.ZstdError:
                    on_damage()
            head = _head(plain)
        if head.startswith(SqliteStorage.MAGIC):
            return open_database(plain, on_damage, self._temporary)
        for kind in (McapStorage, Ros1Storage):
            if head.startswith(kind.MAGIC):
                return kind(plain, on_damage)
        if head:
            self._lose(f'{path.name} is not an MCAP, sqlite3 or ROS 1 bag file')
        elif plain == path:
            self._lose(f'{path.name} is empty')
        else:
            on_damage()
        return None

    def _temporary(self) -> Path:
        self._scratch = self._scratch or TemporaryDirectory(prefix='sse-bag-')
        self._copies += 1
        return Path(self._scratch.name, str(self._copies))

    def _usable_connections(self) -> list[Connection]:
        """Those on topics that carry nothing but ROS messages."""
        connections = [c for storage in self.storages for c in storage.connections.values()]
        self._declared = {connection.topic for connection in connections}
        skipped = {c.topic for c in connections if not _is_ros_message(c)}
        usable = [connection for connection in connections if connection.topic not in skipped]
        if connections and not usable:
            raise InputError(f'{self.path} holds no topic of ROS messages')
        return usable

    def _declare(self, msg_paths: Iterable[Path | str]) -> None:
        self._usable = usable = self._usable_connections()
        if len({connection.encoding for connection in usable}) > 1:
            raise InputError(f'{self.path} mixes ROS 1 and ROS 2 messages; name one file')
        self.ros1 = any(connection.encoding == 'ros1' for connection in usable)
        self.topics: dict[str, str] = {}
        texts: dict[str, str] = {}
        for connection in usable:
            texts[connection.type] = texts.get(connection.type) or connection.definition
            first = self.topics.setdefault(connection.topic, connection.type)
            if first != connection.type:
                self._warn(f'{connection.topic} has two types, {first} and {connection.type}')
        self.definitions = Definitions(
            texts, self._sample, ros1=self.ros1, paths=msg_paths, on_file=self._use, warn=self._warn
        )

    def _use(self, path: Path) -> None:
        if path not in self.files:
            self.files.append(path)

    def _sample(self, name: str) -> bytes | None:
        topics = [connection.topic for connection in self._usable if connection.type == name]
        return next((r.data for r in self.records(topics) if r.type == name), None)


def is_bag_file(path: Path) -> bool:
    """By its content, whatever its name. False also for what cannot be read."""
    head = _plain_head(path)
    if head.startswith(SqliteStorage.MAGIC):
        # After a power cut, the schema may still be in the write-ahead log.
        heads = [head, *map(_plain_head, journals(path))]
        return any(ROSBAG2_COLUMN in some for some in heads)
    return head.startswith((McapStorage.MAGIC, Ros1Storage.MAGIC))


def _storage_files(folder: Path) -> dict[str, Path]:
    """By their names without .zstd.

    Playing a compressed bag, or a power cut while compressing, leaves a file in both forms. The
    plain one is taken.
    """
    paths = [path for path in folder.iterdir() if STORAGE_NAME.fullmatch(path.name)]
    files = [path for path in sorted(paths, reverse=True) if not path.is_dir()]
    return {path.name.removesuffix('.zstd'): path for path in files}


def _is_disk_full(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return 'disk is full' in str(error)  # sqlite3 gives no code before Python 3.11


def _is_ros_message(connection: Connection) -> bool:
    """Service events, action feedback and other encodings than ROS's are not."""
    return '/msg/' in connection.type and connection.encoding in ('cdr', 'ros1')


def _natural(path: Path) -> list[int | str]:
    """A key that sorts bag_10 after bag_9."""
    return [int(s) if i % 2 else s for i, s in enumerate(re.split(r'([0-9]+)', path.name))]


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        return b'?'
    with path.open('rb') as file:
        return file.read(HEAD)


def _plain_head(path: Path) -> bytes:
    with suppress(OSError, zstandard.ZstdError):
        if not (head := _head(path)).startswith(ZSTD):
            return head
        with _open_zstd(path) as file:
            return file.read(HEAD)
    return b''


def _open_zstd(path: Path) -> BinaryIO:
    """A file that was cut off ends early without an error here; its own format shows the cut."""
    return zstandard.ZstdDecompressor().stream_reader(
        path.open('rb'), read_across_frames=True, closefd=True
    )
