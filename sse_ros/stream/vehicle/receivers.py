"""The receivers' fixes on their way to the navigator, and which receivers are silent."""

from collections.abc import Mapping, Sequence
from math import inf, nan

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.vehicle.accuracy import UsualReport
from sse_ros.stream.vehicle.signals import FixTrack
from sse_ros.stream.vehicle.spoofing_flag import FlagTrack
from sse_ros.vehicle.detection.detector import Fix
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

FAR = 1e9  # metres; no position is farther, and arithmetic stays finite within it


class Receiver:
    def __init__(
        self, index: int, track: FixTrack, usual_report: UsualReport, flag: FlagTrack | None
    ) -> None:
        self._flag = flag
        self.warns = False  # of spoofing, by that flag
        self._index, self.track, self._usual_report = index, track, usual_report
        self._taken: Sequence[tuple[int, list[float]]] = []  # in this step: stamps and values
        self._last_place = complex(nan, nan)
        self._quiet = inf  # seconds since the last fix
        self._moved = 0.0  # and metres

    def take(self, end: int, part: Part) -> list[Fix]:
        """The fixes of the step that ends at this time. There are none while it warns."""
        self._taken = self.track.take(end)
        self.warns = self._flag is not None and self._flag.is_raised(end)
        if self.warns:
            return []
        return [self._as_fix(values, stamp, end, part) for stamp, values in self._taken]

    def finish_step(self, passes: Sequence[bool], step: Step, vehicle: Vehicle) -> None:
        """`passes` says of each fix that was taken whether it may pass the gate."""
        if self.warns:
            passes = [False] * len(self._taken)
        for (stamp, values), passed in zip(self._taken, passes, strict=True):
            self.track.cleared[stamp] = passed
            self._last_place = complex(values[0], values[1])
        if self._taken:
            self._quiet = self._moved = 0.0
        else:
            self._count_silence(step, vehicle)

    def count_as_heard(self, place: complex) -> None:
        self._quiet, self._last_place = 0.0, place

    def is_heard(self, vehicle: Vehicle) -> bool:
        return self._quiet <= vehicle.parts[self._index].timeout

    def place(self, vehicle: Vehicle) -> complex:
        """Of the last fix, or NaN if the receiver is silent."""
        return self._last_place if self.is_heard(vehicle) else complex(nan, nan)

    def clears(self, stamp: int, values: Sequence[float]) -> bool:
        """A fix passes the gate on its own test."""
        return self.track.cleared.get(stamp, False) and values in self.track.values

    def _as_fix(self, values: list[float], stamp: int, now: int, part: Part) -> Fix:
        x, y, reported_noise = (min(max(value, -FAR), FAR) for value in values)
        if part.reported_noise is None:
            reported_noise = self._usual_report.if_unusual(reported_noise, stamp)
        return Fix(complex(x, y), (now - stamp) / SECOND, reported_noise)

    def _count_silence(self, step: Step, vehicle: Vehicle) -> None:
        """A localiser such as AMCL has nothing to say until the robot has moved."""
        drifted = vehicle.current * step.dt
        self._moved += step.length + drifted if step.has_speed else inf
        has_moved = self._moved > vehicle.min_lie / 2
        if has_moved or vehicle.parts[self._index].geodetic:
            self._quiet += step.dt


def silent_among(receivers: Mapping[int, Receiver], vehicle: Vehicle) -> set[int]:
    return {index for index, one in receivers.items() if not (one.is_heard(vehicle) or one.warns)}
