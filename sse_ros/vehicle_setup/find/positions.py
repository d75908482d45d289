"""The position sensors of a bag, and the course that the best of them gives."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_ros.config.vehicle import FIELDS, LATITUDE
from sse_ros.errors import InputError
from sse_ros.messages.fields import FIX
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.validity import HAS_FIX_OR_UNKNOWN, STATUS_UNKNOWN
from sse_ros.vehicle_setup.find.bag_fields import MIN_MESSAGES, STATUS, Survey, Topic
from sse_ros.vehicle_setup.find.sensor import Candidate, Kind, LeftOut, Reason, unusable
from sse_ros.vehicle_setup.fit.calibration import ADVICE
from sse_ros.vehicle_setup.series import Series, scatter, usual
from sse_ros.vehicle_setup.track import Course

FIXED_FRAME = re.compile(r'(.*/)?(map|world|earth|utm|enu|local_origin)')
INTEGER_DEGREES = 1e-7  # the unit of u-blox's and MAVLink's latitudes
MAX_RECEIVERS = 8
MIN_SECONDS = 25.0
MIN_EXTENT = {Kind.RECEIVER: 5.0, Kind.LOCALISER: 0.5}  # m that a parked vehicle may seem to move
PARKED_SCATTERS = 4.0  # and the same, in units of the noise of one fix


class Track(NamedTuple):
    sensor: Candidate
    fixes: Series  # east + i north, m


@dataclass
class Positions:
    sensors: list[Candidate]  # the best first
    courses: list[Course]  # of each
    left_out: list[LeftOut]


def find_positions(found: Survey, topics: list[Topic], fused: dict[str, str]) -> Positions:
    """Receivers, if there are any, and else one pose in a fixed frame.

    `fused` has the word by which a topic's name says that it is a filter's output.
    """
    receivers, left_out = _receivers(topics)
    raw = [track for track in receivers if track.sensor.topic.name not in fused]
    used = raw or receivers[:1] or _localisers(topics)[:1]
    if not used:
        raise InputError(_why_none(found, left_out))
    used_sensors = [track.sensor for track in used]
    for sensor, _ in receivers:
        if sensor not in used_sensors:
            left_out.append(sensor.left_out(Reason.FUSED_BY_NAME, fused[sensor.topic.name]))
    used = sorted(used, key=_quality)[:MAX_RECEIVERS]
    _require_length(used[0])
    courses = [Course(track.fixes, found.seconds) for track in used]
    _require_motion(used[0], courses[0])
    return Positions([track.sensor for track in used], courses, left_out)


def _receivers(topics: list[Topic]) -> tuple[list[Track], list[LeftOut]]:
    tracks, left_out, datum = [], [], None
    for topic in topics:
        paths = list(topic.columns)[:2]
        if len(paths) < 2 or not LATITUDE.fullmatch(paths[0]):
            continue
        sensor = Candidate(Kind.RECEIVER, topic, paths, [1.0, 1.0])
        times, degrees = _fixes(sensor)
        if len(times) < MIN_MESSAGES:
            cause = f'only {len(times)} of its {len(topic.times)} messages have a fix'
            left_out.append(sensor.left_out(Reason.UNREADABLE, cause))
        elif not np.ptp(degrees, axis=0).any():
            left_out.append(sensor.left_out(Reason.CONSTANT))
        else:
            pairs = degrees.tolist()
            datum = datum or Datum(pairs[0][0], pairs[0][1], 0.0)
            places = [complex(*datum.local(lat, lon, 0.0)[:2]) for lat, lon in pairs]
            tracks.append(Track(sensor, Series(times, np.array(places))))
    return tracks, left_out


def _fixes(receiver: Candidate) -> Series:
    """Its latitudes and longitudes. Sets the receiver's scale and keys to read just these."""
    topic = receiver.topic
    status = topic.columns.get(STATUS, np.zeros(len(topic.times)))
    has_fix, is_unknown = status >= 0, status == STATUS_UNKNOWN
    if is_unknown.sum() > has_fix.sum():  # its driver does not set the status
        receiver.keys |= {'standard_rules': False, 'valid': [HAS_FIX_OR_UNKNOWN]}
        has_fix |= is_unknown
    numbers = np.column_stack([topic.columns[path] for path in receiver.fields])
    has_fix &= numbers.any(axis=1)
    times, numbers = Series.of(topic.times[has_fix], numbers[has_fix])
    if len(times) and topic.type != FIX and np.median(abs(numbers).max(axis=1)) > 360:
        receiver.scale = [INTEGER_DEGREES] * 2
    degrees = numbers * receiver.scale
    on_earth = (abs(degrees) <= [90, 360]).all(axis=1)
    return Series(times[on_earth], degrees[on_earth])


def _localisers(topics: list[Topic]) -> list[Track]:
    """AMCL's first."""
    tracks = []
    for topic in sorted(topics, key=lambda topic: 'amcl' not in topic.name):
        paths = FIELDS['position'].get(topic.type, [])
        is_fixed = FIXED_FRAME.fullmatch(topic.frame) or 'amcl' in topic.name
        if is_fixed and paths and not LATITUDE.fullmatch(paths[0]) and not unusable(topic, paths):
            times, values = topic.series(*paths)
            sensor = Candidate(Kind.LOCALISER, topic, paths, [1.0, 1.0])
            tracks.append(Track(sensor, Series(times, values @ [1, 1j])))
    return tracks


def _quality(track: Track) -> tuple[float, int]:
    return scatter(track.fixes), -len(track.fixes.times)


def _why_none(found: Survey, left_out: list[LeftOut]) -> str:
    """The cause at the topic that most likely holds the position."""
    for one in left_out:
        if one.reason is Reason.CONSTANT:
            return f'the vehicle is parked, or {one.topic} is frozen: it never changes; {ADVICE}'
        return f'found no usable position: on {one.topic}, {one.detail}'
    for name, cause in found.unreadable.items():
        kind = found.types[name]
        if kind in FIELDS['position'] or re.search('(?i)gps|gnss|fix|navsat|pvt', name + kind):
            return f'found no usable position: {name} cannot be read, as {cause}'
    others = [f'{name} cannot be read, as {found.unreadable[name]}' for name in found.undefined]
    hint = others[0] if others else 'sse topics lists what it has'
    return (
        'found no position in the bag, expected a NavSatFix with fixes, latitude and longitude '
        f'fields, or a pose in the map frame; {hint}'
    )


def _require_length(track: Track) -> None:
    seconds = np.ptp(track.fixes.times)
    if seconds < MIN_SECONDS:
        raise InputError(f'the positions cover {seconds:.0f} s, which is too short; {ADVICE}')


def _require_motion(track: Track, course: Course) -> None:
    places = track.fixes.values
    middle = complex(np.median(places.real), np.median(places.imag))
    extent = usual(places - middle, 0.98)
    least = max(PARKED_SCATTERS * course.scatter, MIN_EXTENT[track.sensor.kind])
    if extent < least or not course.pace > 0:
        raise InputError(f'the vehicle is parked: it stays within {extent:.1f} m; {ADVICE}')
    if not np.isfinite(course.pace):
        raise InputError(f'the positions have too many gaps to show a track; {ADVICE}')
