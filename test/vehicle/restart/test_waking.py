"""Gaps that the odometry's pose bridges, and vehicles that stopped parked."""

import json
import random
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from driving import KIT, at, drive, estimator_for, seconds, write_bag
from roving import (
    AMCL,
    GYRO,
    ODOMETRY,
    TWIST,
    Drive,
    changed,
    gnss,
    gyro,
    navsat,
    odometry,
    posed,
    sensor,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.document import as_yaml
from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.map_to_odom import MAX_HEADING_DEVIATION
from sse_ros.saved_state.document import decode, encode
from sse_ros.stream.vehicle.pose_message import known_pose

DOCKED, OFF, LEAVES, LAST, DAY = 100, 110, 120, 150, 86_400
COURSE = Drive(40, LAST, 4.0, legs=[(DOCKED, LEAVES, 0.0)])
WHEELS = sensor('wheels', 'speed', '/odom', ODOMETRY, noise=0.03, signed=True, trusted=True)
CONFIG = vehicle(COURSE, gnss(), WHEELS, GYRO) | {'vehicle.max_carry': 50}
TRACK, POSES, RATES = COURSE.track(), COURSE.poses(), gyro(COURSE.rates())
TIMES, SPEEDS = COURSE.speeds()
TWISTS = TIMES, np.column_stack([SPEEDS, 0 * SPEEDS])
MOTION = together(odometry(POSES, TWISTS), RATES)
DOCK = np.interp(OFF, COURSE.t, COURSE.place)


def events(track, first, last, motion=MOTION):
    times, places = track
    during = (times >= first) & (times < last)
    motion = [event for event in motion if at(first) <= event[0] < at(last)]
    return together(navsat((times[during], places[during])), motion)


def located(estimator, messages):
    return [one for one in drive(estimator, messages) if np.isfinite(one.state[0])]


def restarted(data, time, config=CONFIG, older=0):
    estimator = estimator_for(config)
    saved = decode(data, estimator.config)
    estimator.judge.resume(saved._replace(stamp=saved.stamp - older * SECOND), at(time))
    return estimator


def state_after(track, time):
    estimator = estimator_for(CONFIG)
    located(estimator, events(track, 0, time))
    return encode(estimator.judge.save(), estimator.config)


@cache
def on_the_dock(offset=0):
    return state_after(changed(TRACK, 80, LAST, lambda t, z: z + offset), OFF)


def errors(estimates, places=COURSE.place):
    truth = np.interp([seconds(one) for one in estimates], COURSE.t, places)
    found = abs(np.array([complex(*one.state[:2]) for one in estimates]) - truth)
    assert (found <= [one.result.error_bound[0] for one in estimates]).all()
    return found


def flagged(estimates):
    return {one.verdict['attacked'] for one in estimates}


def has_true_heading(estimate):
    is_sure = estimate.pose.covariance[2, 2] < MAX_HEADING_DEVIATION**2
    yaw = np.interp(seconds(estimate), COURSE.t, COURSE.yaw)
    return is_sure and abs(wrap(estimate.state[2] - yaw)) < 0.1


TURNED = changed(TRACK, 50, 95, lambda t, z: z[0] + (z - z[0]) * np.exp(0.8j))


@pytest.mark.parametrize('gap', [3, 12])
@pytest.mark.parametrize('how', ['restart', 'pause'])
def test_the_odometry_carries_the_heading_over_a_gap_in_a_turned_track(how, gap):
    estimator = estimator_for(CONFIG)
    located(estimator, events(TURNED, 0, 65))
    if how == 'restart':
        estimator = restarted(encode(estimator.judge.save(), estimator.config), 65 + gap)
    estimates = located(estimator, events(TURNED, 65 + gap, 100))
    during = [one for one in estimates if 66 + gap < seconds(one) < 95]
    assert flagged(during) == {'gnss'} and all(map(has_true_heading, during))
    assert errors(during).max() < 8 and flagged(estimates[-10:]) == {''}


def test_an_odometry_that_restarted_too_is_not_taken_for_motion():
    times, poses = POSES
    x, y, yaw = (np.interp(68, times, column) for column in poses.T)
    places = (poses[:, :2] @ [1, 1j] - complex(x, y)) * np.exp(-1j * yaw)
    from_zero = times, np.column_stack([places.real, places.imag, poses[:, 2] - yaw])
    motion = together(odometry(from_zero, TWISTS), RATES)
    estimates = located(restarted(state_after(TRACK, 65), 68), events(TRACK, 68, 90, motion))
    assert flagged(estimates) == {''} and errors(estimates)[10:].max() < 5


@pytest.mark.parametrize('older', [3, DAY])
def test_a_parked_vehicle_has_its_heading_at_once(older):
    estimates = located(restarted(on_the_dock(), OFF, older=older), events(TRACK, OFF, LAST))
    assert seconds(estimates[0]) < OFF + 1 and all(map(has_true_heading, estimates))
    assert flagged(estimates) == {''} and not any(one.pose.notes for one in estimates)
    assert errors(estimates).max() < 4


@pytest.mark.parametrize('silent', [['/imu'], ['/imu', '/odom'], ['/imu', '/odom', '/fix']])
def test_so_has_one_with_no_pose_whose_sensors_paused(silent):
    messages = events(TRACK, 50, LAST, together(wheel((TIMES, SPEEDS), '/odom'), RATES))
    heard = [one for one in messages if not (one[1] in silent and at(104) < one[0] < at(112))]
    estimates = located(estimator_for(CONFIG | {'sensors.wheels.type': TWIST}), heard)
    assert all(has_true_heading(one) for one in estimates if seconds(one) > 114)
    assert flagged(estimates) == {''} and errors(estimates).max() < 4


def test_an_alarm_outlasts_a_gap_beyond_memory_that_the_pose_bridges():
    track = changed(TRACK, 22, LAST, lambda t, z: z + 60j)
    estimator = restarted(state_after(track, 27), 52, CONFIG | {'vehicle.memory': 20})
    estimates = located(estimator, events(track, 52, 67))
    assert flagged(estimates) == {'gnss'} and errors(estimates).max() < 10


def test_the_bound_still_covers_an_undetected_pull_from_before_it_parked():
    track = changed(TRACK, 10, LAST, lambda t, z: z + 0.11j * np.minimum(t, 85))
    estimates = located(restarted(state_after(track, OFF), OFF, older=3), events(track, OFF, LAST))
    assert flagged(estimates) == {''} and errors(estimates)[-1] > 8


def test_a_flagged_receiver_that_drifts_on_does_not_move_a_parked_vehicle():
    track = changed(TRACK, 95, LAST, lambda t, z: z + 3 * t)
    estimates = located(restarted(state_after(track, 104), 118), events(track, 118, 135))
    assert flagged(estimates) == {'gnss'} and all(map(has_true_heading, estimates))


@pytest.mark.parametrize('angle', [0.5, np.pi])
def test_one_that_was_turned_by_hand_finds_that_out_in_its_first_metres(angle):
    def turned(places):
        return DOCK + (places - DOCK) * np.exp(1j * angle)

    track = TRACK[0], turned(TRACK[1])
    estimates = located(restarted(on_the_dock(), OFF, older=DAY), events(track, OFF, LAST))
    assert flagged(estimates) == {''} and errors(estimates, turned(COURSE.place)).max() < 6
    assert abs(wrap(estimates[-1].state[2] - angle - np.interp(LAST, COURSE.t, COURSE.yaw))) < 0.1


@pytest.mark.parametrize(('older', 'metres'), [(20, 40), (DAY, 300)])
def test_first_fixes_elsewhere_are_believed_with_their_distance_or_flagged(older, metres):
    messages = events((TRACK[0], TRACK[1] + metres), OFF, 135)
    estimates = located(restarted(on_the_dock(), OFF, older=older), messages)
    assert flagged(estimates) == {''} and errors(estimates, COURSE.place + metres)[-1] < 4
    assert float(estimates[-1].pose.notes[0].split()[4]) == pytest.approx(metres, abs=3)

    pinned = CONFIG | {'vehicle.moved_while_off': False}
    estimates = located(restarted(on_the_dock(), OFF, pinned, older), messages)
    assert flagged(estimates[10:]) == {'gnss'} and errors(estimates).max() < 6


def test_with_no_fix_at_all_only_a_vehicle_that_is_never_moved_knows_where_it_is():
    messages = [event for event in MOTION if at(OFF) <= event[0] < at(LEAVES)]
    assert not located(restarted(on_the_dock(), OFF, older=DAY), messages)
    pinned = CONFIG | {'vehicle.moved_while_off': False}
    assert errors(located(restarted(on_the_dock(), OFF, pinned, DAY), messages)).max() < 10


def test_a_spoofer_who_is_still_there_the_next_day_is_still_flagged():
    messages = events((TRACK[0], TRACK[1] + 2e4), OFF, 130)
    estimates = located(restarted(on_the_dock(2e4), OFF, older=DAY), messages)
    assert flagged(estimates) == {'gnss'} and errors(estimates).max() < 6


FAULTS = {
    'jump': lambda t, z: z + 70j,
    'slow drift': lambda t, z: z + 0.6 * t,
    'fast drift': lambda t, z: z - 3j * t,
    'turned': lambda t, z: z[0] + (z - z[0]) * np.exp(0.5j),
    'frozen': lambda t, z: 0 * z + z[0],
}


@pytest.mark.parametrize('kind', FAULTS)
def test_a_restart_with_no_gap_at_any_moment_changes_no_verdict_for_long(kind):
    rng = random.Random(kind)
    start = rng.uniform(8, 25) if kind in ('jump', 'frozen') else rng.uniform(40, 60)
    messages = events(changed(TRACK, start, start + 55, FAULTS[kind]), 0, start + 75)
    unbroken, verdicts, forks, done = estimator_for(CONFIG), {}, [], 0
    for cut in sorted(rng.uniform(start - 3, start + 60) for _ in range(3)):
        count = sum(event[0] < at(cut) for event in messages)
        verdicts |= {
            one.stamp: one.verdict['attacked'] for one in drive(unbroken, messages[done:count])
        }
        saved, done = unbroken.judge.save(), count
        forks.append((encode(deepcopy(saved), unbroken.config), (saved.stamp - at(0)) / SECOND))
    verdicts |= {one.stamp: one.verdict['attacked'] for one in drive(unbroken, messages[done:])}
    assert 'gnss' in verdicts.values()
    for data, time in forks:
        later = [event for event in messages if event[0] >= at(time)]
        estimates = located(restarted(data, time), later)
        changed_for = sum(one.verdict['attacked'] != verdicts[one.stamp] for one in estimates) / 10
        assert changed_for < 6, time


def test_a_pose_with_only_x_and_y_gives_no_heading():
    message, place = KIT.new(AMCL), np.interp(0, COURSE.t, COURSE.place)
    message.pose.pose.position.x, message.pose.pose.position.y = place.real, place.imag
    message.pose.pose.orientation.w = 1.0
    estimator = estimator_for(CONFIG)
    estimator.judge.set_pose(known_pose(message, 'map'), at(0))
    estimates = located(estimator, events(TRACK, 0, 30))
    assert abs(COURSE.yaw[0]) > 1 and not estimates[0].pose.has_heading
    assert flagged(estimates) == {''} and errors(estimates).max() < 4


@pytest.mark.parametrize('wrong_by', [0, 2])
def test_a_localisers_own_yaw_is_a_start_that_the_motion_may_correct(wrong_by):
    times, places = COURSE.track(wander=0.1, noise=0.03)
    rows = np.column_stack(
        [places.real, places.imag, np.interp(times, COURSE.t, COURSE.yaw) + wrong_by]
    )
    amcl = sensor('amcl', 'position', '/amcl', AMCL, noise=0.05, wander=0.2)
    messages = together(posed((times, rows), '/amcl', AMCL, 'map'), MOTION)
    later = [event for event in messages if event[0] >= at(OFF)]
    estimates = located(estimator_for(vehicle(COURSE, amcl, WHEELS, GYRO)), later)
    assert has_true_heading(estimates[0]) == (not wrong_by) and has_true_heading(estimates[-1])
    assert flagged(estimates) == {''}


def test_a_vehicle_is_parked_though_its_wheels_are_noisy_at_rest():
    rng = np.random.default_rng(0)
    twists = TIMES, TWISTS[1] + rng.normal(0, 0.02, TWISTS[1].shape)
    estimator, motion = estimator_for(CONFIG), together(odometry(POSES, twists), RATES)
    parked = {
        seconds(one): estimator.judge.navigator.is_parked
        for one in drive(estimator, events(TRACK, DOCKED - 5, LEAVES + 5, motion))
    }
    assert all(is_so for time, is_so in parked.items() if DOCKED + 3 < time < LEAVES)
    assert not any(is_so for time, is_so in parked.items() if not DOCKED < time < LEAVES + 1)


def test_a_replay_crosses_a_pause_of_the_recorder_too(sse, tmp_path):
    pytest.importorskip('rosbags')
    write_bag(tmp_path / 'bag', events(TURNED, 0, 65) + events(TURNED, 68, 110))
    (config := tmp_path / 'robot.yaml').write_text(as_yaml(CONFIG))
    assert sse('replay', tmp_path / 'bag', '--config', config, '--out', tmp_path / 'out')[0] == 0
    incidents = json.loads((tmp_path / 'out' / 'incidents.json').read_text())['incidents']
    attacks = [one for one in incidents if one['kind'] == 'attacked']
    assert attacks[0]['onset_in_bag'] == pytest.approx(50, abs=3)
    assert attacks[-1]['end_in_bag'] == pytest.approx(95, abs=1)
    for name in ('estimates.csv', 'hindsight.csv'):
        rows = np.genfromtxt(
            tmp_path / 'out' / name, delimiter=',', names=True, usecols=('time', 'x', 'y')
        )
        rows = rows[rows['time'] > at(70) / SECOND]
        truth = np.interp(rows['time'] - at(0) / SECOND, COURSE.t, COURSE.place)
        assert abs(rows['x'] + 1j * rows['y'] - truth).max() < 8


def test_a_frozen_pose_does_not_take_back_the_fixes_that_came_in_its_silence():
    motion = together(odometry((POSES[0], 0 * POSES[1]), TWISTS), RATES)
    motion = [event for event in motion if not at(OFF) < event[0] < at(140)]
    estimates = located(estimator_for(CONFIG), events(TRACK, 80, LAST, motion))
    assert flagged(estimates) == {''} and errors(estimates[-50:]).max() < 4
