"""A vehicle's saved state as JSON: the record `Document`, with a format and a version."""

import json
from typing import Any, NamedTuple

from sse_ros.config.config import Config
from sse_ros.errors import InputError
from sse_ros.messages.geodesy import Datum
from sse_ros.saved_state.receiver import Receiver, detector_of, record_of
from sse_ros.saved_state.records import from_json, refuse, to_json
from sse_ros.saved_state.version_1 import upgraded
from sse_ros.vehicle.restart.checkpoint import Checkpoint, OdometryPose

FORMAT, VERSION = 'sse_ros state', 2
MAX_BYTES = 2_000_000  # a receiver takes about 12,000


class Saved(NamedTuple):
    stamp: int  # the time that it is the state of, in nanoseconds
    datum: Datum | None
    checkpoint: Checkpoint
    boot: str | None = None  # names the computer's boot in which it was written


class Document(NamedTuple):
    stamp: int
    boot: str | None
    speed: float | None
    yaw_rate: float | None
    boot_bias: float | None
    is_parked: bool
    pose: OdometryPose | None
    receivers: dict[str, Receiver]


class NotForUs(InputError):
    """A state file that is whole, but that this node cannot go on from."""


def encode(saved: Saved, config: Config) -> bytes:
    detectors, *motion = saved.checkpoint
    receivers = {config.sensors[i].name: record_of(one) for i, one in detectors.items()}
    values = {
        'format': FORMAT,
        'version': VERSION,
        'frame_id': config.frame_id,
        'datum': _degrees(saved.datum),
        'sensors': _sensors(config),
        **to_json(Document._make([saved.stamp, saved.boot, *motion, receivers])),
    }
    return json.dumps(values, allow_nan=False, separators=(',', ':')).encode() + b'\n'


def decode(data: bytes, config: Config) -> Saved:
    """Raises InputError, with the cause."""
    values, vehicle = _parse(data), config.require_vehicle()
    datum = _read_datum(values)
    _check_config(values, datum, config)
    stamp, boot, *motion, receivers = from_json(Document, values, '')
    indices = {config.sensors[index].name: index for index in vehicle.having('position')}
    if not receivers.keys() <= indices.keys():
        refuse('receivers', 'the names of position sensors')
    detectors = {
        indices[name]: detector_of(record, vehicle, vehicle.parts[indices[name]])
        for name, record in receivers.items()
    }
    return Saved(stamp, datum, Checkpoint(detectors, *motion), boot)


def _parse(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise InputError(f'it is larger than {MAX_BYTES:,} bytes')
    try:
        values = json.loads(data)
    except (ValueError, RecursionError):
        raise InputError('it is not whole JSON') from None
    if not isinstance(values, dict) or values.get('format') != FORMAT:
        raise InputError('it is not a state file')
    version = from_json(int, values.get('version'), 'version')
    if not 1 <= version <= VERSION:
        raise NotForUs(f'it has version {version}, and this release reads up to {VERSION}')
    return upgraded(values) if version == 1 else values


def _sensors(config: Config) -> dict[str, Any]:
    """What gives a saved state its meaning. Noises and thresholds may be retuned."""
    return {
        sensor.name: {
            'role': part.role,
            'topic': sensor.topic,
            'fields': list(sensor.fields),
            'scale': list(sensor.scale),
            'offset': list(sensor.offset),
            'lever': [part.lever.real, part.lever.imag],
            'geodetic': part.geodetic,
            'wheelbase': sensor.wheelbase,
        }
        for sensor, part in zip(config.sensors, config.require_vehicle().parts, strict=True)
    }


def _check_config(values: dict[str, Any], datum: Datum | None, config: Config) -> None:
    theirs, ours = from_json(dict, values.get('sensors'), 'sensors'), _sensors(config)
    differing = [f'sensor {name}' for name in ours if theirs.get(name) != ours[name]]
    if theirs.keys() - ours.keys():
        differing.append('sensors')
    if from_json(str, values.get('frame_id'), 'frame_id') != config.frame_id:
        differing.append('frame_id')
    if config.datum and _degrees(datum) != _degrees(config.datum):
        differing.append('datum')
    if differing:
        raise NotForUs(f'it is from a config that differs in its {", ".join(differing)}')


def _degrees(datum: Datum | None) -> list[float] | None:
    return [datum.latitude, datum.longitude, datum.altitude] if datum else None


def _read_datum(values: dict[str, Any]) -> Datum | None:
    degrees, limits = from_json(list[float] | None, values.get('datum'), 'datum'), (90, 360, 1e6)
    if degrees is None:
        return None
    if len(degrees) != 3 or any(abs(x) > most for x, most in zip(degrees, limits, strict=True)):
        refuse('datum', 'a latitude, a longitude and an altitude')
    return Datum(*degrees)
