"""Waking from a checkpoint: what did the vehicle do in the gap?

1. If it stopped parked, it has stood there, unless its first fix is elsewhere.
2. If the odometry's pose has run on, that tells.
3. Otherwise it is within reach of max_speed. After `memory`, that is anywhere.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import remainder, tau

from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.kalman.reckoning import Fix
from sse_ros.vehicle.restart import gaps
from sse_ros.vehicle.restart.checkpoint import Checkpoint, OdometryPose, essentials
from sse_ros.vehicle.restart.known_pose import doubt_heading
from sse_ros.vehicle.settings import BY_BOUND, Vehicle

POWER_CYCLE = 15.0  # seconds; in a longer gap the gyro may have booted, with a new bias
STILL = 0.02  # m, and rad, by which the pose of a vehicle that stands may change


def is_too_old(gap: float, vehicle: Vehicle) -> bool:
    """No fix is compared with dead reckoning over a gap of unknown motion beyond `memory`."""
    return gap > vehicle.memory


def distance_if_far(saved: Detector, fix: Fix, place: complex) -> float:
    """How far a fix is from a place; or 0 if it can be of a vehicle that stands there."""
    part, distance = saved.part, abs(fix.place - place)
    error = fix.spread_about(saved.estimate.spread, part)
    reach = max(part.threshold[BY_BOUND] * error + abs(part.lever), saved.vehicle.min_lie)
    return distance if distance > reach else 0.0


@dataclass
class Waking:
    checkpoint: Checkpoint
    vehicle: Vehicle
    gap: float
    pose: OdometryPose | None  # now
    fixes: Mapping[int, Sequence[Fix]]  # the first since
    was_off: bool = True  # or only paused

    @property
    def has_stood(self) -> bool:
        """By all but the fixes."""
        return self.checkpoint.is_parked and not (self._has_run_on() and self._has_moved())

    @property
    def needs_fix(self) -> bool:
        """Whether only a fix can tell that the vehicle is where it stopped."""
        if self.has_stood:
            return self._may_be_carried and self.gap > gaps.HELD
        return is_too_old(self.gap, self.vehicle) and not self._is_bridged()

    @property
    def _may_be_carried(self) -> bool:
        return self.was_off and self.vehicle.moved_while_off

    def is_told_by_pose(self) -> bool:
        return self._has_run_on() and (self.has_stood or self._has_moved())

    def distance(self) -> float:
        """How far the first fix is from where the vehicle stopped, if that is news; or 0."""
        distances = [distance_if_far(one, fix, one.place) for one, fix in self._first_fixes()]
        return min(distances, default=0.0) if self.needs_fix and not self._is_still_off() else 0.0

    def detectors(self) -> dict[int, Detector]:
        """As of now. There are none if the first fixes must be believed."""
        is_lost = bool(self.distance()) or not (self.has_stood or self._is_still_off())
        if self.needs_fix and is_too_old(self.gap, self.vehicle) and is_lost:
            return {}
        detectors = {index: essentials(saved) for index, saved in self.checkpoint.detectors.items()}
        for index, detector in detectors.items():
            detector.retune(self.vehicle, self.vehicle.parts[index])
            if self.gap > 0:
                self._cross(detector, min(self.gap, self.vehicle.memory))
            if self.gap > POWER_CYCLE:
                gaps.forget_bias(detector)
            detector.catch_up()
        return detectors

    def _cross(self, detector: Detector, gap: float) -> None:
        before, after = self.checkpoint.pose, self.pose
        if self.has_stood and not self.distance():
            gaps.stand(detector, gap)
            if self.needs_fix and not detector.alarm:
                gaps.may_have_moved(detector, self._nudge(detector, gap))
                doubt_heading(detector)
        elif before and after and self._is_bridged():
            gaps.drive(detector, gap, before, after)
            if self._may_be_reset() and not detector.alarm:
                doubt_heading(detector)
        elif self.needs_fix:
            gaps.lose_track(detector, gap, self.vehicle.max_speed * gap)
        else:
            gaps.go_on_blindly(detector, gap, self.checkpoint)

    def _nudge(self, detector: Detector, gap: float) -> float:
        """How far a parked vehicle may have been moved or turned, without its fix showing it."""
        doubts = [fix.excess_variance(one.part) ** 0.5 for one, fix in self._first_fixes()]
        if not doubts:
            return self.vehicle.max_speed * gap
        return self.vehicle.min_lie + 2 * abs(detector.part.lever) + gaps.WITHIN_REACH * min(doubts)

    def _first_fixes(self) -> list[tuple[Detector, Fix]]:
        saved = self.checkpoint.detectors
        return [(saved[i], some[0]) for i, some in self.fixes.items() if some and i in saved]

    def _is_still_off(self) -> bool:
        """Whether a receiver that was flagged is taken to be so still.

        After a long gap, it must go on where it was, far from the estimate.
        """
        is_recent = not is_too_old(self.gap, self.vehicle)
        return any(
            is_recent or abs(fix.place - one.fix.place) < abs(one.fix.place - one.place) / 2
            for one, fix in self._first_fixes()
            if one.alarm
        )

    def _is_bridged(self) -> bool:
        """A pose that has not changed at all, on a vehicle that was driving, is a frozen one."""
        return self._has_run_on() and self._has_moved() and not self.has_stood

    def _has_run_on(self) -> bool:
        before, after = self.checkpoint.pose, self.pose
        # Under an alarm a doubtful pose is better than the first fixes.
        is_flagged = any(one.alarm for one in self.checkpoint.detectors.values())
        may_be_anywhere = self._may_be_carried and is_too_old(self.gap, self.vehicle)
        if before is None or after is None or (may_be_anywhere and not is_flagged):
            return False
        moved = abs(after.place - before.place)
        is_reset = self._may_be_reset() and abs(after.place) < moved
        return moved <= self.vehicle.max_speed * self.gap + STILL and not is_reset

    def _may_be_reset(self) -> bool:
        """An odometry that restarts begins at 0."""
        return self.pose is not None and abs(self.pose.place) <= self.vehicle.max_speed * self.gap

    def _has_moved(self) -> bool:
        before, after = self.checkpoint.pose, self.pose
        assert before and after
        turn = remainder(after.yaw - before.yaw, tau)
        return max(abs(after.place - before.place), abs(turn)) > STILL
