"""Telling a step of the node's clock from time that has passed, by a clock that nobody can set."""

import time
from math import inf

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.align import MAX_CLOCK_STEP

STEADY = getattr(time, 'CLOCK_BOOTTIME', time.CLOCK_MONOTONIC)  # which counts a suspension too
MIN_STEP = SECOND // 5  # of the system's clock; a smaller one is like jitter in the stamps
# /clock has a pace of its own, and comes in ticks. It has stepped if it is this far ahead:
MIN_SIMULATED_STEP = 5 * SECOND
PACE_FACTOR = 3  # times the fastest pace so far, for the time since it last moved and a second


def steady_now() -> int:
    return time.clock_gettime_ns(STEADY)


class SystemClockWatch:
    def __init__(self) -> None:
        self._offset = self._measure()

    def step(self, now: int) -> int:
        """By how much the clock has been set since the last call; or 0."""
        step = now - steady_now() - self._offset
        if abs(step) >= MIN_STEP:  # or the process was only held up between the two readings
            step = self._measure() - self._offset
        self._offset += step
        return step if abs(step) >= MIN_STEP else 0

    def pause(self) -> None:
        """The two clocks run on together."""

    @staticmethod
    def _measure() -> int:
        """A delay between the readings can only lower their difference."""
        return max(time.time_ns() - steady_now() for _ in range(3))


class SimulatedClockWatch:
    def __init__(self, least_back: int) -> None:
        """A step back of less than `least_back` is jitter."""
        self._least_back = least_back
        self._reading: int | None = None
        self._moved_at = 0  # by the steady clock
        self._mark = 0, 0  # both clocks, when the pace was last measured
        self._pace: float | None = None
        self._was_paused = False

    def step(self, now: int) -> int:
        """By how much the clock has been set since the last call; or 0."""
        steady, reading = steady_now(), self._reading
        if reading is not None and -self._least_back <= now - reading <= 0:
            return 0
        elapsed = steady - self._moved_at
        is_step = reading is not None and not 0 < now - reading <= self._most_ahead(elapsed)
        if reading is None or is_step or self._was_paused:
            self._mark = now, steady
        self._measure_pace(now, steady)
        self._reading, self._moved_at, self._was_paused = now, steady, False
        return now - reading if is_step and reading is not None else 0

    def pause(self) -> None:
        """Nobody looks for a while, so any time may have passed by the next call."""
        self._was_paused = True

    def _most_ahead(self, elapsed: int) -> float:
        if self._was_paused:
            return inf
        if self._pace is None:
            return MAX_CLOCK_STEP
        by_pace = MIN_SIMULATED_STEP + PACE_FACTOR * self._pace * (elapsed + SECOND)
        return min(by_pace, MAX_CLOCK_STEP)

    def _measure_pace(self, now: int, steady: int) -> None:
        then, steady_then = self._mark
        if steady - steady_then >= SECOND:
            self._pace = max(self._pace or 1.0, (now - then) / (steady - steady_then))
            self._mark = now, steady
