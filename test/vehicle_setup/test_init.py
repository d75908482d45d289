"""`sse init` on simulated drives, whose mountings, units and lags are known."""

import json

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import KIT, write_bag
from roving import (
    AMCL,
    ODOMETRY,
    Drive,
    bare,
    changed,
    gyro,
    judge,
    navsat,
    posed,
    sent,
    together,
    wheel,
)
from setting_up import FITTED, LAST, assert_works, by_role, fit, scaled

from sse_ros.config.loading import load_config
from sse_ros.messages.angles import wrap


def joints(course, radius, track=1.2):
    (times, left), right = course.speeds(left=track / 2), course.speeds(left=-track / 2)
    rows = np.column_stack([left, -np.interp(times, *right), 0 * left]) / radius

    def write(message, row):
        message.name, message.velocity = ['left', 'right', 'arm'], KIT.floats(row)

    return sent('/joint_states', 'sensor_msgs/msg/JointState', (times, rows), write)


def twisted(course):
    (times, speeds), rates = course.speeds(), course.rates(bias=0)

    def write(message, row):
        message.twist.twist.linear.x, message.twist.twist.angular.z = row

    return sent(
        '/odom', ODOMETRY, (times, np.column_stack([speeds, np.interp(times, *rates)])), write
    )


def turned(course):
    up = course.rng.normal(size=3)
    return up / np.linalg.norm(up)


@pytest.mark.parametrize('seed', range(2))
def test_a_bare_unsigned_speed_and_a_gyro_in_any_position(sse, tmp_path, seed):
    course = Drive(seed, LAST, 10.0, [(100, 108, 0.0), (108, 114, -1.0), (114, 120, 0.0)])
    up, unit, lag = turned(course), (3.6, 17.0)[seed], (-0.4, 1.2)[seed]
    track = course.track(lever=1.7 + 0.4j, wander=0.3, noise=0.05)
    speed = bare(scaled(course.speeds(5, lag=lag), lambda v: abs(v) * unit), '/can/value')
    imu = gyro(course.rates(20, bias=-0.01), up=up, rng=course.rng)
    volts = bare((course.t[::50], 24 - course.t[::50] / 100), '/battery')
    config, printed, errors = fit(sse, tmp_path, navsat(track), speed, imu, volts)
    ((_, receiver),), ((wheels, _),) = by_role(config, 'position'), by_role(config, 'speed')
    ((turning, _),) = by_role(config, 'yaw_rate')
    assert wheels.scale[0] == pytest.approx(1 / (1.01 * unit), rel=0.01)
    assert wheels.time_offset == pytest.approx(-lag, abs=0.15)
    axis = np.zeros(3)
    axis[['xyz'.index(path[-1]) for path in turning.fields]] = turning.scale
    assert axis @ up == pytest.approx(1, abs=0.02) and np.linalg.norm(axis - up) < 0.1
    assert sum(turning.offset) == pytest.approx(0.01, abs=0.002)
    # At a steady speed, an antenna further ahead looks just like a gyro that is late.
    assert abs(receiver.lever - 8 * turning.time_offset - (1.7 + 0.4j)) < 0.5
    assert [sensor.trusted for sensor in config.sensors] == [False, True, True]
    assert "sensors 'gyro' and 'wheels' are healthy; nothing checks them" in printed and not errors
    first, *_, verdict, next_step = lines = printed.splitlines()
    assert 'this config can detect a jump of' in first and len(lines) <= 15
    assert verdict.startswith('Check passed') and next_step.startswith('Next: sse drill')
    assert_works(course, config, track, speed, imu)


