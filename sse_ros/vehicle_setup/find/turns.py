"""Fields that tell how the vehicle turns: a gyro, a yaw rate, a steering angle or a compass."""

from itertools import combinations

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress
from sse_ros.vehicle_setup.find.bag_fields import GRAVITY, Topic
from sse_ros.vehicle_setup.find.sensor import (
    Candidate,
    Identification,
    Kind,
    LeftOut,
    Reason,
    unusable,
)
from sse_ros.vehicle_setup.series import Series, smoothed, usual
from sse_ros.vehicle_setup.track import (
    ANGLE_UNITS,
    MOVING,
    ONE_SECOND,
    STANDARD_ERRORS,
    SURE_OF_RATE,
    Match,
    Track,
    nearest_unit,
)

GAIN_ERROR = 0.1  # of a healthy gyro; a gain this near to a unit is that unit
ROUGH_GAIN = 0.4  # by which a noisy track may misjudge a true yaw rate
# How well a signal must follow the track's turns.
CLEAR_CERTAINTY, MAX_MISS = 8.0, 0.6  # if its type does not speak for it
MAX_MISS_PRECISE = 0.4  # if it has no usual unit, and the track is precise
PAIR_CERTAINTY, MAX_PAIR_MISS = 5.0, 0.7  # if it is the difference of two wheels, which slip
MAX_BIAS = 0.3  # rad/s; a vector with a larger mean holds gravity or the earth's field

SWAY = 3 * ONE_SECOND  # steps, over which roll and pitch come back to where they were
LEAST_GRAVITY = 0.7  # whether in g or in m/s²; a mean below it has had gravity taken out
SAME_AXIS = 0.95  # the cosine of 18°
LEAST_COMPONENT = 0.03  # of the vertical in an axis that is worth reading
GYRO_NOISE = 0.002  # rad/s; under the default, so that the calibration prefers it to the wheels

WHEELBASES = (0.15, 8.0)  # m, from a model car to a bus
MAX_STEERING = 1.3  # rad
LOCKS = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)  # rad; tried as the largest angle, if the unit is unknown
NEARLY_AS_GOOD = 1.15  # a ratio of misses

MAX_HEADING_ERROR = 0.25  # rad, against the track's direction
ZEROED = 0.03  # rad; an angle that starts below this counts from where it was switched on


def track_gain(match: Match, track: Track, *, typed: bool) -> float | None:
    """A round gain, unless the drive is sure of another. None if the signal is no yaw rate."""
    if match.certainty < SURE_OF_RATE:
        return _unconfirmed_gain(match, track) if typed else None
    if not typed and not follows_turns(match):
        return None
    room = GAIN_ERROR + min(STANDARD_ERRORS * match.error, ROUGH_GAIN)
    if unit := nearest_unit(match.scale, ANGLE_UNITS, room):
        return ANGLE_UNITS[unit] * float(np.sign(match.scale))
    if track.is_precise and match.miss > MAX_MISS_PRECISE:
        return None
    return match.scale


def follows_turns(match: Match) -> bool:
    return match.certainty >= CLEAR_CERTAINTY and match.miss <= MAX_MISS


def _unconfirmed_gain(match: Match, track: Track) -> float | None:
    """On a straight or noisy track the type is believed, unless the track speaks against it."""
    size = abs(match.scale)
    if track.is_precise:
        return None
    if track.surely_turns:
        return float(np.sign(match.scale)) if abs(size - 1) < ROUGH_GAIN else None
    invents_turns = size * (1 + STANDARD_ERRORS * match.error) < 1 - ROUGH_GAIN
    return None if invents_turns else 1.0


def as_yaw_rate(
    topic: Topic, paths: list[str], axis: list[float], track: Track, *, typed: bool
) -> Identification:
    objection = unusable(topic, paths)
    if objection:
        return objection
    readings = np.dot(axis, [topic.means(path, track.edges) for path in paths])
    match = track.as_rate(readings)
    gain = track_gain(match, track, typed=typed)
    if gain is None:
        return LeftOut(topic.name, paths, Reason.OFF_TRACK)
    return Candidate(
        Kind.YAW_RATE,
        topic,
        paths,
        [share * gain for share in axis],
        typed,
        match.miss,
        confirmed=match.certainty >= SURE_OF_RATE,
        unit=nearest_unit(gain, ANGLE_UNITS, 1e-9),
        rate=readings * gain,
    )


