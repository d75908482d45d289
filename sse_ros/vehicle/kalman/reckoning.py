"""Dead reckoning: how filters are carried from one fix to the next.

Moving an array of filters costs as much for a tenth of a second as for a second. So the odometer
gathers the steps between fixes, and meanwhile `displacement` tells where a filter has got to.
"""

from cmath import rect
from dataclasses import dataclass, field
from math import hypot, inf
from typing import Any, NamedTuple

from sse_ros.core.arrays import Array
from sse_ros.vehicle.kalman.filters import Filters, Observation
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.state import DIRECTION, HEADING, POSITION, SPEED_SCALE, VELOCITY, WANDER
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle, receiver_error

SPACING = 0.9  # seconds between the fixes that are followed; closer ones share their errors
ERROR_TIME = 60.0  # seconds of fixes that share a reported error, and so count as one fix
UNCALIBRATED = 2.0  # times its own error: what a receiver may report, with no `reported_noise`
RECENT = 5.0  # seconds for which a late fix can still be placed
SPARE = 0.05  # of the distance that the wheels measure, on top of their scale error
SURELY = 4.0  # standard deviations of that scale error, and of a current


class Fix(NamedTuple):
    place: complex
    age: float  # seconds
    reported_noise: float = 0.0  # by its covariance

    def excess_variance(self, part: Part) -> float:
        """By how much it reports a worse accuracy than a normal fix. A better one counts as 0."""
        normal = part.reported_noise
        if normal is None:
            normal = UNCALIBRATED * receiver_error(part)
        return max(self.reported_noise**2 - normal**2, 0.0)

    def spread_about(self, spread: float, part: Part) -> float:
        """The standard deviation of a healthy fix about an estimate that has this `spread`."""
        return hypot(spread, receiver_error(part), self.excess_variance(part) ** 0.5)


class Waypoint(NamedTuple):
    time: float
    place: complex
    facing: complex


@dataclass
class Odometer:
    """The path by the motion sensors alone, in a frame of its own. Its time is the one clock."""

    driven: float = 0.0  # the most that the vehicle can have moved so far
    rolled: float = 0.0  # what the wheels have measured of that
    speed: float = 0.0
    recent: list[Waypoint] = field(default_factory=lambda: [Waypoint(0.0, 0j, 1 + 0j)])
    pending: Step | None = None  # the steps since the filters last moved, as one

    @classmethod
    def at(cls, time: float, driven: float, rolled: float) -> 'Odometer':
        return cls(driven, rolled, recent=[Waypoint(time, 0j, 1 + 0j)])

    @property
    def time(self) -> float:
        return self.recent[-1].time

    def can_gather(self, step: Step) -> bool:
        """If not, the filters must take the pending steps before this one."""
        return self.pending is None or self.pending.joins(step)

    def take_pending(self) -> Step | None:
        step, self.pending = self.pending, None
        return step

    def advance(self, step: Step, direction: float, vehicle: Vehicle) -> None:
        self.pending = self.pending.then(step) if self.pending else step
        if step.has_speed:
            self.driven += step.length * (1 + SPARE + SURELY * vehicle.scale_error)
            self.driven += SURELY * vehicle.current * step.dt
        else:
            self.driven += vehicle.max_speed * step.dt
        self.rolled += step.length
        self.speed = step.length / step.dt
        time, place, facing = self.recent[-1]
        place += facing * step.chord * direction
        self.recent.append(Waypoint(time + step.dt, place, facing * rect(1, step.turn)))
        if self.recent[1].time < time - RECENT:
            del self.recent[0]

    def arm(self, age: float, lever: complex) -> complex:
        """Where an antenna was `age` seconds ago, in the vehicle's frame of now."""
        now = later = earlier = self.recent[-1]
        for waypoint in reversed(self.recent):
            later, earlier = earlier, waypoint
            if waypoint.time <= now.time - age:
                break
        span = later.time - earlier.time
        share = (later.time - now.time + age) / span if span else 0.0
        before, after = (one.place + one.facing * lever for one in (earlier, later))
        return (after + share * (before - after) - now.place) / now.facing

    def observe(self, fix: Fix, part: Part, interval: float = inf) -> Observation:
        """A fix as the filters take it, `interval` seconds after the last one that they took."""
        extra_variance = fix.excess_variance(part) * max(ERROR_TIME / interval, 1)
        arm = self.arm(fix.age, part.lever)
        return Observation(fix.place, arm, self.speed, fix.age, extra_variance)


def displacement(x: Any, step: Step) -> Any:
    """How far a step moves a filter. Each slot of `x` has a number, or one for each filter."""
    heading = x[HEADING] + 1j * x[HEADING + 1]
    direction = 1.0 if step.stopped else x[DIRECTION]
    velocity = x[VELOCITY] + 1j * x[VELOCITY + 1] + heading * step.last_speed * direction
    return heading * step.chord * x[SPEED_SCALE] * direction + velocity * step.dt


@dataclass
class DeadReckoning:
    """Plain filters, with no search among them."""

    vehicle: Vehicle
    part: Part
    filters: Filters
    odometer: Odometer = field(default_factory=Odometer)

    def advance(self, step: Step) -> None:
        if not self.odometer.can_gather(step):
            self.catch_up()
        self.odometer.advance(step, 1.0, self.vehicle)

    def catch_up(self) -> Filters:
        """The filters as of now, ready for a measurement."""
        step = self.odometer.take_pending()
        if step:
            predict(self.filters, step, self.vehicle, self.part)
        return self.filters

    def places(self) -> Array:
        point, step = self.filters.point, self.odometer.pending
        place = point(POSITION) + self.part.sway_share * point(WANDER)
        return place + displacement(self.filters.x.T, step) if step else place
