"""Everyday trouble must not shut a healthy receiver out. Each config is what `sse init` wrote."""

from functools import cache

import numpy as np
import pytest

pytest.importorskip('rosbags')

import everyday
from everyday import Robot, surprises
from roving import changed, place_of

from sse_ros.messages.stamps import SECOND, header_stamp

MOWER, SHUTTLE = Robot(0), Robot(2)  # the shuttle's gyro is its only yaw rate


@pytest.fixture(scope='module')
def values(tmp_path_factory):
    folder = tmp_path_factory.mktemp('robots')
    return cache(lambda robot: robot.set_up(folder))


def assert_bounded(run):
    assert (run.errors <= run.bounds).all()


@pytest.mark.parametrize(
    ('robot', 'trouble'),
    [
        (MOWER, everyday.cold_start),
        (MOWER, everyday.lost_rtk),
        (SHUTTLE, everyday.tunnel),
        (SHUTTLE, everyday.wheels_gap),
    ],
)
def test_trouble_that_a_sensor_reports_raises_no_alarm(values, robot, trouble):
    run = robot.run(values(robot), 1, trouble)
    assert run.alarms == [] and run.said('attacked') == {''}
    assert_bounded(run)
    assert run.errors[-100:].max() < 1


def test_a_receiver_that_settles_silently_is_soon_accepted(values):
    run = MOWER.run(values(MOWER), 2, everyday.settles_silently)
    assert run.alarms and run.alarms[-1][1] < 60 and run.errors[run.within(70, 220)].max() < 0.5


@pytest.mark.parametrize(
    ('robot', 'trouble'), [(MOWER, everyday.carried), (SHUTTLE, everyday.wheels_spin)]
)
def test_a_moved_robot_has_its_receiver_back_by_max_coast_for_good(values, robot, trouble):
    run = robot.run(values(robot), 3, trouble)
    assert run.alarms and not surprises(trouble, run)
    assert_bounded(run)
    assert run.errors[-100:].max() < 1


@pytest.mark.parametrize('robot', [MOWER, SHUTTLE])
def test_a_gap_or_a_boot_bias_in_the_gyro_costs_little(values, robot):
    calm = robot.run(values(robot), 4, everyday.nothing)
    for trouble in (everyday.gyro_gap, everyday.boot_bias):
        run = robot.run(values(robot), 4, trouble)
        assert run.said('status', 3) == {'ok'}
        assert_bounded(run)
        usual, troubled = (np.median(one.bounds[one.within(130, 220)]) for one in (calm, run))
        assert troubled < 3 * usual


def spoofed(values, lie, start=150, end=190, reported=None):
    def spoof(day):
        times = day.track[0]
        day.track = changed(day.track, start, end, lie)
        if reported:
            day.reported = np.where((times >= start) & (times < end), reported, day.reported)

    return MOWER.run(values(MOWER), 5, everyday.nothing, spoof)


def test_a_precise_receiver_gets_precise_protection(values):
    assert values(MOWER)['vehicle.min_lie'] <= 1
    run = spoofed(values, lambda t, z: z + 1.5j)
    assert run.said('attacked', 151, 190) == {'gnss'} and run.said('status', 192) == {'ok'}
    assert run.errors[run.within(20, 220)].max() < 0.7


@pytest.mark.parametrize('share', [0.0, 0.4, 2.0])
def test_fixes_that_move_too_little_or_too_much_are_flagged_from_the_start(values, share):
    run = spoofed(values, lambda t, z: z[0] + share * (z - z[0]), 0, 221)
    assert run.said('attacked', 30) == {'gnss'}
    assert_bounded(run)


@pytest.fixture(scope='module')
def jammed(values):
    return spoofed(values, lambda t, z: None)


@pytest.mark.parametrize(
    ('jump', 'drift', 'reported'), [(5, 0, 0.3), (5, 0, 1e3), (0, 0.2, 0.3), (0, 0.2, 3)]
)
def test_a_false_covariance_gains_no_more_than_jamming(values, jammed, jump, drift, reported):
    run = spoofed(values, lambda t, z: z + jump + drift * t, reported=reported)
    during = run.within(150, 190)
    assert run.errors[during].max() < jammed.errors[during].max() + values(MOWER)['vehicle.min_lie']
    assert_bounded(run)
    assert all(e.result.attacked or e.pose.notes for e in np.array(run.estimates)[during][10:-5])
    course, passed = run.day.course, run.passed('gnss')
    antenna = course.place + MOWER.lever * np.exp(1j * course.yaw)
    truth = np.interp([header_stamp(fix) / SECOND % 1e4 for fix in passed], course.t, antenna)
    assert abs([place_of(fix) for fix in passed] - truth).max() < 1
    assert run.said('status', 193) == {'ok'}
