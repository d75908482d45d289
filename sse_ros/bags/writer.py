"""Writing bags: new ones of standard messages, and copies of others."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1
from rosbags.rosbag2.metadata import dump_qos_v8, parse_qos

from sse_ros.bags.bag import METADATA, Bag
from sse_ros.bags.definitions import Definitions, is_idl, standard_store
from sse_ros.bags.storage import Channel, Record
from sse_ros.errors import InputError
from sse_ros.messages.editing import rewritten


class BagWriter:
    """A ROS 2 bag folder with one MCAP file, or that file alone if the path ends in .mcap.

    With `like`, it has that bag's topics, definitions and QoS. A copy of a ROS 1 bag is a ROS 1
    bag file, and takes only `copy`.
    """

    def __init__(self, path: Path | str, *, like: Bag | None = None) -> None:
        self.path = Path(path)
        self._like = like
        self._ros1 = bool(like and like.ros1)
        self._definitions = like.definitions if like else Definitions({})
        self._handles: dict[tuple[str, str], Any] = {}  # by topic and type
        if self._ros1 and self.path.suffix == '.mcap':
            raise InputError(f'a copy of a ROS 1 bag is a ROS 1 bag; end {self.path.name} in .bag')

    @property
    def types(self) -> dict[str, Any]:
        """The classes of the standard messages, by name."""
        return standard_store().types

    def __enter__(self) -> 'BagWriter':
        with ExitStack() as stack:
            self._sink = _Ros1Sink(self.path, stack) if self._ros1 else _McapSink(self.path, stack)
            for channel in self._like.channels.values() if self._like else ():
                self._declare(channel)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def write(self, topic: str, message: Any, received_ns: int) -> None:
        """Add a message of one of `types`."""
        name = message.__msgtype__
        self.write_raw(topic, name, received_ns, standard_store().serialize_cdr(message, name))

    def write_raw(self, topic: str, type: str, received_ns: int, data: bytes | memoryview) -> None:
        """Add a message of a standard type that is already serialised as CDR."""
        if self._ros1:
            raise TypeError('a copy of a ROS 1 bag takes no ROS 2 messages')
        if (topic, type) not in self._handles:
            self._definitions.describe(type)  # refuses a type that nobody could read back
            self._declare(Channel(topic, type))
        self._sink.add(self._handles[topic, type], received_ns, bytes(data))

    def copy(self, record: Record, message: Any = None) -> None:
        """Add a record of the bag `like`: byte for byte, or with `message` in place of its own."""
        data = record.data
        if message is not None:
            data = rewritten(self._definitions.decoder, record.type, data, message)
        self._sink.add(self._handles[record.topic, record.type], record.received, data)

    def _declare(self, channel: Channel) -> None:
        defined = channel._replace(definition=self._definitions.text(channel.type))
        self._handles[channel.topic, channel.type] = self._sink.declare(defined)


class _McapSink:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._bare = path.suffix == '.mcap'
        self._path = path if self._bare else path / f'{path.absolute().name}_0.mcap'
        self._path.parent.mkdir(parents=True, exist_ok=True)
        # Uncompressed, as `ros2 bag record` writes it: a reader can then skip the images.
        file = stack.enter_context(self._path.open('xb'))
        self._writer = Writer(file, compression=CompressionType.NONE)
        self._writer.start(profile='ros2')
        self._schemas: dict[str, int] = {}
        self._channels: dict[int, Channel] = {}
        self._counts: Counter[int] = Counter()
        self._start, self._end = 2**63 - 1, 0
        stack.push(lambda failure, *_: None if failure else self._finish())

    def declare(self, channel: Channel) -> int:
        if channel.type not in self._schemas:
            text = channel.definition
            self._schemas[channel.type] = self._writer.register_schema(
                channel.type, 'ros2idl' if is_idl(text) else 'ros2msg', text.encode()
            )
        qos = _numeric_qos(channel.qos)
        key = self._writer.register_channel(
            channel.topic, 'cdr', self._schemas[channel.type], {'offered_qos_profiles': qos}
        )
        self._channels[key] = channel._replace(qos=qos)
        return key

    def add(self, key: int, received: int, data: bytes) -> None:
        self._writer.add_message(key, received, data, received)
        self._counts[key] += 1
        self._start, self._end = min(self._start, int(received)), max(self._end, int(received))

    def _finish(self) -> None:
        self._writer.finish()
        if self._bare:
            return
        topics = [
            {
                'topic_metadata': {
                    'name': channel.topic,
                    'type': channel.type,
                    'serialization_format': 'cdr',
                    'offered_qos_profiles': channel.qos,
                },
                'message_count': self._counts[key],
            }
            for key, channel in self._channels.items()
        ]
        metadata = {
            'version': 5,  # Humble's, which later releases read too
            'storage_identifier': 'mcap',
            **self._extent(),
            'topics_with_message_count': topics,
            'compression_format': '',
            'compression_mode': '',
            'relative_file_paths': [self._path.name],
            'files': [{'path': self._path.name, **self._extent()}],
        }
        document = {'rosbag2_bagfile_information': metadata}
        text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, encoding='utf-8')
        self._path.with_name(METADATA).write_bytes(text)

    def _extent(self) -> dict[str, Any]:
        return {
            'starting_time': {'nanoseconds_since_epoch': self._start},
            'duration': {'nanoseconds': max(0, self._end - self._start)},
            'message_count': self._counts.total(),
        }


class _Ros1Sink:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._writer = stack.enter_context(rosbag1.Writer(path))

    def declare(self, channel: Channel) -> Any:
        return self._writer.add_connection(
            channel.topic,
            channel.type,
            msgdef=channel.definition,
            md5sum=channel.digest or '*',
            latching=int(dict(channel.details).get('latching') in ('1', 'true')),
        )

    def add(self, connection: Any, received: int, data: bytes) -> None:
        self._writer.write(connection, received, data)


def _numeric_qos(profiles: str) -> str:
    """Since Jazzy the policies are recorded by name; version 5 of the metadata numbers them."""
    try:
        return dump_qos_v8(parse_qos(profiles))
    except Exception:
        return ''  # the player then uses its default, where it would refuse the bag
