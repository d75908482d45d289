"""Whether a file is a bag, by its content and whatever its name."""

from pathlib import Path

import zstandard

from sse_ros.bags.bag import ZSTD
from sse_ros.bags.sqlite_repair import journals
from sse_ros.bags.storage_mcap import McapStorage
from sse_ros.bags.storage_ros1 import Ros1Storage
from sse_ros.bags.storage_sqlite import SqliteStorage

HEAD = 2**16  # bytes: SQLite's largest page, and the first page holds the schema
ROSBAG2_COLUMN = b'serialization_format'  # tells rosbag2's database from any other


def is_bag_file(path: Path) -> bool:
    """False also for what cannot be read."""
    head = _head(path)
    if head.startswith(SqliteStorage.MAGIC):
        # After a power cut, the schema may still be in the write-ahead log.
        heads = [head, *map(_head, journals(path))]
        return any(ROSBAG2_COLUMN in some for some in heads)
    return head.startswith((McapStorage.MAGIC, Ros1Storage.MAGIC))


def _head(path: Path) -> bytes:
    """Its first bytes, decompressed if need be."""
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            return b''
        with path.open('rb') as file:
            head = file.read(HEAD)
            if not head.startswith(ZSTD):
                return head
            file.seek(0)
            reader = zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
            return reader.read(HEAD)
    except (OSError, zstandard.ZstdError):
        return b''
