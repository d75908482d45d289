"""A vehicle's state over a gap, a known pose and `protection`, against a simulated truth."""

import json
import random
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from driving import KIT, at, drive, estimator_for, rig, seconds
from roving import (
    AMCL,
    GYRO,
    WHEELS,
    Drive,
    changed,
    gnss,
    gyro,
    judge,
    navsat,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.verdict import OK, WARN, verdict_report
from sse_ros.saved_state.document import NotForUs, decode, encode
from sse_ros.stream.vehicle.pose_message import known_pose
from sse_ros.vehicle.kalman import state

RELEASED = Path(__file__).parents[2] / 'released' / 'state_v1.json'
START, KILLED, END, LAST = 60, 80, 100, 112
COURSE = Drive(0, 230, 2.0)
CONFIG = vehicle(COURSE, gnss(), WHEELS, GYRO)
TRACK = COURSE.track()
MOTION = together(wheel(COURSE.speeds()), gyro(COURSE.rates()))
FAULTS = {'none': lambda t, z: z, 'jump': lambda t, z: z + 60j, 'drift': lambda t, z: z + 2 * t}


def messages(track, first, last):
    times, places = track
    during = (times >= first) & (times < last)
    motion = [event for event in MOTION if at(first) <= event[0] < at(last)]
    return together(navsat((times[during], places[during])), motion)


def attacked(fault):
    return changed(TRACK, START, END, FAULTS[fault])


@cache
def state_file(fault):
    estimator = estimator_for(CONFIG)
    list(drive(estimator, messages(attacked(fault), 0, KILLED)))
    return encode(estimator.judge.save(), estimator.config)


def resumed(data, time, config=CONFIG):
    estimator = estimator_for(config)
    estimator.judge.resume(decode(data, estimator.config), at(time))
    return estimator


def run(estimator, track, first, last):
    estimates = drive(estimator, messages(track, first, last))
    return [estimate for estimate in estimates if np.isfinite(estimate.state[0])]


def error(estimate):
    return abs(complex(*estimate.state[:2]) - np.interp(seconds(estimate), COURSE.t, COURSE.place))


def passed(estimates):
    fixes = [fix for estimate in estimates for name, fix in estimate.cleared if name == 'gnss']
    return [(header_stamp(fix) - at(0)) / SECOND for fix in fixes]


def flagged(estimates, first=0, last=np.inf):
    return {one.verdict['attacked'] for one in estimates if first <= seconds(one) < last}


def check_survives(estimates):
    assert flagged(estimates, last=END) == {'gnss'} and flagged(estimates, END + 10) == {''}
    assert END <= min(passed(estimates)) < END + 10
    assert max(map(error, estimates)) < 15
    assert all(error(one) <= one.result.error_bound[0] for one in estimates)


@pytest.mark.parametrize('gap', [0, 2, 6])
@pytest.mark.parametrize('fault', ['jump', 'drift'])
def test_a_restart_in_an_attack_keeps_the_receiver_out_until_it_ends(fault, gap):
    estimator = resumed(state_file(fault), KILLED + gap)
    check_survives(run(estimator, attacked(fault), KILLED + gap, LAST))


@pytest.mark.parametrize('name', ['state_v1.json', 'state_v2.json'])
def test_a_file_of_each_version_resumes(name):
    check_survives(
        run(resumed(RELEASED.with_name(name).read_bytes(), KILLED), attacked('jump'), KILLED, LAST)
    )


def test_a_kind_of_hypothesis_that_only_version_1_had_is_read_too():
    data = RELEASED.read_bytes().replace(b'"kind":"recovery"', b'"kind":"fade"')
    assert b'fade' in data
    check_survives(run(resumed(data, KILLED), attacked('jump'), KILLED, LAST))


@pytest.mark.parametrize('gap', [0, 0.6, 2, 4, 20, 100])
def test_a_healthy_receiver_is_not_flagged_wherever_the_gap_has_led(gap):
    estimates = run(
        resumed(state_file('none'), KILLED + gap), TRACK, KILLED + gap, KILLED + gap + 15
    )
    assert flagged(estimates) == {''} and len(passed(estimates)) >= 27
    assert all(error(one) <= one.result.error_bound[0] for one in estimates)


@pytest.mark.parametrize(('jump', 'who'), [(100, 'gnss'), (12, '')])
def test_a_spoofer_who_comes_in_the_gap_is_flagged_or_within_the_bound(jump, who):
    track = changed(TRACK, KILLED, 200, lambda t, z: z + jump)
    estimates = run(resumed(state_file('none'), KILLED + 6), track, KILLED + 6, KILLED + 36)
    assert flagged(estimates, KILLED + 7) == {who}
    assert all(error(one) <= one.result.error_bound[0] for one in estimates)


def test_saving_changes_no_estimate():
    plain, saving = estimator_for(CONFIG), estimator_for(CONFIG)
    events = messages(changed(TRACK, 10, 15, FAULTS['jump']), 0, 20)
    for one, other in zip(drive(plain, events), drive(saving, events), strict=True):
        saving.judge.save()
        np.testing.assert_array_equal(one.state, other.state)


@pytest.mark.parametrize('moved', [0, 200])
def test_an_old_file_gives_the_scales_but_not_the_bias_and_tells_of_a_far_start(moved):
    stopped, config = KILLED + 86_400, {key: CONFIG[key] for key in CONFIG if key != 'datum'}
    document = json.loads(state_file('none'))
    document['stamp'] -= (stopped - KILLED) * SECOND
    estimator = resumed(json.dumps(document).encode(), KILLED, config)
    estimates = run(estimator, (TRACK[0], TRACK[1] + moved), KILLED, KILLED + 2)
    notes = estimates[-1].pose.notes
    assert [float(note.split()[4]) for note in notes] == pytest.approx(
        [moved] if moved else [], abs=3
    )
    assert passed(estimates)
    assert abs(complex(*estimates[0].state[:2])) < 3  # the datum is the new first fix
    learnt = document['receivers']['gnss']['hypotheses'][0]['filter']['states']
    x = estimator.judge.navigator.lead.estimate.x
    assert abs(learnt['speed_scale'] - 1) > 2e-3 and abs(learnt['gyro_bias']) > 2e-3
    assert x[state.SPEED_SCALE] == pytest.approx(learnt['speed_scale'], abs=1e-3)
    assert abs(x[state.GYRO_BIAS]) < 5e-4


def test_a_reset_forgets_and_a_restart_does_not():
    for forget, who in ((True, ''), (False, 'gnss')):
        estimator = resumed(state_file('jump'), KILLED)
        run(estimator, attacked('jump'), KILLED, KILLED + 3)
        estimator.reset() if forget else estimator.restart()
        assert flagged(run(estimator, attacked('jump'), KILLED + 4, KILLED + 8)) == {who}


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({'sensors.gnss.threshold': 7.0, 'vehicle.min_lie': 5.0, 'gate': False}, None),
        ({'sensors.gnss.lever': [1.0, 0.0]}, 'sensor gnss'),
        ({'sensors.gyro.topic': '/other'}, 'sensor gyro'),
        ({'datum': [47.1, 8.0, 400.0]}, 'datum'),
    ],
)
def test_another_config_is_one_with_other_sensors_or_geometry(change, cause):
    config = parse_config(CONFIG | change)
    if cause is None:
        assert decode(RELEASED.read_bytes(), config).checkpoint.detectors[0].alarm
    else:
        with pytest.raises(NotForUs, match=cause):
            decode(RELEASED.read_bytes(), config)


