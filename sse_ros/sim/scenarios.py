"""A true trajectory, and the messages in which a config's sensors report it."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config, Sensor, Source
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.messages.angles import wrap
from sse_ros.messages.cdr import Decoder
from sse_ros.messages.editing import blank, serialised
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import SECOND, nanoseconds, set_stamp
from sse_ros.outputs.messages import JOINT_STATE
from sse_ros.stream.models import make_readers
from sse_ros.stream.reader import Reader

TRUE_STATE = '/true_state'  # a JointState, like ~/state
PRECISION = 1e-7  # of a value in a message, which may be a float32


@dataclass(frozen=True)
class Scenario:
    """Functions take seconds from the start."""

    truth: Callable[[float], Any]  # the state
    rates: Mapping[str, float]  # Hz, by the name of a sensor or an input
    noise: Mapping[str, Any]  # each sample is off by up to this, uniformly: one number or per row
    attack: Callable[[str, float], Any] = lambda name, time: 0.0  # is added to a sensor's values
    inputs: Callable[[float], Any] = lambda time: ()

    def values(self, source: Source, time: float) -> Array:
        """Before noise."""
        if isinstance(source, Sensor):
            return source.C @ self.truth(time) + self.attack(source.name, time)
        return np.array(self.inputs(time))[source.columns]


class Message(NamedTuple):
    received: int
    topic: str
    data: bytes


def topic_of(source: Source) -> str:
    return '/' + source.topic.lstrip('/')


class Simulation:
    def __init__(
        self, config: Config, scenario: Scenario, decoder: Decoder, describe: Describe, seed: int
    ) -> None:
        self._config, self._scenario, self._decode = config, scenario, decoder.decode
        self._types = decoder.types
        self._random = np.random.default_rng(seed)
        self._readers: dict[str, list[Reader]] = {}  # by topic
        for reader in make_readers(config, describe):
            self._readers.setdefault(topic_of(reader.source), []).append(reader)
        self.topics = {topic: own[0].source.type for topic, own in self._readers.items()}
        self.topics[TRUE_STATE] = JOINT_STATE

    def messages(self, start: int) -> Iterator[Message]:
        """In the order of their arrival, without end. `start` must be a multiple of dt."""
        streams = [self._stream(topic, own, start) for topic, own in self._readers.items()]
        return merge(*streams, self._true_states(start), key=lambda message: message.received)

    def _true_states(self, start: int) -> Iterator[Message]:
        types = self._types(JOINT_STATE)
        message = blank(types, JOINT_STATE)
        message.name = self._config.states
        for stamp in count(start, nanoseconds(self._config.dt)):
            set_stamp(message, stamp)
            message.position = self._scenario.truth((stamp - start) / SECOND)
            yield Message(stamp, TRUE_STATE, serialised(types, JOINT_STATE, message))

    def _stream(self, topic: str, readers: Sequence[Reader], start: int) -> Iterator[Message]:
        """The sources on one topic share its messages."""
        kind, sources = self.topics[topic], [reader.source for reader in readers]
        message = blank(self._types(kind), kind)
        for reader in [*readers, *readers]:  # a later reader's names lengthen an earlier's arrays
            reader.prepare(message, self._types(kind))
        rate = max(self._scenario.rates[source.name] for source in sources)
        # With no stamp, only the time of arrival can show a time_offset.
        offset = next((r.source.time_offset for r in readers if not r.stamped), 0.0)
        for step in count():
            time = start + nanoseconds(step / rate)
            received = time - nanoseconds(offset)
            if any(reader.has_header for reader in readers):
                set_stamp(message, time)
                message.header.frame_id = self._config.frame_id
            for reader in reversed(readers):
                reader.write_stamp(message, time)
            seconds = [(reader.stamp(message, received) - start) / SECOND for reader in readers]
            exact = dict(zip(readers, map(self._scenario.values, sources, seconds), strict=True))
            try:
                yield Message(received, topic, self._compose(kind, message, exact))
            except (ArithmeticError, ValueError, struct.error) as error:
                raise InputError(
                    f'the simulated values do not fit in {kind} on {topic}: {error}'
                ) from None

    def _compose(self, kind: str, message: Any, exact: Mapping[Reader, Array]) -> bytes:
        """With noise, unless the type's rounding would take that past its limit."""
        limits = {reader: self._scenario.noise.get(reader.source.name, 0.0) for reader in exact}
        for share in (1, 0):
            for reader, values in exact.items():
                noise = share * limits[reader] * self._random.uniform(-1, 1, len(values))
                reader.write(message, (values + noise).tolist())
            data = serialised(self._types(kind), kind, message)
            read = self._decode(kind, data)
            faults = [_misread(reader, read, exact[reader], limits[reader]) for reader in exact]
            if not any(faults):
                return data
        raise ValueError(max(faults))


def _misread(reader: Reader, message: Any, exact: Array, limit: Any) -> str:
    """Why the message does not give these values to within the limit, or ''."""
    values, problem = reader.values(message)
    error = np.where(reader.angles, wrap(values - exact), values - exact)
    if (abs(error) <= limit + PRECISION * (1 + abs(exact))).all():
        return ''
    cause = problem or f'it reads {abs(error).max():.3g} off, which is past its noise limit'
    return f'{reader.source.key}: {cause}'
