"""Each topic's fields, tried as the motion sensors that its type allows."""

from collections.abc import Iterator

import numpy as np

from sse_ros.config.vehicle import FIELDS, POSES, TWISTS
from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress_lagged
from sse_ros.vehicle_setup.find import speeds, turns
from sse_ros.vehicle_setup.find.bag_fields import COMPASS, GYRO, IMU, JOINTS, Topic, sideways_path
from sse_ros.vehicle_setup.find.sensor import (
    Candidate,
    Identification,
    Kind,
    LeftOut,
    Reason,
    candidates_among,
    unusable,
)
from sse_ros.vehicle_setup.find.topic_names import words_in
from sse_ros.vehicle_setup.series import smoothed, usual
from sse_ros.vehicle_setup.track import (
    ANGLE_UNITS,
    ONE_SECOND,
    STRIDE,
    SURE_OF_RATE,
    Track,
    sampled,
)

ACCELERATIONS = words_in('acc accel acceleration accelerations accelerometer force gravity')
STEERING = words_in('steer steering steerangle rudder')
MAX_DISCORD = 0.15  # of the pace, between a twist and its own pose
SAME_SHARE = 0.03  # of the pace; two signals whose fits differ by less follow the track alike
CLEARLY_BETTER = 0.8  # a ratio of misses


def match_topics(topics: list[Topic], track: Track) -> list[Identification]:
    """Speeds come first, since it takes one to tell a steering angle from a yaw rate."""
    identified: list[Identification] = []
    others = []  # whose types do not say what they hold
    for topic in topics:
        _allow_for_crabbing(topic, track)
    for topic in topics:
        if topic.type == IMU:
            identified.append(turns.as_gyro(topic, GYRO, track, typed=True))
            identified += candidates_among([turns.as_compass(topic, COMPASS, track, [1.0])])
        elif topic.type in POSES or topic.type in TWISTS:
            identified += _pose_and_twist(topic, track)
        else:
            identified += _speeds(topic, track)
            others.append(topic)
    _add_turning(identified, others, track)
    return identified


def _add_turning(identified: list[Identification], topics: list[Topic], track: Track) -> None:
    """Try the fields that are not speeds. A topic that matches nothing gets a reason."""
    with_speed = [one for one in candidates_among(identified) if one.speed is not None]
    speed = min(with_speed, key=lambda one: one.miss).speed if with_speed else None
    for topic in topics:
        taken = {path for one in with_speed if one.topic is topic for path in one.fields}
        turning = [] if speed is None else _turning(topic, taken, track, speed)
        identified += turning
        is_explained = any(
            isinstance(one, LeftOut) and one.topic == topic.name for one in identified
        )
        if not taken and not turning and not is_explained:
            reason = Reason.NOT_A_SPEED if speed is None else Reason.NO_MATCH
            identified.append(LeftOut(topic.name, [], reason))


def _allow_for_crabbing(topic: Topic, track: Track) -> None:
    """By an odometry's pose, or else by its twist."""
    pose = FIELDS['odometry'].get(topic.type)
    if pose and topic.has(*pose) and topic.changes(pose[2]):
        track.allow_for_crabbing(*topic.series(*pose).pose_rates(track.edges))
    elif topic.type in TWISTS:
        twist = [*FIELDS['speed'][topic.type], sideways_path(topic.type)]
        twist += FIELDS['yaw_rate'][topic.type]
        if topic.has(*twist):
            x, y, rate = (topic.means(path, track.edges) for path in twist)
            track.allow_for_crabbing(x + 1j * y, rate)


def _pose_and_twist(topic: Topic, track: Track) -> list[Identification]:
    """The twist, unless the pose beside it tells more, or tells something else."""
    if topic.type not in TWISTS:
        return [_pose(topic, track)]
    speed = speeds.as_twist(topic, track)
    rate = turns.as_yaw_rate(topic, FIELDS['yaw_rate'][topic.type], [1.0], track, typed=True)
    if isinstance(speed, Candidate) and isinstance(rate, Candidate) and rate.scale[0] < 0:
        speed.keys.pop('sideways', None)  # with z down, y is to the right
    pose = _pose(topic, track) if topic.type in POSES else None
    if not isinstance(pose, Candidate):
        return [speed, rate]
    if isinstance(speed, LeftOut):
        return [pose, speed]
    if pose.miss < speed.miss + SAME_SHARE and _twist_contradicts_pose(speed, pose, track):
        return [pose, speed.left_out(Reason.AGAINST_POSE)]
    if speed.scale[0] > 0:  # if the twist stays positive in reverse, it gets the pose's sign
        speed.keys['signed'] = True
    return [pose] if isinstance(rate, LeftOut) else [speed, rate]


def _twist_contradicts_pose(twist: Candidate, pose: Candidate, track: Track) -> bool:
    """As one does that is in the pose's frame, or lacks its sideways part."""
    assert twist.velocity is not None and pose.velocity is not None
    said = twist.velocity if 'sideways' in twist.keys else twist.velocity.real
    said_at = sampled(smoothed(said / twist.scale[0], ONE_SECOND))
    moved = smoothed(pose.velocity / pose.scale[0], ONE_SECOND)[::STRIDE]
    lag = regress_lagged(abs(moved), lambda lag: [abs(said_at(lag)[0])]).lag
    return usual(said_at(lag)[0] - moved, 0.95) > MAX_DISCORD * track.pace


