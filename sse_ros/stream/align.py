"""From unsynchronised messages to tracks, and from the clock to points on the sample grid.

The caller's clock alone moves the window. A stamp is the attacker's to choose, so it decides only
where in its own sensor's track a message lands, or that it lands nowhere.
"""

from bisect import bisect_left
from collections.abc import Iterator
from math import hypot, inf, isnan
from typing import Any

from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.gate import Gate
from sse_ros.stream.judge import Judge
from sse_ros.stream.message_faults import Cause, MessageLog, Problem
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track

SLACK = 2 * SECOND  # how far stamps may lead the clock, and windows trail it: /clock may be slow
MAX_CLOCK_STEP = 60 * SECOND  # forward, besides a window and a period
FAR = 100e3  # m from the datum, where the map's north is about a degree off the true one


def period(config: Config) -> int:
    """Between estimates: a whole number of steps."""
    return config.stride * nanoseconds(config.dt)


class Channel:
    """One sensor or input: its reader, its track, and what has been seen of it."""

    def __init__(self, reader: Reader, track: Track, log: MessageLog) -> None:
        self.source, self.reader, self.track = reader.source, reader, track
        self.log = log  # which outlives a reset
        self.time_offset = nanoseconds(self.source.time_offset)
        self.count = 0
        self.received: int | None = None  # when the last message came
        self.problem: Problem | None = None  # the last thing wrong with a message
        self.problem_time = 0

    def note(self, problem: Problem, now: int, *, lost: bool = True) -> None:
        """The message is `lost` if no window can use its value."""
        self.problem, self.problem_time = problem, now
        self.log.note(problem, now, lost=lost)


class Aligner:
    """The half of the `Estimator` that keeps time."""

    def __init__(self, config: Config, readers: list[Reader], judge: Judge) -> None:
        self._readers, self.judge = readers, judge
        self._gate, self._is_gated = Gate(judge), config.gate
        self.dt, self.latency = nanoseconds(config.dt), nanoseconds(config.latency)
        self.span = judge.span
        self.period = period(config)
        self._stride = config.stride
        # A clock that moves further than these at once is a new clock.
        self._step_back = -max(self.dt, self.latency)
        self._step_on = MAX_CLOCK_STEP + self.span + self.period
        self._logs = [MessageLog() for _ in readers]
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
        self._gate.clear()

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

    def _take(self, topic: str, message: Any, data: Any, now: int) -> bool:
        """Whether some source could use the message, of which `data` is the form to pass on."""
        self._observe(now)
        is_used, prompt = False, -self.latency - self.dt
        for channel in self._by_topic[topic]:
            reader = channel.reader
            reader.hear(message, now)
            values, problem = reader.values(message)
            empty = isnan(values[0]) and all(map(isnan, values))
            if empty and not problem:
                continue  # the message is about something else on a shared topic
            channel.log.messages += 1
            channel.count += 1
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
                    _check_datum(channel, values, now)
                if self._is_gated:
                    self._gate.hold(channel.source, stamp, values, data)
        return is_used

    def _reject(self, topic: str, now: int) -> None:
        """Note a message that could not even be read."""
        self._observe(now)
        for channel in self._by_topic[topic]:
            channel.log.messages += 1
            channel.count += 1
            channel.received = now
            channel.note(Problem(Cause.UNDECODABLE), now)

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

    def _place(self, channel: Channel, stamp: int, values: list[float], now: int) -> bool:
        track = channel.track
        if self._heard_from > now:
            self._heard_from = now
            for other in self.channels:
                other.track.listening_from = now
        stamps = track.stamps
        if stamps and stamps[-1] > now and stamps[-1] - self.latency - self.dt > max(stamp, now):
            track.forget_after(max(stamp, now))  # its clock has come back from the future
        if track.add(stamp, values):
            return True
        if channel.reader.stamped:
            differs = track.values[bisect_left(track.stamps, stamp)] != values
            channel.note(Problem(Cause.REPEATED_STAMP), now, lost=differs)
        return False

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


def _check_datum(channel: Channel, values: list[float], now: int) -> None:
    distance = hypot(*(values[i] - channel.source.offset[i] for i in channel.reader.from_datum))
    if distance > FAR:
        channel.note(Problem(Cause.FAR_FROM_DATUM, distance), now, lost=False)
