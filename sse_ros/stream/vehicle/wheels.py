"""A speed from an encoder's counts or an Odometry, and a yaw rate from a steering angle.

These take more than one message, so their readers `hear` each one before they give its values.
"""

from cmath import rect
from collections import deque
from math import atan, hypot, isfinite, isnan, nan, remainder, tan
from statistics import median
from typing import Any

from sse_ros.config.config import Config, Sensor
from sse_ros.config.vehicle import FIELDS
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.sums import SumReader

SPAN = SECOND // 5  # that a speed is taken over; in less, single counts and stamps' jitter show
RESET = 2.0  # times max_speed; a count that changes faster has been reset
LEAST_GAP = 0.1  # s; messages that come closer together may have been held up
MAX_ANGLE = 1.5  # rad
ALIKE = 0.5  # of a twist's speed; a pose that moves within this of it shows the direction


class SpeedReader(SumReader):
    """A speed that is remembered, for a steering angle to be multiplied by."""

    _last, _heard = nan, 0

    def hear(self, message: Any, now: int) -> None:
        self._remember(self.values(message)[0][0], now)

    def _remember(self, speed: float, now: int) -> None:
        if isfinite(speed):
            self._last, self._heard = speed, now

    def speed_at(self, now: int) -> float:
        return self._last if abs(now - self._heard) <= self._timeout * SECOND else nan


class OdometryReader(SpeedReader):
    """Some drivers' twists stay positive in reverse. The pose in the same message has the sign."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe) -> None:
        super().__init__(config, sensor, describe)
        paths = FIELDS['odometry'][sensor.type]
        self._pose = [Field(describe, sensor.type, path, None, rules=False) for path in paths]
        self._place, self._placed = complex(nan), 0  # by the last message, and its stamp
        self._is_reversing = False

    def hear(self, message: Any, now: int) -> None:
        try:
            x, y, yaw = (float(field.read(message)) for field in self._pose)
        except Unusable:
            x = y = yaw = nan
        place, stamp = complex(x, y), self.stamp(message, now)
        (speed,), _ = super().values(message)
        # A yaw of exactly 0 may never have been filled in.
        if yaw and isfinite(yaw + x + y) and stamp > self._placed:
            velocity = (place - self._place) * rect(SECOND / (stamp - self._placed), -yaw)
            for sign in (1, -1):
                miss = velocity - sign * speed
                if hypot(miss.real, miss.imag) < ALIKE * speed:
                    self._is_reversing = sign < 0
        self._place, self._placed = place, stamp
        self._remember(-abs(speed) if self._is_reversing else speed, now)

    def values(self, message: Any) -> tuple[list[float], str]:
        (speed,), problem = super().values(message)
        return [-abs(speed) if self._is_reversing else speed], problem


class EncoderReader(SpeedReader):
    """Running totals, scaled to metres. The speed is how their sum grew over the last SPAN."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe) -> None:
        super().__init__(config, sensor, describe)
        assert sensor.rollover is not None
        self._rollover = sensor.rollover
        self._totals: list[float] = []  # of the last message
        self._latest, self._gap = 0, 0.0  # its stamp, and the seconds from the one before
        self._advanced = 0  # when the stamps last did
        self._distance = 0.0
        self._history: deque[tuple[int, float]] = deque()  # stamps and distances
        self._reading: tuple[float, str] = nan, ''
        self._goes_negative = False
        self._added = 0.0  # metres, by `write`

    def hear(self, message: Any, now: int) -> None:
        totals, problem = self._parts_of(message)
        if isnan(sum(totals)):
            self._reading = nan, problem
            return
        problem = self._count(totals, self.stamp(message, now), now)
        self._reading = nan if problem else self._speed(), problem
        super().hear(message, now)

    def values(self, message: Any) -> tuple[list[float], str]:
        """Of the message that was heard last."""
        return self._checked(*self._reading)

    def _count(self, totals: list[float], stamp: int, now: int) -> str:
        """Add the step from the last message to the distance, or start again and say why."""
        before, self._totals = self._totals, totals
        self._gap, self._latest = (stamp - self._latest) / SECOND, stamp
        self._goes_negative |= any(count < 0 for count in self._counts(totals))
        if self._gap or not before:
            self._advanced = now
        if now - self._advanced > self._timeout * SECOND:
            return 'its stamps stand still; set stamp: receive'
        if not before or not 0 <= self._gap <= self._timeout:
            self._history.clear()
            return ''
        step = sum(map(self._step, before, totals, self.source.scale))
        if not abs(step) <= RESET * self._max_speed * max(self._gap, LEAST_GAP):
            self._history.clear()
            return 'the count jumps, as at a reset; if it wraps round there, set rollover'
        self._distance += step
        return ''

    def _step(self, before: float, after: float, scale: float) -> float:
        step, whole_range = after - before, self._rollover * abs(scale)
        return remainder(step, whole_range) if isfinite(step) else nan

    def _speed(self) -> float:
        """NaN until SPAN has been heard."""
        history, start = self._history, self._latest - SPAN
        history.append((self._latest, self._distance))
        while len(history) > 2 and history[1][0] <= start:
            history.popleft()
        if history[0][0] > start:
            return nan
        (first, at_first), (second, at_second) = history[0], history[1]
        at_start = at_first + (at_second - at_first) * (start - first) / (second - first)
        return (self._distance - at_start) * SECOND / SPAN

    def _counts(self, totals: list[float]) -> list[float]:
        each = zip(totals, self.source.scale, self.source.offset, strict=True)
        return [(total - offset) / scale for total, scale, offset in each]

    def write(self, message: Any, values: list[float]) -> None:
        """Make the message that was heard last count on at this speed."""
        self._added += (values[0] - self._reading[0]) * self._gap
        counts = self._counts(self._parts_adding_to(sum(self._totals) + self._added, message))
        for field, count in zip(self.fields, counts, strict=True):
            field.write(message, self._wrapped(count))

    def _wrapped(self, count: float) -> float:
        if not isfinite(self._rollover):
            return count
        lowest = -self._rollover / 2 if self._goes_negative else 0.0
        if self._rollover.is_integer() and self._rollover != 360:
            count = round(count)  # or it could round up to the rollover itself
        return lowest + (count - lowest) % self._rollover


class SteeringReader(SumReader):
    """By the bicycle model: yaw rate = speed × tan(angle) / wheelbase."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe) -> None:
        super().__init__(config, sensor, describe)
        assert sensor.wheelbase
        self._wheelbase = sensor.wheelbase
        self.speeds: list[SpeedReader] = []
        self._speed = nan

    def hear(self, message: Any, now: int) -> None:
        known = list(filter(isfinite, (reader.speed_at(now) for reader in self.speeds)))
        self._speed = median(known) if known else nan

    def values(self, message: Any) -> tuple[list[float], str]:
        """With no speed it has no value and no fault of its own, and so falls silent."""
        parts, problem = self._parts_of(message)
        angle = sum(parts)
        if abs(angle) > MAX_ANGLE:
            return [nan], f'a steering angle of {angle:.3g} rad is past a right angle'
        return self._checked(self._speed * tan(angle) / self._wheelbase, problem)

    def write(self, message: Any, values: list[float]) -> None:
        """At a standstill no angle gives a yaw rate, and the message stays as it is."""
        if self._speed:
            angle = atan(values[0] * self._wheelbase / self._speed)
            Reader.write(self, message, self._parts_adding_to(angle, message))
