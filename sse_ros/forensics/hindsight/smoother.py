"""A Rauch–Tung–Striebel smoother around the vehicle's own Kalman filter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.state import HEADING, IDENTITY, pair

# Covariances are singular, as some states are fixed. So each variance is raised by this share,
# and by this much.
RELATIVE_FLOOR, ABSOLUTE_FLOOR = 1e-9, 1e-14


class _Link(NamedTuple):
    """The state before a step, given the state after it."""

    before: Array
    predicted: Array
    gain: Array
    covariance: Array  # that is left of `before`, if the state after is known exactly


class SmoothingFilter(Filters):
    """One filter. Call `begin_step`, move it in any way, and call `end_step`.

    The motion model also resets states and takes in readings, so its Jacobian is not the whole of
    a step. This class keeps the covariance between the states before and now through all of that.
    """

    def __init__(self, start: Filters) -> None:
        super().__init__(start.x.copy(), start.P.copy())
        self._links: list[_Link] = []
        self.begin_step()

    def begin_step(self) -> None:
        self._before, self._before_covariance = self.x[0].copy(), self.P[0].copy()
        self._cross_covariance = self.P[0].copy()

    def end_step(self) -> None:
        P, cross_covariance = self.P[0], self._cross_covariance
        floor = IDENTITY * (RELATIVE_FLOOR * abs(P.diagonal()) + ABSOLUTE_FLOOR)
        if self.is_on_circle()[0]:
            # Along itself it has almost no variance, so the gain would blow up the circle's curve.
            heading = self.x[0, pair(HEADING)]
            floor[pair(HEADING), pair(HEADING)] += heading[:, None] * heading
        gain = np.linalg.solve(P + floor, cross_covariance.T).T
        covariance = self._before_covariance - gain @ cross_covariance.T
        self._links.append(_Link(self._before, self.x[0].copy(), gain, covariance))

    def smoothed(self, count: int) -> list[Filters]:
        """So many of the states not given yet: that before each step, and then the last."""
        x, P = self.x[0], self.P[0]
        backwards = [Filters(x[None], P[None])]
        for link in reversed(self._links):
            x = link.before + link.gain @ (x - link.predicted)
            P = link.covariance + link.gain @ P @ link.gain.T
            backwards.append(Filters(x[None], P[None]))
        del self._links[:count]
        return backwards[::-1][:count]

    def change(self, rows: Mask, method: Callable[[Filters], Any]) -> Any:
        return method(self) if rows[0] else None

    def reset(self, slots: slice, value: float = 0.0, variance: float = 0.0) -> None:
        super().reset(slots, value, variance)
        self._cross_covariance[:, slots] = 0.0

    def transform(self, T: Array) -> None:
        super().transform(T)
        self._cross_covariance = self._cross_covariance @ T.reshape(IDENTITY.shape).T

    def propagate(self, F: Array) -> None:
        super().propagate(F)
        self._cross_covariance = self._cross_covariance @ F[0].T

    def measure(self, row: Array, value: Any, variance: Any) -> Array:
        """A reading of the state now tells of the state before too."""
        h = row.reshape(-1)
        of_now, of_before = self.P[0] @ h, self._cross_covariance @ h
        gain = of_before / (of_now @ h + variance)
        self._before = self._before + gain * (value - self.x[0] @ h)
        self._before_covariance -= np.outer(gain, of_before)
        self._cross_covariance -= np.outer(gain, of_now)
        return super().measure(row, value, variance)