@pytest.mark.parametrize('kind', ['pose', 'twist', 'joints', 'wheels', 'compass'])
def test_other_robots(sse, tmp_path, kind):
    course = Drive(len(kind), LAST, 2.0, [(90, 100, 0.0)])
    corners = {'fl': 0.7, 'fr': -0.7, 'rl': 0.7, 'rr': -0.7}
    degrees = scaled(course.sample(course.yaw, 10), lambda yaw: np.degrees(np.pi / 2 - yaw) % 360)
    motion, roles, trusted = {
        'pose': lambda: ([posed(course.poses())], ['odometry'], 1),
        'twist': lambda: ([twisted(course)], ['speed', 'yaw_rate'], 2),
        'joints': lambda: ([joints(course, 0.2)], ['speed'] * 2, 2),
        'wheels': lambda: (
            [gyro(course.rates(), up=(0, 0, -1))]
            + [wheel(course.speeds(left=left), f'/{name}') for name, left in corners.items()],
            ['speed'] * 4 + ['yaw_rate'],
            0,
        ),
        'compass': lambda: (
            [wheel(course.speeds()), bare(degrees, '/compass')],
            ['heading', 'speed'],
            2,
        ),
    }[kind]()
    track = course.track()
    config, _, errors = fit(sse, tmp_path, navsat(track), *motion)
    assert sorted(part.role for part in config.vehicle.parts[1:]) == roles and not errors
    assert sum(sensor.trusted for sensor in config.sensors) == trusted
    if kind == 'wheels':
        for sensor, part in by_role(config, 'speed'):
            assert part.lever.imag == pytest.approx(corners[sensor.topic[1:]], abs=0.1)
    if kind == 'compass':
        ((sensor, _),) = by_role(config, 'heading')
        assert abs(wrap(90 * sensor.scale[0] + sensor.offset[0])) < 0.1  # east is a yaw of 0
    assert_works(course, config, track, *motion)


def test_an_indoor_robot(sse, tmp_path):
    course = Drive(3, LAST, 0.6, [(60, 90, 0.0)])
    times, places = changed(course.track(1, 0.03, 0.02), 62, 90, lambda t, z: None)
    poses = posed(
        (times, np.column_stack([places.real, places.imag, 0 * times])), '/amcl_pose', AMCL, 'map'
    )
    odometry = posed(course.poses())
    config = fit(sse, tmp_path, poses, odometry)[0]
    assert [sensor.name for sensor in config.sensors] == ['localiser', 'odometry']
    run = judge(course, config.parameters, poses, odometry)
    assert run.said('status', 3) == {'ok'} and run.said('silent', 3) == {''}


def test_sources_that_fall_with_the_receiver_are_left_out(sse, tmp_path):
    course = Drive(4, 60)
    track = course.track(5)
    rows = np.column_stack(
        [track[1].real, track[1].imag, np.interp(track[0], course.t, course.yaw)]
    )
    others = posed((track[0], rows), '/pose'), wheel(course.speeds(), '/cmd_vel')
    motion = wheel(course.speeds()), gyro(course.rates())
    config, printed, errors = fit(
        sse, tmp_path, navsat(track), *motion, *others, options=['--verbose']
    )
    assert {sensor.topic for sensor in config.sensors} == {'/fix', '/wheels', '/imu'}
    assert '/pose' in errors and 'looks fused from the receiver' in errors
    assert '/wheels (twist.angular.z): it never changes' in printed


def test_bursts_of_multipath_are_left_out_of_the_thresholds(sse, tmp_path):
    course = Drive(5, FITTED)
    track = changed(course.track(), 120, 124, lambda t, z: z + 50)
    motion = wheel(course.speeds()), gyro(course.rates())
    config, _, errors = fit(sse, tmp_path, navsat(track), *motion)
    receiver = config.vehicle.parts[0]
    assert 'far off at 120 s' in errors and max(receiver.threshold) < 6 and receiver.leap < 1


@pytest.mark.parametrize(
    ('course', 'streams', 'status', 'words'),
    [
        ({'duration': 15}, 'fwg', 2, 'too short; record'),
        ({'duration': 100, 'legs': [(0, 200, 0.0)]}, 'fwg', 2, 'parked'),
        ({'duration': 100}, 'wg', 2, 'found no position'),
        ({'duration': 60}, 'fwg', 0, 'too short to show'),
        ({'duration': 130, 'turning': 0}, 'fwg', 0, 'too few clear turns'),
        ({'duration': 60}, 'f', 0, 'no usable speed'),
        ({'duration': 60}, 'fw', 0, 'no usable yaw rate'),
    ],
)
def test_a_poor_drive_is_told_what_to_record(sse, tmp_path, course, streams, status, words):
    course, out = Drive(0, **course), tmp_path / 'robot.yaml'
    have = {'f': navsat(course.track()), 'w': wheel(course.speeds()), 'g': gyro(course.rates())}
    bag = write_bag(tmp_path / 'bag', together(*map(have.get, streams)))
    found, printed, errors = sse('init', bag, '--out', out)
    assert (found, out.exists()) == (status, not status)
    if status:
        assert words in errors and errors.count('\n') == 1
    else:
        last = ' '.join(printed.rpartition('\n\n')[2].split())
        assert last.startswith('Check failed') and words in last and 'Next, record' in last
        assert printed.startswith(('Almost nothing is', 'Little is', 'Do not rely'))
        assert 'Check passed' not in printed


