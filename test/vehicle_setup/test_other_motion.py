"""`sse init` for a base that moves sideways, and for a boat."""

import csv

import numpy as np
import pytest

pytest.importorskip('rosbags')

from roving import Drive, gyro, navsat, posed, twist, wheel
from setting_up import chosen, fit

from sse_ros.config.loading import load_config
from sse_ros.vehicle_setup.find.sensor import Kind


def replayed(sse, bag, config, out, *options):
    assert sse('replay', bag, '--config', config, *options, '--out', out)[0] == 0
    with (out / 'estimates.csv').open() as file:
        return [row for row in csv.DictReader(file) if row['latitude']]


def columns(rows, *names):
    return np.array([[float(row[name]) for row in rows] for name in names])


@pytest.mark.parametrize('source', ['twist', 'pose'])
def test_a_drive_that_is_half_sideways_shows_every_sensor(tmp_path, source):
    course = Drive(1, 120, legs=[(20, 40, 0.0), (80, 95, 0.0)])
    for start, end, speed in [(20, 38, 1.5), (50, 70, -1.5), (80, 93, -2.0), (102, 112, 1.0)]:
        course.strafe(start, end, speed)
    odometry = twist(course) if source == 'twist' else posed(course.poses(5))
    choice = chosen(tmp_path, navsat(course.track()), odometry, gyro(course.rates(5)))
    by_kind = {one.kind: one for one in choice.sensors}
    base = by_kind[Kind.SPEED if source == 'twist' else Kind.ODOMETRY]
    assert base.scale[0] == pytest.approx(1 / 1.01, abs=0.03)
    assert source == 'pose' or base.keys['sideways'] == 'twist.linear.y'
    assert by_kind[Kind.GYRO].confirmed and by_kind[Kind.GYRO].scale == [1.0]


def test_a_sideways_speed_that_the_track_refutes_is_not_used(tmp_path):
    course = Drive(1, 120)
    course.sideways += 5 * course.rate  # as from a driver that keeps something else there
    choice = chosen(tmp_path, navsat(course.track()), twist(course))
    (speed,) = (one for one in choice.sensors if one.kind is Kind.SPEED)
    assert 'sideways' not in speed.keys


def test_a_twist_that_never_shows_a_sign_stays_unsigned(tmp_path):
    course = Drive(1, 60)
    choice = chosen(tmp_path, navsat(course.track()), twist(course))
    (speed,) = (one for one in choice.sensors if one.kind is Kind.SPEED)
    assert speed.keys == {'signed': False, 'sideways': 'twist.linear.y'}


@pytest.mark.parametrize(
    ('current', 'options', 'is_boat'),
    [(0.3, [], True), (0.3, ['--no-boat'], False), (0, ['--boat'], True)],
)
def test_the_user_knows_best_whether_it_is_a_boat(sse, tmp_path, current, options, is_boat):
    course = Drive(2, 60 if options else 200)
    course.drift(current)
    streams = navsat(course.track(1, 0.1, 0.05)), wheel(course.speeds(2)), gyro(course.rates(5))
    config = fit(sse, tmp_path, *streams, options=options)[0]
    assert (config.vehicle.current >= 0.3) if is_boat else (config.vehicle.current == 0)


def test_a_yacht_that_was_fitted_on_a_calmer_day(sse, fitted, data, tmp_path):
    drives = data / 'drives'
    config = fitted(drives / 'yacht_august', 700)
    assert load_config(config).vehicle.current >= 0.3
    attack = ['--sensors', 'gnss', '--bias', '100,0', '--start', 1300, '--end', 1420]
    spoofed = tmp_path / 'spoofed'
    assert (
        sse('inject', drives / 'yacht_may', '--config', config, *attack, '--out', spoofed)[0] == 0
    )
    rows = replayed(sse, spoofed, config, tmp_path / 'out', '--start', 900)
    times = columns(rows, 'time')[0] - 1_700_000_000
    is_flagged = np.array([bool(row['attacked']) for row in rows])
    is_spoofed = (times > 1300) & (times < 1422)
    assert is_flagged[~is_spoofed].mean() < 0.01 and is_flagged[is_spoofed].mean() > 0.95
    # Where it meets the fixes again shows how far off dead reckoning had ended.
    places = columns(rows, 'x', 'y').T @ [1, 1j]
    assert abs(np.diff(places[times > 1290])).max() < 35
