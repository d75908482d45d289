"""A spoofer who stays, against a simulated truth and against jamming of the same drive."""

from functools import cache

import numpy as np
import pytest
from roving import (
    BARE,
    GYRO,
    TWIST,
    WHEELS,
    Drive,
    bare,
    changed,
    gnss,
    gyro,
    judge,
    navsat,
    sensor,
    vehicle,
    wheel,
)

START, END, LAST = 90, 250, 280
COURSE = Drive(21, LAST, 6.0)
TRACK = COURSE.track(1)
MOTION = wheel(COURSE.speeds(5)), gyro(COURSE.rates(5))
SHORT_WAIT = {'vehicle.max_coast': 30, 'vehicle.max_carry': 50, 'vehicle.memory': 60, 'dt': 0.2}
CONFIG = vehicle(COURSE, gnss(), WHEELS, GYRO) | SHORT_WAIT | {'latency': 0.25}


def bent(rate):
    return lambda t, z: z[0] + np.cumsum(np.diff(z, prepend=z[0]) * np.exp(1j * rate * t))


def turned(angle):
    return lambda t, z: z[0] + (z - z[0]) * np.exp(1j * angle)


def attacked(fault, bounded=True, **changes):
    track = changed(TRACK, START, END, fault)
    return judge(COURSE, CONFIG | changes, navsat(track), *MOTION, bounded=bounded)


@cache
def cost_of_jamming():
    run = attacked(lambda t, z: None)
    return run.errors[run.within(START, END)].max()


@pytest.mark.parametrize(
    'fault',
    [
        pytest.param(lambda t, z: z + 80j, id='offset'),
        pytest.param(lambda t, z: 0 * z + 2e4, id='fixed place'),
        pytest.param(lambda t, z: 2e4 + 1e3 * np.exp(0.01j * t), id='circles'),
        pytest.param(lambda t, z: z + 1.5 * t, id='drift'),
        pytest.param(turned(0.4), id='turned'),
    ],
)
def test_waiting_gains_little_more_than_jamming(fault):
    run = attacked(fault)
    assert run.said('attacked', START + 10, END) == {'gnss'}
    assert run.errors[run.within(START, END)].max() < 1.5 * cost_of_jamming() + 10
    assert run.said('status', END + 10) == {'ok'} and run.errors[-1] < 4
    assert np.array(run.estimates)[run.within(START, END)][-1].pose.needing_a_person == {0}


def test_a_turned_track_stays_out_once_dead_reckoning_is_too_unsure_to_show_it():
    run = attacked(turned(0.5), **{'vehicle.bias_drift': 3e-4})
    assert run.said('attacked', START + 10, END) == {'gnss'}


def test_a_gap_in_the_speed_does_not_put_the_estimate_on_a_turned_track():
    speeds = changed(COURSE.speeds(5), 170, 176, lambda t, v: None)
    streams = navsat(changed(TRACK, START, END, turned(1.0))), wheel(speeds), MOTION[1]
    run = judge(COURSE, CONFIG, *streams)
    assert run.errors[run.within(START, 200)].max() < 1.5 * cost_of_jamming() + 10


def test_a_slow_robots_track_that_is_only_turned_is_not_taken_for_one_that_was_carried():
    """It turns between two fixes, so the first false one is a little off."""
    course = Drive(26, 130, 0.8)
    track = changed(course.track(1, 0.02, 0.01), 70, 131, lambda t, z: turned(2.5)(t, z) + 0.9)
    precise = {'sensors.gnss.noise': 0.02, 'sensors.gnss.wander': 0.02, 'vehicle.min_lie': 0.5}
    values = CONFIG | precise | {'vehicle.max_speed': 1.6}
    run = judge(course, values, navsat(track), wheel(course.speeds(5)), gyro(course.rates(5)))
    assert run.said('attacked', 75) == {'gnss'}


def test_without_max_carry_any_offset_is_accepted_as_before():
    run = attacked(lambda t, z: z + 2e4, **{'vehicle.max_carry': '.inf'})
    assert run.said('status', START + 35, END) == {'ok'}
    assert not any(estimate.pose.needing_a_person for estimate in run.estimates)


def test_an_offset_within_max_carry_is_accepted_stays_in_the_bound_and_can_end():
    run = attacked(lambda t, z: z + 30)
    assert run.said('attacked', START + 1, START + 29) == {'gnss'}
    assert run.said('status', START + 35, END) | run.said('status', END + 3) == {'ok'}
    assert 'may still be off' in np.array(run.estimates)[run.within(START, END)][-1].pose.notes[0]
    assert run.errors[-1] < 4


