"""`sse drill`, against `sse inject` with `sse replay`."""

import csv
import json

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import drive, estimator_for, rig, steady, write_bag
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
    navsat,
    sensor,
    together,
    vehicle,
    wheel,
)

from sse_ros.bags.bag import Bag
from sse_ros.cli.commands import drill as command
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import parse_config
from sse_ros.drill.kalman import UNGATED, LinearKalman
from sse_ros.drill.plan import plan, plan_shapes
from sse_ros.drill.record import FILTERS
from sse_ros.drill.runs import Runs
from sse_ros.drill.shapes import Shape
from sse_ros.messages.angles import wrap
from sse_ros.playback.playback import Selection


def drilled(sse, folder, values, events, *options):
    folder.mkdir(exist_ok=True)
    bag, config = write_bag(folder / 'bag', events), folder / 'config.yaml'
    config.write_text(as_yaml(values))
    status, printed, errors = sse(
        'drill', bag, '--config', config, '--out', folder / 'out', *options
    )
    return (
        json.loads((folder / 'out' / 'drill.json').read_text()) if not status else None,
        printed,
        errors,
    )


def only(monkeypatch, is_kept):
    """Of the command's trials. test_plan.py has the whole plan."""
    monkeypatch.setattr(command, 'plan', lambda *given: list(filter(is_kept, plan(*given))))


def test_a_vehicles_figures_are_those_of_an_attacked_bag(sse, tmp_path, monkeypatch):
    only(monkeypatch, lambda trial: trial.early or trial.size in ('100 m', '2 m/s'))
    course = Drive(0, 100, 5.0)
    track = course.track()
    events = together(navsat(track), wheel(course.speeds()), gyro(course.rates()))
    record, printed, _ = drilled(sse, tmp_path, vehicle(course, gnss(), WHEELS, GYRO), events)
    assert {path.name for path in (tmp_path / 'out').iterdir()} == {'drill.json', 'drill.html'}
    assert 'with no attack: none' in printed and 'not attacked: wheels, gyro' in printed
    kinds = (
        'jump drift freeze replay dropout rotation growing_drift swell smooth_jump jam_then_jump'
    )
    assert {row['kind'] for row in record['rows']} == set(kinds.split())
    first, *_, last = printed.splitlines()
    assert 'simulated attacks' in first and last.startswith('Next: open') and '?' not in printed
    page = (tmp_path / 'out' / 'drill.html').read_text()
    missed = {
        (row['kind'], row['size'], trial['early'])
        for row in record['rows']
        for trial in row['trials']
        if trial['doubted_after'] is None
    }
    assert first in page and page.count('<tr class="is-missed">') == len(missed) > 0
    rows = {row['size']: row for row in record['rows']}
    early, *late = rows['100 m']['trials']
    assert early['early'] and early['start'] < 20 and min(one['start'] for one in late) > 49
    worst = {name: max(one['worst_error'][name] for one in late) for name in FILTERS}
    assert max(worst['ours'], worst['gated_kalman']) < 6 and worst['kalman'] > 60

    trial, common = rows['2 m/s']['trials'][3], ['--config', tmp_path / 'config.yaml', '--out']
    start, length = trial['start'], record['attack_seconds']
    attack = ['--drift={},{}'.format(*trial['amounts']), '--start', start, '--end', start + length]
    assert not sse(
        'inject', tmp_path / 'bag', '--sensors', 'gnss', *attack, *common, tmp_path / 'b'
    )[0]
    assert not sse('replay', tmp_path / 'b', *common, tmp_path / 'r')[0]
    (incident,) = json.loads((tmp_path / 'r' / 'incidents.json').read_text())['incidents']
    assert incident['start_in_bag'] - start == pytest.approx(trial['named_after'], abs=0.01)
    with (tmp_path / 'r' / 'estimates.csv').open() as file:
        table = [row for row in csv.DictReader(file) if row['x']]
    times = np.array([float(row['time']) % 1e4 for row in table])
    places = np.array([complex(float(row['x']), float(row['y'])) for row in table])
    watched = (track[0] >= start) & (track[0] <= start + 1.5 * length)
    worst = abs(np.interp(track[0], times, places) - track[1])[watched].max()
    assert worst == pytest.approx(trial['worst_error']['ours'], abs=0.1)


