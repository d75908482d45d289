"""When a drift began: the line through a named sensor's deviations, followed back to zero."""

import numpy as np

from sse_ros.core.arrays import Array

MAX_POINTS = 256


class Drift:
    def __init__(self, window: Array, dt: float) -> None:
        """`window` is (T, rows) of deviations, in radii, as the sensor was named."""
        self._window, self._dt = window, dt
        self._points: list[list[float]] = []
        self._count, self._each = 0, 1

    def add(self, time: float, deviations: list[float]) -> None:
        """`time` is in seconds since it was named."""
        if self._count % self._each == 0:
            self._points.append([time, *deviations])
            if len(self._points) == MAX_POINTS:
                self._points, self._each = self._points[::2], 2 * self._each
        self._count += 1

    def lead(self) -> float | None:
        """The seconds by which it began before it was named; None if it is no steady drift."""
        points = np.array([point for point in self._points if abs(sum(point)) < 1e30])
        if len(points) < 6:
            return None
        sizes = np.linalg.norm(points[:, 1:], axis=1)
        top = int((sizes >= 0.9 * sizes.max()).argmax())  # after which it may level off, or end
        if top < 5:
            return None
        direction = points[top, 1:] / sizes[top]
        times, along = points[: top + 1, 0], points[: top + 1, 1:] @ direction
        slope, level = np.polyfit(times, along, 1)
        scatter = np.std(along - level - slope * times)
        if level <= 0 or slope * np.ptp(times) < 6 * scatter:
            return None
        # A jump that goes on to drift was not there yet in the first window.
        before = self._window @ direction
        line = (level - slope * self._dt * np.arange(len(before))[::-1]).clip(0)
        heard = np.isfinite(before)
        if heard.any() and before[heard].mean() < line[heard].mean() / 2 - scatter:
            return None
        return float(level / slope)
