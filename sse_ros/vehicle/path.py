"""The path by the motion sensors alone, in a frame of its own."""

from cmath import rect
from collections import deque
from math import inf
from typing import NamedTuple

from sse_ros.vehicle.filters import Sight, Step
from sse_ros.vehicle.settings import Vehicle

RECENT = 5.0  # seconds for which a late fix can still be placed
SPARE = 0.05  # of the distance that the wheels tell, on top of their scale error


class Point(NamedTuple):
    time: float
    place: complex
    facing: complex
    driven: float  # the most that the vehicle can have driven so far
    blind: float  # the part of that during which speed or yaw rate was not heard


class Path:
    def __init__(self) -> None:
        self.now = Point(0.0, 0j, 1 + 0j, 0.0, 0.0)
        self._recent = deque([self.now])
        self.speed = 0.0

    def advance(self, step: Step, direction: float, bias: float, vehicle: Vehicle) -> None:
        time, place, facing, driven, blind = self.now
        most = step.length * (1 + SPARE + 4 * vehicle.scale_error)
        if step.speed_noise == inf:
            most = vehicle.max_speed * step.dt
        heard = step.speed_noise < inf and step.rate_noise < inf
        self.speed = step.length / step.dt
        self.now = Point(
            time + step.dt,
            place + facing * step.chord * direction,
            facing * rect(1, step.turn - bias * step.dt * (heard and step.gyro)),
            driven + most,
            blind + (0.0 if heard else most),
        )
        self._recent.append(self.now)
        if self._recent[1].time < time - RECENT:
            self._recent.popleft()

    def sight(self, place: complex, age: float, lever: complex) -> Sight:
        """Of a fix that was taken `age` seconds ago."""
        now = later = earlier = self.now
        for point in reversed(self._recent):
            later, earlier = earlier, point
            if point.time <= now.time - age:
                break
        share = (later.time - now.time + age) / (later.time - earlier.time or inf)
        was, will = (point.place + point.facing * lever for point in (earlier, later))
        return Sight(place, (will + share * (was - will) - now.place) / now.facing, self.speed, age)
