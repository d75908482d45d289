"""A boat with a log and a compass, in a current that no sensor measures."""

import numpy as np
from roving import BARE, GYRO, WHEELS, Drive, bare, changed, gnss, gyro, judge, navsat, sensor
from roving import vehicle as ground_vehicle
from roving import wheel as log

from sse_ros.config.loading import parse_config
from sse_ros.messages.angles import wrap
from sse_ros.vehicle_setup.check.promises import assess

COMPASS = sensor('compass', 'heading', '/compass', BARE, noise=0.01, wander=0.05, trusted=True)


def boat(course, current, turns=COMPASS):
    keys = {'dt': 0.5, 'window': 2, 'latency': 0.6, 'vehicle.current': current}
    return ground_vehicle(course, gnss(), WHEELS, turns) | keys


def sail(course, current, track, speeds=None, **options):
    times, yaws = course.sample(course.yaw, 2)
    compass = bare((times, wrap(yaws + course.noise(len(times), 0.01))), '/compass')
    streams = navsat(track), log(speeds or course.speeds(2)), compass
    return judge(course, boat(course, current), *streams, **options)


def test_a_current_is_no_attack_and_a_jump_in_it_is():
    course = Drive(1, 200, pace=3, turning=0.05)
    current = course.drift(0.5)
    track = changed(course.track(1), 140, np.inf, lambda t, z: z + 100j)
    run = sail(course, 0.5, track)
    assert run.said('status', 3, 140) == {'ok'} and run.said('attacked', 142) == {'gnss'}
    assert np.median(run.errors[run.within(140, 200)]) < 20
    # The speed is over the ground.
    over_ground = np.interp(run.times, course.t, course.speed + current * np.exp(-1j * course.yaw))
    errors = abs(run.states[:, 3] - over_ground.real)
    assert np.median(errors[run.within(30, 140)]) < 0.25
    assert (errors <= [one.result.error_bound[3] for one in run.estimates]).all()


def test_a_boat_that_only_drifts_is_followed_only_with_the_key():
    course = Drive(2, 90, legs=[(0, 99, 0.0)])
    course.place += (0.6 - 0.5j) * course.t
    track = course.track(1)
    run = sail(course, 0.5, track)
    assert run.said('status', 3) == {'ok'} and run.errors.max() < 3
    assert abs(wrap(run.states[:, 2] - course.yaw[0])).max() < 0.2
    assert 'attacked' in sail(course, 0.0, track, bounded=False).said('status')


def test_with_no_compass_its_drift_is_not_taken_for_its_heading():
    course = Drive(2, 40, legs=[(0, 99, 0.0)])
    course.place += (0.6 - 0.5j) * course.t
    streams = navsat(course.track(1)), log(course.speeds(2)), gyro(course.rates(2))
    run = judge(course, boat(course, 0.5, GYRO), *streams)
    assert run.said('status', 3) == {'ok'}
    assert min(estimate.pose.covariance[2, 2] for estimate in run.estimates) > 1


def test_when_the_log_is_back_its_speed_is_not_counted_twice():
    course = Drive(3, 70, pace=1.0, turning=0.05)
    speeds = changed(course.speeds(2), 30, 50, lambda t, speed: None)
    run = sail(course, 1.0, course.track(1), speeds)
    errors = abs(run.states[:, 3] - np.interp(run.times, course.t, course.speed))
    assert errors[run.within(50.5, 52)].max() < 0.4


def test_check_admits_what_a_current_hides():
    course = Drive(0, 10)
    calm, adrift = (
        assess(parse_config(boat(course, current) | {'vehicle.memory': 30})) for current in (0, 0.5)
    )
    still, drifting = (report['sensors'][0]['limits'][0] for report in (calm, adrift))
    assert drifting['drift'] > max(2 * still['drift'], 0.5) and drifting['pull'] > 30 * 0.5
    assert any('current' in line for line in adrift['assumptions'])
