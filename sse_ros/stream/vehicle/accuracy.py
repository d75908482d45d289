"""What a position's message says of its own accuracy."""

from math import inf, sqrt
from typing import Any

from sse_ros.config.config import Sensor
from sse_ros.errors import InputError
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import SECOND

OF_A_FIX = ('position_covariance[0]', 'position_covariance[4]')  # of a NavSatFix or a GPSFix
POSE_X = 'pose.position.x'  # a covariance stands beside that `pose`
MAX_VARIANCE = 1e12  # m²; a fix that reports more is of no use either
NORMAL_REPORT = 2.0  # times its usual report: the most that still counts as normal
STEADY = 1.3  # the factor within which a report must stay,
HELD = 8 * SECOND  # and for how long, to be a usual one. At a cold start it falls faster


class ReportedNoise:
    """Reads the standard deviation along the worse axis, in metres. It is 0 where none is given."""

    def __init__(self, sensor: Sensor, describe: Describe, *, geodetic: bool) -> None:
        self._scale = 1.0 if geodetic else abs(sensor.scale[0])
        paths = OF_A_FIX if geodetic else _beside_pose(sensor.fields[0])
        try:
            self._variances = [Field(describe, sensor.type, path, None) for path in paths]
        except InputError:  # the type has no covariance
            self._variances = []

    def __call__(self, message: Any) -> float:
        worst = 0.0
        for field in self._variances:
            try:
                variance = float(field.read(message))
            except Unusable:
                continue
            if variance > worst:  # which NaN never is
                worst = min(variance, MAX_VARIANCE)
        return self._scale * sqrt(worst)


def _beside_pose(path_of_x: str) -> tuple[str, ...]:
    if not path_of_x.endswith(POSE_X):
        return ()
    parent = path_of_x.removesuffix(POSE_X)
    return f'{parent}covariance[0]', f'{parent}covariance[7]'


class UsualReport:
    """For a config with no `reported_noise`: learns what its receiver reports when all is well.

    Many receivers always report more than their true error, and must not lose their weight for it.
    """

    def __init__(self) -> None:
        self._usual = inf  # the lowest report that has held for a while
        self._since, self._lowest, self._highest = 0, inf, 0.0  # of the present span

    def if_unusual(self, reported_noise: float, stamp: int) -> float:
        """The report, or 0 if it is a usual one."""
        self._lowest = min(self._lowest, reported_noise)
        self._highest = max(self._highest, reported_noise)
        if self._highest > STEADY * self._lowest or not self._since:
            self._since, self._lowest, self._highest = stamp, reported_noise, reported_noise
        elif reported_noise and stamp - self._since >= HELD:
            self._usual = min(self._usual, self._highest)
        is_usual = reported_noise <= NORMAL_REPORT * self._usual < inf
        return 0.0 if is_usual else reported_noise
