"""When a drift began: the line through a flagged sensor's deviations, followed back to zero."""

import numpy as np

from sse_ros.core.arrays import Array

HUGE = 1e30  # squares and plots overflow well before doubles do
MAX_POINTS = 256  # at this many, every second one is dropped
MIN_POINTS = 6  # fewer fit any line
NEAR_PEAK = 0.9  # of the largest deviation; from there on a drift may level off, or end
MIN_RISE = 6  # over the scatter about the line, for a drift to be steady


class Drift:
    def __init__(self, window: Array, dt: float) -> None:
        """`window` is (T, rows) of deviations, in radii, as the sensor was flagged."""
        self._window, self._dt = window, dt
        self._points: list[list[float]] = []
        self._count, self._each = 0, 1

    def add(self, time: float, deviations: list[float]) -> None:
        """`time` is in seconds since it was flagged."""
        if self._count % self._each == 0:
            self._points.append([time, *deviations])
            if len(self._points) == MAX_POINTS:
                self._points, self._each = self._points[::2], 2 * self._each
        self._count += 1

    def lead(self) -> float | None:
        """The seconds by which it began before it was flagged; None if it is no steady drift."""
        points = np.array([point for point in self._points if abs(sum(point)) < HUGE])
        if len(points) < MIN_POINTS:
            return None
        sizes = np.linalg.norm(points[:, 1:], axis=1)
        peak = int((sizes >= NEAR_PEAK * sizes.max()).argmax())
        rising = points[: peak + 1]
        if len(rising) < MIN_POINTS:
            return None
        direction = points[peak, 1:] / sizes[peak]
        times, along = rising[:, 0], rising[:, 1:] @ direction
        slope, level = np.polyfit(times, along, 1)
        scatter = np.std(along - level - slope * times)
        if level <= 0 or slope * np.ptp(times) < MIN_RISE * scatter:
            return None
        # A jump that goes on to drift was not there yet in the first window.
        before = self._window @ direction
        line = (level - slope * self._dt * np.arange(len(before))[::-1]).clip(0)
        heard = np.isfinite(before)
        if heard.any() and before[heard].mean() < line[heard].mean() / 2 - scatter:
            return None
        return float(level / slope)
