"""One filter, read out as plain numbers, which are quicker to work with between two fixes."""

from cmath import rect
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, widest
from sse_ros.vehicle.kalman.reckoning import displacement
from sse_ros.vehicle.kalman.state import HEADING, POSITION, VELOCITY, WANDER
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part


class Snapshot(NamedTuple):
    x: list[float]
    variances: list[float]
    covariance: Array  # of x, y and yaw
    spread: float  # the standard deviation of the position, along its worse axis
    has_heading: bool

    @classmethod
    def of(cls, one: Filters, part: Part) -> 'Snapshot':
        x, P = one.x[0].tolist(), one.P[0]
        has_heading = bool(one.knows_heading(state.ROUGH_HEADING)[0])
        slot = _facing_slot(x, has_heading)
        facing = complex(x[slot], x[slot + 1])
        across = 1j / facing.conjugate() if abs(facing) > 1e-6 else 1e6
        J = np.zeros((3, state.SIZE))
        J[0, POSITION] = J[1, POSITION + 1] = 1.0
        # A sway that has grown large may as well be a fault, so it is left out of the estimate.
        size = abs(complex(x[WANDER], x[WANDER + 1])) / part.wander
        sway_share = part.sway_share / (1 + size**4)
        for axis in (0, 1):
            sway = sway_share * x[WANDER + axis]
            x[POSITION + axis] += sway
            x[WANDER + axis] -= sway
            J[axis, WANDER + axis] = sway_share
        J[2, slot], J[2, slot + 1] = across.real, across.imag
        covariance = J @ P @ J.T
        return cls(x, P.diagonal().tolist(), covariance, float(widest(covariance)), has_heading)

    def point(self, slot: int) -> complex:
        return complex(self.x[slot], self.x[slot + 1])

    @property
    def direction(self) -> float:
        return -1.0 if self.x[state.DIRECTION] < 0 else 1.0

    def place(self, since: Step | None) -> complex:
        return self.point(POSITION) + (displacement(self.x, since) if since else 0)

    def rotation(self, since: Step | None) -> complex:
        if since is None or not since.has_rate:
            return 1
        gain, bias = self.x[state.GYRO_GAIN], self.x[state.GYRO_BIAS]
        return rect(1, gain * since.turn - bias * since.bias_time)

    def facing(self, since: Step | None) -> complex:
        """The heading, or while that is unknown the velocity."""
        return self.point(_facing_slot(self.x, self.has_heading)) * self.rotation(since)

    def fix(self, since: Step | None, arm: complex, age: float) -> complex:
        """The fix that it expects."""
        seconds = since.dt if since else 0.0
        antenna = self.place(since) + self.point(HEADING) * self.rotation(since) * arm
        fault = self.point(state.OFFSET) + self.point(state.DRIFT) * (seconds - age)
        return antenna - self.point(VELOCITY) * age + self.point(WANDER) + fault


def _facing_slot(x: list[float], has_heading: bool) -> int:
    is_moving = x[VELOCITY] or x[VELOCITY + 1]
    return VELOCITY if is_moving and not has_heading else HEADING