SLOW = {'dt': 0.5, 'window': 2, 'rate': 2, 'latency': 0.6}


def slow_sensors(course):
    return navsat(course.track(1)), wheel(course.speeds(2)), gyro(course.rates(2))


def test_a_long_bag_gets_lasting_attacks_apart_from_the_rows(sse, tmp_path, monkeypatch):
    lasting = ('dropout', 'fixed_place')
    only(monkeypatch, lambda t: t.kind in lasting if t.is_lasting else t.early and t.size == '20 s')
    course = Drive(0, 905)
    values = vehicle(course, gnss(), WHEELS, GYRO) | SLOW
    record, printed, _ = drilled(sse, tmp_path, values, together(*slow_sensors(course)))
    assert (record['attack_seconds'], [row['kind'] for row in record['rows']]) == (60, ['replay'])
    jamming, far = record['lasting']['rows']
    assert far['worst_error']['kalman'] == pytest.approx(20_000, rel=0.3)
    assert f'can prevent, cost {jamming["worst_error"]["ours"]:.3g} m' in printed
    assert 'not tried' not in printed
    assert (tmp_path / 'out' / 'drill.html').read_text().count('id="plot-2-') == 2


def test_an_alarm_that_is_dropped_is_a_partial_detection(sse, tmp_path, monkeypatch):
    """After `max_coast` an offset is accepted. A swell is accepted only as it fades."""
    only(monkeypatch, lambda trial: trial.size == '30 m' and trial.attack.amounts[0] == -30)
    course = Drive(0, 240)
    values, events = vehicle(course, gnss(), WHEELS, GYRO) | SLOW, together(*slow_sensors(course))
    record, printed, _ = drilled(sse, tmp_path, values | {'vehicle.max_coast': 20}, events)
    dropped = [trial['dropped_after'] for trial in record['rows'][0]['trials']]
    assert dropped == pytest.approx([20], abs=6) and '1 partly detected' in printed
    assert 'Always detected' not in printed

    only(monkeypatch, lambda trial: trial.kind == 'swell' and trial.attack.amounts[0] == -40)
    record, printed, _ = drilled(sse, tmp_path / 'swell', values, events)
    assert 'detected all 1' in printed
    assert min(trial['held'] for trial in record['rows'][0]['trials']) < 1


def kalman_errors(tmp_path, course, values, *streams):
    """Of the plain Kalman filter, from 40 s on."""
    with Bag(write_bag(tmp_path / 'bag', together(*streams))) as bag:
        trace = Runs(bag, parse_config(values | SLOW), Selection()).clean([])
    errors = trace.states[:, UNGATED] @ [1, 1j] - np.interp(trace.times, course.t, course.place)
    return abs(errors[trace.times > 40])


def test_the_kalman_filter_steers_by_a_compass(tmp_path):
    """It has one fix, so nothing else can tell it the heading."""
    course = Drive(2, 60)
    compass = sensor('compass', 'heading', '/compass', BARE, noise=0.01, wander=0.02, trusted=True)
    times, yaws = course.sample(course.yaw, 2)
    track = changed(course.track(1), 1, np.inf, lambda t, z: None)
    streams = navsat(track), wheel(course.speeds(2)), bare((times, wrap(yaws)), '/compass')
    values = vehicle(course, gnss(), WHEELS, compass)
    assert kalman_errors(tmp_path, course, values, *streams).max() < 8


def test_the_kalman_filter_heeds_a_reported_covariance(tmp_path):
    course = Drive(2, 60)
    times, places = course.track(1)
    is_poor = times > 45
    good, poor = (times[~is_poor], places[~is_poor]), (times[is_poor], places[is_poor] + 40)
    streams = navsat(good), navsat(poor, variance=40**2), *slow_sensors(course)[1:]
    values = vehicle(course, gnss(), WHEELS, GYRO)
    assert kalman_errors(tmp_path, course, values, *streams).max() < 5


