"""All of a vehicle's sensors together. Each step goes through the motion, then the detectors."""

from collections.abc import Callable, Mapping, Sequence
from math import hypot, inf
from typing import NamedTuple

from sse_ros.core import Solver
from sse_ros.vehicle.bound import receiver_error
from sse_ros.vehicle.compasses import Compasses
from sse_ros.vehicle.detector import Detector, Fix
from sse_ros.vehicle.motion import Finding, Motion
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle.ties import TieBreaker

SETTLED = 10.0  # seconds after the first fix; a receiver that starts later must agree with it


class Given(NamedTuple):
    """All that went into one step."""

    values: list[float]  # of the motion's rows
    fixes: Mapping[int, Sequence[Fix]]
    finding: Finding


class Navigator:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        self.vehicle, self.dt, self.time = vehicle, dt, 0.0
        self.motion = Motion(vehicle, dt, window, solver)
        self.compasses = Compasses(vehicle)
        self.detectors: dict[int, Detector] = {}  # by receiver, from its first fix on
        self.refused: dict[int, float] = {}  # since when, for receivers that started out wrong
        self._ties = TieBreaker()

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self.vehicle = vehicle
        self.motion.retune(vehicle, solver)
        for receiver, detector in self.detectors.items():
            detector.retune(vehicle, vehicle.parts[receiver])

    @property
    def lead(self) -> Detector | None:
        """The detector that is surest of the position."""
        return min(self.detectors.values(), key=lambda one: one.estimate.spread, default=None)

    def step(
        self,
        readings: Mapping[int, Sequence[float]],
        fixes: Mapping[int, Sequence[Fix]],
        is_stale: Callable[[int], bool],
    ) -> dict[int, list[bool]]:
        """Move on by dt. All is by sensor, and so is the answer: which fixes may pass the gate."""
        self.time += self.dt
        values = self._motion_values(readings)
        finding = self.finding = self.motion.judge(values.copy(), is_stale)
        self.given = Given(values, fixes, finding)
        lead = self.lead
        if lead:
            self._ties.advance(finding.rivals, lead, self.time)
        for detector in self.detectors.values():
            detector.advance(finding.step)
        if lead and self.compasses.yaws:
            out = finding.attacked | finding.suspects
            self.compasses.steer(self.detectors.values(), lead, out, self.time)
        return {index: [self._see(index, fix) for fix in some] for index, some in fixes.items()}

    def accept(self) -> list[int]:
        """Accept the flagged receivers from their next fixes on. Returns which those are."""
        flagged = [index for index, detector in self.detectors.items() if detector.is_in_doubt]
        for index in flagged:
            self.detectors[index].must_accept = True
        self.refused = dict.fromkeys(self.refused, -inf)
        return [*flagged, *self.refused]

    def _motion_values(self, readings: Mapping[int, Sequence[float]]) -> list[float]:
        values: list[float] = []
        for sensor, reading in readings.items():
            if sensor in self.compasses.yaws:
                values.append(self.compasses.rate(sensor, reading[0], self.dt))
            else:
                values += reading
        return values

    def _see(self, receiver: int, fix: Fix) -> bool:
        detector = self.detectors.get(receiver)
        if detector is None:
            return self._start(receiver, fix)
        passes = detector.see(fix)
        if refuted := self._ties.refuted(detector, fix):
            self.motion.refute(refuted)
        return passes

    def _start(self, receiver: int, fix: Fix) -> bool:
        """A first fix is taken to be true, unless another receiver has long been elsewhere."""
        if self._contradicts_lead(receiver, fix):
            since = self.refused.setdefault(receiver, self.time)
            if self.time - since < self.vehicle.max_coast:
                return False
        self.refused.pop(receiver, None)
        self.detectors[receiver] = Detector.start(self.vehicle, self.vehicle.parts[receiver], fix)
        return True

    def _contradicts_lead(self, receiver: int, fix: Fix) -> bool:
        lead, part = self.lead, self.vehicle.parts[receiver]
        if lead is None or part.trusted or lead.odometer.time < SETTLED:
            return False
        spread = hypot(lead.estimate.spread, receiver_error(part), fix.excess_variance(part) ** 0.5)
        moved = lead.odometer.speed * (fix.age + 1)  # its clock may be a second off
        reach = max(part.threshold) * spread + abs(part.lever) + moved
        return abs(fix.place - lead.place) > max(reach, self.vehicle.min_lie)
