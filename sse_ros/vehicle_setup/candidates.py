"""The fields of a bag that behave like a position, a speed, a yaw rate or a heading."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import pi, radians

import numpy as np

from sse_ros.config.vehicle import FIELDS, LATITUDE, POSES, TWISTS
from sse_ros.core.arrays import Array
from sse_ros.messages.geodesy import Datum
from sse_ros.vehicle_setup.course import DT, SURE_OF_RATE, Course, Match
from sse_ros.vehicle_setup.series import Series, regress, smoothed
from sse_ros.vehicle_setup.survey import GRAVITY, GYRO, IMU, JOINTS, MIN_MESSAGES, Topic

FIXED_FRAME = re.compile(r'(.*/)?(map|world|earth|utm|enu|local_origin)')
SPEED_UNITS = {
    'm/s': 1.0,
    'km/h': 1 / 3.6,
    'mph': 0.44704,
    'knots': 0.514444,
    'cm/s': 0.01,
    'mm/s': 1e-3,
}


@dataclass(eq=False)
class Candidate:
    role: str
    topic: Topic
    fields: list[str]
    scale: list[float]
    why: str  # what it was taken for, in words
    typed: bool  # its type says so, and not just its numbers
    miss: float = 0.0  # to rank like ones
    speed: Array | None = None  # scaled, for each step
    rate: Array | None = None
    keys: dict[str, object] = field(default_factory=dict)  # more of its config

    def __str__(self) -> str:
        return f'{self.topic.name} ({", ".join(self.fields)})'


def position(topic: Topic, datum: Datum | None) -> tuple[Candidate, Series, Datum | None] | None:
    """With its track, and the datum: the one given, or else its first fix."""
    paths = sorted(topic.columns, key=lambda path: not LATITUDE.fullmatch(path))[:2]
    if len(paths) == 2 and LATITUDE.fullmatch(paths[0]):
        times, degrees = topic.series(*paths)
        scale = 1e-7 if len(times) and abs(degrees).max() > 360 else 1.0
        fixed = degrees.any(axis=1) & (abs(degrees[:, 0] * scale) <= 90)
        if fixed.sum() < MIN_MESSAGES:
            return None
        pairs = (degrees[fixed] * scale).tolist()
        datum = datum or Datum(pairs[0][0], pairs[0][1], 0.0)
        places = np.array([complex(*datum.local(lat, lon, 0.0)[:2]) for lat, lon in pairs])
        found = Candidate('position', topic, paths, [scale] * 2, 'latitude and longitude', True)
        return found, Series(times[fixed], places), datum
    paths = FIELDS['position'].get(topic.type, [])
    if (
        paths
        and topic.changes(*paths)
        and (FIXED_FRAME.fullmatch(topic.frame) or 'amcl' in topic.name)
    ):
        times, values = topic.series(*paths)
        found = Candidate('position', topic, paths, [1.0] * 2, f'a pose in {topic.frame!r}', True)
        return found, Series(times, values @ [1, 1j]), datum
    return None


def motions(topic: Topic, course: Course) -> Iterator[Candidate]:
    if topic.type == IMU:
        if topic.changes(*GYRO):
            yield from _gyro(topic, GYRO, course, typed=True)
        yield from _heading(topic, 'orientation.yaw', course, [1.0, -1.0])
    elif topic.type in POSES or topic.type in TWISTS:
        found = []
        if topic.type in TWISTS:
            found += _speed(topic, FIELDS['speed'][topic.type][0], course, typed=True)
            found += _rate(topic, FIELDS['yaw_rate'][topic.type], [1.0], course, typed=True)
        poses = _odometry(topic, course) if topic.type in POSES and len(found) < 2 else []
        yield from poses or found
    else:
        vectors = [[f'{p[:-1]}{axis}' for axis in 'xyz'] for p in topic.columns if p[-2:] == '.x']
        gyros = [
            c for v in vectors if topic.changes(*v) for c in _gyro(topic, v, course, typed=False)
        ]
        yield from gyros
        for path in topic.columns.keys() - {path for gyro in gyros for path in gyro.fields}:
            if speeds := _speed(topic, path, course, typed=topic.type == JOINTS):
                yield from speeds
            elif topic.type != JOINTS:
                scales = [1.0, -1.0, radians(1), -radians(1)]
                rates = _rate(topic, [path], [1.0], course, typed=False)
                yield from rates or _heading(topic, path, course, scales)


def _speed(topic: Topic, path: str, course: Course, *, typed: bool) -> list[Candidate]:
    if not topic.changes(path):
        return []
    steps = topic.series(path).means(course.edges)
    match, share = course.as_speed(steps)
    if not (
        share < 0.15 + (0.25 if typed else 0.05)
        and (match.miss < 0.6 or (typed and match.miss < 1.3))
    ):
        return []
    scale, why = match.scale, f'a speed, {abs(match.scale):.4g} m/s to its unit'
    if topic.type == JOINTS:
        why = f'a wheel of radius {abs(scale):.3g} m'
    else:
        unit = min(SPEED_UNITS, key=lambda name: abs(SPEED_UNITS[name] / abs(scale) - 1))
        if abs(SPEED_UNITS[unit] / abs(scale) - 1) < 0.04 + share / 2:
            why = f'a speed in {unit}'
            scale = SPEED_UNITS[unit] * np.sign(scale) if share > 0.1 else scale
    speed = steps * scale
    # A driver that adds up a pose, or reads an encoder, knows which way the wheels turn.
    posed = topic.type in POSES and topic.changes(*FIELDS['position'][topic.type])
    signed = bool(np.nanmin(speed) < -0.05 * course.pace or posed or topic.type == JOINTS)
    why += '' if signed else ', perhaps unsigned'
    return [
        Candidate(
            'speed', topic, [path], [scale], why, typed, share, speed, keys={'signed': signed}
        )
    ]


def _gyro(topic: Topic, paths: list[str], course: Course, *, typed: bool) -> list[Candidate]:
    """Roll and pitch come back where they were, so over seconds only the yaw axis turns."""
    steps = np.array([topic.series(path).means(course.edges) for path in paths])
    slow = np.array([smoothed(axis, round(3 / DT)) for axis in steps])
    slow = slow[:, np.isfinite(slow).all(axis=0)]
    if slow.shape[1] < 2:
        return []
    sizes, axes = np.linalg.eigh(np.cov(slow))
    up, turns = np.array([0.0, 0.0, 1.0]), sizes[2] > 2 * sizes[1] and course.has_turns
    gravity = (
        topic.series(*GRAVITY).values.mean(axis=0) if typed and topic.changes(*GRAVITY) else 0 * up
    )
    if felt := np.linalg.norm(gravity) > 0.7:
        up = gravity / np.linalg.norm(gravity)
    if turns and not (felt and abs(up @ axes[:, 2]) > 0.95):
        up = axes[:, 2] * (np.sign(up @ axes[:, 2]) or 1)
    used = abs(up) > 0.03
    up = up[used] / np.linalg.norm(up[used])
    found = _rate(
        topic,
        [p for p, use in zip(paths, used, strict=True) if use],
        up.tolist(),
        course,
        typed=typed,
    )
    for gyro in found:
        main = int(np.argmax(np.abs(gyro.scale)))
        tilt = np.degrees(np.arccos(abs(up[main]).clip(max=1)))
        axis = f'{"-" * (gyro.scale[main] < 0)}{gyro.fields[main][-1]}'
        gyro.why = f'a gyro with {axis} up' + f', tilted by {tilt:.0f}°' * int(tilt > 2)
        gyro.keys['noise'] = 0.002  # so that the calibration prefers it to the wheels
    return found


def _rate(
    topic: Topic, paths: list[str], axis: list[float], course: Course, *, typed: bool
) -> list[Candidate]:
    if not topic.changes(*paths):
        return []
    steps = sum(
        k * topic.series(path).means(course.edges) for k, path in zip(axis, paths, strict=True)
    )
    match = course.as_rate(np.asarray(steps))[0]
    if (gain := _gain(match, typed)) is None:
        return []
    scale = [k * gain for k in axis]
    return [
        Candidate(
            'yaw_rate',
            topic,
            paths,
            scale,
            'a yaw rate',
            typed,
            match.miss,
            rate=np.asarray(steps) * gain,
        )
    ]


def _gain(match: Match, typed: bool) -> float | None:
    """A round one, unless the drive is sure of another. None if it is no yaw rate."""
    if (
        match.certainty < SURE_OF_RATE
    ):  # its type is believed, and the calibration then puts it to the test
        return 1.0 if typed else None
    if not typed and (match.certainty < 8 or match.miss > 0.6):
        return None
    unit = min((1.0, pi / 180), key=lambda unit: abs(np.log(abs(match.scale) / unit)))
    if abs(abs(match.scale) / unit - 1) < 0.1 + 3 / match.certainty:
        return float(unit * np.sign(match.scale))
    return match.scale


def _odometry(topic: Topic, course: Course) -> list[Candidate]:
    paths = FIELDS['odometry'][topic.type]
    if not topic.changes(*paths):
        return []
    speed, rate = topic.series(*paths).pose_rates(course.edges)
    (match, share), gain = course.as_speed(speed), _gain(course.as_rate(rate)[0], True)
    if share > 0.4 or gain is None or match.scale < 0:
        return []
    scale = match.scale if abs(match.scale - 1) > 0.04 + share / 2 else 1.0
    scales, why = [scale, scale * float(np.sign(gain)), gain], 'a pose in a frame of its own'
    return [
        Candidate('odometry', topic, paths, scales, why, True, share, speed * scale, rate * gain)
    ]


def _heading(topic: Topic, path: str, course: Course, scales: list[float]) -> list[Candidate]:
    """An angle that starts at 0 counts from wherever the vehicle was switched on."""
    if not course.has_turns or not topic.changes(path):
        return []
    times, values = topic.series(path)
    for scale in scales:
        offset, miss = course.as_heading(Series(times, values * scale))
        spread = course.as_heading(Series(times, 0 * values))[1]
        if miss < min(0.25, spread / 3) and abs(values[0] * scale) > 0.03:
            keys: dict[str, object] = {'offset': round(offset, 4)}
            return [
                Candidate('heading', topic, [path], [scale], 'a compass', False, miss, keys=keys)
            ]
    return []


def wheel_pair(speeds: list[Candidate], course: Course) -> None:
    """Where nothing tells the yaw rate, find the two wheels whose difference does."""
    steps = {one: one.speed for one in speeds if one.speed is not None}
    pairs = [(a, b) for i, a in enumerate(steps) for b in list(steps)[:i]]
    fits = {
        pair: course.as_rate(steps[pair[0]] - steps[pair[1]], steps[pair[0]] + steps[pair[1]])
        for pair in pairs
    }
    best = min(fits, key=lambda pair: fits[pair][0].miss, default=None)
    if best is None or fits[best][0].miss > 0.7 or fits[best][0].certainty < 5:
        return
    (apart, together), (a, b) = fits[best][1], best
    rate = apart * (steps[a] - steps[b]) + together * (steps[a] + steps[b])
    centre = (steps[a] * (1 + together / apart) + steps[b] * (1 - together / apart)) / 2
    for one, own in steps.items():
        means = [smoothed(signal, 10) for signal in (own, centre, rate)]
        (gain, right), _ = regress(means[0], means[1:])
        one.scale, one.keys['lever'] = [one.scale[0] / gain], [0.0, round(-right / gain, 4)]
