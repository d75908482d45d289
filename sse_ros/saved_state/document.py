"""A vehicle's saved state as JSON. This is a stored format, which later releases must read.

Times are seconds on the receiver's own count, except `stamp`, which is nanoseconds on the node's
clock. A filter lists its `states` by name, and the lower triangle of the covariance of those that
are `uncertain`.
"""

import json
from typing import Any, NamedTuple

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.geodesy import Datum
from sse_ros.saved_state.json_object import JsonObject, as_pair
from sse_ros.saved_state.receiver import read_detector, write_detector
from sse_ros.vehicle.restart.saving import Checkpoint

FORMAT, VERSION = 'sse_ros state', 1
MAX_BYTES = 2_000_000  # a receiver takes about 15,000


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
            config.sensors[index].name: write_detector(detector)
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
        detectors[index] = read_detector(own, vehicle, vehicle.parts[index])
    readings = (document.optional(key) for key in ('speed', 'yaw_rate', 'boot_bias'))
    return Saved(
        document.get('stamp', int), _read_datum(document), Checkpoint(detectors, *readings)
    )


def _parse(data: bytes) -> JsonObject:
    if len(data) > MAX_BYTES:
        raise InputError(f'it is larger than {MAX_BYTES:,} bytes')
    try:
        values = json.loads(data)
    except (ValueError, RecursionError):
        raise InputError('it is not whole JSON') from None
    if not isinstance(values, dict) or values.get('format') != FORMAT:
        raise InputError('it is not a state file')
    document = JsonObject(values)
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
            'lever': as_pair(part.lever),
            'geodetic': part.geodetic,
            'wheelbase': sensor.wheelbase,
        }
        for sensor, part in zip(config.sensors, config.require_vehicle().parts, strict=True)
    }


def _check_config(document: JsonObject, config: Config) -> None:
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


def _read_datum(document: JsonObject) -> Datum | None:
    if not document.has('datum'):
        return None
    latitude, longitude, altitude = document.numbers('datum', 3)
    if abs(latitude) > 90 or abs(longitude) > 360 or abs(altitude) > 1e6:
        document.refuse('datum', 'a latitude, a longitude and an altitude')
    return Datum(latitude, longitude, altitude)