def test_steps_that_are_each_within_max_carry_do_not_add_up():
    run = attacked(lambda t, z: z + 35 * (1 + t // 50))
    assert run.said('status', START + 35, START + 49) == {'ok'}
    assert run.said('attacked', START + 52, END) == {'gnss'}


def test_a_bend_that_no_row_of_the_table_describes_is_found_by_separation():
    course = Drive(22, 480, 8.0)
    track = changed(course.track(1), 200, 460, bent(1.2e-3))
    values = CONFIG | vehicle(course) | {'vehicle.turn_noise': 0.003, 'vehicle.bias_drift': 1e-5}
    values |= {'latency': 0.25, 'sensors.gyro.noise': 0.001}
    streams = navsat(track), wheel(course.speeds(5)), gyro(course.rates(5, noise=0.001))
    run = judge(course, values, *streams, bounded=False)
    spoofed_by = abs(np.interp(459, *track) - np.interp(459, course.t, course.place))
    flagged = run.times[run.attacked == 'gnss'][0]
    assert 200 < flagged < 400 and run.said('attacked', flagged, 460) == {'gnss'}
    assert run.errors.max() < spoofed_by / 2 and run.said('status', 470) == {'ok'}


def test_first_fixes_that_stood_still_while_it_drove_do_not_keep_the_true_ones_out():
    track = changed(TRACK, 0, 60, lambda t, z: 0 * z + 2e4)
    values = CONFIG | {'vehicle.max_coast': 240}
    run = judge(COURSE, values, navsat(track), *MOTION, bounded=False)
    assert run.said('attacked', 10, 60) == {'gnss'} and run.said('status', 90) == {'ok'}
    assert run.errors[run.within(100, LAST)].max() < 4


def test_a_receiver_that_starts_late_and_far_away_is_not_waited_in():
    late = changed((TRACK[0], TRACK[1] + 500), 0, 20, lambda t, z: None)
    streams = navsat(TRACK), navsat(late, '/late'), *MOTION
    run = judge(COURSE, CONFIG | gnss('late', '/late'), *streams)
    assert run.said('attacked', 22) == {'late'} and run.estimates[-1].pose.needing_a_person == {3}


@pytest.mark.parametrize('start', [70, 77, 85])
def test_four_wheel_speeds_do_not_hide_a_turned_track(start):
    course = Drive(23, 135, 10.0)
    keys, streams = dict(GYRO) | {'sensors.gyro.trusted': False}, [gyro(course.rates())]
    for name, left in {'fl': 0.8, 'fr': -0.8, 'rl': 0.8, 'rr': -0.8}.items():
        keys |= sensor(name, 'speed', f'/{name}', TWIST, noise=0.1, lever=[0, left], signed=True)
        streams.append(wheel(course.speeds(left=left), f'/{name}'))
    track = changed(course.track(1), start, 125, turned(0.3))
    four = judge(course, vehicle(course, gnss(), keys), navsat(track), *streams)
    one_speed = vehicle(course, gnss(), WHEELS, GYRO) | {'sensors.wheels.noise': 0.1}
    one = judge(course, one_speed, navsat(track), streams[0], wheel(course.speeds()))
    assert four.said('attacked', one.times[one.attacked == 'gnss'][0] + 2, 125) == {'gnss'}
    assert four.said('status', 130) == {'ok'}
    assert four.errors[200:].max() < 1.5 * one.errors[200:].max() + 5


def test_a_compass_does_not_get_the_receiver_flagged_after_a_long_outage():
    course = Drive(24, 400, 3.0)
    times, yaws = course.sample(course.yaw, 2)
    compass = sensor('compass', 'heading', '/compass', BARE, noise=0.02, trusted=True)
    streams = (
        navsat(changed(course.track(1), 60, 360, lambda t, z: None)),
        wheel(changed(course.speeds(5), 60, 360, lambda t, v: 1.015 * v)),
        gyro(course.rates(5)),
        bare((times, yaws + course.noise(len(times), 0.02)), '/compass'),
    )
    values = vehicle(course, gnss(), WHEELS, GYRO, compass) | {
        'dt': 0.2,
        'latency': 0.55,
        'vehicle.min_lie': 2,
    }
    assert judge(course, values, *streams).said('attacked') == {''}


@pytest.mark.parametrize(('seed', 'bias'), [(18, 0.003), (59, 0.003), (18, 0.05)])
def test_nor_does_a_gyro_whose_bias_it_is_too_noisy_to_show_at_the_start(seed, bias):
    course = Drive(seed, 70, 1.5)
    times, yaws = course.sample(course.yaw, 5)
    yaws += 0.05 + course.noise(len(times), 0.02) + 0.05 * np.minimum(times - 2, 0)
    compass = sensor('compass', 'heading', '/compass', BARE, noise=0.02, trusted=True)
    motion = wheel(course.speeds(5)), gyro(course.rates(5, bias)), bare((times, yaws), '/compass')
    values = vehicle(course, gnss(), WHEELS, GYRO, compass) | {'dt': 0.2, 'latency': 0.25}
    assert judge(course, values, navsat(course.track(1)), *motion).said('attacked') == {''}


def test_two_jumps_do_not_make_a_parked_vehicles_first_fixes_false():
    course = Drive(25, 150, 4.0, legs=[(0, 70, 0.0)])
    track = changed(course.track(1), 50, 151, lambda t, z: z + 2000 + 100 * (t > 15))
    streams = navsat(track), wheel(course.speeds(5)), gyro(course.rates(5))
    run = judge(course, CONFIG | {'vehicle.max_coast': 240}, *streams)
    assert run.said('attacked', 52) == {'gnss'}


def test_with_no_max_coast_any_offset_needs_a_person():
    run = attacked(lambda t, z: z + 30, **{'vehicle.max_coast': '.inf'})
    assert np.array(run.estimates)[run.within(START, END)][20].pose.needing_a_person == {0}
