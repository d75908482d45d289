"""Fields that behave like a speed, or like a count of the distance driven."""

import re
from math import pi

import numpy as np

from sse_ros.config.vehicle import FIELDS
from sse_ros.core.arrays import Array
from sse_ros.vehicle_setup.find.bag_fields import JOINTS, Topic, sideways_path
from sse_ros.vehicle_setup.find.sensor import (
    Candidate,
    Identification,
    Kind,
    LeftOut,
    Reason,
    unusable,
)
from sse_ros.vehicle_setup.series import Series, smoothed, usual
from sse_ros.vehicle_setup.track import ONE_SECOND, SPEED_UNITS, Track, nearest_unit

# How much a speed may leave unexplained of the track's own: as a share of the pace, and as a share
# of what a constant leaves. A bare number must show that it varies with the speed. Where the type
# says so already, the limits allow for a city's multipath, and for a drive at a steady speed.
MAX_SHARE, MAX_MISS = 0.2, 0.6
MAX_SHARE_TYPED, MAX_MISS_TYPED = 0.4, 1.3
SCALE_ERROR = 0.04  # of a healthy wheel; a scale this near to a unit is that unit
SIDEWAYS_SHARE = 0.01  # of the pace, by which a sideways speed may worsen the fit by chance
WRONG_RADIUS = 0.3  # by which odometry may be off that was never calibrated
WHEEL_RADII = (0.01, 1.5)  # m
ENCODER_NAME = re.compile('tick|encod|wheel|odom', re.IGNORECASE)
SETTLED = 10 * ONE_SECOND  # steps, in which a vehicle mostly keeps to one direction
NOISE_MEAN = 0.9  # of its size; the mean of noise is less
ROUGH_SHARE = 0.1  # a track that fits worse than this cannot improve on the unit
REVERSING = 0.05  # of the pace; a reading further below 0 is no noise
USUAL_ROLLOVERS = [2 * pi, 4 * pi, 360.0, *(2.0**n for n in range(8, 33))]
LEAST_WRAPS = 3  # alike ones, to believe in any other rollover; fewer may be resets
COARSEST = 0.25  # seconds of driving for one count; from there on it gives no speed


def as_speed(topic: Topic, path: str, track: Track, *, typed: bool) -> Identification:
    objection = unusable(topic, [path])
    if objection:
        return objection
    sensor = Candidate(Kind.SPEED, topic, [path], [1.0], typed)
    return _scaled_to_track(sensor, topic.means(path, track.edges), track)


def as_twist(topic: Topic, track: Track) -> Identification:
    """With its speed to the left, even if that is 0 in this drive, unless the track refutes it."""
    (forward,), sideways = FIELDS['speed'][topic.type], sideways_path(topic.type)
    forward_only = as_speed(topic, forward, track, typed=True)
    is_off_track = isinstance(forward_only, LeftOut) and forward_only.reason is Reason.OFF_TRACK
    if not topic.has(sideways) or not (is_off_track or isinstance(forward_only, Candidate)):
        return forward_only
    x, y = (topic.means(path, track.edges) for path in (forward, sideways))
    sensor = Candidate(Kind.SPEED, topic, [forward], [1.0])
    is_used = bool(np.nan_to_num(y).any())
    whole = _scaled_to_track(sensor, x + 1j * y, track) if is_used else forward_only
    is_worse = (
        isinstance(forward_only, Candidate) and sensor.miss > forward_only.miss + SIDEWAYS_SHARE
    )
    if isinstance(whole, LeftOut) or is_worse:
        return forward_only
    whole.keys |= {'signed': is_used or whole.keys['signed'], 'sideways': sideways}
    return whole


