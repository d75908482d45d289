"""A replay's hindsight, against simulated truth and the results that the release stored."""

import csv
import json
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import EPOCH
from roving import (
    GYRO,
    WHEELS,
    Drive,
    changed,
    gnss,
    gyro,
    navsat,
    place_of,
    together,
    vehicle,
    wheel,
)

from sse_ros.fleet.rows import summarise
from sse_ros.forensics.hindsight import journal, smoothing_pass
from sse_ros.forensics.hindsight.faults import faults_of
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.forensics.hindsight.smoother import SmoothingFilter
from sse_ros.vehicle.detection.changes import (
    ACCEPTANCE,
    JUMP,
    KIND,
    RECOVERY,
    SEPARATION,
    SLOW_DRIFT,
    TURNED,
)
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.detection.search import HISTORY, Event
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.state import IDENTITY, SIZE
from sse_ros.vehicle.settings import USUAL, Vehicle

RELEASED = Path(__file__).parents[1] / 'released'


@pytest.fixture
def look_back(replay, tmp_path):
    """Replays a drive with these tracks of its receivers. Returns the record and both tables.

    A second call replays the bag of the first.
    """

    def run(course, *tracks, arguments=(), **keys):
        names, events = ['gnss', 'other'][: len(tracks)], tmp_path / 'bag'
        if not events.exists():
            fixes = [navsat(track, f'/{name}') for name, track in zip(names, tracks, strict=True)]
            events = together(*fixes, wheel(course.speeds()), gyro(course.rates()))
        config = vehicle(course, *(gnss(name, f'/{name}') for name in names), WHEELS, GYRO)
        config |= {f'vehicle.{key}': value for key, value in keys.items()}
        record = replay(events, *arguments, config=config)[2]
        return record, *(table(tmp_path / 'out' / f'{n}.csv') for n in ('estimates', 'hindsight'))

    return run


