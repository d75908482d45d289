"""The one door of the node and the replay: messages and time in, estimates out."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.schema import Decode, Describe
from sse_ros.stream.align import Aligner, Channel
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.gate import Gate
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.models import make_judge, make_readers


def _as_it_is(kind: str, message: Any) -> Any:
    return message


class Estimator:
    """Never reads a clock: each call is told the time, in nanoseconds."""

    def __init__(self, config: Config, describe: Describe, decode: Decode = _as_it_is) -> None:
        self.config, self._decode = config, decode
        self._types = {source.topic: source.type for source in config.sources}
        readers = make_readers(config, describe)
        self.judge = make_judge(config, readers)
        self._gate = Gate(self.judge)
        self._aligner = Aligner(config, readers, self.judge, self._gate.clear)
        self.span, self.latency = self._aligner.span, self._aligner.latency

    @property
    def channels(self) -> list[Channel]:
        """What has been seen of each sensor and input since the last start."""
        return self._aligner.channels

    @property
    def now(self) -> int | None:
        return self._aligner.now

    @property
    def due(self) -> int:
        """When, by the clock, the next estimate can be made."""
        return self._aligner.due

    @property
    def starts(self) -> int:
        return self._aligner.starts

    @property
    def skipped(self) -> int:
        return self._aligner.skipped

    def add(self, topic: str, data: Any, now: int) -> bool:
        """Take in a message. False if no source could use it."""
        try:
            message = self._decode(self._types[topic], data)
        except InputError:
            self._aligner.reject(topic, now)
            return False
        taken = self._aligner.add(topic, message, now)
        if self.config.gate:
            for channel, stamp, values in taken:
                self._gate.hold(channel.source, stamp, values, data)
        return bool(taken)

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
        for point in self._aligner.points(now):
            estimate = self.judge.estimate(point, self._aligner.heard_from)
            if self.config.gate:
                estimate.cleared.extend(self._gate.release(estimate))
            yield estimate

    def pending(self, now: int) -> Iterator[Callable[[], Estimate]]:
        """As `advance`, but a search that needs only its window waits to be called, in order."""
        judge, aligner = self.judge, self._aligner
        if isinstance(judge, LinearJudge) and not self.config.gate:
            for point in aligner.points(now):
                yield partial(judge.solve, judge.samples(point, aligner.heard_from))
        else:
            for estimate in self.advance(now):
                yield partial(lambda made: made, estimate)

    def skip_to(self, time: int) -> None:
        """Give up the estimates that were due by `time`, all but the last."""
        self._aligner.skip_to(time)

    def reset(self) -> None:
        """Forget everything, and start again from the next reading of the clock."""
        self._aligner.reset()

    def restart(self, clock_step: int = 0) -> None:
        """As `reset`, but a vehicle keeps its state.

        The clock has been set by `clock_step`. The rest of the time until its next reading is a
        gap, in which the vehicle may have moved.
        """
        self._aligner.restart(clock_step)

    def accept(self) -> list[str]:
        """Take it that the flagged sensors are healthy. Returns their names."""
        return self.config.names(self.judge.accept())

    def retune(self, config: Config) -> None:
        """Take new settings and keep the samples. Topics and timing must be as before."""
        self.judge.retune(config)
        for channel in self.channels:
            channel.reader.retune(config)
        self.config = config