def test_a_linear_model_on_one_process_and_on_two(sse, tmp_path):
    events = steady(8, names='abc')
    values = rig(
        'abc', max_attacked=1, model__process_noise=[0.001, 0.01], sensors__c__trusted=True
    )
    one, two = (drilled(sse, tmp_path / n, values, events, '--jobs', n)[0] for n in '12')
    assert one == two and {row['sensor'] for row in one['rows']} == {'a', 'b'}
    for row in one['rows']:
        assert row['named'] == len(row['trials']) and row['worst_recovery'] < 0.7
    largest = max(one['rows'], key=lambda row: row['worst_error']['kalman'])['worst_error']
    assert largest['ours'] < 0.15 and largest['kalman'] > 0.5 > largest['gated_kalman']


def test_a_bag_that_is_not_clean_is_said_to_have_false_alarms(sse, tmp_path, monkeypatch):
    only(monkeypatch, lambda trial: trial.size == '0.2 m/s' and trial.early)
    course = Drive(1, 40)
    track = changed(course.track(), 10, 13, lambda t, z: z + 50)
    events = together(navsat(track), wheel(course.speeds()), gyro(course.rates()))
    record, printed, _ = drilled(sse, tmp_path, vehicle(course, gnss(), WHEELS, GYRO), events)
    (alarm,) = record['clean']['false_alarms']
    assert (alarm['start'], alarm['seconds']) == pytest.approx((10, 3), abs=0.6)
    assert 'with no attack: 1, on gnss' in printed.splitlines()[1]
    # That alarm falls within the early attacks. It is no detection of one that moves a fix by 1 m.
    early = next(row for row in record['rows'] if row['size'] == '0.2 m/s')['trials'][0]
    assert early['start'] < 10 < early['start'] + record['attack_seconds']
    assert early['named_after'] is None


def test_each_trial_goes_on_from_the_clean_runs_state_an_encoders_too(tmp_path):
    """So an attack of a micrometre gives the clean run again."""
    course = Drive(1, 16, 2.0)
    ticks = sensor('ticks', 'encoder', '/ticks', 'std_msgs/msg/Int32', scale=0.001, trusted=True)
    times, metres = course.distances(20)
    events = together(
        navsat(course.track()), counts((times, metres * 1000), '/ticks'), gyro(course.rates())
    )
    config = parse_config(vehicle(course, gnss(), ticks, GYRO))
    with Bag(write_bag(tmp_path / 'bag', events)) as bag:
        runs = Runs(bag, config, Selection())
        span = runs.leg.start, runs.leg.end
        for early in (False, True):  # the second drill must keep nothing of the first
            trials = plan_shapes(config, *span, 0, [Shape('jump', 1e-6)], early=early)[-3:]
            clean = runs.clean(trials)
            for trace in map(runs.attacked, trials):
                assert trace.states == pytest.approx(clean.at(trace.times).states, abs=1e-4)


def test_a_silent_sensor_is_said_to_be_untested(sse, tmp_path):
    values = rig('abcd', max_attacked=1, sensors__b__trusted=True, sensors__c__trusted=True)
    record, printed, _ = drilled(sse, tmp_path, values, steady(4.5, names='abc'), '--jobs', 1)
    assert {row['sensor'] for row in record['rows']} == {'a'} and record['without_effect'] == 24
    assert 'Silent in this bag, so not tested: d.' in printed


@pytest.mark.parametrize(
    ('seconds', 'changes', 'words'),
    [
        (2, {}, 'the bag lasts 2.0 s'),
        (8, {f'sensors__{n}__trusted': True for n in 'abc'}, 'trusted'),
    ],
)
def test_nothing_to_drill_is_one_line(sse, tmp_path, seconds, changes, words):
    values = rig('abc', max_attacked=1, **changes)
    record, _, errors = drilled(sse, tmp_path, values, steady(seconds, names='abc'))
    assert record is None and words in errors and errors.count('\n') == 1
    assert not (tmp_path / 'out').exists()


def test_the_linear_baseline_is_a_good_filter():
    """On clean data it is nearer to the truth than one reading is, whatever its gate."""
    estimator, events = estimator_for(rig()), steady(8)
    kalman = LinearKalman(estimator.config, drive(estimator_for(rig()), events))
    rows = [(e.stamp, kalman.take(estimator, e)) for e in drive(estimator, events)][60:]
    errors = np.array([states[:, 0] - 2 * (stamp % 10**13) / 1e9 for stamp, states in rows])
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.02 / 3**0.5 / 2
