"""Filters that are carried along by the motion sensors.

Moving the whole array costs as much for a second as for a step. So steps are gathered until the
filters are asked for, and until then the first of them is carried on alone.
"""

from cmath import rect
from collections import deque
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle import filters as slots
from sse_ros.vehicle.filters import Filters, Step, widest
from sse_ros.vehicle.path import Path
from sse_ros.vehicle.settings import Part, Vehicle

SPACING = 0.75  # seconds between the fixes that are followed; closer ones share their errors
LONGEST = 1.0  # seconds of steps that are gathered
LEAST_WANDER = 0.48  # of min_lie, for a wander that lasts 30 s
MAX_LEGS = 8
MAX_REVERSE = 6.0  # m/s
MAX_BACKING = 30.0  # m more than it has driven forward; past that, forward was mistaken


class First(NamedTuple):
    """The first filter, when the array last moved."""

    x: list[float]
    facing: int  # the slot that tells its yaw: the heading, or while that is unknown the velocity
    covariance: Array  # of its x, y and yaw
    variances: list[float]
    spread: float  # the standard deviation of its place


class Leg(NamedTuple):
    """From one stop to the next, on an unsigned speed."""

    told: float  # when its direction was
    way: complex  # in the path's frame, had it been forward
    direction: float


def allowed_wander(vehicle: Vehicle, part: Part) -> float:
    """Filters that followed a precise receiver closely would learn each slip as a lasting error."""
    return max(part.wander, LEAST_WANDER * vehicle.min_lie * min(part.wander_time / 30, 4) ** 0.5)


