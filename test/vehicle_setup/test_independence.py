"""A sensor that is computed from the fixes, or from the wheels, is no check on them."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import write_bag
from roving import Drive, bare, gyro, navsat, odometry, together, wheel
from scipy.signal import lfilter
from setting_up import chosen, fit

from sse_ros.vehicle_setup.find.sensor import Kind, Reason
from sse_ros.vehicle_setup.find.topic_names import Origin, origin_by_name, own_parts

VELOCITY = '/mavros/local_position/velocity_body'


@pytest.mark.parametrize(
    ('origin', 'topics'),
    [
        (
            Origin.FILTER,
            f'{VELOCITY} /mavros/local_position/odom /mavros/vfr_hud /ap/twist/filtered',
        ),
        (
            Origin.FILTER,
            '/mavros/global_position/compass_hdg /fmu/out/vehicle_odometry /ap/airspeed',
        ),
        (Origin.FILTER, '/odometry/filtered /imu/odometry /vectornav/velocity_body /filter/twist'),
        (Origin.FILTER, '/sbg/ekf_nav /ekf/odometry_map /wheel_odom/filtered'),
        (Origin.RECEIVER, '/mavros/global_position/raw/gps_vel /ublox/fix_velocity /can/gps_speed'),
        (Origin.RECEIVER, '/novatel/oem7/odom /gps/compass /nav/cog /four_wheel_robot/gps/vel'),
        (Origin.SENSOR, '/mavros/wheel_odometry/odom /imu/wheel_speed /sbg/odo_vel /obd/speed'),
        (Origin.SENSOR, '/diff_drive_controller/odom /log/knots /odom/unfiltered /kiss_icp/odom'),
        (Origin.ODOMETRY, '/odom /platform/odom /vehicle/twist'),
        (Origin.UNKNOWN, '/vel /heading /speed /an_device/Twist'),
    ],
)
def test_the_names_of_real_drivers(origin, topics):
    for topic in topics.split():
        found = origin_by_name(own_parts(topic, []), 'std_msgs/msg/Float64', 'data', 'speed')
        assert found[0] is origin, topic


@pytest.mark.parametrize(('space', 'is_dropped'), [('gps_rover', True), ('mavros', False)])
def test_a_robots_own_namespace_says_nothing(space, is_dropped):
    topics = [f'/{space}/{name}' for name in ('fix', 'odom', 'imu')]
    assert own_parts(topics[1], topics) == (['odom'] if is_dropped else [space, 'odom'])


@pytest.fixture
def course():
    return Drive(1, 100, legs=[(40, 46, 0.0), (46, 52, -1.0), (52, 56, 0.0)])


def filtered(series):
    return series[0], lfilter([0.4], [1, -0.6], series[1])


def aided(course, topic):
    """A speed that is as good as the wheels', but never exactly 0."""
    times, speeds = course.sample(course.speed, 10)
    return wheel((times, speeds + course.noise(len(times), 0.005)), topic)


def used(choice):
    return {(one.topic.name, one.kind) for one in choice.sensors[1:]}


def reasons(choice, topic):
    return {one.reason for one in choice.left_out if one.topic == topic}


@pytest.mark.parametrize(('topic', 'reason'), [(VELOCITY, Reason.FILTER), ('/v', Reason.UNPROVEN)])
def test_a_doubtful_speed_is_left_out_beside_the_wheels(tmp_path, course, topic, reason):
    streams = navsat(course.track()), wheel(course.speeds(), '/w'), aided(course, topic)
    choice = chosen(tmp_path, *streams)
    assert used(choice) == {('/w', Kind.SPEED)} and reason in reasons(choice, topic)
    assert not choice.sensors[1].doubt  # it stands exactly still, while the fixes wander


def test_a_speed_beside_the_fixes_stays_doubtful_though_it_rests(tmp_path, course):
    streams = navsat(course.track(), '/phone/fix'), wheel(course.speeds(), '/phone/speed')
    assert chosen(tmp_path, *streams).sensors[1].doubt.reason is Reason.UNPROVEN


@pytest.mark.parametrize(('topic', 'reason'), [('/gps/h', 'RECEIVER'), ('/compass', 'COURSE')])
def test_a_receivers_course_is_no_compass(tmp_path, course, topic, reason):
    times, places = course.sample(course.place, 5)
    moves = np.diff(places) + course.noise(len(times) - 1, 1e-3)
    courses = bare((times[1:], np.angle(moves)), topic)
    choice = chosen(tmp_path, navsat(course.track()), wheel(course.speeds()), courses)
    assert used(choice) == {('/wheels', Kind.SPEED)} and reasons(choice, topic) == {Reason[reason]}


@pytest.mark.parametrize('has_wheels', [True, False])
def test_a_local_filter_is_no_check_on_what_feeds_it(tmp_path, course, has_wheels):
    speeds, rates = course.speeds(), course.rates()
    rows = np.column_stack([filtered(speeds)[1], np.interp(speeds[0], *filtered(rates))])
    streams = [navsat(course.track()), gyro(rates), odometry(course.poses(), (speeds[0], rows))]
    choice = chosen(tmp_path, *streams, wheel(speeds) if has_wheels else [])
    assert used(choice) == {('/imu', Kind.GYRO), ('/wheels' if has_wheels else '/odom', Kind.SPEED)}
    assert reasons(choice, '/odom') == {Reason.REPEATS}


def test_with_only_a_doubtful_speed_that_is_said_first(sse, tmp_path, course):
    streams = navsat(course.track(1)), aided(course, VELOCITY), gyro(course.rates(5))
    printed = ' '.join(fit(sse, tmp_path, *streams, options=['--verbose'])[1].split())
    assert printed.startswith(f'Nothing is protected unless a spoofer cannot move {VELOCITY}.')
    assert 'Only on that condition, at' in printed and '--use TOPIC' in printed
    assert 'Check failed: a motion sensor may be computed' in printed
    assert 'None of this holds if a spoofer can move wheels too' in printed


def test_the_user_may_vouch_for_a_topic_and_leave_one_out(sse, tmp_path, course):
    streams = navsat(course.track(1)), aided(course, VELOCITY), wheel(course.speeds(5))
    options = '--use', VELOCITY, '--without', 'wheels', '--end', 40
    config, printed, _ = fit(sse, tmp_path, *streams, options=options)
    assert [sensor.topic for sensor in config.sensors] == ['/fix', VELOCITY]
    assert 'spoofer cannot move' not in printed


@pytest.mark.parametrize(
    ('options', 'words'),
    [
        (['--use', '/wheel'], '--use: /wheel is not in the bag; did you mean /wheels'),
        (['--use', '/wheels', '--without', '/wheels'], 'both --use and --without'),
        (['--use', '/volts'], 'cannot use /volts: none of its numbers follows the track'),
        (['--without', '/fix'], 'found no position'),
    ],
)
def test_a_topic_that_cannot_be_as_asked(sse, tmp_path, options, words):
    course = Drive(1, 40)
    volts = bare((course.t[::50], course.noise(len(course.t[::50]), 1)), '/volts')
    bag = write_bag(
        tmp_path / 'bag', together(navsat(course.track()), wheel(course.speeds()), volts)
    )
    status, _, errors = sse('init', bag, *options, '--out', tmp_path / 'robot.yaml')
    assert status == 2 and words in errors and errors.count('\n') == 1
