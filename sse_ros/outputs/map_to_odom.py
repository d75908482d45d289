"""REP-105's map -> odom: the correction that puts the odometry's robot where the estimate is."""

from cmath import rect
from collections import deque
from enum import Enum, auto
from math import atan2, ceil, isfinite, radians
from typing import NamedTuple

from sse_ros.config.config import Config
from sse_ros.messages.angles import wrap
from sse_ros.messages.transforms import FrameChain, OutOfRange, Transform, Unconnected
from sse_ros.stream.estimate import Estimate

# A heading with a larger standard deviation could send a planner's robot the wrong way.
MAX_HEADING_DEVIATION = radians(20)
MAX_WAIT = 1.0  # seconds for which an estimate waits for odometry that comes later than it does


class Correction(NamedTuple):
    """The odom frame in the map. It is level, so height, roll and pitch stay the odometry's."""

    stamp: int  # of the estimate
    origin: complex  # x + iy
    yaw: float


class Unknown(Enum):
    POSITION = auto()
    HEADING = auto()


Obstacle = Unknown | Unconnected | OutOfRange


class _Pose(NamedTuple):
    stamp: int
    position: complex
    yaw: float | None  # None while it is not known


class MapToOdom:
    def __init__(self, config: Config) -> None:
        self.odometry = FrameChain(config.odom_frame_id, config.child_frame_id)
        self.obstacle: Obstacle | None = Unknown.POSITION  # why there are no corrections now
        self._waiting: deque[_Pose] = deque(maxlen=1 + ceil(MAX_WAIT * config.rate))
        self._yaw: float | None = None  # of the last correction

    def forget(self) -> None:
        """For when the estimator starts afresh."""
        self._waiting.clear()
        self._yaw = None

    def update(self, estimate: Estimate) -> Correction | None:
        """From the newest estimate that the odometry has reached, unless that was used before."""
        pose = _pose(estimate)
        if pose is None:
            self._waiting.clear()
            self.obstacle = Unknown.POSITION
            return None
        self._waiting.append(pose)
        for waiting in reversed(self._waiting):
            in_odom = self.odometry.at(waiting.stamp)
            if isinstance(in_odom, Transform):
                return self._correct(waiting, in_odom)
            is_overdue = len(self._waiting) == self._waiting.maxlen
            if waiting is pose and (is_overdue or self.obstacle is Unknown.POSITION):
                self.obstacle = in_odom
        return None

    def _correct(self, in_map: _Pose, in_odom: Transform) -> Correction | None:
        """While a heading that was known is being found afresh, the odometry carries it on."""
        while self._waiting and self._waiting[0].stamp <= in_map.stamp:
            self._waiting.popleft()
        if in_map.yaw is not None:
            forward = in_odom.rotation.apply([1.0, 0.0, 0.0])
            self._yaw = wrap(in_map.yaw - atan2(forward[1], forward[0]))
        if self._yaw is None:
            self.obstacle = Unknown.HEADING
            return None
        self.obstacle = None
        from_origin = rect(1, self._yaw) * complex(*in_odom.translation[:2])
        return Correction(in_map.stamp, in_map.position - from_origin, self._yaw)


def _pose(estimate: Estimate) -> _Pose | None:
    states = estimate.config.odometry
    x, y, yaw = (float(estimate.state[states[part]]) for part in ('x', 'y', 'yaw'))
    if not (isfinite(x) and isfinite(y)):
        return None
    # A linear model has no covariance: it gives NaN for a state that it cannot see.
    variance = estimate.pose.covariance[states['yaw'], states['yaw']] if estimate.pose else 0.0
    has_heading = isfinite(yaw) and variance < MAX_HEADING_DEVIATION**2
    return _Pose(estimate.stamp, complex(x, y), yaw if has_heading else None)