def _pose(topic: Topic, track: Track) -> Identification:
    paths = FIELDS['odometry'][topic.type]
    objection = unusable(topic, paths)
    if objection:
        return objection
    velocity, rate = topic.series(*paths).pose_rates(track.edges)
    if not topic.changes(paths[2]):
        velocity = velocity.real  # with no yaw, nothing tells what is sideways
    of_speed, of_rate = track.as_speed(velocity), track.as_rate(rate)
    gain = turns.track_gain(of_rate, track, typed=True)
    if not of_speed.error < speeds.MAX_SHARE_TYPED or gain is None or of_speed.scale <= 0:
        return LeftOut(topic.name, paths, Reason.OFF_TRACK)
    scale = 1.0 if abs(of_speed.scale - 1) < speeds.scale_room(of_speed.error) else of_speed.scale
    return Candidate(
        Kind.ODOMETRY,
        topic,
        paths,
        [scale, scale * float(np.sign(gain)), gain],
        miss=of_speed.error,
        confirmed=of_rate.certainty >= SURE_OF_RATE,
        velocity=velocity * scale,
        rate=rate * gain,
    )


def _speeds(topic: Topic, track: Track) -> Iterator[Identification]:
    """Only the fields that match, or nearly: most numbers in a bag are about something else."""
    is_joints = topic.type == JOINTS
    matched = set()
    for path in topic.columns:
        is_angle = is_joints and path.startswith('position')
        if is_angle and path.replace('position', 'velocity', 1) in matched:
            continue
        finding = None if is_angle else speeds.as_speed(topic, path, track, typed=is_joints)
        if is_angle or not (is_joints or isinstance(finding, Candidate)):
            finding = speeds.as_encoder(topic, path, track)
        if isinstance(finding, Candidate):
            matched.add(path)
            yield finding
        elif finding and finding.reason is Reason.COARSE:
            yield finding


def _turning(topic: Topic, taken: set[str], track: Track, speed: Array) -> list[Candidate]:
    paths = [path for path in topic.columns if path not in taken]
    paths = [path for path in paths if not _is_named(topic, path, ACCELERATIONS)]
    if topic.type == JOINTS:
        angles = [path for path in paths if path.startswith('position')]
        found = candidates_among([turns.as_steering(topic, [p], track, speed) for p in angles])
    else:
        found = list(_gyros(topic, paths, track, speed))
        of_gyros = {path[:-1] + axis for gyro in found for path in gyro.fields for axis in 'xyz'}
        singles = [path for path in paths if path not in of_gyros]
        found += candidates_among([_single(topic, path, track, speed) for path in singles])
    return _with_steered_wheels_joined(found, track, speed)


def _gyros(topic: Topic, paths: list[str], track: Track, speed: Array) -> Iterator[Candidate]:
    """Vectors of which all three axes change, and one direction is the yaw rate."""
    for path in paths:
        vector = [path[:-1] + axis for axis in 'xyz']
        if path.endswith('.x') and all(axis in paths and topic.changes(axis) for axis in vector):
            gyro = turns.as_gyro(topic, vector, track, typed=False)
            if isinstance(gyro, LeftOut) or turns.is_lateral_acceleration(gyro, track, speed):
                continue
            yield gyro


def _single(topic: Topic, path: str, track: Track, speed: Array) -> Identification:
    """At a steady speed a steering angle looks like a yaw rate. Then its name or unit decides."""
    steering = turns.as_steering(topic, [path], track, speed)
    if isinstance(steering, Candidate) and _is_named(topic, path, STEERING):
        return steering
    rate = turns.as_yaw_rate(topic, [path], [1.0], track, typed=False)
    matches = candidates_among([rate, steering])
    if not matches:
        return turns.as_compass(topic, path, track, list(ANGLE_UNITS.values()))
    best = min(matches, key=lambda sensor: _miss_with_credit(sensor, track))
    if turns.is_lateral_acceleration(best, track, speed):
        return best.left_out(Reason.OFF_TRACK)
    return best


def _miss_with_credit(sensor: Candidate, track: Track) -> float:
    assert sensor.rate is not None
    miss = track.miss_of_turns(sensor.rate)
    has_usual_unit = sensor.kind is Kind.YAW_RATE and sensor.unit
    return miss * CLEARLY_BETTER if has_usual_unit else miss


def _with_steered_wheels_joined(
    found: list[Candidate], track: Track, speed: Array
) -> list[Candidate]:
    """The inner wheel turns further than the outer, so their mean is truer than either."""
    wheels = [one for one in found if one.kind is Kind.STEERING]
    if len(wheels) != 2 or wheels[0].scale != wheels[1].scale:
        return found
    both = turns.as_steering(wheels[0].topic, [wheel.fields[0] for wheel in wheels], track, speed)
    if isinstance(both, LeftOut):
        return found
    return [both, *(one for one in found if one not in wheels)]


def _is_named(topic: Topic, path: str, words: set[str]) -> bool:
    """By the field's own name. A field that has none goes by its topic's."""
    own = words_in(path) - {'data', 'vector', 'point', 'x', 'y', 'z'}
    return bool((own or words_in(topic.name)) & words)