def table(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def numbers(column):
    return np.array([float(cell or 'nan') for cell in column])


def times(rows):
    return numbers(rows['time']) - EPOCH / 1e9


def errors(course, rows):
    places = numbers(rows['x']) + 1j * numbers(rows['y'])
    return abs(places - np.interp(times(rows), course.t, course.place))


def test_a_drift_is_dated_measured_and_left_out_of_the_track(look_back, tmp_path):
    course = Drive(1, 130)
    track = changed(course.track(), 60, 100, lambda t, true: true + 0.5j * t)
    record, live, smoothed = look_back(course, track)
    assert list(smoothed) == ['time', 'x', 'y', 'yaw', 'sigma', 'attacked', 'latitude', 'longitude']
    assert list(smoothed['time']) == list(live['time'])

    (incident,) = record['incidents']
    review = incident['hindsight']
    assert (review['result'], review['has_ended'], review['reversible']) == ('confirmed', 1, 0)
    assert incident['onset_in_bag'] == pytest.approx(60, abs=5)
    assert review['end_in_bag'] == pytest.approx(100, abs=1)
    assert incident['offsets']['gnss']['distance'] == pytest.approx(20, abs=2)
    assert record['finding'].startswith(f'From {incident["onset_in_bag"]:.1f} s to')
    flagged = times(live)[live['attacked'] == 'gnss']
    assert incident['start'] - EPOCH / 1e9 == pytest.approx(flagged[0])  # as it was released
    faulty = times(smoothed)[smoothed['attacked'] == 'gnss']
    assert (faulty[0], faulty[-1]) == pytest.approx((incident['onset_in_bag'], 100), abs=1)

    ours = errors(course, smoothed)
    assert np.nanmax(ours) < min(2.5, np.nanmax(errors(course, live)))
    assert np.nanmean(ours < 3 * numbers(smoothed['sigma'])) > 0.95
    turned = numbers(smoothed['yaw']) - np.interp(times(smoothed), course.t, course.yaw)
    assert np.nanmax(abs(np.angle(np.exp(1j * turned)))) < 0.1  # from the first fix on
    places = numbers(smoothed['x']) + 1j * numbers(smoothed['y'])
    assert np.nanmax(abs(np.diff(places))) < 0.35  # it drives 0.2 m between estimates

    last = SimpleNamespace(**{k: float(smoothed[k][-1]) for k in ('latitude', 'longitude')})
    assert abs(place_of(last) - places[-1]) < 0.05
    features = json.loads((tmp_path / 'out' / 'track.geojson').read_text())['features']
    assert [feature['properties']['role'] for feature in features[:2]] == ['hindsight', 'estimate']
    assert features[0]['geometry']['coordinates'][-1] == pytest.approx(
        [last.longitude, last.latitude], abs=1e-6
    )


def test_a_coast_before_the_gyros_bias_is_known_is_corrected_by_the_later_fixes(look_back):
    course = Drive(7, 130)
    course.rates = partial(course.rates, bias=0.02)
    track = changed(course.track(), 12, 72, lambda t, true: true + 300)
    _, live, smoothed = look_back(course, track, gyro_bias=0.02)
    assert np.nanmax(errors(course, live)) > 10 and np.nanmax(errors(course, smoothed)) < 3


def test_a_replay_from_inside_an_attack_can_be_read_both_ways(look_back):
    course = Drive(2, 70)
    track = changed(course.track(), 5, 45, lambda t, true: true + 40)
    record = look_back(course, track, arguments=['--start', 10])[0]
    assert record['incidents'][0]['hindsight']['reversible']
    assert 'can also be read the other way round' in record['finding']


@pytest.fixture
def drifted():
    """A drive, and its fixes. They drift east by 1.5 m/s from 30 to 70 s."""
    course = Drive(8, 100)
    return course, changed(course.track(), 30, 70, lambda t, true: true + 1.5 * t)


@pytest.mark.parametrize('start', [35, 62])
def test_a_replay_from_inside_a_drift_invents_no_figure(look_back, drifted, tmp_path, start):
    record, _, smoothed = look_back(*drifted, arguments=['--start', start])
    assert 'replay seems to begin inside a fault' in record['headline']
    assert '--warm-up' in record['warnings'][0]
    for incident in record['incidents']:
        assert incident['hindsight']['result'] == 'unconfirmed' and not incident['offsets']
        assert {incident[key] for key in ('size', 'onset_in_bag', 'latitude')} == {None}
    assert not (errors(drifted[0], smoothed) > 5).any()
    features = json.loads((tmp_path / 'out' / 'track.geojson').read_text())['features']
    assert not {'onset', 'start'} & {feature['properties']['role'] for feature in features}


def test_a_bag_that_begins_inside_a_drift_asks_for_a_known_start(look_back):
    course = Drive(8, 50)
    record = look_back(course, changed(course.track(), 0, 20, lambda t, z: z + 40 + 1.5 * t))[0]
    assert record['incidents'][0]['size'] is None and '--pose' in record['warnings'][0]


def test_a_warm_up_gives_the_whole_replays_results_for_the_part(look_back, drifted):
    whole, *tables = look_back(*drifted)
    part, *cut_tables = look_back(*drifted, arguments=['--start', 62, '--warm-up', '--force'])
    for rows, cut_rows in zip(tables, cut_tables, strict=True):
        assert len(cut_rows['x']) == part['estimates'] == pytest.approx(380, abs=3)
        assert list(cut_rows['x']) == list(rows['x'][-part['estimates'] :])
    (ours,), (theirs,) = part['incidents'], whole['incidents']
    assert all(ours[key] == theirs[key] for key in ('offsets', 'onset_in_bag', 'hindsight'))
    assert ours['offsets']['gnss'] == pytest.approx({'distance': 60, 'bearing': 90}, abs=3)
    assert (ours['start_in_bag'], part['warm_up']) == pytest.approx((62, 62), abs=0.11)


def test_a_fault_that_ended_in_the_warm_up_is_not_reported(look_back, drifted):
    record = look_back(*drifted, arguments=['--start', 80, '--end', 90, '--warm-up', 75])[0]
    assert record['headline'].startswith('No incident from 80.0 s to 90.0 s')
    assert record['warm_up'] == 75


def test_a_known_start_shows_which_fixes_were_false(look_back, drifted):
    course = drifted[0]
    place, yaw = (np.interp(62, course.t, series) for series in (course.place, course.yaw))
    pose = f'--pose={place.real},{place.imag},{yaw},1,0.05'
    record, _, smoothed = look_back(*drifted, arguments=['--start', 62, pose])
    (incident,) = record['incidents']
    assert incident['offsets']['gnss'] == pytest.approx({'distance': 60, 'bearing': 90}, abs=3)
    assert incident['hindsight']['end_in_bag'] == pytest.approx(70, abs=1)
    assert np.nanmax(errors(course, smoothed)) < 3
    kinds = {assumption['kind'] for assumption in record['assumptions']}
    assert 'known_start' in kinds and 'first_fixes' not in kinds


def test_a_healthy_receiver_leads_the_track_and_settles_the_reading(look_back):
    course = Drive(2, 70)
    track = changed(course.track(), 40, 99, lambda t, true: true + 40)
    record, _, smoothed = look_back(course, track, course.track())
    (incident,) = record['incidents']
    assert incident['sensors'] == ['gnss'] and not incident['hindsight']['reversible']
    assert 'not seen to end' in record['finding'] and np.nanmax(errors(course, smoothed)) < 2


def test_nothing_is_smoothed_through_a_receiver_that_was_accepted_again(look_back):
    course = Drive(3, 100)
    track = changed(course.track(), 40, 999, lambda t, true: true + 50)
    record, _, smoothed = look_back(course, track, max_coast=25)
    review = record['incidents'][0]['hindsight']
    assert review['reversible'] and review['accepted_in_bag'] == pytest.approx(65, abs=3)
    assert not review['has_ended'] and review['end_in_bag'] > 99
    assert smoothed['attacked'][-1] == 'gnss'
    ours, accepted = errors(course, smoothed), times(smoothed) - review['accepted_in_bag']
    assert np.nanmax(ours[accepted < -1]) < 4
    assert ours[accepted > 1] == pytest.approx(50, abs=3)


def test_a_live_alarm_that_is_withdrawn_is_still_told(look_back, tmp_path):
    """The fixes swell by just over `min_lie`, which the later ones put down to their wander."""
    course = Drive(1, 90)
    track = changed(course.track(), 50, 60, lambda t, true: true + 5 * np.sin(np.pi * t / 10) ** 2)
    record, live, smoothed = look_back(course, track)
    assert 'gnss' in live['attacked'] and 'gnss' not in smoothed['attacked']
    assert record['incidents'][0]['hindsight']['result'] == 'withdrawn'
    assert 'hindsight withdraws' in record['finding'] and 'No incident' not in record['finding']
    assert 'Withdrawn.' in (tmp_path / 'out' / 'report.html').read_text(encoding='utf-8')
    assert summarise('bag', record, reused=False).events == ()


def test_an_alarm_is_not_withdrawn_while_its_fixes_are_far_off(look_back, monkeypatch):
    """Even if the history has lost the fault."""
    monkeypatch.setattr('sse_ros.forensics.hindsight.track.faults_of', lambda events: [])
    course = Drive(4, 50)
    record = look_back(course, changed(course.track(), 30, 34, lambda t, true: true + 60))[0]
    assert record['incidents'][0]['hindsight'] is None


def test_a_drift_that_only_its_end_gives_away_is_found(look_back):
    course = Drive(0, 100)
    record, live, _ = look_back(course, changed(course.track(), 50, 90, lambda t, z: z + 0.2 * t))
    (incident,) = record['incidents']
    assert set(live['attacked']) == {''} and incident['hindsight']['result'] == 'found'
    assert (incident['start_in_bag'], incident['end_in_bag']) == pytest.approx((50, 90), abs=3)
    assert incident['offsets']['gnss']['distance'] == pytest.approx(8, abs=1)
    assert 'only hindsight finds this' in record['finding'] and incident['gravity'] > 10


@pytest.mark.parametrize(('lie', 'size'), [(lambda t: 300, 300), (lambda t: 0.5 * t, 55)])
def test_an_offset_that_never_ended_lasts_to_the_end(look_back, lie, size):
    """For many times `max_coast`."""
    course = Drive(3, 150)
    track = changed(course.track(), 40, 999, lambda t, true: true + lie(t))
    record, _, smoothed = look_back(course, track, max_coast=25, max_carry=20)
    (incident,) = record['incidents']
    review = incident['hindsight']
    assert not review['has_ended'] and review['end_in_bag'] > 149 and not review['accepted_in_bag']
    assert review['reversible'] == (size == 300)  # a drift that still runs cannot be the truth
    assert record['headline'].startswith('For at least 1') and smoothed['attacked'][-1] == 'gnss'
    offset = incident['offsets']['gnss']  # dead reckoning's error is in it, or in its margin
    assert offset['distance'] == pytest.approx(size, abs=offset.get('margin', 3))
    assert offset['bearing'] == (None if 'margin' in offset else pytest.approx(90, abs=2))
    assert not (errors(course, smoothed) > 4 * numbers(smoothed['sigma'])).any()


def test_a_receiver_that_settles_after_its_boot_is_not_faulty_for_the_whole_drive(look_back):
    course = Drive(5, 55, legs=[(0, 40, 0)])
    record, _, smoothed = look_back(course, changed(course.track(), 0, 14, lambda t, z: z + 25))
    (incident,) = record['incidents']
    assert incident['hindsight']['result'] == 'unconfirmed' and incident['end_in_bag'] < 32
    assert smoothed['attacked'][-1] == '' and errors(course, smoothed)[-1] < 3


def test_a_frozen_receiver_stays_faulty_though_the_heading_is_never_known(look_back):
    course = Drive(5, 40)
    record, _, smoothed = look_back(course, changed(course.track(), 0, 99, lambda t, true: true[0]))
    assert smoothed['attacked'][-1] == 'gnss' and smoothed['yaw'][-1] == ''
    assert smoothed['x'][-1] == '' and 'begin inside a fault' in record['headline']


def test_blocks_and_pages_hardly_change_the_track(look_back, monkeypatch):
    whole = look_back(Drive(6, 150), Drive(6, 150).track())[2]
    monkeypatch.setattr(smoothing_pass, 'BLOCK', 20)
    monkeypatch.setattr(smoothing_pass, 'LOOKAHEAD', 100)
    monkeypatch.setattr(journal, 'PAGE', 7)
    record, _, parts = look_back(Drive(6, 150), Drive(6, 150).track(), arguments=['--force'])
    assert 0 < np.nanmax(abs(numbers(whole['x']) - numbers(parts['x']))) < 0.3
    assert record['incidents'] == []


def test_a_fault_that_is_longer_than_a_block_is_smoothed_from_both_ends(look_back, monkeypatch):
    course = Drive(6, 170)
    track = changed(course.track(), 30, 140, lambda t, true: true + 300)
    whole = look_back(course, track)[2]
    monkeypatch.setattr(smoothing_pass, 'BLOCK', 20)
    monkeypatch.setattr(smoothing_pass, 'LOOKAHEAD', 28)
    parts = look_back(course, track, arguments=['--force'])[2]
    during = (times(whole) > 30) & (times(whole) < 140)
    assert numbers(parts['sigma'])[during] == pytest.approx(
        numbers(whole['sigma'])[during], rel=0.1
    )


def test_the_smoother_gives_the_conditional_mean_of_the_whole_series():
    """With resets and readings inside the steps. The answer is one dense Gaussian's."""
    rng, count = np.random.default_rng(0), 4
    size = SIZE * (count + 1)
    one = SmoothingFilter(Filters(np.zeros((1, SIZE)), IDENTITY[None].copy()))
    states, rows, values = [np.eye(SIZE, size)], [], []  # as sums of independent unit noises
    for step in range(1, count + 1):
        one.begin_step()
        now = states[-1].copy()
        one.reset(slice(step, step + 1))
        now[step] = 0
        row, value = rng.normal(size=SIZE), rng.normal()
        one.measure(row, value, 0.5)
        rows.append(row @ now)
        values.append(value)
        T = IDENTITY + 0.2 * rng.normal(size=(SIZE, SIZE))
        one.transform(T)
        one.P += IDENTITY
        one.end_step()
        states.append(T @ now + np.eye(SIZE, size, SIZE * step))
    H = np.array(rows)
    gain = H.T @ np.linalg.inv(H @ H.T + 0.5 * np.eye(count))
    for found, state in zip(one.smoothed(count + 1), states, strict=True):
        assert found.x[0] == pytest.approx(state @ gain @ values, abs=1e-6)
        assert found.P[0] == pytest.approx(state @ (np.eye(size) - gain @ H) @ state.T, abs=1e-6)


def test_a_journal_keeps_more_of_the_history_than_a_hypothesis_does():
    part = USUAL['position']
    notes = Journal(Detector.start(Vehicle((part,), 5.0), part, Fix(0j, 0.0)), 0)
    events = [Event(float(t), KIND[RECOVERY if t % 2 else JUMP]) for t in range(3 * HISTORY)]
    for count in range(len(events) + 1):
        mistake = (*events[:count], Event(count - 0.5, KIND[SLOW_DRIFT]))
        for history in (mistake, tuple(events[:count])):
            notes.on_fix(None, count, history[-HISTORY - 1 :])
        assert notes.events == events[:count]
    separated = Event(events[-3].time - 0.5, KIND[SEPARATION])  # which cuts the history short
    notes.on_fix(None, count, (*events[-HISTORY - 1 : -3], separated))
    assert notes.events == [*events[:-3], separated]


@pytest.mark.parametrize(
    ('changes', 'spans'),
    [
        ({10: JUMP, 250: ACCEPTANCE, 400: RECOVERY}, [(10, 400)]),  # it had been accepted too early
        ({10: JUMP, 250: ACCEPTANCE, 400: TURNED}, [(10, 250)]),
        ({10: SLOW_DRIFT, 50: RECOVERY, 60: RECOVERY}, [(10, 60)]),  # it was passing through zero
        ({10: JUMP, 50: RECOVERY, 90: RECOVERY}, [(10, 50)]),
        ({10: JUMP, 20: SLOW_DRIFT, 50: RECOVERY, 60: JUMP}, [(10, 50), (60, np.inf)]),
    ],
)
def test_a_history_is_read_as_spans(changes, spans):
    events = [Event(t, KIND[change]) for t, change in changes.items()]
    assert [(fault.onset, fault.end) for fault in faults_of(events)] == spans


def test_a_fleet_reads_the_vehicle_results_that_the_release_stored():
    record = json.loads((RELEASED / 'husky_incidents.json').read_text())
    row = summarise('husky', record, reused=True)
    assert (row.result, row.incidents, row.events[0].kind) == ('incidents', 1, 'attacked')
