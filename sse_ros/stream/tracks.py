"""One source's recent messages, and their values on the sample grid.

Grid point k is at time k·dt. A track's size depends on the span of time that it covers, not on how
many messages arrive, and its values do not depend on their order.
"""

from bisect import bisect_left, bisect_right
from math import inf, isnan, nan

from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND

MAX_STEP = 10 * SECOND  # messages further apart than this, and two steps, say nothing of the slope


class Track:
    """Messages by stamp. Of those in one cell of time, only the first and the last are kept."""

    def __init__(self, width: int, cell: int) -> None:
        self.stamps: list[int] = []
        self.values: list[list[float]] = []
        self.changed_from: float = -inf  # grid values before this time are as last read
        self.listening_from: float = inf  # a message from before this may have been missed
        self._cell, self._missing = cell, [nan] * width

    def add(self, stamp: int, values: list[float]) -> bool:
        """False for a duplicate stamp, where the first message stands."""
        stamps, cell = self.stamps, self._cell
        if len(stamps) > 1 and stamp > stamps[-1]:  # in order, as nearly all are
            if stamps[-1] < self.changed_from:
                self.changed_from = stamps[-1]
            if stamps[-2] // cell == stamp // cell:
                stamps[-1], self.values[-1] = stamp, values
            else:
                stamps.append(stamp)
                self.values.append(values)
            return True
        at = bisect_left(stamps, stamp)
        if stamps[at : at + 1] == [stamp]:
            return False
        self.changed_from = min(self.changed_from, stamps[at - 1] if at else -inf)
        stamps.insert(at, stamp)
        self.values.insert(at, values)
        for middle in (at + 1, at, at - 1):
            if (
                0 < middle < len(stamps) - 1
                and stamps[middle - 1] // cell == stamps[middle + 1] // cell
            ):
                del stamps[middle], self.values[middle]
        return True

    def forget_before(self, time: int) -> None:
        """All but the last, which the grid points just after `time` need."""
        count = max(bisect_left(self.stamps, time) - 1, 0)
        del self.stamps[:count], self.values[:count]

    def forget_after(self, time: int) -> None:
        count = bisect_right(self.stamps, time)
        del self.stamps[count:], self.values[count:]
        self.changed_from = -inf


class GridTrack(Track):
    """Sampled on the grid. Once a message lacks some fields, each field gets a track of its own.

    Then a gap in one field makes none in the others, and several publishers can each send a part.
    """

    def __init__(self, width: int, cell: int) -> None:
        super().__init__(width, cell)
        self._wide = width > 1
        self._parts: list[GridTrack] = []

    def _part(self, index: int) -> 'GridTrack':
        raise NotImplementedError

    def sample(self, time: int) -> list[float]:
        raise NotImplementedError

    def add(self, stamp: int, values: list[float]) -> bool:
        if not self._wide or not (self._parts or isnan(sum(values))):
            return Track.add(self, stamp, values)
        if not self._parts:
            self._parts = [self._part(index) for index in range(len(values))]
            for index, part in enumerate(self._parts):
                part.stamps, part.values = self.stamps[:], [[v[index]] for v in self.values]
        super().add(stamp, values)
        added = False
        for part, value in zip(self._parts, values, strict=True):
            part.changed_from = self.changed_from
            added |= not isnan(value) and part.add(stamp, [value])
            self.changed_from = part.changed_from
        return added

    def forget_before(self, time: int) -> None:
        super().forget_before(time)
        for part in self._parts:
            part.forget_before(time)

    def forget_after(self, time: int) -> None:
        super().forget_after(time)
        for part in self._parts:
            part.forget_after(time)

    def _by_field(self, time: int) -> list[float]:
        for part in self._parts:
            part.listening_from = self.listening_from
        return [part.sample(time)[0] for part in self._parts]


class SensorTrack(GridTrack):
    def __init__(self, angles: list[bool], dt: int) -> None:
        super().__init__(len(angles), dt)
        self._angles, self._dt = [i for i, angle in enumerate(angles) if angle], dt

    def _part(self, index: int) -> GridTrack:
        return SensorTrack([index in self._angles], self._dt)

    def sample(self, time: int) -> list[float]:
        """The value at a grid point, from the line through the two messages about it.

        It is missing where no message is near: a slow sensor is not given samples that it never
        took. A slow sensor's newest message is not held up for the next, but extended from the
        one before, which magnifies that one sample's noise by at most 1.5.
        """
        if self._parts:
            return self._by_field(time)
        stamps, dt = self.stamps, self._dt
        after = bisect_left(stamps, time - dt // 1000)
        if after < len(stamps) and stamps[after] - time <= dt // 1000:
            return self.values[after]
        newest = after == len(stamps)
        after -= newest
        if after < 1:
            return self._missing
        start, end = stamps[after - 1], stamps[after]
        if newest:
            usable = 2 * (time - end) <= dt and 2 * dt <= end - start <= MAX_STEP + 2 * dt
        elif 2 * (end - start) <= 3 * dt:  # so jitter leaves a sensor at the grid's rate no holes
            usable = True
        else:
            usable = 2 * min(time - start, end - time) <= dt and end - start <= MAX_STEP + 2 * dt
        if not usable:
            return self._missing
        share, (first, second) = (time - start) / (end - start), self.values[after - 1 : after + 1]
        values = [a + share * (b - a) for a, b in zip(first, second)]  # noqa: B905
        for i in self._angles:
            values[i] = first[i] + share * wrap(second[i] - first[i])
        return values


class InputTrack(GridTrack):
    def __init__(self, width: int, dt: int, timeout: float, idle: list[float] | None) -> None:
        super().__init__(width, max(dt // 8, 1))
        self._dt, self._timeout, self._idle = dt, timeout, idle or self._missing

    def _part(self, index: int) -> GridTrack:
        return InputTrack(1, self._dt, self._timeout, [self._idle[index]])

    def sample(self, time: int) -> list[float]:
        """The mean of the held signal over the step that ends at a grid point."""
        if self._parts:
            return self._by_field(time)
        stamps, start = self.stamps, time - self._dt
        mean = [0.0] * len(self._idle)
        at = bisect_right(stamps, start) - 1
        unheard = self._timeout if self._timeout < inf else 0
        if at < 0 and start - self.listening_from < unheard:
            return self._missing  # a message from before the start may still hold
        while start < time:
            end = min(stamps[at + 1], time) if at + 1 < len(stamps) else time
            held = min(max(stamps[at] - start + self._timeout, 0), end - start) if at >= 0 else 0
            if held:
                mean = self._gather(mean, self.values[at], held)
            if held < end - start:
                mean = self._gather(mean, self._idle, end - start - held)
            start, at = end, at + 1
        return mean

    def _gather(self, mean: list[float], values: list[float], span: float) -> list[float]:
        return [m + value * span / self._dt for m, value in zip(mean, values, strict=True)]
