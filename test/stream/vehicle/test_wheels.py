"""Encoder counts as a speed and a steering angle as a yaw rate, against a drive's true motion."""

import numpy as np
import pytest
from driving import describe, drive, estimator_for, seconds
from roving import (
    BARE,
    GYRO,
    WHEELS,
    Drive,
    bare,
    changed,
    counts,
    gnss,
    gyro,
    joint_angles,
    judge,
    navsat,
    sensor,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.stream.models import make_readers

COURSE = Drive(1, 40, 2.0, [(15, 18, 0.0), (18, 24, -1.0), (24, 26, 0.0)])
PER_METRE = 900
LAG = 0.1  # half of the span that a speed is taken over


def encoder(kind, **more):
    keys = {'scale': 1 / PER_METRE, 'signed': True, 'trusted': True} | more
    return sensor('ticks', 'encoder', '/ticks', f'std_msgs/msg/{kind}', **keys)


def heard(sensors, events):
    """The times, values and problems of the last sensor."""
    config = parse_config(vehicle(COURSE, gnss(), *sensors))
    readers, rows, problems = make_readers(config, describe), [], []
    for now, topic, message in events:
        for reader in readers:
            if reader.source.topic == topic:
                reader.hear(message, now)
        if topic == readers[-1].source.topic:
            (value,), problem = readers[-1].values(message)
            rows.append(((now - events[0][0]) / 1e9, value))
            problems += [problem] if problem else []
    return *np.transpose(rows), problems


def ticks(hertz=20):
    times, metres = COURSE.distances(hertz)
    return times, metres * PER_METRE


def assert_is_the_speed(times, speeds, missing):
    errors = abs(speeds - np.interp(times - LAG, COURSE.t, COURSE.speed))
    assert np.isnan(speeds).mean() <= missing and np.nanmax(errors) < 0.15
    assert np.nanmedian(errors) < 0.01


@pytest.mark.parametrize(
    ('kind', 'rollover'), [('Int8', 256), ('UInt8', 256), ('Int16', 65536), ('UInt32', 2**32)]
)
def test_a_counter_that_wraps_either_way_loses_nothing(kind, rollover):
    times, values = ticks()
    events = counts((times, values - values[380]), '/ticks', kind)  # through 0 in reverse too
    times, speeds, problems = heard([encoder(kind, rollover=rollover)], events)
    assert_is_the_speed(times, speeds, 0.01)
    assert not problems


@pytest.mark.parametrize('kind', ['Int16', 'Int32'])
def test_a_reset_or_an_unforeseen_wrap_costs_a_moment(kind):
    times, values = ticks()
    values = values + 20000 if kind == 'Int16' else values - values[600] * (times >= times[600])
    times, speeds, problems = heard([encoder(kind)], counts((times, values), '/ticks', kind))
    assert_is_the_speed(times, speeds, 0.03)
    assert problems and all('set rollover' in problem for problem in problems)


def test_late_messages_and_an_outage_do_not_change_the_distance():
    times, values = changed(ticks(50), 30, 34, lambda t, x: None)
    late = np.maximum.accumulate(times + np.random.default_rng(0).uniform(0, 0.03, len(times)))
    times, speeds, problems = heard([encoder('Int32')], counts((late, values), '/ticks'))
    mean = np.interp(np.arange(1, 14, 0.001) + LAG, times, speeds).mean()
    assert mean == pytest.approx(COURSE.speed[50:700].mean(), rel=0.01)
    assert np.nanmax(speeds) < 2.6 and not problems


def test_two_wheels_angles_add_up_though_each_wraps_alone():
    times, metres = COURSE.distances(50)
    left, right = (np.angle(np.exp(1j * turns)) for turns in (metres / 0.1, 1 - metres / 0.1))
    keys = {'fields': ['position[l]', 'position[r]'], 'scale': [0.05, -0.05], 'rollover': 2 * np.pi}
    both = sensor('both', 'encoder', '/joint_states', 'sensor_msgs/msg/JointState', **keys)
    assert_is_the_speed(*heard([both], joint_angles(times, l=left, r=right))[:2], 0.01)


def test_a_steering_angle_gives_the_yaw_rate_in_reverse_too_but_not_without_a_speed():
    times, angles = COURSE.steering(1.5)
    keys = {'scale': -np.pi / 180, 'wheelbase': 1.5}
    speed = wheel(changed(COURSE.speeds(), 30, 99, lambda t, v: None))
    events = together(speed, bare((times, -np.degrees(angles)), '/steer'))
    times, rates, _ = heard([WHEELS, sensor('s', 'steering', '/steer', BARE, **keys)], events)
    errors = abs(rates - np.interp(times, COURSE.t, COURSE.rate))
    assert errors[(times > 1) & (times < 30)].max() < 0.04 < abs(COURSE.rate[950:1200]).max()
    assert np.isnan(rates[times > 32.5]).all()


def test_a_steering_angle_needs_a_wheelbase_and_a_speed():
    steering = sensor('s', 'steering', '/steer', BARE)
    with pytest.raises(InputError, match=r'sensors\.s\.wheelbase'):
        parse_config(vehicle(COURSE, gnss(), WHEELS, steering))
    with pytest.raises(InputError, match='needs a sensor with role: speed or encoder'):
        parse_config(vehicle(COURSE, gnss(), steering | {'sensors.s.wheelbase': 2}))


def test_counts_and_steering_carry_a_vehicle_through_a_jump():
    course = Drive(2, 110)
    times, metres = course.distances()
    steering = sensor('s', 'steering', '/steer', BARE, wheelbase=1.2, noise=0.003, trusted=True)
    values = vehicle(course, gnss(), encoder('Int16', rollover=65536, noise=0.03), steering)
    track = navsat(changed(course.track(), 70, 100, lambda t, z: z + 30))
    motion = counts((times, metres * PER_METRE), '/ticks', 'Int16')
    run = judge(course, values, track, motion, bare(course.steering(1.2), '/steer'))
    assert run.said('status', 3, 70) == {'ok'} and run.said('attacked', 72, 100) == {'gnss'}
    assert run.errors[run.within(70, 100)].max() < 5


@pytest.mark.parametrize(
    ('change', 'is_dropped'),
    [({}, True), ({'vehicle.max_speed': 8.0}, False), ({'sensors.wheels.trusted': False}, False)],
)
def test_the_limit_on_absurd_readings_follows_settings_made_while_running(change, is_dropped):
    course = Drive(3, 3)
    values = vehicle(course, gnss(), WHEELS, GYRO)
    estimator = estimator_for(values)
    estimator.retune(parse_config(values | change))
    speeds = changed(course.speeds(), 2, 3, lambda t, v: v * 0 + 50)
    events = together(navsat(course.track()), wheel(speeds), gyro(course.rates()))
    assert seconds(list(drive(estimator, events))[-1]) > 2.5
    assert (estimator.channels[1].track.values[-1] != [50]) == is_dropped
