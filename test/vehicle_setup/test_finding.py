"""What `sse init` takes the fields of odd bags for, and why it leaves others out."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import write_bag
from roving import (
    ODOMETRY,
    TWIST,
    Drive,
    bare,
    counts,
    gyro,
    joint_angles,
    navsat,
    sent,
    together,
    wheel,
)
from setting_up import assert_works, by_role, chosen, fit, scaled

from sse_ros.bags.writer import BagWriter
from sse_ros.vehicle_setup.find.sensor import Kind, Reason


def kinds(choice):
    return [sensor.kind for sensor in choice.sensors[1:]]


def reasons(choice, topic):
    return {one.reason for one in choice.left_out if one.topic == topic}


def vector(series, topic):
    def write(message, row):
        message.vector.x, message.vector.y, message.vector.z = row

    return sent(topic, 'geometry_msgs/msg/Vector3Stamped', series, write)


def world_twist(course, *, posed):
    """Its velocity is along the axes of its own frame, and not the vehicle's."""
    times, poses = course.poses(5)
    velocity = np.interp(times, course.t, course.speed) * np.exp(1j * (poses[:, 2] + 0.5))
    places = poses[:, :2] @ [1, 1j] * np.exp(0.5j)
    yaws, rates = poses[:, 2] + 0.5, np.interp(times, course.t, course.rate)

    def write(message, row):
        twist = message.twist.twist if posed else message.twist
        twist.linear.x, twist.linear.y, twist.angular.z = row[:3]
        if posed:
            pose = message.pose.pose
            pose.position.x, pose.position.y, pose.orientation.z, pose.orientation.w = row[3:]

    columns = [velocity.real, velocity.imag, rates, places.real, places.imag]
    rows = np.column_stack([*columns, np.sin(yaws / 2), np.cos(yaws / 2)])
    return sent('/odom', ODOMETRY if posed else TWIST, (times, rows), write)


@pytest.mark.parametrize('turning', [0, 0.06, 0.25])
def test_a_twist_in_the_worlds_frame_gives_way_to_its_pose(tmp_path, turning):
    course = Drive(1, 100, turning=turning)
    choice = chosen(tmp_path, navsat(course.track()), world_twist(course, posed=True))
    assert kinds(choice) == [Kind.ODOMETRY]
    assert choice.sensors[1].scale == pytest.approx([1, 1, 1], abs=0.03)


@pytest.mark.parametrize('turning', [0.06, 0.25])
def test_with_no_pose_it_is_left_out(tmp_path, turning):
    course = Drive(1, 100, turning=turning)
    choice = chosen(tmp_path, navsat(course.track()), world_twist(course, posed=False))
    assert not kinds(choice) and Reason.FIXED_FRAME in reasons(choice, '/odom')


@pytest.mark.parametrize('topic', ['/phone/accel', '/sensor_7'])
@pytest.mark.parametrize('gravity', [0, 9.81])
def test_an_accelerometer_is_no_gyro(tmp_path, topic, gravity):
    course = Drive(2, 100, 8.0)
    times, sideways = course.sample(course.speed * course.rate, 5)
    rows = course.rng.normal([0, 0, gravity], 0.05, (len(times), 3))
    rows[:, 1] += sideways
    streams = navsat(course.track()), wheel(course.speeds(5)), vector((times, rows), topic)
    assert kinds(chosen(tmp_path, *streams)) == [Kind.SPEED]


def test_a_gyro_in_raw_counts_is_one(tmp_path):
    course = Drive(2, 100, 8.0)
    times, rates = course.rates(5)
    rows = course.rng.normal(0, 5, (len(times), 3)) + np.outer(rates, [0, -938, 0])
    streams = navsat(course.track()), wheel(course.speeds(5)), vector((times, rows), '/sensor_7')
    found = chosen(tmp_path, *streams).sensors[1]
    assert (found.kind, found.fields) == (Kind.GYRO, ['vector.y'])
    assert found.scale == pytest.approx([-1 / 938], rel=0.05)


@pytest.mark.parametrize('yaw', ['held', 'its own way'])
def test_a_gyro_that_the_track_does_not_bear_out_is_left_out(tmp_path, yaw):
    """As on a multirotor, which need not point where it goes."""
    course, other = Drive(3, 120, 5.0), Drive(4, 120, turning=0 if yaw == 'held' else 0.25)
    choice = chosen(tmp_path, navsat(course.track()), wheel(course.speeds(5)), gyro(other.rates(5)))
    assert kinds(choice) == [Kind.SPEED] and reasons(choice, '/imu') == {Reason.OFF_TRACK}


def test_nothing_is_fitted_to_a_gyro_where_there_is_no_speed(sse, tmp_path):
    course = Drive(3, 60, 5.0)
    config, printed, _ = fit(sse, tmp_path, navsat(course.track()), gyro(course.rates(lag=2.3)))
    assert [sensor.name for sensor in config.sensors] == ['gnss']
    assert printed.startswith('Almost nothing is protected') and 'Check failed' in printed


