"""What a vehicle remembers over a restart, a pause or a step of the clock."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from sse_ros.vehicle.detection.alarm import close_rival
from sse_ros.vehicle.detection.bound import bounding
from sse_ros.vehicle.detection.changes import CHANGES, IS_FAULT, YOUNGEST
from sse_ros.vehicle.detection.copies import NONE, Copies
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.detection.separation import YOUNGEST_TESTED
from sse_ros.vehicle.kalman.reckoning import Odometer


class OdometryPose(NamedTuple):
    """In the odometry's own frame."""

    place: complex
    yaw: float


class Checkpoint(NamedTuple):
    detectors: dict[int, Detector]  # by receiver, as `essentials` leaves them
    speed: float | None = None  # the last readings
    yaw_rate: float | None = None
    boot_bias: float | None = None  # that the gyro's readings had taken off
    is_parked: bool = False
    pose: OdometryPose | None = None


def essentials(detector: Detector) -> Detector:
    """A small copy, as of now. The search grows the other hypotheses again within seconds."""
    search, rows, odometer = detector.search, _rows_to_keep(detector.search), detector.odometer
    small = replace(search, copies=_copies_to_keep(detector, rows), tried=[-inf] * len(CHANGES))
    small.keep(rows)
    copy = replace(
        detector,
        search=small,
        odometer=Odometer.at(odometer.time, odometer.driven, odometer.rolled),
        references=replace(detector.references),
        alarm=replace(detector.alarm) if detector.alarm else None,
        rates=replace(detector.rates),
        listener=None,
    )
    copy.odometer.pending = odometer.pending
    copy.catch_up()
    return copy


def _rows_to_keep(search: Search) -> list[int]:
    """The leader, and the best that is healthy, faulty, slow to show, or holds up an alarm.

    With the leader alone, a restart would lose the evidence of a drift that is not yet flagged.
    """
    kinds = search.table['kind']
    groups = ~IS_FAULT[kinds], IS_FAULT[kinds], YOUNGEST[kinds] > 0
    return sorted({0, close_rival(search) or 0, *(int(group.argmax()) for group in groups)})


def _copies_to_keep(detector: Detector, rows: list[int]) -> Copies:
    """The origins of faults, the bound's reference, and a tested one for each doubling of age."""
    copies, alarm = detector.search.copies, detector.alarm
    tested = copies.table[copies.table['is_tested']]
    ages = np.maximum(detector.odometer.time - tested['time'], YOUNGEST_TESTED)
    _, oldest_of_each = np.unique(np.log2(ages / YOUNGEST_TESTED).round(), return_index=True)
    serials = {
        *detector.search.table['origin'][rows].tolist(),
        alarm.origin if alarm else NONE,
        detector.references.former,
        bounding(copies, detector.vehicle.memory),
        *tested['serial'][oldest_of_each].tolist(),
    }
    kept = copies.rows(sorted(serials - {NONE}))
    return Copies(copies.filters[kept], copies.table[kept], copies.made)
