"""A base that moves sideways, as its twist or its pose tells."""

import numpy as np
import pytest
from driving import KIT, estimator_for
from roving import (
    GYRO,
    ODOMETRY,
    TWIST,
    WHEELS,
    Drive,
    changed,
    gnss,
    gyro,
    judge,
    navsat,
    posed,
    sensor,
    twist,
    vehicle,
    wheel,
)

from sse_ros.errors import InputError
from sse_ros.outputs.messages import Messages

SIDEWAYS = {'sensors.wheels.sideways': 'twist.linear.y'}
POSE = sensor('odom', 'odometry', '/odom', ODOMETRY, noise=[0.03, 0.002], trusted=True)


def strafing():
    """Straight to its left from 30 to 45 s, and at a slant from 55 to 70 s."""
    course = Drive(1, 75, legs=[(29, 47, 0.0)])
    course.strafe(30, 45, 1.5)
    course.strafe(55, 70, -1.2)
    return course


@pytest.mark.parametrize('source', ['twist', 'pose'])
def test_it_is_followed_and_published_and_coasted_through(source):
    course = strafing()
    if source == 'twist':
        keys, streams = WHEELS | SIDEWAYS | GYRO, [twist(course), gyro(course.rates(5))]
    else:
        keys, streams = POSE, [posed(course.poses(5))]
    track = changed(course.track(1), 52, np.inf, lambda t, z: z + 40)
    run = judge(course, vehicle(course, gnss(), keys), navsat(track), *streams)
    assert run.said('status', 3, 52) == {'ok'} and run.said('attacked', 54) == {'gnss'}
    assert run.errors[run.within(20, 75)].max() < 4
    estimate = run.estimates[run.times.searchsorted(40)]
    linear = dict(Messages(KIT, estimate.config, 'sse').of(estimate))['odometry'].twist.twist.linear
    assert (linear.x, linear.y) == pytest.approx((0, 1.5), abs=0.1)


def test_a_false_sideways_speed_that_nothing_checks_does_not_blame_the_receiver():
    course = Drive(2, 60)
    track = course.track(1)
    course.strafe(35, 60, 1.5)  # after the true track was taken
    other = sensor('other', 'speed', '/other', TWIST, signed=True, trusted=True)
    keys = WHEELS | SIDEWAYS | {'sensors.wheels.trusted': False} | other | GYRO
    streams = navsat(track), twist(course), wheel(course.speeds(5), '/other'), gyro(course.rates(5))
    run = judge(course, vehicle(course, gnss(), keys), *streams, bounded=False)
    assert run.said('suspects', 50) == {'gnss,wheels'} and run.said('attacked') == {''}


def test_a_field_that_is_not_there_is_refused_by_its_key():
    values = vehicle(Drive(0, 10), gnss(), WHEELS, {'sensors.wheels.sideways': 'twist.left'})
    with pytest.raises(InputError, match=r'sensors\.wheels\.sideways: .*left'):
        estimator_for(values)
