"""All of a vehicle's sensors together. Each step goes through the motion, then the detectors."""

from collections.abc import Callable, Mapping, Sequence
from math import hypot, inf, isnan
from typing import NamedTuple

from sse_ros.core import Solver
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.motion.check import Finding, Motion
from sse_ros.vehicle.motion.compasses import Compasses
from sse_ros.vehicle.motion.ties import TieBreaker
from sse_ros.vehicle.restart.checkpoint import Checkpoint, OdometryPose, essentials
from sse_ros.vehicle.restart.gaps import keep_calibration
from sse_ros.vehicle.restart.known_pose import KnownPose, ParkedHeadings, started_at, suggest_yaw
from sse_ros.vehicle.restart.waking import POWER_CYCLE, Waking, distance_if_far, is_too_old
from sse_ros.vehicle.settings import Vehicle

SETTLED = 10.0  # seconds after the first fix; a receiver that starts later must agree with it
GRACE = 1.0  # seconds for which a start waits for the speed and the yaw rate, once fixes come
FIRST_FIX = 3.0  # seconds for which a parked vehicle waits for a fix, after a short gap
ROLLING, TURNING = 0.03, 0.05  # m/s and rad/s; the sensors read less at rest, bias and all


class Given(NamedTuple):
    """All that went into one step."""

    values: list[float]  # of the motion's rows
    sideways: Mapping[int, float]  # by each sensor that tells a speed to the left
    fixes: Mapping[int, Sequence[Fix]]
    finding: Finding


class Refusal(NamedTuple):
    """Of a receiver that started out far from the others."""

    since: float  # -inf once a person has accepted it
    fix: complex  # its last


def _surest(detectors: Mapping[int, Detector]) -> Detector | None:
    return min(detectors.values(), key=lambda one: one.estimate.spread, default=None)


