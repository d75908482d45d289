"""Starting from a pose that an operator gives, and not from a first fix."""

from cmath import rect
from math import exp
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.alarm import SETTLING
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.kalman.filters import Filters, widest
from sse_ros.vehicle.kalman.state import HEADING
from sse_ros.vehicle.settings import Part, Vehicle, with_sway


class KnownPose(NamedTuple):
    place: complex
    yaw: float
    covariance: Array  # of x, y and yaw


def started_at(pose: KnownPose, vehicle: Vehicle, part: Part) -> Detector:
    part = with_sway(vehicle, part)
    filters = Filters.near(pose.place, vehicle, part)
    heading, covariance = _as_points(pose)
    filters.point(HEADING)[:] = heading
    filters.P[0, :4, :4] = covariance
    filters.constrain()
    # Until a fix comes the pose stands in for one, which is too old to count as being followed.
    stand_in = Fix(pose.place, 0.0, float(widest(pose.covariance)))
    detector = Detector.of(vehicle, part, filters, stand_in)
    detector.fix_time = -2 * part.timeout
    # A receiver that disagrees with this pose is not one that is still correcting its first fixes.
    detector.search.clock = 2 * SETTLING
    return detector


def _as_points(pose: KnownPose) -> tuple[complex, Array]:
    """The mean heading, and the covariance of position and heading, for a normal error in yaw.

    These are the moments of the wrapped normal distribution, so they hold for any variance.
    """
    variance = float(pose.covariance[2, 2])
    length = exp(-variance / 2)
    facing = rect(1, pose.yaw)
    along, across = np.array([facing.real, facing.imag]), np.array([-facing.imag, facing.real])
    covariance = np.zeros((4, 4))
    covariance[:2, :2] = pose.covariance[:2, :2]
    covariance[2:, 2:] = np.outer(along, along) * (1 - length**2) ** 2 / 2
    covariance[2:, 2:] += np.outer(across, across) * (1 - length**4) / 2
    covariance[:2, 2:] = np.outer(pose.covariance[:2, 2], across) * length
    covariance[2:, :2] = covariance[:2, 2:].T
    return length * facing, covariance
