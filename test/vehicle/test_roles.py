"""Every role, in several mixes, against a simulated truth."""

from pathlib import Path

import numpy as np
import pytest
from driving import KIT, at, drive, estimator_for
from roving import (
    AMCL,
    BARE,
    GYRO,
    ODOMETRY,
    TWIST,
    WHEELS,
    Drive,
    bare,
    changed,
    gnss,
    gyro,
    judge,
    navsat,
    place_of,
    posed,
    sensor,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.loading import changed as retuned
from sse_ros.config.loading import load_config
from sse_ros.messages.angles import wrap
from sse_ros.outputs.messages import Messages

REVERSING = [(40, 45, 0.0), (45, 55, -1.0), (55, 60, 0.0)]
CORNERS = {'fl': 0.8, 'fr': -0.8, 'rl': 0.8, 'rr': -0.8}


def silence(t, values):
    return None


def jump(course, start=70, end=90):
    return changed(course.track(), start, end, lambda t, z: z + 40j)


def assert_protected(run, start=70, end=90):
    assert run.said('status', 3, start) | run.said('status', end + 4) == {'ok'}
    assert run.said('attacked', start + 1, end) == {'gnss'}
    assert run.errors[run.within(20, np.inf)].max() < 6


def yaw_errors(course, run):
    return abs(wrap(run.states[:, 2] - np.interp(run.times, course.t, course.yaw)))


@pytest.mark.parametrize('seed', range(3))
@pytest.mark.parametrize('signed', [True, False])
def test_it_stops_and_reverses_with_its_antenna_off_centre(seed, signed):
    course, lever = Drive(seed, 100, legs=REVERSING), 1.5 - 0.6j
    times, speeds = course.speeds()
    values = vehicle(course, gnss(), WHEELS, GYRO)
    values |= {'sensors.wheels.signed': signed, 'sensors.gnss.lever': [lever.real, lever.imag]}
    track = changed(course.track(lever=lever), 70, 90, lambda t, z: z + 40j)
    streams = navsat(track), wheel((times, speeds if signed else abs(speeds))), gyro(course.rates())
    run = judge(course, values, *streams)
    assert_protected(run)
    assert yaw_errors(course, run)[run.within(30, 100)].max() < 0.25
    assert run.states[run.within(53, 55), 3] == pytest.approx(-1, abs=0.2)


def test_it_may_start_in_reverse_on_an_unsigned_speed():
    course = Drive(1, 100, 9.0, legs=[(0, 4, 0.0), (4, 14, -1.5), (14, 19, 0.0)])
    times, speeds = course.speeds()
    values = vehicle(course, gnss(), WHEELS, GYRO) | {'sensors.wheels.signed': False}
    run = judge(
        course, values, navsat(jump(course)), wheel((times, abs(speeds))), gyro(course.rates())
    )
    assert_protected(run)
    assert yaw_errors(course, run)[run.within(30, 100)].max() < 0.1


@pytest.mark.parametrize('name', ['gnss', 'wheels', 'gyro', 'all'])
def test_it_rides_out_an_outage(name):
    course = Drive(2, 125)
    series = {'gnss': jump(course, 100, 115), 'wheels': course.speeds(), 'gyro': course.rates()}
    for own in series if name == 'all' else [name]:
        series[own] = changed(series[own], 30, 55, silence)
    streams = navsat(series['gnss']), wheel(series['wheels']), gyro(series['gyro'])
    values = vehicle(course, gnss(), WHEELS, GYRO)
    ticks = sorted((at(t), '/wheels', None) for t in range(30, 55)) if name == 'all' else []
    run = judge(course, values, *streams, ticks)
    assert run.said('silent', 35, 54) == {'gnss,gyro,wheels' if name == 'all' else name}
    assert run.said('attacked', 0, 100) == {''} and run.said('attacked', 101, 115) == {'gnss'}
    assert run.errors[run.within(65, 125)].max() < 5


def test_a_pose_in_a_frame_of_its_own_may_be_reset():
    course = Drive(3, 100)
    poses = changed(course.poses(), 50, 101, lambda t, rows: rows - [*rows[0, :2], 0])
    odometry = sensor('odom', 'odometry', '/odom', ODOMETRY, noise=[0.03, 0.002], trusted=True)
    run = judge(course, vehicle(course, gnss(), odometry), navsat(jump(course)), posed(poses))
    assert_protected(run)


def four_wheels(course, liars=(), lie=lambda t, v: v + 1.5):
    keys, streams = {}, []
    for name, left in CORNERS.items():
        keys |= sensor(
            name,
            'speed',
            f'/{name}',
            TWIST,
            noise=0.02,
            tolerance=0.1,
            lever=[0, left],
            signed=True,
        )
        speeds = course.speeds(left=left)
        streams.append(wheel(changed(speeds, 40, 60, lie) if name in liars else speeds, f'/{name}'))
    return keys, streams


@pytest.mark.parametrize('liar', CORNERS)
def test_one_lying_wheel_is_named_and_the_receiver_is_not(liar):
    course = Drive(4, 70, 4.0)
    keys, streams = four_wheels(course, [liar])
    values = vehicle(course, gnss(), keys, GYRO)
    run = judge(course, values, navsat(course.track()), gyro(course.rates()), *streams)
    assert run.said('attacked', 41, 60) == {liar} and run.said('attacked') == {'', liar}
    assert run.errors[run.within(20, 70)].max() < 3
    assert all(abs(m.twist.linear.x) < 4.6 for m in run.passed(liar)) and run.passed(liar)


def test_wheels_alone_tell_the_turns_and_vouch_for_each_other():
    course = Drive(5, 100, 4.0)
    keys, streams = four_wheels(course)
    run = judge(course, vehicle(course, gnss(), keys), navsat(jump(course, 70, 80)), *streams)
    assert run.said('status', 3, 70) == {'ok'} and run.said('attacked', 71, 80) == {'gnss'}


@pytest.mark.parametrize('liar', ['gyro', 'turn'])
def test_the_fixes_decide_between_two_yaw_rates(liar):
    course = Drive(6, 90, 4.0)
    rates = {'gyro': course.rates(), 'turn': course.rates(bias=0, noise=0.01)}
    rates[liar] = changed(rates[liar], 50, 75, lambda t, w: w + 0.3)
    turn = sensor('turn', 'yaw_rate', '/turn', BARE, noise=0.005, tolerance=0.03)
    values = vehicle(course, gnss(), WHEELS, GYRO, turn)
    values |= {'sensors.gyro.trusted': False, 'sensors.gyro.tolerance': 0.03}
    streams = wheel(course.speeds()), gyro(rates['gyro']), bare(rates['turn'], '/turn')
    run = judge(course, values, navsat(course.track()), *streams)
    assert run.said('suspects', 51, 52) == {'gyro,turn'} and run.said('attacked', 68, 75) == {liar}
    assert run.said('attacked') == {'', liar} and run.errors[run.within(20, 90)].max() < 6


@pytest.mark.parametrize('liar', ['gyro', 'fl', 'second'])
def test_a_lie_within_its_tolerance_is_not_laid_on_the_receiver(liar):
    course = Drive(12, 130, 2.0)

    def told(name, series, size):
        return changed(series, 50, 110, lambda t, x: x + size * (name == liar))

    loose = {'sensors.gyro.trusted': False, 'sensors.gyro.tolerance': 0.05}
    streams = [gyro(told('gyro', course.rates(), 0.04))]
    if liar == 'second':
        second = sensor('second', 'speed', '/second', TWIST, noise=0.03, signed=True)
        keys = WHEELS | second | {'sensors.wheels.trusted': False} | GYRO
        streams += [wheel(course.speeds()), wheel(told('second', course.speeds(), 0.7), '/second')]
    else:
        keys, wheels = four_wheels(course, [liar], lambda t, v: v + 0.12)
        keys, streams = (
            (keys | GYRO | loose, streams + wheels) if liar == 'gyro' else (keys, wheels)
        )
    run = judge(course, vehicle(course, gnss(), keys), navsat(course.track()), *streams)
    assert run.said('attacked') <= {'', liar} and run.errors[run.within(20, 130)].max() < 5


def test_a_gyro_cannot_widen_the_tolerances_by_its_own_lie():
    course = Drive(13, 50, turning=0.05)
    keys, streams = four_wheels(course)
    values = vehicle(course, gnss(), keys, GYRO) | {'sensors.gyro.trusted': False}
    rates = changed(course.rates(), 30, 51, lambda t, w: w + 0.8)
    run = judge(course, values, navsat(course.track()), gyro(rates), *streams)
    assert run.said('attacked', 31.5) == {'gyro'}


def test_a_sensor_that_falls_silent_is_not_blamed_for_its_last_word():
    course = Drive(6, 60, 4.0, turning=1.0)
    turn = sensor('turn', 'yaw_rate', '/turn', BARE, noise=0.005, tolerance=0.01, timeout=3)
    values = vehicle(course, gnss(), WHEELS, GYRO, turn) | {'sensors.gyro.tolerance': 0.01}
    times, rates = course.rates(bias=0)
    gaps = bare((times[times % 8 < 4], rates[times % 8 < 4]), '/turn')
    run = judge(
        course, values, navsat(course.track()), wheel(course.speeds()), gyro(course.rates()), gaps
    )
    assert run.said('status', 3) == {'ok'} and run.said('silent', 3) == {'', 'turn'}


def compass(course, **more):
    times, yaws = course.sample(course.yaw, 10)
    keys = sensor('compass', 'heading', '/compass', BARE, noise=0.02, wander=0.05, **more)
    return keys, (times, wrap(yaws + 0.03 + course.noise(len(times), 0.005)))


def test_a_compass_gives_the_heading_while_parked_and_stands_in_for_a_gyro():
    course = Drive(7, 100, legs=[(0, 15, 0.0)])
    keys, yaws = compass(course, trusted=True)
    streams = navsat(jump(course)), wheel(course.speeds()), bare(yaws, '/compass')
    run = judge(course, vehicle(course, gnss(), WHEELS, keys), *streams)
    assert_protected(run)
    assert yaw_errors(course, run)[run.within(3, 100)].max() < 0.15


def test_a_lying_compass_is_named():
    course = Drive(8, 90)
    keys, yaws = compass(course)
    lies = bare(changed(yaws, 50, 75, lambda t, yaw: wrap(yaw + 1)), '/compass')
    streams = navsat(course.track()), wheel(course.speeds()), gyro(course.rates()), lies
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO, keys), *streams)
    assert run.said('attacked', 52, 75) == {'compass'} and run.said('status', 79) == {'ok'}
    assert yaw_errors(course, run)[run.within(30, 90)].max() < 0.15


