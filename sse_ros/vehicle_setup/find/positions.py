"""The position sensors of a bag, and their tracks."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sse_ros.config.vehicle import FIELDS, LATITUDE
from sse_ros.errors import InputError
from sse_ros.messages.fields import FIX
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.validity import HAS_FIX_OR_UNKNOWN, STATUS_UNKNOWN
from sse_ros.vehicle_setup.find.bag_fields import FIXED_FRAME, STATUS, Survey, Topic
from sse_ros.vehicle_setup.find.sensor import Candidate, Kind, LeftOut, Reason, unusable
from sse_ros.vehicle_setup.find.topic_names import FILTERS
from sse_ros.vehicle_setup.series import MIN_MESSAGES, Series, scatter, usual
from sse_ros.vehicle_setup.track import ADVICE, LEAST_SECONDS, Track

INTEGER_DEGREES = 1e-7  # the unit of u-blox's and MAVLink's latitudes
MAX_RECEIVERS = 8
MIN_EXTENT = {Kind.RECEIVER: 5.0, Kind.LOCALISER: 0.5}  # m that a parked vehicle may seem to move
PARKED_SCATTERS = 4.0  # and the same, in units of the noise of one fix


class _Position(NamedTuple):
    sensor: Candidate
    fixes: Series  # east + i north, m


def find_positions(
    found: Survey, topics: list[Topic], vouched: Collection[str]
) -> tuple[list[Candidate], list[Track], list[LeftOut]]:
    """Receivers, if there are any, and else one pose in a fixed frame. The best comes first."""
    receivers, left_out = _receivers(topics)
    raw = [one for one in receivers if not _filter_word(one.sensor.topic, vouched)]
    used = raw or receivers[:1] or _localisers(topics)[:1]
    if not used:
        raise InputError(_why_none(found, left_out))
    for sensor, _ in receivers:
        if not any(sensor is one.sensor for one in used):
            left_out.append(sensor.left_out(Reason.FILTER, _filter_word(sensor.topic, vouched)))
    used.sort(key=lambda one: (scatter(one.fixes), -len(one.fixes.times)))
    del used[MAX_RECEIVERS:]
    seconds = np.ptp(used[0].fixes.times)
    if seconds < LEAST_SECONDS:
        raise InputError(f'the positions cover {seconds:.0f} s, which is too short; {ADVICE}')
    tracks = [Track(one.fixes, found.seconds) for one in used]
    _require_motion(used[0].sensor.kind, tracks[0])
    return [one.sensor for one in used], tracks, left_out


def _filter_word(topic: Topic, vouched: Collection[str]) -> str:
    """That shows a position to be a filter's. /mavros/global_position/raw/fix is not."""
    is_raw = 'raw' in topic.words or topic.name in vouched
    return '' if is_raw else min(topic.words & FILTERS, default='')


def _receivers(topics: list[Topic]) -> tuple[list[_Position], list[LeftOut]]:
    found, left_out, datum = [], [], None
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
            found.append(_Position(sensor, Series(times, np.array(places))))
    return found, left_out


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


def _localisers(topics: list[Topic]) -> list[_Position]:
    """AMCL's first."""
    found = []
    for topic in sorted(topics, key=lambda topic: 'amcl' not in topic.name):
        paths = FIELDS['position'].get(topic.type, [])
        is_fixed = FIXED_FRAME.fullmatch(topic.frame) or 'amcl' in topic.name
        if is_fixed and paths and not LATITUDE.fullmatch(paths[0]) and not unusable(topic, paths):
            times, values = topic.series(*paths)
            sensor = Candidate(Kind.LOCALISER, topic, paths, [1.0, 1.0])
            found.append(_Position(sensor, Series(times, values @ [1, 1j])))
    return found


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


def _require_motion(kind: Kind, track: Track) -> None:
    places = track.fixes.values
    middle = complex(np.median(places.real), np.median(places.imag))
    extent = usual(places - middle, 0.98)
    least = max(PARKED_SCATTERS * track.scatter, MIN_EXTENT[kind])
    if extent < least or not track.pace > 0:
        raise InputError(f'the vehicle is parked: it stays within {extent:.1f} m; {ADVICE}')
    if not np.isfinite(track.pace):
        raise InputError(f'the positions have too many gaps to show a track; {ADVICE}')