def test_what_check_promises_is_kept(sse, tmp_path):
    """Just under its figures nothing is named, and over its sure ones everything is."""
    course = Drive(6, 200)
    motion = wheel(course.speeds(5)), gyro(course.rates(5))
    config = fit(sse, tmp_path, navsat(course.track()), *motion, options=())[0]
    assert sse('init', tmp_path / 'bag', '--out', tmp_path / 'robot.yaml')[0] == 2
    report = json.loads(sse('check', tmp_path / 'robot.yaml', '--json')[1])
    limits = report['sensors'][0]['limits'][1]
    assert 'wheels' in report['assumptions'][2]
    straight = Drive(7, 300, limits['speed'], [(0, 400, limits['speed'])], turning=0)
    motion = wheel(straight.speeds(5)), gyro(straight.rates(5))
    values, across = config.parameters | {'datum': [47, 8, 400]}, 1j * np.exp(1j * straight.yaw[0])

    def named(wander, lie):
        track = changed(straight.track(1, wander, wander / 7), 180, 300, lie)
        run = judge(straight, values, navsat(track), *motion)
        return run.said('attacked') == {'', 'gnss'}, run.errors[run.within(180, 300)].max()

    assert not named(0, lambda t, z: z + 0.7 * limits['jump'] * across)[0]
    assert named(0.7, lambda t, z: z + limits['jump_surely'] * across)[0]
    assert named(0.7, lambda t, z: z + limits['drift_surely'] * t * across)[0]
    found, pull = named(0, lambda t, z: z + 0.6 * limits['drift'] * t * across)
    assert not found and pull < limits['pull_in_2_minutes'] < limits['pull']
    assert named(0, lambda t, z: z + 1.5 * limits['pull_in_2_minutes'] * t / 120 * across)[0]
    assert limits['pull_in_10_minutes'] > 2 * limits['pull_in_2_minutes']
    assert report['vehicle']['max_carry'] == 50 and not report['doubtful']
    assert config.parameters['state_file'] == 'sse_ros/{node}.json'


def test_calibrate_fits_a_persons_config_with_the_wrong_unit_and_sign(sse, tmp_path):
    course = Drive(8, LAST)
    track, motion = (
        course.track(),
        (wheel(scaled(course.speeds(), lambda v: 3.6 * v)), gyro(course.rates(), up=(0, 0, -1))),
    )
    flag = bare((course.t[::50], 0 * course.t[::50]), '/spoofed')
    bag = write_bag(tmp_path / 'bag', together(navsat(track), flag, *motion))
    out = tmp_path / 'out.yaml'
    (tmp_path / 'own.yaml').write_text(
        'vehicle: {max_speed: 4}\nsensors:\n'
        '  gnss: {role: position, topic: /fix, type: sensor_msgs/msg/NavSatFix, spoofing_flag:\n'
        '    {topic: /spoofed, type: std_msgs/msg/Float64, field: data, values: [1]}}\n'
        '  w: {role: speed, topic: /wheels, type: geometry_msgs/msg/TwistStamped, trusted: true}\n'
        '  g: {role: yaw_rate, topic: /imu, type: sensor_msgs/msg/Imu, trusted: true}\n'
    )
    options = '--config', tmp_path / 'own.yaml', '--out', out, '--end', FITTED
    status, printed, errors = sse('calibrate', bag, *options)
    assert status == 0 and 'w read 3.6 times' in errors and 'g read -1 times' in errors
    assert 'A constant offset of any size is accepted after 240 s' in printed
    config = load_config(out)
    assert config.spoofing_flags[0].topic == '/spoofed' and sse('check', out)[0] == 0
    assert config.sensors[2].scale[0] == pytest.approx(-1, abs=0.03)
    assert config.sensors[1].scale[0] == pytest.approx(1 / 3.6 / 1.01, rel=0.015)
    assert_works(course, config, track, *motion)
