"""A vehicle's saved state as JSON. This is a stored format, which later releases must read.

Times are seconds on the receiver's own count, except `stamp`, which is nanoseconds on the node's
clock. A filter lists its `states` by name, and the lower triangle of the covariance of those that
are `uncertain`.
"""

import json
from math import inf, isfinite
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.geodesy import Datum
from sse_ros.vehicle import state
from sse_ros.vehicle.alarm import Alarm, Conflict
from sse_ros.vehicle.bound import References
from sse_ros.vehicle.changes import CHANGES
from sse_ros.vehicle.copies import COPY, NONE, Anchor, Copies
from sse_ros.vehicle.detector import Detector, Fix
from sse_ros.vehicle.filters import Filters
from sse_ros.vehicle.restart.saving import Checkpoint, odometer_at
from sse_ros.vehicle.search import HYPOTHESIS, Search
from sse_ros.vehicle.settings import Part, Vehicle, with_sway
from sse_ros.vehicle.snapshot import Snapshot

FORMAT, VERSION = 'sse_ros state', 1
MAX_BYTES = 2_000_000  # a receiver takes about 15,000
MAX_FILTERS = 16  # hypotheses, or copies, of one receiver
MAX_NUMBER = 1e24  # above the square of any distance, and low enough to be squared again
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


class Saved(NamedTuple):
    stamp: int  # the time that it is the state of
    datum: Datum | None
    checkpoint: Checkpoint


class NotForUs(InputError):
    """A state file that is whole, but that this node cannot go on from."""


def encode(saved: Saved, config: Config) -> bytes:
    datum, checkpoint = saved.datum, saved.checkpoint
    document = {
        'format': FORMAT,
        'version': VERSION,
        'stamp': saved.stamp,
        'frame_id': config.frame_id,
        'datum': _degrees(datum),
        'sensors': _sensors(config),
        'speed': checkpoint.speed,
        'yaw_rate': checkpoint.yaw_rate,
        'boot_bias': checkpoint.boot_bias,
        'receivers': {
            config.sensors[index].name: _write_detector(detector)
            for index, detector in checkpoint.detectors.items()
        },
    }
    return json.dumps(document, allow_nan=False, separators=(',', ':')).encode() + b'\n'


def decode(data: bytes, config: Config) -> Saved:
    """Raises InputError, with the cause."""
    vehicle = config.require_vehicle()
    document = _parse(data)
    _check_config(document, config)
    receivers = {config.sensors[i].name: i for i in vehicle.having('position')}
    detectors = {}
    for name in document.get('receivers', dict):
        if name not in receivers:
            raise InputError(f'receivers: {name[:40]!r} is no position sensor')
        own, index = document.child('receivers').child(name), receivers[name]
        detectors[index] = _read_detector(own, vehicle, vehicle.parts[index])
    readings = (document.optional(key) for key in ('speed', 'yaw_rate', 'boot_bias'))
    return Saved(
        document.get('stamp', int), _read_datum(document), Checkpoint(detectors, *readings)
    )