@pytest.mark.parametrize('liars', ['a', 'a,b'])
def test_two_receivers_do_not_outvote_dead_reckoning(liars):
    course = Drive(9, 110)
    tracks = {name: course.track() for name in 'ab'}
    for name in liars.split(','):
        tracks[name] = changed(tracks[name], 70, 100, lambda t, z: z + 2 * t)
    values = vehicle(course, gnss('a', '/a'), gnss('b', '/b'), WHEELS, GYRO)
    streams = [navsat(track, f'/{name}') for name, track in tracks.items()]
    run = judge(course, values, *streams, wheel(course.speeds()), gyro(course.rates()))
    assert run.said('attacked', 82, 100) == {liars} and run.said('status', 104) == {'ok'}
    assert run.errors[run.within(82, 110)].max() < 5


def test_a_receiver_keeps_its_weight_when_another_jumps_to_where_it_always_was():
    course = Drive(9, 90)
    late = changed(course.track(), 0, 70, lambda t, z: z + 16)
    values = vehicle(course, gnss('a', '/a'), gnss('b', '/b'), WHEELS, GYRO)
    streams = navsat(late, '/a'), navsat(course.track(), '/b')
    run = judge(course, values, *streams, wheel(course.speeds()), gyro(course.rates()))
    assert run.said('attacked', 72, 80) == {'a'}
    assert run.errors[run.within(72, 90)].max() < 10