class Navigator:
    def __init__(
        self, vehicle: Vehicle, dt: float, window: int, solver: Callable[..., Solver]
    ) -> None:
        self.vehicle, self.dt, self.time = vehicle, dt, 0.0
        self.motion = Motion(vehicle, dt, window, solver)
        self.compasses = Compasses(vehicle)
        self.detectors: dict[int, Detector] = {}  # by receiver, from its first fix on
        self.refused: dict[int, Refusal] = {}
        self._ties = TieBreaker()
        self._parked_headings = ParkedHeadings()
        # What the detectors will start from, if not from a first fix:
        self._checkpoint: Checkpoint | None = None
        self._saved_at = 0.0  # when that is of, by `time`
        self._pose: KnownPose | None = None
        self._waiting_since = self._first_fix_at = inf
        self._first_fixes: Mapping[int, Sequence[Fix]] = {}
        self.expired: Detector | None = None  # from a checkpoint that was not resumed
        self.woke_away = 0.0  # metres from where it stopped, if that is more than the fixes err by
        # What the sensors' own poses say, as of the next step:
        self.odometry_pose: OdometryPose | None = None
        self.own_yaws: dict[int, float | None] = {}  # by receiver

    @property
    def is_waking(self) -> bool:
        return self._checkpoint is not None

    def remember(self, pose: OdometryPose | None) -> Checkpoint:
        reading = self.finding.reading
        speed, rate = (None if isnan(x) else float(x) for x in (reading.speed, reading.rate))
        detectors = {index: essentials(detector) for index, detector in self.detectors.items()}
        return Checkpoint(detectors, speed, rate, self.motion.boot_bias, self.is_parked, pose)

    @property
    def is_parked(self) -> bool:
        """By the means over the window, since a sensor may be noisy at rest."""
        speed, rate = self.motion.mean_reading(self.finding.attacked)
        is_turning = abs(rate) >= TURNING  # and not if no sensor tells
        return hypot(speed, self.finding.reading.sideways) < ROLLING and not is_turning

    def resume(self, checkpoint: Checkpoint, gap: float) -> None:
        """Go on from a checkpoint that is `gap` seconds older than the next step."""
        self._checkpoint, self._saved_at, self.detectors = checkpoint, self.time - gap, {}
        self._waiting_since = self._first_fix_at = inf
        if gap <= POWER_CYCLE:
            self.motion.boot_bias = checkpoint.boot_bias

    def bridge(self, checkpoint: Checkpoint, gap: float, pose: OdometryPose | None) -> None:
        """Go on from a checkpoint instead, if the odometry's pose tells all of the gap since."""
        waking = Waking(checkpoint, self.vehicle, gap, pose, {}, was_off=False)
        bridged = waking.detectors() if waking.is_told_by_pose() else {}
        for index, detector in bridged.items():
            live = self.detectors[index]
            # Fixes that have been followed meanwhile may show that the pose was frozen or reset.
            if not (live.is_following and distance_if_far(detector, live.fix, detector.place)):
                self.detectors[index], self._ties = detector, TieBreaker()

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
        if (self._checkpoint or self._pose) and not self._start_from_what_is_known(fixes):
            return {index: [False] * len(some) for index, some in fixes.items()}
        lead = self.lead
        if lead:
            self._ties.advance(finding.rivals, lead, self.time)
        for detector in self.detectors.values():
            detector.advance(finding.step)
        if not (finding.step.gyro_gap or isnan(sum(self.motion.mean_reading(finding.attacked)))):
            self._parked_headings.keep(self.detectors, is_parked=self.is_parked)
        if lead and self.compasses.yaws:
            out = finding.attacked | finding.suspects
            self.compasses.steer(self.detectors.values(), lead, out, self.time)
        return {index: [self._see(index, fix) for fix in some] for index, some in fixes.items()}

    def needing_a_person(self) -> frozenset[int]:
        """The flagged receivers that no waiting makes accepted."""
        far = [index for index, one in self.refused.items() if not self._may_wait_for(one.fix)]
        alarms = ((index, detector.alarm) for index, detector in self.detectors.items())
        return frozenset(
            [*far, *(index for index, alarm in alarms if alarm and alarm.needs_person)]
        )

    def accept(self) -> list[int]:
        """Accept the flagged receivers from their next fixes on. Returns which those are."""
        flagged = [index for index, detector in self.detectors.items() if detector.may_be_off]
        for index in flagged:
            self.detectors[index].must_accept = True
        self.refused = {index: one._replace(since=-inf) for index, one in self.refused.items()}
        return [*flagged, *self.refused]

    def _start_from_what_is_known(self, fixes: Mapping[int, Sequence[Fix]]) -> bool:
        """False while it must wait."""
        if not self.detectors and self._awaits_motion(fixes):
            return False
        if self._checkpoint and not self._wake(self._checkpoint):
            return False
        if self._pose:
            self._start_at(self._pose)
        self._checkpoint = self._pose = None
        return True

    def _awaits_motion(self, fixes: Mapping[int, Sequence[Fix]]) -> bool:
        """Topics come up one by one, and steps with no yaw rate would lose a known heading."""
        if any(fixes.values()) and self._first_fix_at == inf:
            self._first_fix_at, self._first_fixes = self.time, fixes
        step = self.finding.step
        is_whole = (step.has_speed, step.has_rate) == self.motion.tells
        return not is_whole and self.time - self._first_fix_at < GRACE

    def _wake(self, checkpoint: Checkpoint) -> bool:
        """False while only a fix can tell what the vehicle did."""
        gap, has_fix = self.time - self.dt - self._saved_at, self._first_fix_at < inf
        fixes = self._first_fixes if has_fix else {}
        waking = Waking(checkpoint, self.vehicle, round(gap, 6), self.odometry_pose, fixes)
        self._waiting_since = min(self._waiting_since, self.time)
        may_wait = is_too_old(gap, self.vehicle) or self.time - self._waiting_since < FIRST_FIX
        if waking.needs_fix and not has_fix and may_wait and not self._pose:
            return False
        self.detectors, self.woke_away = waking.detectors(), waking.distance()
        self.expired = None if self.detectors else _surest(checkpoint.detectors)
        return True

    def _start_at(self, pose: KnownPose) -> None:
        lead = self.lead
        for index in self.vehicle.having('position'):
            detector = started_at(pose, self.vehicle, self.vehicle.parts[index])
            self.detectors[index] = detector
            if lead:
                keep_calibration(detector, lead, with_bias=True)
            elif self.expired:
                keep_calibration(detector, self.expired, with_bias=False)
            if isnan(pose.yaw) and lead and lead.estimate.has_heading:
                suggest_yaw(detector, lead.yaw)
        self.refused, self.expired, self.woke_away = {}, None, 0.0
        self._ties, self._parked_headings = TieBreaker(), ParkedHeadings()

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
        lead = self.lead
        if lead and self._contradicts(lead, receiver, fix):
            since = self.refused[receiver].since if receiver in self.refused else self.time
            self.refused[receiver] = Refusal(since, fix.place)
            has_waited = self.time - since >= self.vehicle.max_coast
            if since > -inf and not (has_waited and self._may_wait_for(fix.place)):
                return False
        self.refused.pop(receiver, None)
        detector = Detector.start(self.vehicle, self.vehicle.parts[receiver], fix)
        self.detectors[receiver] = detector
        if self.expired:
            keep_calibration(detector, self.expired, with_bias=False)
        yaw = self.own_yaws.get(receiver)
        if yaw is not None:
            suggest_yaw(detector, yaw)
        return True

    def _may_wait_for(self, fix: complex) -> bool:
        """Whether waiting can make a receiver accepted that started out there."""
        lead, vehicle = self.lead, self.vehicle
        is_far = lead and lead.anchor.is_confirmed and abs(fix - lead.place) > vehicle.max_carry
        return vehicle.max_coast < inf and not is_far

    def _contradicts(self, lead: Detector, receiver: int, fix: Fix) -> bool:
        part = self.vehicle.parts[receiver]
        if part.trusted or lead.odometer.time < SETTLED:
            return False
        spread = fix.spread_about(lead.estimate.spread, part)
        moved = lead.odometer.speed * (fix.age + 1)  # its clock may be a second off
        threshold = max(part.threshold) * spread + abs(part.lever) + moved
        return abs(fix.place - lead.place) > max(threshold, self.vehicle.min_lie)
