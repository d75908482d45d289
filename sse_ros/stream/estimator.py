"""The one door of the node and the replay: messages and time in, estimates out."""

from collections.abc import Iterator
from typing import Any

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.schema import Decode, Describe
from sse_ros.stream.align import Aligner
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.models import make_judge, make_readers


def _as_it_is(kind: str, message: Any) -> Any:
    return message


class Estimator(Aligner):
    """Never reads a clock: each call is told the time, in nanoseconds."""

    def __init__(self, config: Config, describe: Describe, decode: Decode = _as_it_is) -> None:
        self.config, self._decode = config, decode
        self._types = {source.topic: source.type for source in config.sources}
        readers = make_readers(config, describe)
        super().__init__(config, readers, make_judge(config, readers, describe))

    def add(self, topic: str, data: Any, now: int) -> bool:
        """Take in a message. False if no source could use it."""
        try:
            message = self._decode(self._types[topic], data)
        except InputError:
            self._reject(topic, now)
            return False
        return self._take(topic, message, data, now)

    def peek(self, sensors: list[int], topic: str, data: Any) -> list[tuple[int, list[float]]]:
        """What a message says for each of these sensors that reads it, without taking it in."""
        own = [index for index in sensors if self.config.sensors[index].topic == topic]
        try:
            message = self._decode(self._types[topic], data) if own else None
        except InputError:
            return []
        return [(index, self.channels[index].reader.values(message)[0]) for index in own]

    def advance(self, now: int) -> Iterator[Estimate]:
        """Each estimate that has fallen due, with the messages that it clears."""
        for point in self._points(now):
            estimate = self.judge.estimate(point, self._heard_from)
            if self.config.gate:
                estimate.cleared.extend(self._gate.release(estimate))
            yield estimate

    def pending(self, now: int) -> Iterator[Estimate | Samples]:
        """As `advance`, but a window that can be judged by itself is left for `judge_all`."""
        if isinstance(self.judge, LinearJudge) and not self.config.gate:
            for point in self._points(now):
                yield self.judge.samples(point, self._heard_from)
        else:
            yield from self.advance(now)

    def judge_all(self, pending: list[Any]) -> list[Estimate]:
        if isinstance(self.judge, LinearJudge) and isinstance(pending[0], Samples):
            return self.judge.estimates(pending)
        return pending

    def accept(self) -> list[str]:
        """Take it that the flagged sensors are healthy. Returns their names."""
        return self.config.names(self.judge.accept())

    def retune(self, config: Config) -> None:
        """Take new settings and keep the samples. Topics and timing must be as before."""
        self.judge.retune(config)
        for channel in self.channels:
            channel.reader.retune(config)
        self.config = config
