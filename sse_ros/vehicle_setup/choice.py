"""Which of a bag's candidates to use, and why not the others."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sse_ros.config.vehicle import FIELDS, POSES, TWISTS
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.vehicle_setup.calibration import ADVICE
from sse_ros.vehicle_setup.candidates import Candidate, motions, position, wheel_pair
from sse_ros.vehicle_setup.course import DT, LAGS, Course
from sse_ros.vehicle_setup.series import Series, regress, scatter, shifted, smoothed, usual
from sse_ros.vehicle_setup.survey import GYRO, IMU, Topic


def _words(name: str) -> set[str]:
    return set(re.findall('[a-z]+', name.lower()))


COMMANDS = _words('cmd command commands setpoint target desired goal teleop joy sse')
RECEIVERS = {'gps', 'gnss', 'navsat', 'ublox', 'rtk', 'nmea', 'fix', 'novatel', 'septentrio'}
FUSED = _words('filtered fused fusion ekf ukf ins reference truth groundtruth gt')
MAX_EACH = 8  # sensors of one role


@dataclass
class Choice:
    course: Course
    courses: list[Course]  # of every receiver, any of which may have been fused
    sensors: list[Candidate]
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose(topics: list[Topic], seconds: float) -> Choice:
    # A word that every topic has, such as the robot's name, tells none of them apart.
    common = set.intersection(*(_words(t.name) for t in topics)) if len(topics) > 2 else set()
    words = {topic.name: _words(topic.name) - common for topic in topics}
    commands = [topic for topic in topics if words[topic.name] & COMMANDS]
    topics = [topic for topic in topics if topic not in commands]
    choice = _positions(topics, words, seconds)
    choice.left_out += [f'{topic.name}: a command or a result, by its name' for topic in commands]
    found: list[Candidate] = []
    for topic in topics:
        if not any(sensor.topic is topic for sensor in choice.sensors):
            own = sorted(motions(topic, choice.course), key=lambda candidate: candidate.fields)
            found += own
            choice.left_out += _unused(topic, own)
    doubts = {one: _fused(one, words[one.topic.name], choice.courses) for one in found}
    for one in sorted(found, key=lambda one: _rank(one, bool(doubts[one]))):
        reason = _objection(one, choice, doubts[one], words[one.topic.name])
        if reason:
            choice.left_out.append(f'{one}: {reason}')
        else:
            choice.sensors.append(one)
    if not any(one.rate is not None or one.role == 'heading' for one in choice.sensors):
        wheel_pair(choice.sensors, choice.course)
    return choice


def _positions(topics: list[Topic], words: dict[str, set[str]], seconds: float) -> Choice:
    """Receivers, if there are any, and else one pose in a fixed frame."""
    datum, tracks = None, dict[Candidate, Series]()
    for topic in topics:
        if found := position(topic, datum):
            one, tracks[found[0]], datum = found
    if not tracks:
        raise InputError(
            'found no position in the bag, expected a NavSatFix with fixes, latitude and longitude '
            'fields, or a pose in the map frame; sse topics lists what it has'
        )
    geodetic = [
        one for one in tracks if one.topic.type not in POSES and 'point.x' not in one.fields
    ]
    raw = [one for one in geodetic if not words[one.topic.name] & FUSED]
    used = raw or geodetic[:1] or [min(tracks, key=lambda one: 'amcl' not in one.topic.name)]
    best = min(used, key=lambda one: scatter(tracks[one]) - len(tracks[one].times) * 1e-9)
    if (length := np.ptp(tracks[best].times)) < 25:
        raise InputError(f'the positions cover {length:.0f} s, which is too short; {ADVICE}')
    course = Course(tracks[best], seconds)
    places = tracks[best].values
    extent = usual(places - np.median(places.real) - 1j * np.median(places.imag), 0.98)
    if extent < max(4 * course.scatter, 5.0 if geodetic else 0.5) or not course.pace > 0:
        raise InputError(f'the vehicle is parked: it stays within {extent:.1f} m; {ADVICE}')
    choice = Choice(
        course,
        [Course(tracks[one], seconds) for one in used[:MAX_EACH]],
        [best, *(one for one in used if one is not best)][:MAX_EACH],
    )
    for one in geodetic:
        if one not in used:
            choice.warnings.append(f'{one} looks fused from the receiver, so it was left out')
    return choice


def _unused(topic: Topic, found: list[Candidate]) -> Iterator[str]:
    """Fields whose type promises a motion sensor, and which are none."""
    if not found and topic.type not in (IMU, *TWISTS):
        yield f'{topic.name}: no field is a speed or a yaw rate (counts and angles are not used)'
    groups = [GYRO] if topic.type == IMU else []
    if topic.type in TWISTS:
        groups = [FIELDS[role][topic.type] for role in ('speed', 'yaw_rate')]
    for paths in groups:
        if not any({*paths} & {*one.fields} for one in found):
            reason = 'does not follow the track' if topic.changes(*paths) else 'never changes'
            yield f'{topic.name} ({", ".join(paths)}): {reason}'


def _fused(one: Candidate, words: set[str], courses: list[Course]) -> str:
    """Why a source looks computed from the position, if it does. A raw gyro cannot be."""
    topic = one.topic
    if topic.type == IMU and one.role == 'yaw_rate':
        return ''
    if named := words & (RECEIVERS | FUSED):
        return f'its name has {min(named)!r}'
    pose = FIELDS['odometry'].get(topic.type, [])
    for course in courses:
        if pose and topic.changes(*pose) and course.is_followed_by(topic.series(*pose)):
            return 'its pose never drifts from the fixes'
        if one.role == 'speed' and course.is_source_of(topic.series(*one.fields), one.scale[0]):
            return 'it repeats the noise of the fixes'
    return ''


def _rank(one: Candidate, doubted: bool) -> tuple[object, ...]:
    """Gyros first, since wheels are compared with their help; single wheels before their sum."""
    order = ['yaw_rate', 'speed', 'odometry', 'heading'].index(one.role)
    summed = one.topic.type in POSES or (one.role == 'yaw_rate' and 'noise' not in one.keys)
    return doubted, summed, order, not one.typed, one.miss


def _objection(one: Candidate, choice: Choice, doubt: str, words: set[str]) -> str:
    speeds = [other.speed for other in choice.sensors if other.speed is not None]
    rates = [other.rate for other in choice.sensors if other.rate is not None]
    needed = (one.speed is not None and not speeds) or (one.rate is not None and not rates)
    if doubt:
        used = needed and not words & RECEIVERS
        choice.warnings.append(
            f'{one} looks fused from the receiver, as {doubt}. If so, it falls with it. '
            + (
                'It is used for want of another: record the raw sensor'
                if used
                else 'It is left out'
            )
        )
        return '' if used else 'looks fused from the receiver'
    if sum(other.role == one.role for other in choice.sensors) >= MAX_EACH:
        return f'{MAX_EACH} of its role are enough'
    if one.role == 'heading':
        same = any(other.topic is one.topic for other in choice.sensors)
        return 'no witness of its own, as the gyro beside it feeds it' if same else ''
    if needed:
        return ''
    own, others = (one.speed, speeds) if one.speed is not None else (one.rate, rates)
    assert own is not None
    size = choice.course.pace if one.speed is not None else usual(smoothed(others[0], 10), 0.98)
    extra = rates[:1] if one.speed is not None else [np.ones(len(own))]
    if any(_unexplained(own, [other]) < 1e-6 * size for other in others):
        return 'repeats other sensors, so it is no witness'
    if one.topic.type in (*POSES, IMU):
        sources = speeds if one.topic.type in POSES else rates
        if len(sources) > (one.topic.type in POSES) and _unexplained(own, sources) < 0.002 * size:
            return 'repeats other sensors, so it is no witness'
    if one.speed is not None:
        own, others = abs(own), [abs(other) for other in others[: 1 if rates else 2]]
    loose = _unexplained(own, [*others[: 2 - bool(extra)], *extra]) / size
    most = (0.2 if one.speed is not None else 0.5) if one.typed else 0.08
    most *= 3 if not extra and len(others) == 1 else 1  # it may be the wheel on the other side
    return 'follows the motion too loosely to check it' if loose > most + 0.01 / size else ''


def _unexplained(own: Array, others: list[Array]) -> float:
    columns = [smoothed(other, 10)[::5] for other in others]
    means = smoothed(own, 10)
    return min(usual(regress(shifted(means, lag / DT)[::5], columns)[1], 0.95) for lag in LAGS)
