"""Ordinary sensor trouble, with the fixes jammed so that they cannot hide it."""

import numpy as np
import pytest
from roving import (
    GYRO,
    ODOMETRY,
    WHEELS,
    Drive,
    changed,
    gnss,
    gyro,
    judge,
    navsat,
    odometry,
    posed,
    sensor,
    vehicle,
    wheel,
)


def jammed(course, start):
    return navsat(changed(course.track(1), start, np.inf, lambda t, z: None))


@pytest.mark.parametrize(('shift', 'turn'), [(0.5, 0), (-0.5j, 0), (0, 0.4)])
def test_a_pose_that_leaps_has_not_moved(shift, turn):
    course = Drive(3, 40, 1.0)

    def leap(t, rows):
        places = rows[:, :2] @ [1, 1j]
        places = places[0] + shift + (places - places[0]) * np.exp(1j * turn)
        return np.column_stack([places.real, places.imag, rows[:, 2] + turn])

    keys = sensor('odom', 'odometry', '/odom', ODOMETRY, noise=[0.03, 0.002], trusted=True)
    values, fixes, poses = vehicle(course, gnss(), keys), jammed(course, 28), course.poses()
    calm = judge(course, values, fixes, posed(poses))
    run = judge(course, values, fixes, posed(changed(poses, 30, np.inf, leap)))
    assert abs(run.states[:, :2] - calm.states[:, :2]).max() < 0.05


def test_a_twist_that_stays_positive_in_reverse_takes_the_sign_of_its_pose():
    course = Drive(3, 65, legs=[(40, 45, 0.0), (45, 55, -1.0), (55, 60, 0.0)])
    times, speeds = course.speeds()
    wheels = odometry(course.poses(), (times, np.column_stack([abs(speeds), 0 * speeds])))
    keys = sensor('wheels', 'speed', '/odom', ODOMETRY, noise=0.03, signed=True, trusted=True)
    values = vehicle(course, gnss(), keys, GYRO)
    run = judge(course, values, jammed(course, 42), wheels, gyro(course.rates()))
    assert run.states[run.within(47, 55), 3] == pytest.approx(-1, abs=0.1)
    assert run.errors[run.within(30, 65)].max() < 3


@pytest.mark.parametrize(('creep', 'turn'), [(2e-4, 0), (0, 0.04)])
def test_at_a_standstill_a_creeping_bias_is_no_turn_and_a_turn_no_bias(creep, turn):
    course = Drive(3, 140, legs=[(30, 150, 0.0)])
    times, rates = course.rates(5)
    rates = rates + creep * (times - 40).clip(0) + turn * ((times > 70) & (times < 110))
    streams = jammed(course, 30), wheel(course.speeds(5)), gyro((times, rates))
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO), *streams, bounded=False)
    yaws = np.unwrap(run.states[run.within(35, 139), 2])
    assert yaws[-1] - yaws[0] == pytest.approx(40 * turn, abs=0.15)
