"""The path by the motion sensors alone, in a frame of its own."""

from cmath import rect
from dataclasses import dataclass, field
from typing import NamedTuple

from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Vehicle

RECENT = 5.0  # seconds for which a late fix can still be placed
SPARE = 0.05  # of the distance that the wheels measure, on top of their scale error
SURELY = 4.0  # standard deviations of that scale error, and of a current


class Waypoint(NamedTuple):
    time: float
    place: complex
    facing: complex


@dataclass
class Odometer:
    driven: float = 0.0  # the most that the vehicle can have moved so far
    rolled: float = 0.0  # what the wheels have measured of that
    speed: float = 0.0
    recent: list[Waypoint] = field(default_factory=lambda: [Waypoint(0.0, 0j, 1 + 0j)])

    @property
    def time(self) -> float:
        return self.recent[-1].time

    def advance(self, step: Step, direction: float, vehicle: Vehicle) -> None:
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