def as_encoder(topic: Topic, path: str, track: Track) -> Identification:
    """Counts, or the angle of a wheel. They may wrap round, and may be reset."""
    objection = unusable(topic, [path])
    if objection:
        return objection
    times, totals = topic.series(path)
    sensor = Candidate(Kind.ENCODER, topic, [path], [1.0], typed=topic.type == JOINTS)
    rollover = _rollover(totals)
    if rollover:
        sensor.keys['rollover'] = rollover
        totals = np.unwrap(totals, period=rollover)
    counted = Series(times, totals)
    finding = _scaled_to_track(sensor, counted.slopes_between_resets(track.edges), track)
    if isinstance(finding, LeftOut):
        return finding
    moves = abs(np.diff(totals) * sensor.scale[0])
    if np.median(moves[moves > 0]) > track.pace * max(COARSEST, 2 * counted.period):
        return sensor.left_out(Reason.COARSE)
    return sensor


def _scaled_to_track(sensor: Candidate, readings: Array, track: Track) -> Identification:
    """Complex `readings` are forward + i left."""
    match = track.as_speed(readings)
    scale, share = match.scale, match.error
    if not scale or _is_noise(readings):
        return sensor.left_out(Reason.OFF_TRACK)
    if _is_vouched_for(sensor, abs(scale), share):
        follows_track = share < MAX_SHARE_TYPED and match.miss < MAX_MISS_TYPED
    else:
        follows_track = share < MAX_SHARE and match.miss < MAX_MISS
    if (follows_track or sensor.typed) and track.is_along_fixed_axis(readings.real):
        return sensor.left_out(Reason.FIXED_FRAME)
    if not follows_track:
        return sensor.left_out(Reason.OFF_TRACK)
    if sensor.kind is Kind.SPEED and sensor.topic.type != JOINTS:
        sensor.unit = nearest_unit(scale, SPEED_UNITS, scale_room(share))
    if sensor.unit and share > ROUGH_SHARE:
        scale = SPEED_UNITS[sensor.unit] * float(np.sign(scale))
    sensor.scale, sensor.miss, sensor.velocity = [scale], share, readings * scale
    reverses = np.nanmin(readings.real * scale) < -REVERSING * track.pace
    sensor.keys['signed'] = bool(reverses or sensor.topic.type == JOINTS)
    return sensor


def _is_noise(readings: Array) -> bool:
    """The size of noise is steady, like a speed's. But its sign changes, and its mean is small."""
    size_of_mean = usual(smoothed(readings, SETTLED), 0.9)
    return size_of_mean < NOISE_MEAN * usual(smoothed(abs(readings), SETTLED), 0.9)


def _is_vouched_for(sensor: Candidate, scale: float, share: float) -> bool:
    """By its type, if it also has a likely scale. Counts have no such type, but often a name."""
    if sensor.topic.type == JOINTS:
        return WHEEL_RADII[0] < scale < WHEEL_RADII[1]
    if sensor.kind is Kind.ENCODER:
        return bool(ENCODER_NAME.search(sensor.topic.name + sensor.fields[0]))
    has_unit = bool(nearest_unit(scale, SPEED_UNITS, scale_room(share)))
    return sensor.typed and (has_unit or abs(scale - 1) < WRONG_RADIUS)


def scale_room(share: float) -> float:
    """For a scale, by a track that leaves this share of the pace unexplained."""
    return SCALE_ERROR + share / 2


def _rollover(totals: Array) -> float | None:
    """The range after which a counter starts again, if it is seen to."""
    steps, span = np.diff(totals), float(np.ptp(totals))
    is_wrap = abs(steps) > span / 2
    if not is_wrap.any() or is_wrap.all():
        return None
    at = np.arange(len(steps))
    expected = np.interp(at, at[~is_wrap], steps[~is_wrap])
    sizes = abs(steps - expected)[is_wrap]
    size = max(float(np.median(sizes)), span)
    room = float(np.quantile(abs(steps[~is_wrap]), 0.9))  # by which one wrap can mislead
    nearest = min(USUAL_ROLLOVERS, key=lambda rollover: abs(rollover - size))
    is_repeated = np.sum(abs(sizes - size) <= room) >= LEAST_WRAPS
    if is_repeated:
        room /= len(sizes) ** 0.5
    if abs(nearest - size) <= room and span <= nearest * (1 + 1e-6):
        return nearest
    return float(f'{size:.6g}') if is_repeated else None