@pytest.mark.parametrize('path', ['~/', 'folder/', '..', 'true', 'Off', ''])
def test_a_state_file_must_name_a_file(path):
    with pytest.raises(InputError, match='state_file: found'):
        parse_config(CONFIG | {'state_file': path})


def test_a_linear_model_has_no_state_file():
    parse_config(rig(state_file='none'))
    with pytest.raises(InputError, match='linear model'):
        parse_config(rig(state_file='state.json'))


def places_in(value):
    """Each (container, key), but of a long list only the first."""
    keys = value if isinstance(value, dict) else range(len(value) if len(value) < 9 else 1)
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places_in(value[key])


@pytest.mark.parametrize('version', [1, 2])
def test_a_damaged_value_is_refused_or_does_no_harm(version):
    rng, refused = random.Random(0), 0
    wrong = [None, 'x', [], {}, True, -1, 0, 99, -1e20, 1e20, 1e300, 10**400, np.nan, np.inf]
    events = messages(attacked('jump'), KILLED, KILLED + 1.3)
    for _ in range(120):
        document = json.loads(RELEASED.read_bytes() if version == 1 else state_file('jump'))
        container, key = rng.choice(list(places_in(document)))
        container[key] = rng.choice(wrong)
        try:
            estimator = resumed(json.dumps(document).encode(), KILLED)
        except InputError:
            refused += 1
            continue
        assert np.isfinite(list(drive(estimator, events))[-1].state[:3]).all(), key
    assert 70 < refused < 120


