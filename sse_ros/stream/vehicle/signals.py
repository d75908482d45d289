"""The tracks of a vehicle's sensors. Dead reckoning needs every message, and not one a step."""

from bisect import bisect_left, bisect_right
from cmath import rect
from math import inf, isnan, nan

from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.tracks import Track


class Signal(Track):
    """A motion sensor, read once for each step. A gap longer than `timeout` is not bridged."""

    def __init__(self, width: int, dt: int, timeout: int) -> None:
        super().__init__(width, max(dt // 50, 1))
        self._dt, self._timeout = dt, timeout

    def over(self, end: int) -> list[float]:
        """What it says of the step that ends then, or NaN."""
        raise NotImplementedError

    def is_stale(self, end: int) -> bool:
        """Whether what it says then is held or bridged over a gap much longer than its last."""
        about = self._about(end)
        if about is None or not about[0]:
            return False
        before, last = self.stamps[about[0] - 1 : about[0] + 1]
        return max(self.stamps[about[1]], end) - last > 2 * (last - before) + self._dt

    def _about(self, time: int) -> tuple[int, int] | None:
        """The messages on either side of a time; the last twice, if it still holds."""
        stamps = self.stamps
        after = bisect_left(stamps, time)
        if after < len(stamps) and stamps[after] == time:
            return after, after
        if not after or time - stamps[after - 1] > self._timeout:
            return None
        bridged = after < len(stamps) and stamps[after] - stamps[after - 1] <= self._timeout
        return after - 1, after - (not bridged)

    def _share(self, time: int, before: int, after: int) -> float:
        return (time - self.stamps[before]) / (self.stamps[after] - self.stamps[before] or 1)


class RateSignal(Signal):
    """A speed or a yaw rate: the mean of the line through its messages.

    A second column is the speed to the left.
    """

    def over(self, end: int) -> list[float]:
        start, stamps, values = end - self._dt, self.stamps, self.values
        first, last = self._about(start), self._about(end)
        if first is None or last is None:
            return self._missing
        first_share, last_share = self._share(start, *first), self._share(end, *last)
        inside = range(bisect_right(stamps, start), bisect_left(stamps, end))
        means = []
        for column in range(len(self._missing)):
            time, value, area = start, self._at(first, first_share, column), 0.0
            for index in inside:
                following = values[index][column]
                area += (value + following) * (stamps[index] - time)
                time, value = stamps[index], following
            area += (value + self._at(last, last_share, column)) * (end - time)
            means.append(area / (2 * self._dt))
        return means

    def _at(self, about: tuple[int, int], share: float, column: int) -> float:
        first, second = self.values[about[0]][column], self.values[about[1]][column]
        return first + share * (second - first)


class HeadingSignal(Signal):
    def over(self, end: int) -> list[float]:
        about = self._about(end)
        if about is None:
            return [nan]
        first, second = self.values[about[0]][0], self.values[about[1]][0]
        return [first + self._share(end, *about) * wrap(second - first)]


class PoseSignal(Signal):
    """A pose in a frame of its own, as the speed, the yaw rate and the speed to the left."""

    def __init__(self, dt: int, timeout: int, max_speed: float, gain: float) -> None:
        super().__init__(2, dt, timeout)
        self.max_speed, self._gain = max_speed, gain

    def over(self, end: int) -> list[float]:
        stamps, start = self.stamps, end - self._dt
        if self._about(end) is None or len(stamps) < 2 or stamps[0] > start:
            return [nan, nan, nan]
        velocity, rate = 0j, 0.0
        index, last = min(bisect_right(stamps, start), len(stamps) - 1), len(stamps) - 1
        while start < end:
            until = end if index == last else min(stamps[index], end)
            moving, turning = self._between(index)
            share = (until - start) / self._dt
            velocity += share * moving
            rate += share * turning
            start, index = until, index + 1
        return [velocity.real, rate * self._gain, velocity.imag]

    def _between(self, index: int) -> tuple[complex, float]:
        """The velocity, as forward + i left, and the yaw rate up to one message."""
        (x0, y0, yaw0), (x1, y1, yaw1) = self.values[index - 1 : index + 1]
        gap, turn = self.stamps[index] - self.stamps[index - 1], wrap(yaw1 - yaw0)
        moved = complex(x1 - x0, y1 - y0)
        # A pose that leaps has been reset, or has closed a loop.
        most = 3 * self.max_speed * max(gap, self._dt) / SECOND
        if gap > self._timeout or not max(abs(moved.real), abs(moved.imag)) <= most or isnan(turn):
            return complex(nan, nan), nan
        return moved * rect(SECOND / gap, -wrap(yaw0) - turn / 2), turn * SECOND / gap


class FixTrack(Track):
    """Positions as x, y and their reported noise. Each is judged once."""

    def __init__(self, dt: int, span: int) -> None:
        super().__init__(3, max(dt // 10, 1))
        self._span = span
        self.cleared: dict[int, bool] = {}  # by stamp, for those that have been judged

    def take(self, end: int) -> list[tuple[int, list[float]]]:
        """The new ones up to `end`."""
        stamps, oldest = self.stamps, end - self._span
        if self.changed_from > end:
            return []
        if len(self.cleared) > 2 * len(stamps) + 8 or (len(stamps) > 8 and stamps[8] < oldest):
            self.forget_before(oldest)
            self.cleared = {t: passed for t, passed in self.cleared.items() if t >= oldest}
        first, stop = bisect_left(stamps, max(self.changed_from, oldest)), bisect_right(stamps, end)
        self.changed_from = stamps[stop] if stop < len(stamps) else inf
        return [
            (stamps[i], self.values[i]) for i in range(first, stop) if stamps[i] not in self.cleared
        ]