def as_gyro(topic: Topic, paths: list[str], track: Track, *, typed: bool) -> Identification:
    objection = unusable(topic, paths)
    if objection:
        return objection
    up = _vertical(topic, paths, track)
    is_used = abs(up) > LEAST_COMPONENT
    used = [path for path, use in zip(paths, is_used, strict=True) if use]
    axis = up[is_used] / np.linalg.norm(up[is_used])
    gyro = as_yaw_rate(topic, used, axis.tolist(), track, typed=typed)
    if isinstance(gyro, LeftOut):
        return LeftOut(topic.name, paths, gyro.reason, gyro.detail)
    mean = np.median(topic.series(*paths).values, axis=0)
    if not typed and np.linalg.norm(mean) * np.linalg.norm(gyro.scale) > MAX_BIAS:
        return gyro.left_out(Reason.OFF_TRACK)
    gyro.kind, gyro.keys['noise'] = Kind.GYRO, GYRO_NOISE
    return gyro


def vertical_of(gyro: Candidate) -> Array:
    """In its own frame, by its scales."""
    scales = {path[-1]: scale for path, scale in zip(gyro.fields, gyro.scale, strict=True)}
    up = np.array([scales.get(axis, 0.0) for axis in 'xyz'])
    return up / np.linalg.norm(up)


def _vertical(topic: Topic, paths: list[str], track: Track) -> Array:
    """By the mounting, by gravity and by the turns. Each overrules those before that it refutes."""
    up = topic.up
    for measured in (_gravity_axis(topic), _turning_axis(topic, paths, track)):
        if measured is None:
            continue
        if up is None:
            up = measured
        elif abs(up @ measured) < SAME_AXIS:
            up = measured if up @ measured >= 0 else -measured
    return np.array([0.0, 0.0, 1.0]) if up is None else up


def _gravity_axis(topic: Topic) -> Array | None:
    if not topic.changes(*GRAVITY):
        return None
    gravity = topic.series(*GRAVITY).values.mean(axis=0)
    size = np.linalg.norm(gravity)
    return gravity / size if size > LEAST_GRAVITY else None


def _turning_axis(topic: Topic, paths: list[str], track: Track) -> Array | None:
    """Over seconds only the yaw axis turns. Its sign is for the track to tell."""
    slow = np.array([smoothed(topic.means(path, track.edges), SWAY) for path in paths])
    slow = slow[:, np.isfinite(slow).all(axis=0)]
    if slow.shape[1] < 2 or not track.has_turns:
        return None
    variances, axes = np.linalg.eigh(np.cov(slow))
    if not variances[2] > 2 * variances[1]:
        return None
    return axes[:, 2] if axes[2, 2] >= 0 else -axes[:, 2]


def as_steering(topic: Topic, paths: list[str], track: Track, speed: Array) -> Identification:
    """The mean of these angles, by the bicycle model: yaw rate = speed × tan(angle) / wheelbase."""
    objection = unusable(topic, paths)
    if objection:
        return objection
    readings = np.mean([topic.means(path, track.edges) for path in paths], axis=0)
    linear = track.as_rate(speed * readings, speed)
    slope, at_zero = linear.terms
    if not follows_turns(linear):
        return LeftOut(topic.name, paths, Reason.OFF_TRACK)
    straight = -at_zero / slope
    to_left = (readings - straight) * np.sign(slope)
    unit, size, match = _steering_unit(to_left, speed, track)
    if not match.scale > 0:
        return LeftOut(topic.name, paths, Reason.OFF_TRACK)
    scale = float(size * np.sign(slope))
    offsets = [round(float(-straight * scale), 5)] + [0.0] * (len(paths) - 1)
    return Candidate(
        Kind.STEERING,
        topic,
        paths,
        [scale / len(paths)] * len(paths),
        typed=False,
        miss=match.miss,
        unit=unit,
        rate=speed * _tangent(to_left * size) * match.scale,
        keys={'offset': offsets, 'wheelbase': float(f'{1 / match.scale:.4g}')},
    )


