"""From unsynchronised messages to windows on the sample grid.

The caller's clock alone moves the window. A stamp is the attacker's to choose, so it decides only
where in its own sensor's track a message lands, or that it lands nowhere.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config, Input
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import Angles
from sse_ros.messages.schema import Describe
from sse_ros.stream.reader import SECOND, Reader, header_stamp, nanoseconds
from sse_ros.stream.tracks import InputTrack, SensorTrack, Track

SLACK = 2 * SECOND  # how far stamps may lead the clock, and windows trail it: /clock may be slow


class Samples(NamedTuple):
    stamp: int  # of the newest sample
    Y: Array
    U: Array | None
    full: bool  # whether the whole window lies after the first message


class Channel:
    """One sensor or input: its reader, its track, and what has been seen of it."""

    def __init__(self, reader: Reader, track: SensorTrack | InputTrack) -> None:
        self.source, self.reader, self.track = reader.source, reader, track
        self.count = self.faults = 0  # messages, and those with something wrong
        self.received: int | None = None  # when the last message came
        self.problem, self.problem_time = '', 0  # the last thing wrong with a message

    def blame(self, problem: str, now: int) -> None:
        self.faults += 1
        self.problem, self.problem_time = problem, now


class Aligner:
    def __init__(self, config: Config, describe: Describe) -> None:
        self._config = config
        self.dt, self.latency = nanoseconds(config.dt), nanoseconds(config.latency)
        self.span = config.window * self.dt
        self._stride = max(1, round(1 / (config.rate * config.dt)))
        self.period = self._stride * self.dt  # between estimates
        # A clock that moves further than these at once is a new clock.
        self._step_back = -max(self.dt, self.latency)
        self._step_on = 60 * SECOND + self.span + self.period
        self._readers = [Reader(config, source, describe) for source in config.sources]
        sensors = self._readers[: len(config.sensors)]
        self.angles = Angles(config.model.C, [a for reader in sensors for a in reader.angles])
        ends = list(accumulate((len(source.fields) for source in config.sources), initial=0))
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self.skipped = 0  # windows that fell due and were never judged
        self.starts = 0
        self.reset()

    def reset(self) -> None:
        """Forget every message, and start again from the next reading of the clock."""
        self.channels = [Channel(reader, self._track(reader)) for reader in self._readers]
        self._by_topic: dict[str, list[Channel]] = {}
        for channel in self.channels:
            self._by_topic.setdefault(channel.source.topic, []).append(channel)
        self.now: int | None = None
        self.starts += 1
        self._heard_from: float = inf
        self._next = 0  # the grid point at which the next window ends
        self._table = np.empty((0, self._columns[-1].stop))  # the last window: Y and then U
        self._start = 0  # its first grid point

    def _track(self, reader: Reader) -> SensorTrack | InputTrack:
        source = reader.source
        if isinstance(source, Input):
            return InputTrack(len(source.fields), self.dt, source.timeout * SECOND, source.idle)
        return SensorTrack(self.angles.rows[source.columns].tolist(), self.dt)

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
        """When, by the clock, the next window can be judged."""
        return self._next * self.dt + self.latency

    def add(self, topic: str, message: Any, now: int) -> list[tuple[Channel, int, list[float]]]:
        """Take in a message. Returns the stamp and values of each source that could use it."""
        self._observe(now)
        taken = []
        for channel in self._by_topic[topic]:
            channel.count += 1
            channel.received = now
            stamp = channel.reader.stamp(message, now)
            values, problem = channel.reader.values(message)
            if not -self.span - self.latency - SLACK <= stamp - now <= SLACK:
                problem = _bad_stamp(channel, message, stamp - now)
            elif problem and all(map(isnan, values)):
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

    def reject(self, topic: str, problem: str, now: int) -> None:
        """Note a message that could not even be read."""
        self._observe(now)
        for channel in self._by_topic[topic]:
            channel.count += 1
            channel.received = now
            channel.blame(problem, now)

    def _place(self, track: Track, stamp: int, values: list[float], now: int) -> bool:
        if self._heard_from > now:
            self._heard_from = now
            for channel in self.channels:
                channel.track.listening_from = now
        if track.stamps and track.stamps[-1] - self.latency - self.dt > max(stamp, now):
            track.forget_after(max(stamp, now))  # its clock has come back from the future
        return track.add(stamp, values)

    def windows(self, now: int) -> Iterator[Samples]:
        """Each window that has fallen due by `now`, but none that is long past."""
        self._observe(now)
        self.skip_to(now - SLACK)
        while self.due <= now:
            end, self._next = self._next, self._next + self._stride
            yield self._samples(end)

    def skip_to(self, time: int) -> None:
        """Give up the windows that were due by `time`, all but the last."""
        if (behind := (time - self.due) // self.period) > 0:
            self._next += behind * self._stride
            self.skipped += behind

    def _samples(self, end: int) -> Samples:
        """Slide the last window on, and redo only what new messages have changed."""
        dt, window, outputs = self.dt, self._config.window, len(self._config.model.C)
        start = end - window + 1
        kept = self._table[start - self._start :]
        fresh = start + len(kept)
        tracks = [channel.track for channel in self.channels]
        rows = [
            [x for t in tracks for x in t.sample(point * dt)] for point in range(fresh, end + 1)
        ]
        self._table, self._start = np.concatenate([kept, rows]), start
        for track, columns in zip(tracks, self._columns, strict=True):
            if track.changed_from < (fresh - 1) * dt + dt // 2:
                for point in range(int(max(track.changed_from, start * dt)) // dt, fresh):
                    self._table[point - start, columns] = track.sample(point * dt)
            track.changed_from = inf
            if len(track.stamps) > 8 and track.stamps[8] < start * dt - dt:
                track.forget_before(start * dt - dt)
        Y = self._table[:, :outputs].copy()
        self.angles.unwrap(Y)
        U = self._table[1:, outputs:] if self._config.inputs else None
        return Samples(end * dt, Y, U, start * dt >= self._heard_from)


def _bad_stamp(channel: Channel, message: Any, lead: int) -> str:
    if channel.reader.uses_header and not header_stamp(message):
        return 'stamps are zero; set stamp: receive'
    return (
        f'stamps are {abs(lead) / SECOND:.1f} s {"ahead of" if lead > 0 else "behind"} the clock; '
        'check use_sim_time and the clocks, or set stamp: receive'
    )
