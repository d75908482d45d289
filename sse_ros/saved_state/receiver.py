"""One receiver's part of the state file."""

from math import inf, isfinite
from typing import Any

import numpy as np

from sse_ros.saved_state.json_object import JsonObject, as_pair
from sse_ros.vehicle.detection.alarm import Alarm, Conflict
from sse_ros.vehicle.detection.bound import References
from sse_ros.vehicle.detection.changes import CHANGES
from sse_ros.vehicle.detection.copies import COPY, NONE, Anchor, Copies
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.detection.search import HYPOTHESIS, Search
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.restart.saving import odometer_at
from sse_ros.vehicle.settings import Part, Vehicle, with_sway

DIGITS = 13  # a covariance has terms that are 1e9 apart, and must stay positive
ROUNDING = 1e-3  # by which an eigenvalue of a correlation matrix may be negative
LEAST_VARIANCE = 1e-6  # below this, a correlation is mostly rounding
POINTS = {
    'position': state.POSITION,
    'heading': state.HEADING,
    'velocity': state.VELOCITY,
    'wander': state.WANDER,
    'offset': state.OFFSET,
    'drift': state.DRIFT,
}
SLOTS = {f'{name}_{xy}': slot + i for name, slot in POINTS.items() for i, xy in enumerate('xy')}
SLOTS |= {
    'gyro_bias': state.GYRO_BIAS,
    'gyro_gain': state.GYRO_GAIN,
    'speed_scale': state.SPEED_SCALE,
    'direction': state.DIRECTION,
    'compass_error': state.COMPASS_ERROR,
    'other_gyro': state.BACKUP,
}
KINDS = [change.name for change in CHANGES]
CONFLICTS = {conflict.name.lower(): conflict for conflict in Conflict}


def write_detector(detector: Detector) -> dict[str, Any]:
    search, references, alarm = detector.search, detector.references, detector.alarm
    copies = search.copies

    def index(serial: int) -> int | None:
        return None if serial == NONE else int(copies.rows(serial))

    hypotheses = [
        {
            'kind': KINDS[row['kind']],
            'cost': float(row['cost']),
            'born': float(row['born']),
            'onset': float(row['onset']),
            'onset_clock': float(row['onset_clock']),
            'origin': index(row['origin']),
            'filter': _write_filter(search.filters, at),
        }
        for at, row in enumerate(search.table)
    ]
    return {
        'time': detector.odometer.time,
        'driven': float(detector.odometer.driven),
        'clock': search.clock,
        'parked_for': detector.parked_for,
        'fix': {'time': detector.fix_time, 'place': as_pair(detector.fix.place)},
        'anchor': _write_anchor(detector.anchor),
        'gyro_gap_ended': references.gap_ended if isfinite(references.gap_ended) else None,
        'bound_before_gap': float(references.before_gap),
        'former': index(references.former),
        'former_since': references.former_since,
        'alarm': _write_alarm(alarm, index(alarm.origin)) if alarm else None,
        'hypotheses': hypotheses,
        'copies': [_write_copy(copies, row) for row in range(len(copies.table))],
    }


def read_detector(own: JsonObject, vehicle: Vehicle, part: Part) -> Detector:
    copies = _read_copies(own)
    search = _read_search(own, copies, vehicle, with_sway(vehicle, part))
    gap_ended = own.optional('gyro_gap_ended')
    references = References(
        gap_ended=-inf if gap_ended is None else gap_ended,
        before_gap=own.number('bound_before_gap', 0),
        former=own.index('former', copies.made) if own.has('former') else NONE,
        former_since=own.number('former_since'),
    )
    leader, fix = Snapshot.of(search.filters[[search.leader]], search.part), own.child('fix')
    if not leader.spread > 0:
        own.refuse('hypotheses', 'a position with some variance')
    detector = Detector(
        search,
        leader,
        leader,
        _read_anchor(own.child('anchor')),
        Fix(fix.point('place'), 0.0),
        fix.number('time'),
        odometer=odometer_at(own.number('time', 0), own.number('driven', 0)),
        references=references,
        alarm=_read_alarm(own.child('alarm'), copies.made) if own.has('alarm') else None,
        parked_for=own.number('parked_for', 0),
    )
    detector.catch_up()
    return detector


