"""The keys of a vehicle and its sensors."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from sse_ros.config.config import Sensor, SpoofingFlag
from sse_ros.config.keys import Keys, refuse
from sse_ros.config.sources import SOURCE_KEYS, read_qos, read_source, read_topic, sensor_names
from sse_ros.core import Model
from sse_ros.errors import InputError
from sse_ros.vehicle.settings import AGES, READS, STATES, USUAL, Part, Vehicle

MAX_SENSORS = 32
MAX_WINDOW = 200
MAX_LEVER = 100  # metres
MAX_NOISE = 10_000  # and tolerance, and threshold
LEAP_SHARE = 0.25  # of min_lie: the default of a receiver's `leap`
# The least and the most of each of the vehicle's own numbers.
RANGES = {
    'max_speed': (0.01, 1e3),
    'memory': (5, 3600),
    'min_lie': (0.01, 1e4),
    'slip': (0, 10),
    'turn_noise': (0, 1),
    'scale_error': (0, 0.5),
    'scale_drift': (0, 0.1),
    'gyro_bias': (0, 1),
    'bias_drift': (0, 0.1),
    'current': (0, 100),
}
BY_ROLE = {
    'position': (
        'geodetic',
        'lever',
        'wander',
        'wander_time',
        'jitter',
        'leap',
        'threshold',
        'reported_noise',
        'spoofing_flag',
    ),
    'speed': ('tolerance', 'lever', 'signed', 'sideways'),
    'yaw_rate': ('tolerance',),
    'odometry': ('tolerance',),
    'heading': ('tolerance', 'wander', 'wander_time'),
    'encoder': ('tolerance', 'lever', 'signed', 'rollover'),
    'steering': ('tolerance', 'wheelbase'),
}
# The readers of these roles turn their fields into what another role measures.
SERVES_AS = {'encoder': 'speed', 'steering': 'yaw_rate'}
# The keys that only some roles have.
ROLE_KEYS = tuple(dict.fromkeys(key for keys in BY_ROLE.values() for key in keys))
DEFAULTS: dict[str, Any] = {'dt': 0.1, 'window': 10, 'max_attacked': 2}
KNOWN = {
    'vehicle': (*RANGES, 'max_coast', 'max_carry', 'moved_while_off'),
    'odometry': ('frame_id', 'child_frame_id'),
    'sensors': ('role', *SOURCE_KEYS, 'trusted', 'timeout', 'noise', *ROLE_KEYS),
}
FLAG_KEYS = ('topic', 'type', 'field', 'values', 'mask', 'timeout', 'qos')
FLAG_TIMEOUT = 5.0  # seconds
TUNABLE = (
    r'vehicle\.\w+'
    r'|sensors\.[^.]+\.(trusted|noise|tolerance|wander|jitter|leap|threshold|reported_noise)'
)
POSES = {
    'nav_msgs/msg/Odometry': 'pose.pose.',
    'geometry_msgs/msg/PoseWithCovarianceStamped': 'pose.pose.',
    'geometry_msgs/msg/PoseWithCovariance': 'pose.',
    'geometry_msgs/msg/PoseStamped': 'pose.',
    'geometry_msgs/msg/Pose': '',
}
TWISTS = {
    'nav_msgs/msg/Odometry': 'twist.twist.',
    'geometry_msgs/msg/TwistWithCovarianceStamped': 'twist.twist.',
    'geometry_msgs/msg/TwistWithCovariance': 'twist.',
    'geometry_msgs/msg/TwistStamped': 'twist.',
    'geometry_msgs/msg/Twist': '',
}
BARE = {f'std_msgs/msg/Float{bits}': ['data'] for bits in (32, 64)}
INTEGERS = {
    f'std_msgs/msg/{kind}{bits}': ['data'] for kind in ('Int', 'UInt') for bits in (8, 16, 32, 64)
}


def _inside(prefixes: dict[str, str], *paths: str) -> dict[str, list[str]]:
    return {kind: [prefix + path for path in paths] for kind, prefix in prefixes.items()}


# The default fields, by role and then by message type.
FIELDS = {
    'position': {
        **_inside(POSES, 'position.x', 'position.y'),
        'sensor_msgs/msg/NavSatFix': ['latitude', 'longitude'],
        'gps_msgs/msg/GPSFix': ['latitude', 'longitude'],
        'geometry_msgs/msg/PointStamped': ['point.x', 'point.y'],
    },
    'speed': {**_inside(TWISTS, 'linear.x'), **BARE},
    'yaw_rate': {
        **_inside(TWISTS, 'angular.z'),
        'sensor_msgs/msg/Imu': ['angular_velocity.z'],
        **BARE,
    },
    'odometry': {
        **_inside(POSES, 'position.x', 'position.y', 'orientation.yaw'),
        'geometry_msgs/msg/Pose2D': ['x', 'y', 'theta'],
    },
    'heading': {
        **_inside(POSES, 'orientation.yaw'),
        'sensor_msgs/msg/Imu': ['orientation.yaw'],
        'geometry_msgs/msg/QuaternionStamped': ['quaternion.yaw'],
        **BARE,
    },
    'encoder': {**BARE, **INTEGERS},
    'steering': {**BARE, 'ackermann_msgs/msg/AckermannDriveStamped': ['drive.steering_angle']},
}
WIDTHS = {'position': (2, 'x and y, or latitude and longitude'), 'odometry': (3, 'x, y and yaw')}
LATITUDE = re.compile(r'(.*[._])?lat(itude)?(_\w+)?', re.IGNORECASE)


def read(keys: Keys, dt: float, window: int) -> dict[str, Any]:
    """This kind's arguments of a Config."""
    names = sensor_names(keys)
    _check_sizes(len(names), dt, window)
    sensors: list[Sensor] = []
    parts: list[Part] = []
    for name in names:
        first_column = sensors[-1].columns.stop if sensors else 0
        sensor, part = _sensor(keys, name, first_column)
        sensors.append(sensor)
        parts.append(part)
    _check_roles(keys, sensors, parts)
    vehicle = _vehicle(keys, parts)
    C = np.vstack([sensor.C for sensor in sensors])
    rows = [range(sensor.columns.start, sensor.columns.stop) for sensor in sensors]
    return {
        'epsilon': keys.number('epsilon', 0.0),
        'states': list(STATES),
        'model': Model(np.eye(len(STATES)), C, sensors=rows),
        'sensors': sensors,
        'inputs': list(_spoofing_flags(keys, sensors)),
        'odometry': {'x': 0, 'y': 1, 'yaw': 2, 'vx': 3, 'wz': 4},
        'vehicle': vehicle,
    }


