"""The keys of a vehicle and its sensors."""

import re
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from sse_ros.config.config import Sensor
from sse_ros.config.keys import Keys, refuse
from sse_ros.config.sources import SOURCE_KEYS, read_source, sensor_names
from sse_ros.core import Model
from sse_ros.errors import InputError
from sse_ros.vehicle.settings import AGES, READS, STATES, USUAL, Part, Vehicle

MAX_SENSORS = 32
MAX_WINDOW = 200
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
OWN = tuple(dict.fromkeys(key for keys in BY_ROLE.values() for key in keys))
DEFAULTS: dict[str, Any] = {'dt': 0.1, 'window': 10, 'max_attacked': 2}
KNOWN = {
    'vehicle': (*RANGES, 'max_coast'),
    'odometry': ('frame_id', 'child_frame_id'),
    'sensors': ('role', *SOURCE_KEYS, 'trusted', 'timeout', 'noise', *OWN),
}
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
FIELDS = {
    'position': {kind: [f'{at}position.x', f'{at}position.y'] for kind, at in POSES.items()}
    | dict.fromkeys(['sensor_msgs/msg/NavSatFix', 'gps_msgs/msg/GPSFix'], ['latitude', 'longitude'])  # noqa: RUF024
    | {'geometry_msgs/msg/PointStamped': ['point.x', 'point.y']},
    'speed': {kind: [f'{at}linear.x'] for kind, at in TWISTS.items()} | BARE,
    'yaw_rate': {kind: [f'{at}angular.z'] for kind, at in TWISTS.items()}
    | {'sensor_msgs/msg/Imu': ['angular_velocity.z']}
    | BARE,
    'odometry': {
        kind: [f'{at}position.x', f'{at}position.y', f'{at}orientation.yaw']
        for kind, at in POSES.items()
    }
    | {'geometry_msgs/msg/Pose2D': ['x', 'y', 'theta']},
    'heading': {kind: [f'{at}orientation.yaw'] for kind, at in POSES.items()}
    | {'sensor_msgs/msg/Imu': ['orientation.yaw']}
    | {'geometry_msgs/msg/QuaternionStamped': ['quaternion.yaw']}
    | BARE,
}
FIELDS['encoder'] = BARE | {
    f'std_msgs/msg/{kind}{bits}': ['data'] for kind in ('Int', 'UInt') for bits in (8, 16, 32, 64)
}
FIELDS['steering'] = BARE | {'ackermann_msgs/msg/AckermannDriveStamped': ['drive.steering_angle']}
WIDTHS = {'position': (2, 'x and y, or latitude and longitude'), 'odometry': (3, 'x, y and yaw')}
LATITUDE = re.compile(r'(.*[._])?lat(itude)?(_\w+)?', re.IGNORECASE)


def read(keys: Keys, dt: float, window: int) -> dict[str, Any]:
    """This kind's arguments of a Config."""
    names = sensor_names(keys)
    if len(names) > MAX_SENSORS:
        refuse('sensors', len(names), f'at most {MAX_SENSORS} on a vehicle')
    if not 0.005 <= dt <= 1:
        refuse('dt', dt, '0.005 to 1 on a vehicle')
    if window > MAX_WINDOW:
        refuse('window', window, f'at most {MAX_WINDOW} on a vehicle')
    sensors: list[Sensor] = []
    parts: list[Part] = []
    for name in names:
        sensor, part = _sensor(keys, name, sensors[-1].columns.stop if sensors else 0)
        sensors.append(sensor)
        parts.append(part)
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
    vehicle = Vehicle(tuple(parts), keys.number('vehicle.max_speed', least=0.01, most=1e3))
    numbers = {
        name: keys.number(f'vehicle.{name}', getattr(vehicle, name), least=least, most=most)
        for name, (least, most) in RANGES.items()
    }
    rows = [range(sensor.columns.start, sensor.columns.stop) for sensor in sensors]
    return {
        'epsilon': keys.number('epsilon', 0.0),
        'states': list(STATES),
        'model': Model(np.eye(len(STATES)), np.vstack([s.C for s in sensors]), sensors=rows),
        'sensors': sensors,
        'inputs': [],
        'odometry': {'x': 0, 'y': 1, 'yaw': 2, 'vx': 3, 'wz': 4},
        'vehicle': replace(vehicle, max_coast=_max_coast(keys), **numbers),  # type: ignore[arg-type]
    }


def _max_coast(keys: Keys) -> float:
    key = 'vehicle.max_coast'
    if str(keys.values.get(key)).strip().lower().lstrip('+.') in ('inf', 'infinity'):
        keys.clean[key] = '.inf'  # as text, which JSON can hold too
        return inf
    return keys.number(key, Vehicle.max_coast)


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
    key, fields, reads, usual = source['key'], source['fields'], READS[role], USUAL[role]
    for own in OWN:
        if own not in BY_ROLE[given_role] and f'{key}.{own}' in keys.values:
            raise InputError(f'{key}.{own}: unknown key for the role {given_role}')
    if role in WIDTHS and len(fields) != WIDTHS[role][0]:
        refuse(f'{key}.fields', fields, WIDTHS[role][1])
    if source['type'] == 'sensor_msgs/msg/NavSatFix' and fields == ['east', 'north']:
        fields = source['fields'] = ['latitude', 'longitude']
    if role == 'position' and LATITUDE.fullmatch(fields[1]):
        refuse(f'{key}.fields', fields, 'the latitude first')

    def positive(name: str, usual: tuple[float, ...], length: int) -> tuple[float, ...]:
        found = keys.numbers(f'{key}.{name}', length, list(usual), least=1e-6)
        if max(found, default=0) > 1e4:
            refuse(f'{key}.{name}', found, 'at most 10000')
        return tuple(found)

    lever = keys.numbers(f'{key}.lever', 2, [0.0], least=-inf)
    if len(keys.clean.get(f'{key}.lever', lever)) != 2 or max(map(abs, lever)) > 100:
        refuse(f'{key}.lever', keys.clean[f'{key}.lever'], '[forward, left], each within 100 m')
    gain, least_lie = 1.0, keys.number('vehicle.min_lie', Vehicle.min_lie)
    if role == 'odometry':
        gain = abs(source['scale'][2])
        source['scale'] = [*source['scale'][:2], source['scale'][2] / gain]
    part = Part(
        role,
        gain=gain,
        noise=positive('noise', usual.noise, len(reads)),
        tolerance=positive('tolerance', usual.tolerance, len(reads)),
        trusted=keys.flag(f'{key}.trusted'),
        timeout=keys.number(f'{key}.timeout', usual.timeout, least=0.01, most=600),
        lever=complex(*lever),
        signed=keys.flag(f'{key}.signed', usual.signed),
        geodetic=keys.flag(
            f'{key}.geodetic', role == 'position' and bool(LATITUDE.fullmatch(fields[0]))
        ),
        wander=keys.number(f'{key}.wander', usual.wander, most=1e4),
        wander_time=keys.number(f'{key}.wander_time', usual.wander_time, least=0.1, most=1e6),
        jitter=keys.number(f'{key}.jitter', usual.jitter, most=10),
        leap=keys.number(f'{key}.leap', least_lie / 4 * (role == 'position'), most=1e4),
        reported_noise=_reported_noise(keys, f'{key}.reported_noise'),
        threshold=positive('threshold', usual.threshold, len(AGES)),
    )
    source['columns'] = slice(start, start + len(reads))
    if (
        role == 'position'
        and not part.geodetic
        and LATITUDE.fullmatch(fields[0])
        and source['scale'][0] == 1
    ):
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
