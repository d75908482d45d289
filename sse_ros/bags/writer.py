"""Writing bags: new ones of standard messages, and copies of others."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml
from rosbags.rosbag2.metadata import dump_qos_v8, parse_qos

from sse_ros.bags.bag import METADATA, Bag
from sse_ros.bags.definitions import Definitions, standard_store
from sse_ros.bags.sinks import McapSink, Ros1Sink, SqliteSink
from sse_ros.bags.storage import Connection, Entry, Record
from sse_ros.bags.storage_mcap import McapStorage
from sse_ros.bags.storage_ros1 import Ros1Storage
from sse_ros.bags.storage_sqlite import SqliteStorage
from sse_ros.errors import InputError
from sse_ros.messages.editing import rewritten

SINKS: dict[type, Any] = {McapStorage: McapSink, SqliteStorage: SqliteSink, Ros1Storage: Ros1Sink}


class BagWriter:
    """A ROS 2 bag folder with one MCAP file, or that file alone if the path ends in .mcap.

    With `like`, it has that bag's storage format, topics, and all else but its messages, which
    `copy` adds. A copy of a ROS 1 bag is one file.
    """

    def __init__(
        self, path: Path | str, *, like: Bag | None = None, texts: Mapping[str, str] = {}
    ) -> None:
        """`texts` define the types of a new bag that are not standard."""
        self.path = Path(path)
        self._definitions = like.definitions if like else Definitions(texts)
        self.storages = like.storages if like else []
        self._ros1, bare = bool(like and like.ros1), self.path.suffix == '.mcap'
        self._format = SINKS[type(self.storages[0])] if self.storages else McapSink
        if bare and self._format is Ros1Sink:
            raise InputError(f'a copy of a ROS 1 bag is a ROS 1 bag; end {self.path.name} in .bag')
        self._format = McapSink if bare else self._format
        name = f'{self.path.absolute().name}_0{self._format.SUFFIX}'
        self._file = self.path if bare or self._ros1 else self.path / name
        self._about = like.metadata if like else {}
        self._handles: dict[Connection, Any] = {}
        self._topics: dict[tuple[str, str], Connection] = {}  # by topic and type
        self._counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        self._start, self._end = 2**63 - 1, 0

    def __enter__(self) -> 'BagWriter':
        self._file.parent.mkdir(parents=True, exist_ok=True)
        originals = [s.path for s in self.storages if SINKS[type(s)] is self._format]
        with ExitStack() as stack:
            profile = 'ros1' if self._ros1 else 'ros2'
            self._sink = self._format(self._file, stack, originals, profile)
            for storage in self.storages:
                for connection in storage.connections.values():
                    self._declare(connection)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)
        if not failure[0] and self._file != self.path:
            document = {'rosbag2_bagfile_information': self._metadata()}
            text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, encoding='utf-8')
            (self.path / METADATA).write_bytes(text)

    def write(self, topic: str, message: Any, received_ns: int) -> None:
        """Add a standard message, as `blank` makes one."""
        name = message.__msgtype__
        self.write_raw(topic, name, received_ns, standard_store().serialize_cdr(message, name))

    def write_raw(self, topic: str, type: str, received_ns: int, data: bytes | memoryview) -> None:
        """Add a message that is already serialised as CDR to a new bag."""
        connection = Connection(topic, type)
        if connection not in self._handles:
            self._definitions.describe(type)  # refuses a type that nobody could read back
            self._declare(connection)
        self.copy(Entry(Record(topic, type, received_ns, bytes(data)), connection, received_ns))

    def copy(self, entry: Entry, message: Any = None) -> None:
        """Add from the bag `like`: byte for byte, or with `message` in place of its own."""
        topic, kind, received, data = entry.record
        if message is not None:
            data = rewritten(self._definitions.decoder, kind, data, message)
            entry = entry._replace(record=Record(topic, kind, received, data))
        self._sink.add(self._handles[entry.connection], entry)
        self._counts[topic, kind] += 1
        self._start, self._end = min(self._start, int(received)), max(self._end, int(received))

    def _declare(self, connection: Connection) -> None:
        if connection in self._handles:
            return
        # Some writers keep a topic's QoS or hash in metadata.yaml alone.
        entries = (e['topic_metadata'] for e in self._about.get('topics_with_message_count') or ())
        listed: dict[str, Any] = next((e for e in entries if e['name'] == connection.topic), {})
        whole = connection._replace(
            qos=connection.qos or _numeric_qos(listed.get('offered_qos_profiles')),
            digest=connection.digest or str(listed.get('type_description_hash') or ''),
        )
        if self._format is McapSink and connection.schema is None:
            text = connection.definition or self._definitions.text(connection.type)
            whole = whole._replace(definition=text, qos=_numeric_qos(whole.qos))
        self._handles[connection] = self._sink.declare(whole)
        self._topics.setdefault((connection.topic, connection.type), whole)

    def _metadata(self) -> dict[str, Any]:
        """Of Humble's version 5, unless there is more to say. Every release reads both."""
        later = self._about.get('custom_data') or any(c.digest for c in self._topics.values())
        topics = []
        for key, connection in self._topics.items():
            topic = {
                'name': connection.topic,
                'type': connection.type,
                'serialization_format': connection.encoding,
                'offered_qos_profiles': _numeric_qos(connection.qos),
                **({'type_description_hash': connection.digest} if later else {}),
            }
            topics.append({'topic_metadata': topic, 'message_count': self._counts[key]})
        extent = {
            'starting_time': {'nanoseconds_since_epoch': self._start},
            'duration': {'nanoseconds': max(0, self._end - self._start)},
            'message_count': self._counts.total(),
        }
        more = {
            'custom_data': self._about.get('custom_data'),
            'ros_distro': self._about.get('ros_distro') or '',
        }
        return {
            'version': 8 if later else 5,
            'storage_identifier': self._format.NAME,
            **deepcopy(extent),  # or YAML would make the second an alias
            'topics_with_message_count': topics,
            'compression_format': '',
            'compression_mode': '',
            'relative_file_paths': [self._file.name],
            'files': [{'path': self._file.name, **extent}],
            **(more if later else {}),
        }


def _numeric_qos(profiles: Any) -> str:
    """Since Jazzy the policies are recorded by name; the metadata's versions to 8 number them."""
    try:
        return dump_qos_v8(parse_qos(profiles))
    except Exception:
        return ''  # the player then uses its default, where it would refuse the bag