def _spoofing_flags(keys: Keys, sensors: list[Sensor]) -> Iterator[SpoofingFlag]:
    """Most such messages have no header, so each counts from when it is received."""
    for index, sensor in enumerate(sensors):
        key = f'{sensor.key}.spoofing_flag'
        if key in keys.values:
            refuse(key, keys.values[key], 'keys below it: topic, type, field and values')
        if not any(name.startswith(f'{key}.') for name in keys.values):
            continue
        topic, kind = read_topic(keys, key)
        values = keys.codes(f'{key}.values')
        mask = keys.whole(f'{key}.mask', 0, least=0, most=2**53)
        if mask and any(value != int(value) & mask for value in values):
            refuse(f'{key}.values', values, f'values of field & {mask}, which is not shifted')
        yield SpoofingFlag(
            key,
            f'{sensor.name}_spoofing_flag',
            topic,
            kind,
            fields=[keys.text(f'{key}.field')],
            scale=[1.0],
            offset=[0.0],
            stamp='receive',
            stamp_scale=None,
            time_offset=0.0,
            valid=[],
            standard_rules=False,
            qos=read_qos(keys, key),
            columns=slice(0, 1),
            timeout=keys.number(f'{key}.timeout', FLAG_TIMEOUT, least=0.01, most=1e9),
            idle=[0.0],
            sensor=index,
            values=values,
            mask=mask,
        )


def _check_sizes(sensor_count: int, dt: float, window: int) -> None:
    if sensor_count > MAX_SENSORS:
        refuse('sensors', sensor_count, f'at most {MAX_SENSORS} on a vehicle')
    if not 0.005 <= dt <= 1:
        refuse('dt', dt, '0.005 to 1 on a vehicle')
    if window > MAX_WINDOW:
        refuse('window', window, f'at most {MAX_WINDOW} on a vehicle')


def _check_roles(keys: Keys, sensors: list[Sensor], parts: list[Part]) -> None:
    """Whether the sensors can work together."""
    frames = {part.geodetic for part in parts if part.role == 'position'}
    if not frames:
        raise InputError('sensors: found none with role: position, expected at least one')
    if len(frames) > 1 and 'datum' not in keys.values:
        refuse('datum', None, "the place of the pose's origin, since positions are of both kinds")
    steered = [sensor for sensor in sensors if sensor.wheelbase]
    if steered and not any(part.role == 'speed' for part in parts):
        raise InputError(
            f'{steered[0].key}.role: a steering angle needs a sensor with role: speed or encoder'
        )


def _vehicle(keys: Keys, parts: list[Part]) -> Vehicle:
    """Only max_speed has no default."""
    least, most = RANGES['max_speed']
    defaults = Vehicle(tuple(parts), keys.number('vehicle.max_speed', least=least, most=most))
    numbers: dict[str, Any] = {
        name: keys.number(f'vehicle.{name}', getattr(defaults, name), least=least, most=most)
        for name, (least, most) in RANGES.items()
    }
    return replace(
        defaults,
        **numbers,
        max_coast=_limit(keys, 'vehicle.max_coast', defaults.max_coast),
        max_carry=_limit(keys, 'vehicle.max_carry', defaults.max_carry),
        moved_while_off=keys.flag('vehicle.moved_while_off', defaults.moved_while_off),
    )


def _limit(keys: Keys, key: str, default: float) -> float:
    """A number that may be infinite."""
    if str(keys.values.get(key)).strip().lower().lstrip('+.') in ('inf', 'infinity'):
        keys.clean[key] = '.inf'  # as text, which JSON can hold too
        return inf
    return keys.number(key, default)