def test_the_recipes_localiser_speaks_only_in_motion_and_is_not_missed_while_parked():
    course = Drive(10, 110, 0.6, legs=[(40, 65, 0.0)])
    track = changed(course.track(1, 0.03, 0.02), 80, 100, lambda t, z: z + 6)
    times, places = changed(track, 42, 65, silence)
    poses = posed(
        (times, np.column_stack([places.real, places.imag, 0 * times])), '/amcl_pose', AMCL, 'map'
    )
    values = load_config(Path(__file__).parents[2] / 'examples' / 'amcl.yaml').parameters
    run = judge(course, values, poses, posed(course.poses()))
    assert run.said('status', 3, 80) == {'ok'} and run.said('silent', 3) == {''}
    assert run.said('attacked', 82, 100) == {'amcl'} and run.errors[run.within(20, 110)].max() < 1


def test_the_messages_follow_their_conventions():
    course = Drive(11, 100, 5.0)
    values = vehicle(course, gnss(), WHEELS, GYRO)
    run = judge(course, values, navsat(jump(course)), wheel(course.speeds()), gyro(course.rates()))
    messages, scores = Messages(KIT, run.estimates[0].config, 'sse'), []
    for time, estimate in list(zip(run.times, run.estimates, strict=True))[300::20]:
        out, truth = dict(messages.of(estimate)), np.interp(time, course.t, course.place)
        pose, twist = out['odometry'].pose, out['odometry'].twist
        miss = complex(pose.pose.position.x, pose.pose.position.y) - truth
        assert abs(place_of(out['fix']) - truth - miss) < 0.1
        assert twist.twist.linear.x == pytest.approx(
            np.interp(time, course.t, course.speed), abs=0.3
        )
        assert twist.twist.linear.y == 0 and out['odometry'].child_frame_id == 'base_link'
        for part in (pose, twist):
            np.linalg.cholesky(np.reshape(part.covariance, (6, 6)))
        P, miss = np.reshape(pose.covariance, (6, 6))[:2, :2], [miss.real, miss.imag]
        scores.append(miss @ np.linalg.solve(P, miss))
    assert 0.1 < np.mean(scores) < 4  # 2 for a covariance that is just right


