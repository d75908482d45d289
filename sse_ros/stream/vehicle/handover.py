"""What the navigator starts from, or goes on from: a saved state, a known pose, a sensor's own."""

from collections.abc import Mapping
from math import inf

from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND
from sse_ros.saved_state.document import Saved
from sse_ros.stream.vehicle.own_poses import OwnPoses
from sse_ros.vehicle.navigator import Navigator
from sse_ros.vehicle.restart.checkpoint import OdometryPose
from sse_ros.vehicle.restart.known_pose import KnownPose

COMING_BACK = SECOND  # after a pause, for which the gyro may still be missing


class Handover:
    def __init__(self, navigator: Navigator, poses: Mapping[int, OwnPoses], dt: int) -> None:
        self._navigator, self._dt = navigator, dt
        receivers = navigator.vehicle.having('position')
        self._localisers = {index: one for index, one in poses.items() if index in receivers}
        self._odometries = {index: one for index, one in poses.items() if index not in receivers}
        self.saved: Saved | None = None  # to go on from, until there is a position again
        self.pose: KnownPose | None = None
        self.pose_time: float = -inf  # that the pose is of
        self._before_silence: Saved | None = None  # while the odometry is silent
        self._heard_at = self._heard_for = 0  # the odometry: last, and without a break until then

    def save(self, stamp: int, datum: Datum | None) -> Saved:
        """After the step that ended at this time."""
        return Saved(stamp, datum, self._navigator.remember(self._odometry_at(stamp)))

    def give_state(self, start: int) -> None:
        """Before the first step, which starts at this time."""
        if self.saved:
            self._navigator.resume(self.saved.checkpoint, gap=(start - self.saved.stamp) / SECOND)

    def prepare(self, end: int) -> bool:
        """Before each step, which ends at this time. Returns whether a known pose was due."""
        navigator, start = self._navigator, end - self._dt
        if navigator.is_waking:
            navigator.odometry_pose = self._odometry_at(start)
        elif navigator.detectors and self._odometries:
            self._bridge_silence(start, end)
        for index, poses in self._localisers.items():
            navigator.own_yaws[index] = poses.last_yaw
        if self.pose is None or self.pose_time >= end:
            return False
        navigator.set_pose(self.pose)
        self.pose = self._before_silence = None
        return True

    def _bridge_silence(self, start: int, end: int) -> None:
        """When a pause has cost the heading, go back to before it, and cross it by the pose."""
        saved, was_heard = self._before_silence, self._heard_at == start
        if any(poses.covers(end) for poses in self._odometries.values()):
            self._heard_at, self._heard_for = end, self._heard_for * was_heard + self._dt
        if self._heard_at != end:
            if was_heard and saved is None:
                self._before_silence = self.save(start, None)
        elif saved and self._heard_for > COMING_BACK:
            self._before_silence = None
        elif saved and self._navigator.finding.step.gyro_gap:
            gap = (start - saved.stamp) / SECOND
            self._navigator.bridge(saved.checkpoint, gap, self._odometry_at(start))

    def _odometry_at(self, time: int) -> OdometryPose | None:
        """Of the first odometry, so that both ends of a gap are in one frame."""
        for index, poses in self._odometries.items():
            is_flagged = self._navigator.detectors and index in self._navigator.finding.attacked
            return None if is_flagged else poses.at(time)
        return None