def _read_search(own: JsonObject, copies: Copies, vehicle: Vehicle, part: Part) -> Search:
    hypotheses = own.children('hypotheses')
    table = np.zeros(len(hypotheses), HYPOTHESIS)
    for row, one in zip(table, hypotheses, strict=True):
        row['kind'] = kind = KINDS.index(one.choice('kind', KINDS))
        row['origin'] = one.index('origin', copies.made) if CHANGES[kind].is_fault else NONE
        for key in ('cost', 'born', 'onset', 'onset_clock'):
            row[key] = one.number(key)
    filters = _read_filters(hypotheses)
    totals = table['cost'] + filters.implausibility(vehicle.max_speed)
    histories: list[Any] = [()] * len(table)
    return Search(vehicle, part, filters, table, histories, totals, copies, own.number('clock', 0))


def _write_alarm(alarm: Alarm, origin: int | None) -> dict[str, Any]:
    return {
        'raised': alarm.raised,
        'confirmed': alarm.confirmed,
        'onset': alarm.onset,
        'origin': origin,
        'conflict': alarm.conflict.name.lower(),
        'peak': float(alarm.peak),
        'is_coasting': bool(alarm.is_coasting),
    }


def _read_alarm(own: JsonObject, copies: int) -> Alarm:
    return Alarm(
        raised=own.number('raised'),
        confirmed=own.number('confirmed'),
        onset=own.number('onset'),
        origin=own.index('origin', copies),
        conflict=CONFLICTS[own.choice('conflict', list(CONFLICTS))],
        peak=own.number('peak', 0),
        is_coasting=own.get('is_coasting', bool),
    )


def _write_copy(copies: Copies, row: int) -> dict[str, Any]:
    copy = copies.read(int(copies.table['serial'][row]))
    return {
        'anchor': _write_anchor(copy.anchor),
        'is_reference': bool(copies.table['is_reference'][row]),
        'has_heading': copy.has_heading,
        'filter': _write_filter(copies.filters, row),
    }


def _read_copies(own: JsonObject) -> Copies:
    entries = own.children('copies')
    table = np.zeros(len(entries), COPY)
    for serial, one in enumerate(entries):
        flags = one.get('is_reference', bool), one.get('has_heading', bool)
        table[serial] = serial, *_read_anchor(one.child('anchor')), *flags
    if not table['is_reference'].any():
        own.refuse('copies', 'one that is a reference')
    return Copies(_read_filters(entries), table, len(entries))


def _write_anchor(anchor: Anchor) -> dict[str, Any]:
    return {
        'time': anchor.time,
        'place': as_pair(anchor.place),
        'spread': anchor.spread,
        'driven': float(anchor.driven),
    }


def _read_anchor(own: JsonObject) -> Anchor:
    spread, driven = own.number('spread', 0), own.number('driven', 0)
    return Anchor(own.number('time'), own.point('place'), spread, driven)


def _write_filter(filters: Filters, row: int) -> dict[str, Any]:
    x, P = filters.x[row], filters.P[row]
    uncertain = [name for name, slot in SLOTS.items() if P[slot].any()]
    return {
        'states': {name: _rounded(x[slot]) for name, slot in SLOTS.items()},
        'uncertain': uncertain,
        'covariance': [_rounded(value) for value in P[_triangle(uncertain)].tolist()],
    }


def _read_filters(entries: list[JsonObject]) -> Filters:
    count = len(entries)
    filters = Filters(np.zeros((count, state.SIZE)), np.zeros((count, state.SIZE, state.SIZE)))
    for x, P, entry in zip(filters.x, filters.P, entries, strict=True):
        own = entry.child('filter')
        for name, slot in SLOTS.items():
            x[slot] = own.child('states').number(name)
        uncertain = own.get('uncertain', list)
        known = [name for name in SLOTS if name in uncertain]
        if len(known) != len(uncertain):
            own.refuse('uncertain', 'names of states, each once')
        rows, columns = _triangle(uncertain)
        P[rows, columns] = P[columns, rows] = own.numbers('covariance', len(rows))
        scale = np.sqrt(abs(P.diagonal()) + LEAST_VARIANCE)
        is_positive = np.linalg.eigvalsh(P / np.outer(scale, scale))[0] >= -ROUNDING
        if not is_positive or not P[state.POSITION, state.POSITION] > 0:
            own.refuse('covariance', 'a positive matrix')
        np.fill_diagonal(P, abs(P.diagonal()))
    return filters


def _triangle(names: list[str]) -> tuple[Any, Any]:
    """The rows and the columns of a covariance's lower triangle, row by row."""
    slots = np.array([SLOTS[name] for name in names], int)
    rows, columns = np.tril_indices(len(slots))
    return slots[rows], slots[columns]


def _rounded(value: float) -> float:
    return float(f'{value:.{DIGITS}g}')