def _steering_unit(to_left: Array, speed: Array, track: Track) -> tuple[str, float, Match]:
    """Its name if it has one, its size in radians, and a match whose scale is 1 / wheelbase."""
    largest = usual(to_left, 0.999)

    def match(size: float) -> Match:
        return track.as_rate(speed * _tangent(to_left * size))

    tried = {lock / largest: match(lock / largest) for lock in LOCKS}
    best = min(tried, key=lambda size: tried[size].miss)
    for name, size in ANGLE_UNITS.items():
        own = match(size)
        has_wheelbase = 1 / WHEELBASES[1] < own.scale < 1 / WHEELBASES[0]
        fits = own.miss < NEARLY_AS_GOOD * tried[best].miss
        if size * largest < MAX_STEERING and has_wheelbase and fits:
            return name, size, own
    return '', best, tried[best]


def _tangent(angles: Array) -> Array:
    return np.tan(angles.clip(-MAX_STEERING, MAX_STEERING))


def is_lateral_acceleration(sensor: Candidate, track: Track, speed: Array) -> bool:
    """That is the yaw rate times the speed, so it too follows the turns."""
    if sensor.kind is not Kind.STEERING and sensor.unit:
        return False
    columns = [sensor.topic.means(path, track.edges) for path in sensor.fields]
    readings = np.dot(sensor.scale, columns)
    divisor = np.maximum(abs(speed), MOVING * track.pace)
    assert sensor.rate is not None
    return track.miss_of_turns(readings / divisor, 1 / divisor) < track.miss_of_turns(sensor.rate)


def as_compass(topic: Topic, path: str, track: Track, units: list[float]) -> Identification:
    no_match = LeftOut(topic.name, [path], Reason.OFF_TRACK)
    if not track.has_turns or not topic.changes(path):
        return no_match
    times, values = topic.series(path)
    miss_of_constant = track.as_heading(Series(times, np.zeros(len(times))))[1]
    for scale in (sign * unit for unit in units for sign in (1, -1)):
        offset, miss = track.as_heading(Series(times, values * scale))
        follows_track = miss < min(MAX_HEADING_ERROR, miss_of_constant / 3)
        if follows_track and abs(values[0] * scale) > ZEROED:
            keys = {'offset': round(offset, 4)}
            return Candidate(Kind.COMPASS, topic, [path], [scale], False, miss, keys=keys)
    return no_match


def place_wheels(wheels: list[Candidate], track: Track) -> None:
    """Where nothing tells the yaw rate, find two wheels whose difference does.

    Then each wheel gets the scale and the `lever` that suit that yaw rate.
    """
    speeds = {wheel: wheel.speed for wheel in wheels if wheel.speed is not None}
    fits = [(track.as_rate(a - b, a + b), a, b) for b, a in combinations(speeds.values(), 2)]
    if not fits:
        return
    match, a, b = min(fits, key=lambda fit: fit[0].miss)
    of_difference, of_sum = match.terms
    if match.miss > MAX_PAIR_MISS or match.certainty < PAIR_CERTAINTY:
        return
    rate = of_difference * (a - b) + of_sum * (a + b)
    imbalance = of_sum / of_difference  # of the two wheels' scales
    centre = (a * (1 + imbalance) + b * (1 - imbalance)) / 2
    for wheel, speed in speeds.items():
        own, *truth = (smoothed(signal, ONE_SECOND) for signal in (speed, centre, rate))
        gain, to_right = regress(own, truth).terms
        if gain > 0:
            wheel.scale = [wheel.scale[0] / gain]
            wheel.keys['lever'] = [0.0, round(float(-to_right / gain), 4)]