def test_what_is_no_state_file_is_refused():
    whole = RELEASED.read_bytes()
    for data in (b'', b'\0' * 99, b'[' * 99_999, b'{}', b'\xff', whole[:999], whole + b' ' * 10**7):
        with pytest.raises(InputError):
            decode(data, parse_config(CONFIG))


def pose_message(time=0.0, variances=(0.25, 0.25, 0.01), frame='map'):
    message, place = KIT.new(AMCL), np.interp(time, COURSE.t, COURSE.place)
    pose, yaw = message.pose.pose, np.interp(time, COURSE.t, COURSE.yaw)
    pose.position.x, pose.position.y, message.header.frame_id = place.real, place.imag, frame
    pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
    message.pose.covariance[[0, 7, 35]] = variances
    return message


@pytest.mark.parametrize(
    ('variances', 'jump', 'who'),
    [
        ((0.25, 0.25, 0.01), 30, 'gnss'),
        ((0, 0, 0), 30, 'gnss'),
        ((0.25, 0.25, 1e6), 30, 'gnss'),
        ((900, 0.25, 0.01), 30, ''),
        ((900, 0.25, 0.01), 30j, 'gnss'),
        ((0.25, 0.25, 0.01), 0, ''),
    ],
)
def test_a_known_start_catches_a_spoofer_as_far_as_its_covariance_allows(variances, jump, who):
    estimator = estimator_for(CONFIG)
    estimator.judge.set_pose(known_pose(pose_message(0, variances), 'map'), at(0))
    estimates = run(estimator, changed(TRACK, 0, 12, lambda t, z: z + jump), 0, 18)
    assert flagged(estimates, 1, 12) == {who} and (min(passed(estimates)) >= 12) == bool(who)
    if who:
        assert max(map(error, estimates)) < 5 or variances[0] > 1
        assert flagged(estimates, 15) == {''}


def test_a_known_pose_ends_a_lock_out():
    estimator, carried = resumed(state_file('none'), KILLED), (TRACK[0], TRACK[1] + 80)
    assert flagged(run(estimator, carried, KILLED, KILLED + 4), KILLED + 1) == {'gnss'}
    message = pose_message(KILLED + 4)
    message.pose.pose.position.x += 80
    estimator.judge.set_pose(known_pose(message, 'map'), at(KILLED + 4))
    estimates = run(estimator, carried, KILLED + 4, KILLED + 12)
    assert flagged(estimates, KILLED + 4.1) == {''} and len(passed(estimates)) >= 14
    assert estimates[-1].result.error_bound[0] < 15 and not estimates[-1].pose.notes


@pytest.mark.parametrize(
    ('spoil', 'cause'),
    [
        (lambda m: setattr(m.header, 'frame_id', 'odom'), "frame is 'odom', expected 'map'"),
        (lambda m: setattr(m.pose.pose.position, 'x', np.nan), 'position'),
        (lambda m: setattr(m.pose.pose.orientation, 'w', np.inf), 'orientation'),
        (lambda m: m.pose.covariance.put(7, -1), 'negative'),
        (lambda m: m.pose.covariance.put([1, 6], 9), 'not a positive matrix'),
    ],
)
def test_a_bad_pose_is_refused_with_its_cause(spoil, cause):
    message = pose_message()
    spoil(message)
    with pytest.raises(InputError, match=cause):
        known_pose(message, 'map')


def test_protection_starts_becomes_full_and_falls_with_a_sensor():
    def silent(t, z):
        return None

    track, rates = changed(TRACK, 120, 130, silent), changed(COURSE.rates(), 140, 145, silent)
    done = judge(COURSE, CONFIG, navsat(track), wheel(COURSE.speeds()), gyro(rates))
    done.protection = np.array([one.verdict['protection'] for one in done.estimates])
    assert done.said('protection', 0, 20) == done.said('protection', 146, 150) == {'starting'}
    assert done.said('protection', 124, 130) == done.said('protection', 142, 145) == {'reduced'}
    for first, last in ((110, 120), (131, 140), (215, 230)):
        assert done.said('protection', first, last) == {'full'}
    for time, level, words in ((0.8, WARN, 'heading is unknown'), (19, OK, 'is starting')):
        report = verdict_report(done.estimates[done.times.searchsorted(time)], '')
        assert report.level == level and words in report.message


def test_protection_is_reduced_with_no_gyro_in_the_config():
    events = [event for event in messages(TRACK, 0, 5) if event[1] != '/imu']
    estimates = drive(estimator_for(vehicle(COURSE, gnss(), WHEELS)), events)
    assert {one.verdict['protection'] for one in estimates} == {'reduced'}
