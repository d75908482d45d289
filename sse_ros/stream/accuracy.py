"""What a position's message says of its own accuracy."""

from math import sqrt
from typing import Any

from sse_ros.config.config import Sensor
from sse_ros.errors import InputError
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe

OF_A_FIX = ('position_covariance[0]', 'position_covariance[4]')  # of a NavSatFix or a GPSFix
POSE_X = 'pose.position.x'  # a covariance stands beside that `pose`
MAX_VARIANCE = 1e12  # m²; a fix that reports more is of no use either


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