def _reported_noise(keys: Keys, key: str) -> float | None:
    return keys.number(key, most=1e6) if key in keys.values else None


def _conversion(keys: Keys, key: str, role: str) -> dict[str, Any]:
    """What a reader needs beside the fields, such as to make a speed of counts."""
    if role == 'speed':
        return {'sideways': keys.text(f'{key}.sideways', None) or ''}
    if role == 'encoder':
        return {'rollover': keys.number(f'{key}.rollover', None, least=1e-3, most=2.0**64) or inf}
    if role == 'steering':
        return {'wheelbase': keys.number(f'{key}.wheelbase', least=1e-3, most=1e3)}
    return {}


def _sensor(keys: Keys, name: str, start: int) -> tuple[Sensor, Part]:
    given_role = keys.text(f'sensors.{name}.role', among=list(BY_ROLE))
    source = read_source(keys, 'sensors', name, start, FIELDS[given_role].get)
    role = SERVES_AS.get(given_role, given_role)
    key, reads = source['key'], READS[role]
    _check_keys_of_role(keys, key, given_role)
    source['fields'] = _checked_fields(source, role)
    source['columns'] = slice(start, start + len(reads))
    in_degrees = role == 'position' and bool(LATITUDE.fullmatch(source['fields'][0]))
    gain = 1.0
    if role == 'odometry':  # a yaw wraps round, so its scale is applied to its rate
        x_scale, y_scale, yaw_scale = source['scale']
        gain = abs(yaw_scale)
        source['scale'] = [x_scale, y_scale, yaw_scale / gain]
    part = _part(keys, key, role, gain, in_degrees=in_degrees)
    if in_degrees and not part.geodetic and source['scale'][0] == 1:
        refuse(f'{key}.geodetic', False, 'true, since the fields are degrees')
    sensor = Sensor(
        **source,
        quantities=list(reads),
        C=np.eye(len(STATES))[[STATES.index(state) for state in reads]],
        noise_bound=None,
        sample_noise=None,
        trusted=part.trusted,
        angle=None,
        **_conversion(keys, key, given_role),
    )
    return sensor, part


def _check_keys_of_role(keys: Keys, key: str, role: str) -> None:
    given = {name.split('.')[2] for name in keys.values if name.startswith(f'{key}.')}
    for name in ROLE_KEYS:
        if name not in BY_ROLE[role] and name in given:
            raise InputError(f'{key}.{name}: unknown key for the role {role}')


def _checked_fields(source: dict[str, Any], role: str) -> list[str]:
    key, fields = f'{source["key"]}.fields', source['fields']
    if role in WIDTHS:
        width, meaning = WIDTHS[role]
        if len(fields) != width:
            refuse(key, fields, meaning)
    if source['type'] == 'sensor_msgs/msg/NavSatFix' and fields == ['east', 'north']:
        return ['latitude', 'longitude']
    if role == 'position' and LATITUDE.fullmatch(fields[1]):
        refuse(key, fields, 'the latitude first')
    return fields


def _part(keys: Keys, key: str, role: str, gain: float, *, in_degrees: bool) -> Part:
    usual, width = USUAL[role], len(READS[role])
    lever = _lever(keys, f'{key}.lever')
    min_lie = keys.number('vehicle.min_lie', Vehicle.min_lie)
    usual_leap = LEAP_SHARE * min_lie if role == 'position' else 0.0
    return Part(
        role,
        gain=gain,
        noise=_positive(keys, f'{key}.noise', usual.noise, width),
        tolerance=_positive(keys, f'{key}.tolerance', usual.tolerance, width),
        trusted=keys.flag(f'{key}.trusted'),
        timeout=keys.number(f'{key}.timeout', usual.timeout, least=0.01, most=600),
        lever=lever,
        signed=keys.flag(f'{key}.signed', usual.signed),
        geodetic=keys.flag(f'{key}.geodetic', in_degrees),
        wander=keys.number(f'{key}.wander', usual.wander, most=1e4),
        wander_time=keys.number(f'{key}.wander_time', usual.wander_time, least=0.1, most=1e6),
        jitter=keys.number(f'{key}.jitter', usual.jitter, most=10),
        leap=keys.number(f'{key}.leap', usual_leap, most=1e4),
        reported_noise=_reported_noise(keys, f'{key}.reported_noise'),
        threshold=_positive(keys, f'{key}.threshold', usual.threshold, len(AGES)),
    )


def _lever(keys: Keys, key: str) -> complex:
    lever = keys.numbers(key, 2, [0.0], least=-inf)
    is_pair = len(keys.clean.get(key, lever)) == 2  # one number may not stand for both
    if not is_pair or max(map(abs, lever)) > MAX_LEVER:
        refuse(key, keys.clean[key], f'[forward, left], each within {MAX_LEVER} m')
    return complex(*lever)


def _positive(keys: Keys, key: str, usual: tuple[float, ...], length: int) -> tuple[float, ...]:
    found = keys.numbers(key, length, list(usual), least=1e-6)
    if max(found, default=0) > MAX_NOISE:
        refuse(key, found, f'at most {MAX_NOISE}')
    return tuple(found)