class Reckoner:
    def __init__(self, vehicle: Vehicle, part: Part) -> None:
        self.retune(vehicle, part)
        self.path = Path()
        self.started = self.aligned = False  # by a first fix; with a heading
        self.direction, self.is_fast, self.turned_round = 1.0, False, 0
        self.steered = False  # whether a compass has told front from back
        self._undecided, self._forward, self._followed = False, 0.0, -inf
        self._legs: deque[Leg] = deque(maxlen=MAX_LEGS)  # those whose direction the fixes told
        self._way, self._is_told = 0j, False  # of this leg
        self._gathered: Step | None = None
        self._first: First | None = None

    def retune(self, vehicle: Vehicle, part: Part) -> None:
        """What it is allowed beyond its own wander is given back as motion."""
        wander = allowed_wander(vehicle, part)
        self.vehicle, self.part = vehicle, replace(part, wander=wander)
        self._own_wander, self._spare = part.wander, 1 - (part.wander / wander) ** 2

    def start(self, filters: Filters) -> None:
        self.filters, self._gathered = filters, None
        self.started, self.aligned, self._undecided = True, False, False
        self.direction, self._followed, self._is_told = 1.0, -inf, False
        self._legs.clear()

    @property
    def filters(self) -> Filters:
        """Up to date, and free to be changed."""
        self._catch_up()
        return self._filters

    @filters.setter
    def filters(self, filters: Filters) -> None:
        self._filters, self._first = filters, None

    def _catch_up(self) -> None:
        if self._gathered:
            self._moved(self._filters.advance(self._gathered, self.vehicle, self.part))
        self._gathered = self._first = None

    def _moved(self, F: Array) -> None:
        """Told the first filter's Jacobian."""

    @property
    def first(self) -> First:
        if self._first is None:
            x, P = self._filters.x[0].tolist(), self._filters.P[0]
            slot = slots.HEADING if self.aligned or not any(x[4:6]) else slots.VELOCITY
            facing = complex(x[slot], x[slot + 1])
            across = 1j / facing.conjugate() if abs(facing) > 1e-6 else 1e6
            J = np.zeros((3, slots.SIZE))
            J[0, 0] = J[1, 1] = 1.0
            J[0, 6] = J[1, 7] = self._given_back(complex(x[6], x[7]))
            J[2, slot], J[2, slot + 1] = across.real, across.imag
            pose = J @ P @ J.T
            pose[0, 0] += self._spare * self._own_wander**2
            pose[1, 1] += self._spare * self._own_wander**2
            self._first = First(x, slot, pose, P.diagonal().tolist(), float(widest(pose)))
        return self._first

    def spread(self) -> float:
        return self.first.spread

    @property
    def place(self) -> complex:
        return self._carried(self.first.x)

    @property
    def place_then(self) -> complex:
        """When the array last moved."""
        return self._placed(self.first.x)

    def _placed(self, x: Any) -> Any:
        return x[0] + 1j * x[1] + self._given_back(wander := x[6] + 1j * x[7]) * wander

    def _given_back(self, wander: Any) -> Any:
        """The share of it that is motion. Once it is large, it may as well be a lie."""
        return self._spare / (1 + (abs(wander) / self.part.wander) ** 4)

    def all_places(self) -> Array:
        return self._carried(self._filters.x.T)

    def _carried(self, x: Any) -> Any:
        place, heading, step = self._placed(x), x[2] + 1j * x[3], self._gathered
        if step is None:
            return place
        if step.speed_noise == inf:
            return place + (x[4] + 1j * x[5] + heading * step.launch) * step.dt
        return place + heading * step.chord * x[slots.SCALE] * x[slots.DIRECTION]

    def turned(self, slot: int) -> complex:
        """The heading or the velocity."""
        x, step = self.first.x, self._gathered
        turn = 0.0
        if step and step.rate_noise < inf:
            turn = x[slots.GAIN] * step.turn - x[slots.BIAS] * step.dt * step.gyro
        return complex(x[slot], x[slot + 1]) * rect(1, turn)

    def advance(self, step: Step, stopped: bool = False) -> None:
        """`stopped` says that an unsigned speed may have changed its direction."""
        bias = 0.0
        if self.started:
            self._mind_direction(step, stopped)
            both = self._gathered and self._gathered.then(step)
            if self._gathered and not (both and both.dt <= LONGEST + 1e-6):
                self._catch_up()
            self._gathered = both if self._gathered else step
            bias = float(self._filters.x[0, slots.BIAS])
        self.path.advance(step, self.direction, bias, self.vehicle)

    def _mind_direction(self, step: Step, stopped: bool) -> None:
        fast = self.is_fast = step.length > MAX_REVERSE * step.dt
        if self._is_told:
            self._legs[-1] = self._legs[-1]._replace(way=self._way)
            if fast:  # which is forward, whatever the fixes said
                self._legs.pop()
            self._is_told = not (fast or stopped)
        if stopped:
            self._way = 0j
            self.direction, self._undecided = 1.0, self.aligned
            self.filters.forget([slots.DIRECTION], 1.0, slots.EITHER_WAY * self.aligned)
            if not self.aligned:
                self.filters.forget([slots.HEADING, slots.HEADING + 1], 0.0, 0.5**0.5)
        elif self._undecided and (fast or self.first.variances[slots.DIRECTION] < 0.06):
            backing = self.first.x[slots.DIRECTION] < -0.2
            self.direction, self._undecided = -1.0 if backing else 1.0, False
            self.filters.learn(slots.EYE[slots.DIRECTION], self.direction, 1e-9)
            if not fast:
                self._legs.append(Leg(self.path.now.time, self._way, self.direction))
                self._is_told = True
        self._way += self.path.now.facing * step.chord
        self._forward += self.direction * step.length
        if self.direction < 0 and (fast or self._forward < -MAX_BACKING) and not self.steered:
            self.filters.turn_round(self.part.lever)
            self.turned_round += 1
            self._legs.clear()
            self._is_told = False
            self.direction, self._forward = 1.0, abs(self._forward)

    def doubt_directions(self, since: float) -> None:
        """Take back what the fixes after a time have told of them."""
        while self._legs and self._legs[-1].told > since:
            _, way, direction = self._legs.pop()
            self.filters.reopen(way / self.path.now.facing, direction, ongoing=self._is_told)
            if self._is_told:
                self.direction, self._undecided, self._is_told = 1.0, True, False

    def wants_fix(self) -> bool:
        """Without a heading or a speed, it has use for every one."""
        reckoning = self.aligned and not self.filters.P[0, slots.VELOCITY, slots.VELOCITY]
        return not reckoning or self.path.now.time - self._followed >= SPACING

    def follow(
        self, rows: slice, offset: Array, S: Array, H: Array, leap: float = slots.LEAP
    ) -> tuple[Array, Array]:
        self._followed, some = self.path.now.time, self.filters[rows]
        taken = some.follow(offset[rows], S[rows], H[rows], leap)
        self.aligned = some.align(self.aligned)
        return taken
