"""The tracks of a vehicle's sensors. Dead reckoning needs every message, and not one a step."""

from bisect import bisect_left, bisect_right
from cmath import rect
from math import inf, isnan, nan

from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.tracks import Track

# By how much a pose's speed and yaw rate can change in a second. They are far past any vehicle's.
MAX_ACCELERATION, MAX_TURN_ACCELERATION = 10.0, 20.0

Rates = tuple[complex, float]  # the velocity, as forward + i left, and the yaw rate
NO_RATES = complex(nan, nan), nan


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
        self._newest = 0  # the stamp of the last message that was read
        self._measured = self._believed = NO_RATES  # up to that message

    def over(self, end: int) -> list[float]:
        stamps, start = self.stamps, end - self._dt
        if self._about(end) is None or len(stamps) < 2 or stamps[0] > start:
            return [nan, nan, nan]
        velocity, rate = 0j, 0.0
        index, last = min(bisect_right(stamps, start), len(stamps) - 1), len(stamps) - 1
        while start < end:
            until = end if index == last else min(stamps[index], end)
            moving, turning = self._without_leap(index)
            share = (until - start) / self._dt
            velocity += share * moving
            rate += share * turning
            start, index = until, index + 1
        return [velocity.real, rate * self._gain, velocity.imag]

    def _without_leap(self, index: int) -> Rates:
        """A pose leaps when it is reset or closes a loop. The vehicle goes on as it did."""
        stamp = self.stamps[index]
        if stamp == self._newest:
            return self._believed
        gap, measured = stamp - self.stamps[index - 1], self._between(index)
        seconds, span = gap / SECOND, max(gap, self._dt) / SECOND  # messages may come in bursts
        is_possible = abs(measured[0]) * seconds <= 3 * self.max_speed * span
        # Two messages in a row that agree are motion, whatever came before them.
        before = self._believed, self._measured
        is_leap = not is_possible or all(_leaps(one, measured, seconds, span) for one in before)
        if not is_leap:
            self._believed = measured
        elif isnan(measured[1]) or self._believed is not self._measured:  # or held once already
            self._believed = NO_RATES
        self._newest, self._measured = stamp, measured
        return self._believed

    def _between(self, index: int) -> Rates:
        """Up to one message."""
        (x0, y0, yaw0), (x1, y1, yaw1) = self.values[index - 1 : index + 1]
        gap, turn = self.stamps[index] - self.stamps[index - 1], wrap(yaw1 - yaw0)
        moved = complex(x1 - x0, y1 - y0)
        if gap > self._timeout or not max(abs(moved.real), abs(moved.imag)) < 1e9 or isnan(turn):
            return NO_RATES
        return moved * rect(SECOND / gap, -wrap(yaw0) - turn / 2), turn * SECOND / gap


def _leaps(before: Rates, after: Rates, seconds: float, span: float) -> bool:
    """Whether the change is more than acceleration explains, with stamps that are `span` off."""
    limits = MAX_ACCELERATION, MAX_TURN_ACCELERATION
    return any(
        abs(new - old) * seconds > (abs(old) + limit * span) * span
        for old, new, limit in zip(before, after, limits, strict=True)
    )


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
