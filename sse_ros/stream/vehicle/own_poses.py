"""The poses that a sensor's messages have beside the fields that it is read for.

An odometry's carries the estimate over a gap. A localiser's gives a heading to start from.
"""

from bisect import bisect_left
from math import isfinite
from typing import Any

from sse_ros.config.config import Sensor
from sse_ros.config.vehicle import FIELDS, POSES
from sse_ros.errors import InputError
from sse_ros.messages.angles import wrap
from sse_ros.messages.fields import Field, Unusable
from sse_ros.messages.schema import Describe
from sse_ros.messages.stamps import SECOND
from sse_ros.vehicle.restart.checkpoint import OdometryPose

SPACING = SECOND // 25  # between the poses that are kept
KEPT = 400  # of them, which outlasts the longest `latency`
MAX_GAP = SECOND  # that a line through two poses may span
MAX_HELD = SECOND // 4  # for which that line is followed beyond them


class OwnPoses:
    def __init__(self, sensor: Sensor, role: str, describe: Describe) -> None:
        """Raises InputError if the sensor's messages have no pose."""
        paths = [] if role == 'odometry' else FIELDS['odometry'][sensor.type]
        self._fields = [Field(describe, sensor.type, path, None) for path in paths]
        self._scale = sensor.scale[0] if role == 'speed' else 1.0
        self.clear()

    def clear(self) -> None:
        self.stamps: list[int] = []
        self._poses: list[OdometryPose] = []

    def hear(self, message: Any, stamp: int, values: list[float]) -> None:
        """`values` are those of the sensor's own fields."""
        if self.stamps and stamp < self.stamps[-1] + SPACING:
            return
        try:
            x, y, yaw = [float(field.read(message)) for field in self._fields] or values
        except Unusable:
            return
        if isfinite(x + y + yaw):
            self.stamps.append(stamp)
            self._poses.append(OdometryPose(complex(x, y) * self._scale, yaw))
        if len(self.stamps) > 2 * KEPT:
            del self.stamps[:KEPT], self._poses[:KEPT]

    @property
    def last_yaw(self) -> float | None:
        """A yaw of exactly 0 is that of an orientation which was never filled in."""
        return (self._poses[-1].yaw or None) if self._poses else None

    def covers(self, time: int) -> bool:
        return self._line(time) is not None

    def at(self, time: int) -> OdometryPose | None:
        index = self._line(time)
        if index is None:
            return None
        (start, end), (first, second) = (
            self.stamps[index : index + 2],
            self._poses[index : index + 2],
        )
        share = (time - start) / (end - start)
        place = first.place + share * (second.place - first.place)
        return OdometryPose(place, first.yaw + share * wrap(second.yaw - first.yaw))

    def _line(self, time: int) -> int | None:
        """The first of the two poses to go by: those about this time, or else those before it."""
        stamps, after = self.stamps, bisect_left(self.stamps, time)
        for index in (after - 1, after - 2, after):
            if 0 <= index < len(stamps) - 1:
                start, end = stamps[index : index + 2]
                if end - start <= MAX_GAP and start - MAX_HELD <= time <= end + MAX_HELD:
                    return index
        return None


def own_poses(sensor: Sensor, role: str, describe: Describe) -> OwnPoses | None:
    has_pose = role == 'odometry' or (role in ('speed', 'position') and sensor.type in POSES)
    try:
        return OwnPoses(sensor, role, describe) if has_pose else None
    except InputError:  # a bag's own definition of the type has none
        return None
