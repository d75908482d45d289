"""A sensor that is computed from another is no check on it.

So a motion sensor counts as independent only with a reason: its type, its name or its data.
"""

import numpy as np

from sse_ros.config.vehicle import FIELDS, POSES
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.vehicle_setup.find.bag_fields import FIXED_FRAME
from sse_ros.vehicle_setup.find.sensor import Candidate, Kind, LeftOut, Reason
from sse_ros.vehicle_setup.find.topic_names import NOT_WHEELS, Origin, origin_by_name
from sse_ros.vehicle_setup.series import Series, smoothed, usual
from sse_ros.vehicle_setup.track import ONE_SECOND, REVERSAL, Track

FUSED_METRES = 2.0  # that a filter's pose may be from the fixes that it follows
SAME_NORTH = 0.03  # rad
NOISY_SPEED = 0.2  # m/s from one pair of fixes to the next
STANDSTILL = 2 * ONE_SECOND  # steps


def doubt(sensor: Candidate, receivers: list[Candidate], tracks: list[Track]) -> LeftOut | None:
    """Why a spoofer may move it too."""
    topic = sensor.topic
    origin, word = origin_of(sensor)
    if origin is Origin.RECEIVER:
        return sensor.left_out(Reason.RECEIVER, word)
    for track in tracks:
        if reason := _evidence_against(sensor, track):
            return sensor.left_out(reason)
    if origin is Origin.FILTER:
        return sensor.left_out(Reason.FILTER, word)
    if origin is not Origin.SENSOR and topic.type in POSES and FIXED_FRAME.fullmatch(topic.frame):
        return sensor.left_out(Reason.FIXED_POSE, topic.frame)
    # A receiver's own driver may hold its speed at 0, as /phone/speed beside /phone/fix does.
    space = topic.parts[:-1]
    is_beside_fixes = bool(space) and any(one.topic.parts[:-1] == space for one in receivers)
    if origin is Origin.UNKNOWN and not _has_evidence_for(sensor, tracks[0], is_beside_fixes):
        return sensor.left_out(Reason.UNPROVEN)
    return None


def origin_of(sensor: Candidate) -> tuple[Origin, str]:
    """A pose's frame counts as a part of its name: by REP-105, `odom` is dead reckoning's."""
    topic = sensor.topic
    frames = [topic.frame] if topic.type in POSES or topic.frame in ('gps', 'gnss') else []
    return origin_by_name([*frames, *topic.parts], topic.type, sensor.fields[0], sensor.role)


def may_be_fed_by(sensor: Candidate, chosen: list[Candidate]) -> bool:
    """A vehicle has one set of wheels, and odometry or a local filter only adds up its sensors."""
    origin, word = origin_of(sensor)
    is_sum = sensor.topic.type in POSES or origin is Origin.ODOMETRY
    if not is_sum or word in NOT_WHEELS:
        return False
    others = [one for one in chosen if origin_of(one)[1] not in NOT_WHEELS]
    wheels = [one for one in others if one.speed is not None]
    if sensor.speed is not None:
        return bool(wheels)
    if sensor.rate is None or len(wheels) > 1 or any(one.kind is Kind.YAW_RATE for one in others):
        return True
    # At a standstill the wheels' own yaw rate is exactly 0, and one that a gyro feeds is not.
    return origin is not Origin.SENSOR and not _rests(sensor.rate).any()


def _evidence_against(sensor: Candidate, track: Track) -> Reason | None:
    topic = sensor.topic
    pose = FIELDS['odometry'].get(topic.type, [])
    if pose and topic.changes(*pose[:2]) and _keeps_to(track, topic.series(*pose[:2])):
        return Reason.KEEPS_TO_FIXES
    times, values = topic.series(sensor.fields[0])
    readings = Series(times, values * sensor.scale[0])
    if sensor.kind is Kind.SPEED and _repeats_noise(track, readings):
        return Reason.FROM_FIXES
    if sensor.kind is Kind.COMPASS and _turns_round_at_once(readings):
        return Reason.COURSE
    return None


def _has_evidence_for(sensor: Candidate, track: Track, is_beside_fixes: bool) -> bool:
    """Fixes give no three axes, counts or steering angle, and no exact 0 while they wander."""
    if sensor.kind in (Kind.GYRO, Kind.ENCODER, Kind.STEERING):
        return True
    if is_beside_fixes:
        return False
    if sensor.velocity is None:
        return sensor.rate is not None and bool(_rests(sensor.rate).any())
    moves = smoothed(abs(track.fixes.slopes(track.edges)) == 0, STANDSTILL) == 0
    return bool((_rests(sensor.velocity) & moves).any())


def _rests(signal: Array) -> Array:
    """For each step: whether it has been exactly 0 for a while."""
    return smoothed(signal != 0, STANDSTILL) == 0


def _keeps_to(track: Track, pose: Series) -> bool:
    """As no dead reckoning could. An autopilot's x may be north, and its y east."""
    ours = track.fixes.values - track.fixes.values.mean()
    for axes in ([1, 1j], [1j, 1]):
        theirs = np.interp(track.fixes.times, pose.times, pose.values @ axes)
        theirs -= theirs.mean()
        angle = np.angle(np.vdot(theirs, ours))
        apart = usual(ours - np.exp(1j * angle) * theirs, 0.9)
        shares_north = abs(angle) < SAME_NORTH  # which dead reckoning does only by chance
        most = max(5 * track.scatter, FUSED_METRES) if shares_north else 3 * track.scatter + 0.05
        if apart < most:
            return True
    return False


def _repeats_noise(track: Track, speed: Series) -> bool:
    times, places = track.fixes
    ours = np.diff(abs(np.diff(places)) / np.diff(times))
    theirs = np.diff(np.interp(times[1:], *speed))
    zigzags = np.mean(ours[1:] * ours[:-1]) < 0  # as noise does, and the true speed does not
    is_noisy = zigzags and usual(ours) > NOISY_SPEED
    return bool(is_noisy and usual(ours - theirs) < 0.4 * usual(ours))


def _turns_round_at_once(heading: Series) -> bool:
    """A course does so into reverse and out of it, and at a standstill. Once may be a glitch."""
    is_next = np.diff(heading.times) < 2 * heading.period
    return bool(np.sum(is_next & (abs(wrap(np.diff(heading.values))) > REVERSAL)) > 1)
