"""From unsynchronised messages to tracks, and from the clock to points on the sample grid.

The caller's clock alone moves the window. A stamp is the attacker's to choose, so it decides only
where in its own sensor's track a message lands, or that it lands nowhere.
"""

from collections.abc import Callable, Iterator
from math import inf, isnan
from typing import Any

from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND, header_stamp, nanoseconds
from sse_ros.stream.judge import Judge
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track

GARBLED = 'messages cannot be decoded'
SLACK = 2 * SECOND  # how far stamps may lead the clock, and windows trail it: /clock may be slow


class Channel:
    """One sensor or input: its reader, its track, and what has been seen of it."""

    def __init__(self, reader: Reader, track: Track) -> None:
        self.source, self.reader, self.track = reader.source, reader, track
        self.count = self.faults = 0  # messages, and those with something wrong
        self.garbled = 0  # those of the faults that could not be decoded
        self.received: int | None = None  # when the last message came
        self.problem, self.problem_time = '', 0  # the last thing wrong with a message

    def blame(self, problem: str, now: int) -> None:
        self.faults += 1
        self.problem, self.problem_time = problem, now


class Aligner:
    def __init__(
        self, config: Config, readers: list[Reader], judge: Judge, on_reset: Callable[[], None]
    ) -> None:
        self._readers, self._judge, self._on_reset = readers, judge, on_reset
        self.dt, self.latency = nanoseconds(config.dt), nanoseconds(config.latency)
        self.span = judge.span
        self._stride = max(1, round(1 / (config.rate * config.dt)))
        self.period = self._stride * self.dt  # between estimates
        # A clock that moves further than these at once is a new clock.
        self._step_back = -max(self.dt, self.latency)
        self._step_on = 60 * SECOND + self.span + self.period
        self.skipped = 0  # windows that fell due and were never judged
        self.starts = 0
        self.reset()

    def reset(self) -> None:
        self.channels = list(map(Channel, self._readers, self._judge.start()))
        self._by_topic: dict[str, list[Channel]] = {}
        for channel in self.channels:
            self._by_topic.setdefault(channel.source.topic, []).append(channel)
        self.now: int | None = None
        self.starts += 1
        self.heard_from: float = inf
        self._next = 0  # the grid point at which the next window ends
        self._on_reset()

    def _observe(self, now: int) -> None:
        if self.now is not None and self._step_back <= now - self.now <= self._step_on:
            if now > self.now:
                self.now = now
            return
        if self.now is not None:
            self.reset()  # a looped bag, a restarted simulation, a clock that has been set
        self.now, self._next = now, -(-now // self.period) * self._stride

    @property
    def due(self) -> int:
        return self._next * self.dt + self.latency

    def add(self, topic: str, message: Any, now: int) -> list[tuple[Channel, int, list[float]]]:
        """Take in a message. Returns the stamp and values of each source that could use it."""
        self._observe(now)
        taken = []
        for channel in self._by_topic[topic]:
            values, problem = channel.reader.values(message)
            empty = all(map(isnan, values))
            if empty and not problem:
                continue  # the message is about something else on a shared topic
            channel.count += 1
            channel.received = now
            stamp = channel.reader.stamp(message, now)
            if not -self.span - self.latency - SLACK <= stamp - now <= SLACK:
                problem = _bad_stamp(channel, message, stamp - now)
            elif empty:
                pass
            elif self._place(channel.track, stamp, values, now):
                taken.append((channel, stamp, values))
                if now - stamp > self.latency + self.dt:
                    problem = f'messages come {(now - stamp) / SECOND:.2f} s after their stamps'
            elif channel.reader.uses_header:
                problem = 'stamps repeat'
            if problem:
                channel.blame(problem, now)
        return taken

    def reject(self, topic: str, now: int) -> None:
        """Note a message that could not even be read."""
        self._observe(now)
        for channel in self._by_topic[topic]:
            channel.count += 1
            channel.garbled += 1
            channel.received = now
            channel.blame(GARBLED, now)

    def _place(self, track: Track, stamp: int, values: list[float], now: int) -> bool:
        if self.heard_from > now:
            self.heard_from = now
            for channel in self.channels:
                channel.track.listening_from = now
        if track.stamps and track.stamps[-1] - self.latency - self.dt > max(stamp, now):
            track.forget_after(max(stamp, now))  # its clock has come back from the future
        return track.add(stamp, values)

    def points(self, now: int) -> Iterator[int]:
        """The grid point of each window that has fallen due, but of none that is long past."""
        self._observe(now)
        self.skip_to(now - SLACK)
        while self.due <= now:
            end, self._next = self._next, self._next + self._stride
            yield end

    def skip_to(self, time: int) -> None:
        if (behind := (time - self.due) // self.period) > 0:
            self._next += behind * self._stride
            self.skipped += behind


def _bad_stamp(channel: Channel, message: Any, lead: int) -> str:
    if channel.reader.uses_header and not header_stamp(message):
        return 'stamps are zero; set stamp: receive'
    return (
        f'stamps are {abs(lead) / SECOND:.1f} s {"ahead of" if lead > 0 else "behind"} the clock; '
        'check use_sim_time and the clocks, or set stamp: receive'
    )