class _Object:
    """A JSON object whose values are checked as they are read."""

    def __init__(self, values: Any, path: str = '') -> None:
        if not isinstance(values, dict):
            raise InputError(f'{path.rstrip(".") or "its content"}: expected an object')
        self.values, self._path = values, path

    def refuse(self, key: str, expected: str) -> NoReturn:
        raise InputError(f'{self._path}{key}: expected {expected}')

    def has(self, key: str) -> bool:
        if key not in self.values:
            self.refuse(key, 'a value or null')
        return self.values[key] is not None

    def get(self, key: str, kind: type) -> Any:
        value: Any = self.values.get(key)
        if type(value) is not kind or (isinstance(value, int) and abs(value) >= 2**63):
            self.refuse(key, f'a value of the type {kind.__name__}')
        return value

    def number(self, key: str, least: float = -MAX_NUMBER) -> float:
        value: Any = self.values.get(key)
        if not _is_number(value) or value < least:
            self.refuse(key, 'a finite number' if least < 0 else f'a number of {least:g} or more')
        return float(value)

    def optional(self, key: str) -> float | None:
        return self.number(key) if self.has(key) else None

    def numbers(self, key: str, length: int) -> list[float]:
        values = self.get(key, list)
        if len(values) != length or not all(map(_is_number, values)):
            self.refuse(key, f'{length} finite numbers')
        return [float(value) for value in values]

    def point(self, key: str) -> complex:
        return complex(*self.numbers(key, 2))

    def choice(self, key: str, known: list[str]) -> str:
        if self.values.get(key) not in known:
            self.refuse(key, f'one of {", ".join(known)}')
        return self.get(key, str)

    def index(self, key: str, count: int) -> int:
        """Of a copy."""
        if not 0 <= self.get(key, int) < count:
            self.refuse(key, f'the index of one of the {count} copies')
        return self.get(key, int)

    def child(self, key: str) -> '_Object':
        return _Object(self.values.get(key), f'{self._path}{key}.')

    def children(self, key: str) -> list['_Object']:
        values = self.get(key, list)
        if not 1 <= len(values) <= MAX_FILTERS:
            self.refuse(key, f'1 to {MAX_FILTERS} entries')
        return [_Object(one, f'{self._path}{key}[{i}].') for i, one in enumerate(values)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_NUMBER


def _parse(data: bytes) -> _Object:
    if len(data) > MAX_BYTES:
        raise InputError(f'it is larger than {MAX_BYTES:,} bytes')
    try:
        values = json.loads(data)
    except (ValueError, RecursionError):
        raise InputError('it is not whole JSON') from None
    if not isinstance(values, dict) or values.get('format') != FORMAT:
        raise InputError('it is not a state file')
    document = _Object(values)
    version = document.get('version', int)
    if version != VERSION:
        raise NotForUs(f'it has version {version}, and this release reads version {VERSION}')
    return document


def _sensors(config: Config) -> dict[str, Any]:
    """What gives a saved state its meaning. Noises and thresholds may be retuned."""
    return {
        sensor.name: {
            'role': part.role,
            'topic': sensor.topic,
            'fields': list(sensor.fields),
            'scale': list(sensor.scale),
            'offset': list(sensor.offset),
            'lever': _pair(part.lever),
            'geodetic': part.geodetic,
            'wheelbase': sensor.wheelbase,
        }
        for sensor, part in zip(config.sensors, config.require_vehicle().parts, strict=True)
    }


def _check_config(document: _Object, config: Config) -> None:
    theirs, ours = document.get('sensors', dict), _sensors(config)
    differing = [f'sensor {name}' for name in ours if theirs.get(name) != ours[name]]
    if theirs.keys() - ours.keys():
        differing.append('sensors')
    if document.get('frame_id', str) != config.frame_id:
        differing.append('frame_id')
    if config.datum and _degrees(_read_datum(document)) != _degrees(config.datum):
        differing.append('datum')
    if differing:
        raise NotForUs(f'it is from a config that differs in its {", ".join(differing)}')


def _degrees(datum: Datum | None) -> list[float] | None:
    return [datum.latitude, datum.longitude, datum.altitude] if datum else None


def _read_datum(document: _Object) -> Datum | None:
    if not document.has('datum'):
        return None
    latitude, longitude, altitude = document.numbers('datum', 3)
    if abs(latitude) > 90 or abs(longitude) > 360 or abs(altitude) > 1e6:
        document.refuse('datum', 'a latitude, a longitude and an altitude')
    return Datum(latitude, longitude, altitude)


def _write_detector(detector: Detector) -> dict[str, Any]:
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
        'fix': {'time': detector.fix_time, 'place': _pair(detector.fix.place)},
        'anchor': _write_anchor(detector.anchor),
        'gyro_gap_ended': references.gap_ended if isfinite(references.gap_ended) else None,
        'bound_before_gap': float(references.before_gap),
        'former': index(references.former),
        'former_since': references.former_since,
        'alarm': _write_alarm(alarm, index(alarm.origin)) if alarm else None,
        'hypotheses': hypotheses,
        'copies': [_write_copy(copies, row) for row in range(len(copies.table))],
    }


def _read_detector(own: _Object, vehicle: Vehicle, part: Part) -> Detector:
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


def _read_search(own: _Object, copies: Copies, vehicle: Vehicle, part: Part) -> Search:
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


def _read_alarm(own: _Object, copies: int) -> Alarm:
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


def _read_copies(own: _Object) -> Copies:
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
        'place': _pair(anchor.place),
        'spread': anchor.spread,
        'driven': float(anchor.driven),
    }


def _read_anchor(own: _Object) -> Anchor:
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


def _read_filters(entries: list[_Object]) -> Filters:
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


def _pair(point: complex) -> list[float]:
    return [float(point.real), float(point.imag)]


def _rounded(value: float) -> float:
    return float(f'{value:.{DIGITS}g}')