def test_a_heading_that_trails_the_course_fails_the_check(sse, tmp_path):
    course = Drive(3, 60, 5.0)
    streams = navsat(course.track()), wheel(course.speeds(5)), gyro(course.rates(5, lag=2.0))
    assert 'Check failed: the gyro shows each turn far too late' in fit(sse, tmp_path, *streams)[1]


@pytest.mark.parametrize(
    ('kind', 'start', 'rollover'),
    [('UInt8', 0, 256), ('Int16', 3e4, 65536), ('Int32', 2**31 - 5e3, 2**32), ('Int64', 7e8, None)],
)
def test_counts_of_any_width_are_a_speed(tmp_path, kind, start, rollover):
    course = Drive(5, 80)
    ticks = counts(scaled(course.distances(), lambda metres: start + 300 * metres), '/ticks', kind)
    (found,) = chosen(tmp_path, navsat(course.track()), ticks).sensors[1:]
    assert (found.kind, found.keys.get('rollover')) == (Kind.ENCODER, rollover)
    assert found.scale == pytest.approx([1 / 300], rel=0.03)


def test_a_reset_is_no_rollover_and_a_clock_or_a_coarse_odometer_no_speed(tmp_path):
    course = Drive(5, 80)
    times, metres = course.distances()
    since_reset = metres - metres[500] * (times >= times[500])
    streams = counts((times, -300 * since_reset), '/ticks'), counts((times, 1e3 * times), '/millis')
    choice = chosen(tmp_path, navsat(course.track()), *streams, counts((times, metres), '/metres'))
    (found,) = choice.sensors[1:]
    assert found.scale == pytest.approx([-1 / 300], rel=0.03) and 'rollover' not in found.keys
    assert Reason.COARSE in reasons(choice, '/metres')


@pytest.mark.parametrize('robot', ['two encoders', 'joints of a car', 'steering wheel'])
def test_robots_with_counts_and_angles_alone(sse, tmp_path, robot):
    course = Drive(len(robot), 230, 3.0, [(60, 66, 0.0), (66, 72, -1.0), (72, 76, 0.0)])
    if robot == 'two encoders':
        motion = [
            counts(scaled(course.distances(left=left), lambda m: 2e3 * m), topic, 'Int16')
            for topic, left in (('/lwheel', 0.4), ('/rwheel', -0.4))
        ]
    elif robot == 'joints of a car':
        times, metres = course.distances()
        left, right = (np.interp(times, *course.steering(2.0, left=y)) for y in (0.6, -0.6))
        axle = np.angle(np.exp(1j * metres / 0.3))
        motion = [joint_angles(times, axle=axle, left=left, right=right)]
    else:
        degrees = scaled(course.steering(2.7), lambda angle: 4 - 16 * np.degrees(angle))
        motion = [wheel(course.speeds()), bare(degrees, '/can/signal_12')]
    track = course.track()
    config, printed, _ = fit(sse, tmp_path, navsat(track), *motion, options=['--end', 170])
    assert 'Check passed' in printed
    if robot == 'joints of a car':
        ((wheels, _),), ((steering, _),) = by_role(config, 'speed'), by_role(config, 'yaw_rate')
        assert wheels.scale == pytest.approx([0.3], rel=0.02) and wheels.rollover == 2 * np.pi
        assert steering.wheelbase == pytest.approx(2.0, rel=0.05) and len(steering.fields) == 2
    assert_works(course, config, track, *motion)


def test_a_driver_that_never_sets_the_status_is_still_used(sse, tmp_path):
    course = Drive(6, 40)
    fixes = navsat(course.track())
    for _, _, fix in fixes:
        fix.status.status = -2
    config, _, errors = fit(sse, tmp_path, fixes)
    assert 'STATUS_UNKNOWN' in errors and not config.sensors[0].standard_rules


@pytest.mark.parametrize(
    ('trouble', 'words'),
    [
        ('no fix', 'on /fix, only 0 of its 80 messages have a fix'),
        ('few', '/fix cannot be read, as it has too few messages in this part of the bag: 3'),
        ('cut short', '/fix cannot be read, as its messages cannot be decoded'),
    ],
)
def test_a_position_that_cannot_be_read_is_told_with_its_cause(sse, tmp_path, trouble, words):
    course = Drive(6, 40)
    fixes = navsat(course.track())
    for _, _, fix in fixes if trouble == 'no fix' else ():
        fix.status.status = -1
    if trouble == 'cut short':
        with BagWriter(tmp_path / 'bag') as writer:
            for received, topic, fix in fixes:
                writer.write_raw(topic, fix.__msgtype__, received, b'\0\1\0\0' + bytes(20))
    else:
        kept = fixes[:3] if trouble == 'few' else fixes
        write_bag(tmp_path / 'bag', together(kept, wheel(course.speeds())))
    status, _, errors = sse('init', tmp_path / 'bag', '--out', tmp_path / 'robot.yaml')
    assert status == 2 and words in errors and errors.count('\n') == 1
