"""From unsynchronised messages to tracks, and from the clock to points on the sample grid.

The caller's clock alone moves the window. A stamp is the attacker's to choose, so it decides only
where in its own sensor's track a message lands, or that it lands nowhere.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from math import hypot, inf, isnan
from typing import Any

from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND, nanoseconds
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
    def __init__(
        self, config: Config, readers: list[Reader], judge: Judge, on_reset: Callable[[], None]
    ) -> None:
        self._readers, self._judge, self._on_reset = readers, judge, on_reset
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
        self._begin(self._judge.start())

    def restart(self, clock_step: int) -> None:
        self._begin(self._judge.restart(clock_step))

    def _begin(self, tracks: list[Track]) -> None:
        self.channels = list(map(Channel, self._readers, tracks, self._logs))
        self._by_topic: dict[str, list[Channel]] = {}
        for channel in self.channels:
            self._by_topic.setdefault(channel.source.topic, []).append(channel)
        self.now: int | None = None
        self._grain = SLACK  # the clock's last step, by which a true stamp may lead it
        self.starts += 1
        self.heard_from: float = inf
        self._next = 0  # the grid point at which the next window ends
        self._on_reset()

    def _observe(self, now: int) -> None:
        if self.now is not None and self._step_back <= now - self.now <= self._step_on:
            if now > self.now:
                self._grain, self.now = now - self.now, now
            return
        if self.now is not None:  # a looped bag, a restarted simulation, a clock that has been set
            self.restart(now - self.now)
        self.now, self._next = now, -(-now // self.period) * self._stride

    @property
    def due(self) -> int:
        return self._next * self.dt + self.latency

    def add(self, topic: str, message: Any, now: int) -> list[tuple[Channel, int, list[float]]]:
        """Take in a message. Returns the stamp and values of each source that could use it."""
        self._observe(now)
        taken, prompt = [], -self.latency - self.dt
        for channel in self._by_topic[topic]:
            channel.reader.hear(message, now)
            values, problem = channel.reader.values(message)
            empty = isnan(values[0]) and all(map(isnan, values))
            if empty and not problem:
                continue  # the message is about something else on a shared topic
            log = channel.log
            log.messages += 1
            channel.count += 1
            channel.received = now
            stamp = channel.reader.stamp(message, now)
            if problem:
                channel.note(Problem(Cause.NO_VALUE, detail=problem), now)
            lead = stamp - now
            if not prompt <= lead <= self.dt and not self._is_timely(channel, lead, now):
                continue
            if channel.reader.extra:
                values = [*values, channel.reader.extra(message)]
            if not empty and self._place(channel, stamp, values, now):
                taken.append((channel, stamp, values))
                log.use(stamp, lead)
                if channel.reader.from_datum:
                    _check_datum(channel, values, now)
        return taken

    def reject(self, topic: str, now: int) -> None:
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
        if self.heard_from > now:
            self.heard_from = now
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

    def points(self, now: int) -> Iterator[int]:
        """The grid point of each window that has fallen due, but of none that is long past."""
        self._observe(now)
        self.skip_to(now - SLACK)
        while self.due <= now:
            end, self._next = self._next, self._next + self._stride
            yield end

    def skip_to(self, time: int) -> None:
        behind = (time - self.due) // self.period
        if behind > 0:
            self._next += behind * self._stride
            self.skipped += behind


def _check_datum(channel: Channel, values: list[float], now: int) -> None:
    distance = hypot(*(values[i] - channel.source.offset[i] for i in channel.reader.from_datum))
    if distance > FAR:
        channel.note(Problem(Cause.FAR_FROM_DATUM, distance), now, lost=False)
