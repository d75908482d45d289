"""A pose or a heading that comes from an operator, a localiser or memory, and not from fixes."""

from cmath import rect
from collections.abc import Mapping
from math import exp, isnan
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.acceptance import confirming_distance
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.kalman.filters import Filters, widest
from sse_ros.vehicle.kalman.state import HEADING, KNOWN_HEADING, pair
from sse_ros.vehicle.settings import Part, Vehicle, with_sway

SUGGESTED_YAW = 0.1  # rad; the standard deviation of a heading from a localiser


class KnownPose(NamedTuple):
    place: complex
    yaw: float  # NaN if it is not known
    covariance: Array  # of x, y and yaw


def started_at(pose: KnownPose, vehicle: Vehicle, part: Part) -> Detector:
    part = with_sway(vehicle, part)
    filters = Filters.near(pose.place, vehicle, part)
    if isnan(pose.yaw):
        filters.P[0, :2, :2] = pose.covariance[:2, :2]
    else:
        filters.point(HEADING)[:], filters.P[0, :4, :4] = _as_points(pose)
    filters.constrain()
    # Until a fix comes the pose stands in for one, which is too old to count as being followed.
    stand_in = Fix(pose.place, 0.0, float(widest(pose.covariance)))
    detector = Detector.of(vehicle, part, filters, stand_in, is_known=True)
    detector.fix_time -= 2 * part.timeout
    return detector


def suggest_yaw(detector: Detector, yaw: float) -> None:
    """Give a detector a heading, which its next metres may correct."""
    detector.catch_up()
    heading, covariance = _as_points(KnownPose(0j, yaw, np.diag([0, 0, SUGGESTED_YAW**2])))
    filters = detector.search.filters
    filters.reset(pair(HEADING))
    filters.point(HEADING)[:] = heading
    filters.P[:, pair(HEADING), pair(HEADING)] = covariance[2:, 2:]
    filters.constrain()
    doubt_heading(detector)


class ParkedHeadings:
    """A gap in the yaw rate loses the heading. A vehicle that stood through it gets that back."""

    def __init__(self) -> None:
        self._poses: dict[int, tuple[complex, float]] = {}  # by receiver

    def keep(self, detectors: Mapping[int, Detector], *, is_parked: bool) -> None:
        """Call this after each step in which the motion sensors are heard."""
        before, self._poses = self._poses, {}
        for receiver, detector in detectors.items():
            if detector.alarm or not is_parked:
                continue
            estimate = detector.estimate
            if estimate.has_heading and estimate.covariance[2, 2] < KNOWN_HEADING**2:
                self._poses[receiver] = detector.place, detector.yaw
            elif receiver in before:
                place, yaw = before[receiver]
                if abs(detector.place - place) < confirming_distance(
                    detector.vehicle, detector.part
                ):
                    suggest_yaw(detector, yaw)


def doubt_heading(detector: Detector) -> None:
    """The estimate goes by its heading, and the error bound does not."""
    detector.catch_up()
    copies, references = detector.search.copies, detector.references
    is_reference = copies.table['is_reference']
    references.lose_heading(copies, is_reference, detector.odometer.time, detector.bound.metres)
    copies.filters.change(is_reference, Filters.forget_heading)
    references.doubt = 2 * confirming_distance(detector.vehicle, detector.part)
    detector.catch_up()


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
