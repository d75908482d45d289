"""What a vehicle remembers over a restart, a deactivation or a step of the clock."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from sse_ros.vehicle.detection.alarm import close_rival
from sse_ros.vehicle.detection.changes import IS_FAULT
from sse_ros.vehicle.detection.copies import NONE, Copies
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.kalman.reckoning import Odometer, Waypoint


class Checkpoint(NamedTuple):
    detectors: dict[int, Detector]  # by receiver, as `essentials` leaves them
    speed: float | None = None  # the last readings
    yaw_rate: float | None = None
    boot_bias: float | None = None  # that the gyro's readings had taken off


def odometer_at(time: float, driven: float) -> Odometer:
    return Odometer(driven, recent=[Waypoint(time, 0j, 1 + 0j)])


def essentials(detector: Detector) -> Detector:
    """A small copy, as of now. The search grows the other hypotheses again within seconds."""
    search, rows = detector.search, _rows_to_keep(detector.search)
    table = search.table[rows]
    needed = [*table['origin'].tolist(), detector.references.former]
    if detector.alarm:
        needed.append(detector.alarm.origin)
    copies = _copies_to_keep(search.copies, needed, detector.references.oldest(search.copies))
    histories = [search.histories[row] for row in rows]
    filters, totals = search.filters[rows], search.totals[rows]
    copy = Detector(
        Search(
            search.vehicle, search.part, filters, table, histories, totals, copies, search.clock
        ),
        detector.leader,
        detector.estimate,
        detector.anchor,
        detector.fix,
        detector.fix_time,
        odometer=replace(detector.odometer, recent=detector.odometer.recent[-1:]),
        references=replace(detector.references, copied=-inf),
        bound=detector.bound,
        alarm=replace(detector.alarm) if detector.alarm else None,
        parked_for=detector.parked_for,
    )
    copy.catch_up()
    return copy


def _rows_to_keep(search: Search) -> list[int]:
    """The leader, the best healthy and faulty hypotheses, and one that holds up an alarm."""
    is_faulty = IS_FAULT[search.table['kind']]
    best_healthy = int(np.where(is_faulty, inf, search.totals).argmin())
    best_faulty = int(np.where(is_faulty, search.totals, inf).argmin())
    rival = close_rival(search)
    rivals = [] if rival is None else [rival]
    return sorted({search.leader, best_healthy, best_faulty, *rivals})


def _copies_to_keep(copies: Copies, needed: list[int], reference: int) -> Copies:
    """One reference is enough: the bound rests on it until a later one is old enough."""
    rows = copies.rows(sorted({*needed, reference} - {NONE}))
    table = copies.table[rows]
    table['is_reference'] = table['serial'] == reference
    return Copies(copies.filters[rows], table, copies.made)
