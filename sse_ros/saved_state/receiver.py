"""One receiver's part of the state file: its `essentials`. Times are seconds on its own count."""

from typing import NamedTuple

import numpy as np

from sse_ros.saved_state.records import refuse
from sse_ros.vehicle.detection.alarm import Alarm
from sse_ros.vehicle.detection.bound import References
from sse_ros.vehicle.detection.changes import CHANGES
from sse_ros.vehicle.detection.copies import COPY, NONE, Anchor, Copies
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.detection.search import HYPOTHESIS, Event, Search
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.reckoning import Fix, Odometer
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.state import POSITION, SIZE
from sse_ros.vehicle.settings import Part, Vehicle, with_sway

ROUNDING = 1e-3  # by which an eigenvalue of a correlation matrix may be negative
LEAST_VARIANCE = 1e-6  # below this, a correlation is mostly rounding
POINTS = ('position', 'heading', 'velocity', 'wander', 'offset', 'drift')
NUMBERS = ('gyro_bias', 'gyro_gain', 'speed_scale', 'direction', 'compass_error', 'other_gyro')
STATES = [*(f'{point}_{axis}' for point in POINTS for axis in 'xy'), *NUMBERS]  # by slot
KINDS = [change.name for change in CHANGES]


class Filter(NamedTuple):
    states: dict[str, float]  # one that is left out is 0
    uncertain: list[str]
    covariance: list[float]  # of those: its lower triangle, row by row


class Hypothesis(NamedTuple):
    kind: str
    cost: float
    born: float
    onset: float
    carried: complex
    origin: int
    filter: Filter


class Copy(NamedTuple):
    serial: int
    anchor: Anchor
    is_reference: bool
    is_tested: bool
    has_heading: bool
    filter: Filter


class Receiver(NamedTuple):
    time: float
    driven: float
    rolled: float
    fix: complex
    fix_time: float
    anchor: Anchor
    references: References
    alarm: Alarm | None
    hypotheses: list[Hypothesis]  # the leader first
    copies: list[Copy]


def record_of(detector: Detector) -> Receiver:
    search, copies, odometer = detector.search, detector.search.copies, detector.odometer
    hypotheses = [
        Hypothesis._make([KINDS[kind], *rest, _record_of_filter(search.filters, row)])
        for row, (kind, *rest) in enumerate(search.table.tolist())
    ]
    coasting = [
        Copy(serial, Anchor(*anchor), kept, tested, heading, _record_of_filter(copies.filters, row))
        for row, (serial, *anchor, kept, tested, heading) in enumerate(copies.table.tolist())
    ]
    travel = odometer.time, odometer.driven, odometer.rolled
    last_fix = detector.fix.place, detector.fix_time, detector.anchor
    return Receiver(*travel, *last_fix, detector.references, detector.alarm, hypotheses, coasting)


def detector_of(record: Receiver, vehicle: Vehicle, part: Part) -> Detector:
    """Raises InputError if the record's parts do not fit together."""
    _check(record)
    rows = [(one.serial, *one.anchor, *one[2:-1]) for one in record.copies]
    made = record.copies[-1].serial + 1
    copies = Copies(_filters([one.filter for one in record.copies]), np.array(rows, COPY), made)

    table = [(KINDS.index(one.kind), *one[1:-1]) for one in record.hypotheses]
    filters = _filters([one.filter for one in record.hypotheses])
    histories: list = [(Event(one.born, KINDS.index(one.kind)),) for one in record.hypotheses]
    part = with_sway(vehicle, part)
    search = Search(vehicle, part, filters, np.array(table, HYPOTHESIS), histories, copies)

    leader = Snapshot.of(filters[:1], part)
    if not leader.spread > 0:
        refuse('hypotheses', 'a position with some variance')
    detector = Detector(search, leader, leader, record.anchor, Fix(record.fix, 0), record.fix_time)
    detector.odometer = Odometer.at(record.time, record.driven, record.rolled)
    detector.references, detector.alarm = record.references, record.alarm
    detector.catch_up()
    return detector


def _check(record: Receiver) -> None:
    serials = [one.serial for one in record.copies]
    are_rising = serials == sorted(set(serials) - {NONE})
    if not are_rising or not any(one.is_reference for one in record.copies):
        refuse('copies', 'rising serial numbers, and a reference among them')
    if not record.hypotheses or any(one.kind not in KINDS for one in record.hypotheses):
        refuse('hypotheses', f'at least one, each of a kind among {", ".join(KINDS)}')
    needed = {one.origin for one in record.hypotheses if CHANGES[KINDS.index(one.kind)].is_fault}
    needed |= {record.references.former, *(one.origin for one in record.hypotheses)} - {NONE}
    if not needed.union([record.alarm.origin] if record.alarm else []) <= set(serials):
        refuse('origin', 'the serial number of one of the copies')
    anchors = [record.anchor, *(one.anchor for one in record.copies)]
    sizes = [record.time, record.driven, record.rolled, record.references.before_gap]
    if min(*sizes, *(min(one.time, one.spread, one.driven) for one in anchors)) < 0:
        refuse('times and distances', '0 or more')


def _record_of_filter(filters: Filters, row: int) -> Filter:
    x, P = filters.x[row].tolist(), filters.P[row]
    uncertain = [name for name, own in zip(STATES, P, strict=True) if own.any()]
    states = {name: value for name, value in zip(STATES, x, strict=True) if value}
    return Filter(states, uncertain, P[_triangle(uncertain)].tolist())


def _filters(records: list[Filter]) -> Filters:
    filters = Filters(np.zeros((len(records), SIZE)), np.zeros((len(records), SIZE, SIZE)))
    for x, P, (states, uncertain, covariance) in zip(filters.x, filters.P, records, strict=True):
        if not {*states, *uncertain} <= set(STATES) or len(set(uncertain)) < len(uncertain):
            refuse('filter', 'names of states, each once')
        x[:] = [states.get(name, 0.0) for name in STATES]
        rows, columns = _triangle(uncertain)
        if len(covariance) != len(rows) or not np.isfinite([*x, *covariance]).all():
            refuse('covariance', f'{len(rows)} finite numbers')
        P[rows, columns] = P[columns, rows] = covariance
        scale = np.sqrt(abs(P.diagonal()) + LEAST_VARIANCE)
        is_positive = np.linalg.eigvalsh(P / np.outer(scale, scale))[0] >= -ROUNDING
        if not is_positive or not P[POSITION, POSITION] > 0:
            refuse('covariance', 'a positive matrix')
        np.fill_diagonal(P, abs(P.diagonal()))
    return filters


def _triangle(names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    slots = np.array([STATES.index(name) for name in names], int)
    rows, columns = np.tril_indices(len(slots))
    return slots[rows], slots[columns]
