"""All of a vehicle's sensors together. Each step goes through the motion, then the detectors."""

from collections.abc import Callable, Mapping, Sequence
from math import hypot, inf, isnan
from typing import NamedTuple

from sse_ros.core import Solver
from sse_ros.vehicle.detection.bound import receiver_error
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.motion.check import Finding, Motion
from sse_ros.vehicle.motion.compasses import Compasses
from sse_ros.vehicle.motion.ties import TieBreaker
from sse_ros.vehicle.restart.known_pose import KnownPose, started_at
from sse_ros.vehicle.restart.resuming import POWER_CYCLE, is_too_old, keep_calibration, resumed
from sse_ros.vehicle.restart.saving import Checkpoint, essentials
from sse_ros.vehicle.settings import Vehicle

SETTLED = 10.0  # seconds after the first fix; a receiver that starts later must agree with it
GRACE = 1.0  # seconds for which a start waits for the speed and the yaw rate, once fixes come


class Given(NamedTuple):
    """All that went into one step."""

    values: list[float]  # of the motion's rows
    sideways: Mapping[int, float]  # by each sensor that tells a speed to the left
    fixes: Mapping[int, Sequence[Fix]]
    finding: Finding


def _surest(detectors: Mapping[int, Detector]) -> Detector | None:
    surest = None
    for detector in detectors.values():
        if surest is None or detector.estimate.spread < surest.estimate.spread:
            surest = detector
    return surest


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
        # What the detectors will start from, if not from a first fix:
        self._checkpoint: Checkpoint | None = None
        self._saved_at = 0.0  # when that is of, by `time`
        self._pose: KnownPose | None = None
        self._first_fix_at = inf  # of those that have had to wait for either
        self.expired: Detector | None = None  # from a checkpoint that was too old to resume from

    def remember(self) -> Checkpoint:
        reading = self.finding.reading
        speed, rate = (None if isnan(x) else float(x) for x in (reading.speed, reading.rate))
        detectors = {index: essentials(detector) for index, detector in self.detectors.items()}
        return Checkpoint(detectors, speed, rate, self.motion.boot_bias)

    def resume(self, checkpoint: Checkpoint, gap: float) -> None:
        """Go on from a checkpoint that is `gap` seconds older than the next step."""
        self._checkpoint, self._saved_at = checkpoint, self.time - gap
        if gap <= POWER_CYCLE:
            self.motion.boot_bias = checkpoint.boot_bias

    def set_pose(self, pose: KnownPose) -> None:
        """Forget the past, but for what has been learnt of the motion sensors."""
        self._pose = pose

    def retune(self, vehicle: Vehicle, solver: Callable[..., Solver]) -> None:
        self.vehicle = vehicle
        self.motion.retune(vehicle, solver)
        for receiver, detector in self.detectors.items():
            detector.retune(vehicle, vehicle.parts[receiver])

    @property
    def lead(self) -> Detector | None:
        """The detector that is surest of the position."""
        return _surest(self.detectors)

    def step(
        self,
        readings: Mapping[int, Sequence[float]],
        fixes: Mapping[int, Sequence[Fix]],
        is_stale: Callable[[int], bool],
    ) -> dict[int, list[bool]]:
        """Move on by dt. All is by sensor, and so is the answer: which fixes may pass the gate."""
        self.time += self.dt
        values, sideways = self._motion_values(readings)
        finding = self.finding = self.motion.judge(values.copy(), is_stale, sideways)
        self.given = Given(values, sideways, fixes, finding)
        if self._checkpoint or self._pose:
            if self._must_wait(fixes):
                return {index: [False] * len(some) for index, some in fixes.items()}
            self._start_from_what_is_known()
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
        flagged = [index for index, detector in self.detectors.items() if detector.may_be_off]
        for index in flagged:
            self.detectors[index].must_accept = True
        self.refused = dict.fromkeys(self.refused, -inf)
        return [*flagged, *self.refused]

    def _must_wait(self, fixes: Mapping[int, Sequence[Fix]]) -> bool:
        """Topics come up one by one, and steps with no yaw rate would lose a known heading."""
        if self.detectors:
            return False
        if any(fixes.values()):
            self._first_fix_at = min(self._first_fix_at, self.time)
        step = self.finding.step
        is_whole = (step.has_speed, step.has_rate) == self.motion.tells
        return not is_whole and self.time - self._first_fix_at < GRACE

    def _start_from_what_is_known(self) -> None:
        if self._checkpoint:
            self._resume(self._checkpoint, self.time - self.dt - self._saved_at)
        if self._pose:
            self._start_at(self._pose)
        self._checkpoint = self._pose = None

    def _resume(self, checkpoint: Checkpoint, gap: float) -> None:
        if is_too_old(gap, self.vehicle):
            self.expired = _surest(checkpoint.detectors)
            return
        for index, saved in checkpoint.detectors.items():
            self.detectors[index] = resumed(saved, checkpoint, gap, self.vehicle, index)

    def _start_at(self, pose: KnownPose) -> None:
        lead = self.lead
        for index in self.vehicle.having('position'):
            detector = self.detectors[index] = started_at(
                pose, self.vehicle, self.vehicle.parts[index]
            )
            if lead:
                keep_calibration(detector, lead, with_bias=True)
            elif self.expired:
                keep_calibration(detector, self.expired, with_bias=False)
        self.refused, self.expired, self._ties = {}, None, TieBreaker()

    def _motion_values(
        self, readings: Mapping[int, Sequence[float]]
    ) -> tuple[list[float], dict[int, float]]:
        """The rows, and the sideways speeds. Such a speed follows its sensor's rows."""
        values: list[float] = []
        sideways = {}
        for sensor, reading in readings.items():
            if sensor in self.compasses.yaws:
                values.append(self.compasses.rate(sensor, reading[0], self.dt))
            elif len(reading) > len(self.vehicle.parts[sensor].noise):
                values += reading[:-1]
                sideways[sensor] = reading[-1]
            else:
                values += reading
        return values, sideways

    def _see(self, receiver: int, fix: Fix) -> bool:
        detector = self.detectors.get(receiver)
        if detector is None:
            return self._start(receiver, fix)
        passes = detector.see(fix)
        refuted = self._ties.refuted(detector, fix)
        if refuted:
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
        if self.expired:
            keep_calibration(self.detectors[receiver], self.expired, with_bias=False)
        return True

    def _contradicts_lead(self, receiver: int, fix: Fix) -> bool:
        lead, part = self.lead, self.vehicle.parts[receiver]
        if lead is None or part.trusted or lead.odometer.time < SETTLED:
            return False
        spread = hypot(lead.estimate.spread, receiver_error(part), fix.excess_variance(part) ** 0.5)
        moved = lead.odometer.speed * (fix.age + 1)  # its clock may be a second off
        threshold = max(part.threshold) * spread + abs(part.lever) + moved
        return abs(fix.place - lead.place) > max(threshold, self.vehicle.min_lie)
