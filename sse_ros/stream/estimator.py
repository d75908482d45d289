"""The one door of the node and the replay: messages and time in, estimates out."""

from bisect import bisect_left
from collections.abc import Iterator
from math import inf, isnan
from typing import Any

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.schema import Decode, Describe
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.align import MAX_CLOCK_STEP, SLACK, Channel, period
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.message_faults import Cause, MessageLog, Problem
from sse_ros.stream.models import make_judge, make_readers
from sse_ros.stream.tracks import Track


def _as_it_is(kind: str, message: Any) -> Any:
    return message


class Estimator:
    """Never reads a clock: each call is told the time, in nanoseconds."""

    def __init__(self, config: Config, describe: Describe, decode: Decode = _as_it_is) -> None:
        self.config, self._decode = config, decode
        self._types = {source.topic: source.type for source in config.sources}
        self._readers = make_readers(config, describe)
        self.judge = make_judge(config, self._readers, describe)
        self.dt, self.latency = nanoseconds(config.dt), nanoseconds(config.latency)
        self.span, self.period = self.judge.span, period(config)
        self._stride = config.stride
        # A clock that moves further than these at once is a new clock.
        self._step_back = -max(self.dt, self.latency)
        self._step_on = MAX_CLOCK_STEP + self.span + self.period
        self._logs = [MessageLog() for _ in self._readers]
        self.skipped = 0  # windows that fell due and were never judged
        self.starts = 0
        self.reset()

    def reset(self) -> None:
        """Forget everything, and start again from the next reading of the clock."""
        self._begin(self.judge.start(), 0)

    def restart(self, clock_step: int = 0) -> None:
        """As `reset`, but a vehicle keeps its state.

        The clock has been set by `clock_step`. The rest of the time until its next reading is a
        gap, in which the vehicle may have moved.
        """
        self._begin(self.judge.restart(clock_step), clock_step)

    def _begin(self, tracks: list[Track], clock_step: int) -> None:
        self.channels = list(map(Channel, self._readers, tracks, self._logs))  # since this start
        self._by_topic: dict[str, list[Channel]] = {}
        for channel in self.channels:
            self._by_topic.setdefault(channel.source.topic, []).append(channel)
        self.now: int | None = None
        self._grain = SLACK  # the clock's last tick, by which a true stamp may lead it
        self.starts += 1
        self.clock_step = clock_step  # that caused this start, or 0
        self._heard_from: float = inf
        self._next = 0  # the grid point at which the next window ends

    def _observe(self, now: int) -> None:
        if self.now is not None:
            passed = now - self.now
            if self._step_back <= passed <= self._step_on:
                if passed > 0:
                    self._grain, self.now = passed, now
                return
            self.restart(passed)  # a looped bag, a restarted simulation, a clock that has been set
        self.now, self._next = now, -(-now // self.period) * self._stride

    @property
    def due(self) -> int:
        """When, by the clock, the next estimate can be made."""
        return self._next * self.dt + self.latency

    def add(self, topic: str, data: Any, now: int) -> bool:
        """Take in a message. False if no source could use it."""
        self._observe(now)
        try:
            message = self._decode(self._types[topic], data)
        except InputError:
            for channel in self._by_topic[topic]:
                channel.log.messages += 1
                channel.received = now
                channel.note(Problem(Cause.UNDECODABLE), now)
            return False
        return self._take(topic, message, data, now)

    def _take(self, topic: str, message: Any, data: Any, now: int) -> bool:
        """`data` is the form of the message that the gate passes on."""
        is_used, prompt = False, -self.latency - self.dt
        for channel in self._by_topic[topic]:
            reader = channel.reader
            reader.hear(message, now)
            values, problem = reader.values(message)
            empty = isnan(values[0]) and all(map(isnan, values))
            if empty and not problem:
                continue  # the message is about something else on a shared topic
            channel.log.messages += 1
            channel.received = now
            stamp = reader.stamp(message, now)
            if problem:
                channel.note(Problem(Cause.NO_VALUE, detail=problem), now)
            lead = stamp - now
            if not prompt <= lead <= self.dt and not self._is_timely(channel, lead, now):
                continue
            if reader.extra:
                values = [*values, reader.extra(message)]
            if not empty and self._place(channel, stamp, values, now):
                is_used = True
                channel.log.use(stamp, lead)
                if reader.tap:
                    reader.tap(message, stamp, values)
                if reader.from_datum:
                    channel.check_datum(values, now)
                if self.config.gate:
                    channel.held.append((stamp, values, data))
        return is_used

    def _place(self, channel: Channel, stamp: int, values: list[float], now: int) -> bool:
        if self._heard_from > now:
            self._heard_from = now
            for other in self.channels:
                other.track.listening_from = now
        track, stamps = channel.track, channel.track.stamps
        if stamps and stamps[-1] > now and stamps[-1] - self.latency - self.dt > max(stamp, now):
            track.forget_after(max(stamp, now))  # its clock has come back from the future
        if track.add(stamp, values):
            return True
        if channel.reader.stamped:
            differs = track.values[bisect_left(track.stamps, stamp)] != values
            channel.note(Problem(Cause.REPEATED_STAMP), now, lost=differs)
        return False

    def _is_timely(self, channel: Channel, lead: int, now: int) -> bool:
        """Note a stamp that is off the clock. False if it is too far off to be used."""
        usable = -self.span - self.latency - SLACK <= lead <= SLACK
        if not usable and now + lead == channel.time_offset:
            channel.note(Problem(Cause.ZERO_STAMP), now)
        elif not usable:
            channel.note(Problem(Cause.STAMP_AHEAD if lead > 0 else Cause.STAMP_BEHIND, lead), now)
        elif lead < 0:
            channel.note(Problem(Cause.LATE, lead), now, lost=-lead > self.latency + self.span)
        elif lead - max(channel.time_offset, 0) > self.dt + self._grain:
            channel.note(Problem(Cause.STAMP_AHEAD, lead), now, lost=False)
        return usable

    def peek(self, sensors: list[int], topic: str, data: Any) -> list[tuple[int, list[float]]]:
        """What a message says for each of these sensors that reads it, without taking it in."""
        own = [index for index in sensors if self.config.sensors[index].topic == topic]
        try:
            message = self._decode(self._types[topic], data) if own else None
        except InputError:
            return []
        return [(index, self.channels[index].reader.values(message)[0]) for index in own]

    def _points(self, now: int) -> Iterator[int]:
        """The grid point of each window that has fallen due, but of none that is long past."""
        self._observe(now)
        self.skip_to(now - SLACK)
        while self.due <= now:
            end, self._next = self._next, self._next + self._stride
            yield end

    def skip_to(self, time: int) -> None:
        """Give up the estimates that were due by `time`, all but the last."""
        behind = (time - self.due) // self.period
        if behind > 0:
            self._next += behind * self._stride
            self.skipped += behind

    def advance(self, now: int) -> Iterator[Estimate]:
        """Each estimate that has fallen due, with the messages that it clears."""
        for point in self._points(now):
            estimate = self.judge.estimate(point, self._heard_from)
            if self.config.gate:
                self._release(estimate)
            yield estimate

    def _release(self, estimate: Estimate) -> None:
        """The gate: judge the held messages that this window covers, once."""
        oldest = estimate.stamp - self.span
        for index, sensor in enumerate(self.config.sensors):
            held, standing = self.channels[index].held, estimate.standing(index)
            wait = standing == 'silent' or not estimate.samples.full
            for _ in range(len(held)):
                stamp, values, data = entry = held.popleft()
                if stamp <= oldest:
                    continue
                if wait or stamp > estimate.stamp:
                    held.append(entry)
                elif standing == 'ok' and self.judge.clears(estimate, index, stamp, values):
                    estimate.cleared.append((sensor.name, data))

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
