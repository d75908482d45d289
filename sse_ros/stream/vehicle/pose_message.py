"""The pose in a message on `~/set_pose`."""

from math import hypot, isnan, nan, radians
from typing import Any

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.messages.angles import euler
from sse_ros.vehicle.restart.known_pose import KnownPose

POSE_WITH_COVARIANCE = 'geometry_msgs/msg/PoseWithCovarianceStamped'
PLANAR = [0, 1, 5]  # x, y and yaw, in a covariance of six
YAW_VARIANCE = 35
# A variance of 0 is one that was left out. These are what RViz's "2D Pose Estimate" sends.
USUAL_VARIANCES = (0.5**2, 0.5**2, radians(15) ** 2)
LEAST_VARIANCE, MOST_VARIANCE = 1e-6, 1e8  # which keep the filters' arithmetic precise
MAX_DISTANCE = 1e8  # m
ROUNDING = 1e-6  # by which an eigenvalue of a correlation matrix may be negative


def known_pose(message: Any, frame_id: str) -> KnownPose:
    """Raises InputError, with the cause. An empty frame stands for ours.

    An orientation that was left out, variance and all, reads as east. That is taken as no heading.
    """
    frame = message.header.frame_id
    if frame and frame.lstrip('/') != frame_id.lstrip('/'):
        raise InputError(f'its frame is {frame[:80]!r}, expected {frame_id!r}')
    position, (_, _, yaw) = message.pose.pose.position, euler(message.pose.pose.orientation)
    if not hypot(position.x, position.y) <= MAX_DISTANCE:
        raise InputError(f'its position is {position.x:g}, {position.y:g}, expected one on Earth')
    turn = message.pose.pose.orientation
    is_blank = turn.x == turn.y == turn.z == 0 and turn.w in (0, 1)
    if is_blank and (turn.w == 0 or message.pose.covariance[YAW_VARIANCE] == 0):
        yaw = nan
    elif isnan(yaw):
        raise InputError('its orientation is no rotation, expected a unit quaternion')
    full = np.reshape(message.pose.covariance, (6, 6))
    return KnownPose(complex(position.x, position.y), yaw, _checked(full[np.ix_(PLANAR, PLANAR)]))


def _checked(covariance: Array) -> Array:
    variances = covariance.diagonal()
    if not np.isfinite(covariance).all() or (variances < 0).any():
        raise InputError('its covariance has a negative variance, or a number that is not finite')
    variances = np.where(variances == 0, USUAL_VARIANCES, variances)
    spreads = np.sqrt(variances)
    with np.errstate(over='ignore'):
        correlation = (covariance / 2 + covariance.T / 2) / spreads / spreads[:, None]
    np.fill_diagonal(correlation, 1.0)
    if abs(correlation).max() > 1 + ROUNDING or np.linalg.eigvalsh(correlation)[0] < -ROUNDING:
        raise InputError('its covariance is not a positive matrix')
    spreads = np.sqrt(variances.clip(LEAST_VARIANCE, MOST_VARIANCE))
    return correlation * np.outer(spreads, spreads)