@pytest.mark.parametrize('how', ['accept', 'trust'])
def test_an_operator_may_end_a_case(how):
    course = Drive(0, 90)
    events = together(navsat(jump(course, 60, 91)), wheel(course.speeds()), gyro(course.rates()))
    estimator, half = estimator_for(vehicle(course, gnss(), WHEELS, GYRO)), len(events) * 3 // 4
    assert list(drive(estimator, events[:half]))[-1].verdict['attacked'] == 'gnss'
    if how == 'accept':
        assert estimator.accept() == ['gnss']
    else:
        estimator.retune(retuned(estimator.config, {'sensors.gnss.trusted': True}))
    later = list(drive(estimator, events[half:]))[10:]
    assert {estimate.verdict['status'] for estimate in later} == {'ok'}
    assert abs(later[-1].state[:2] @ [1, 1j] - np.interp(90, course.t, course.place) - 40j) < 4


def test_a_retuned_max_speed_acts_as_if_it_had_been_configured():
    course = Drive(0, 60)
    speeds = changed(course.speeds(), 30, 45, silence)
    events = together(navsat(jump(course, 20, 50)), wheel(speeds), gyro(course.rates()))
    values = vehicle(course, gnss(), WHEELS, GYRO)
    configured = estimator_for(values)
    late = estimator_for(values | {'vehicle.max_speed': 0.5})
    late.retune(configured.config)
    for ours, theirs in zip(drive(late, events), drive(configured, events), strict=True):
        assert ours.verdict == theirs.verdict
        np.testing.assert_array_equal(ours.radius, theirs.radius)
