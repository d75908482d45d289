"""The node points to `sse calibrate`, which names a wrong key. An attack gets no such excuse."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import write_bag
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
    together,
    vehicle,
    wheel,
)

from sse_ros.bags.bag import Bag
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config, parse_config
from sse_ros.errors import InputError
from sse_ros.outputs.verdict import verdict_report
from sse_ros.playback.playback import Selection
from sse_ros.vehicle_setup.fit.calibration import calibrate
from sse_ros.vehicle_setup.summary import corrections

HUSKY = Path(__file__).parents[2] / 'released' / 'husky.yaml'
COARSE = {'dt': 0.2, 'window': 5, 'gate': False}


def drive_with(course, keys, track=None, speeds=None, more=()):
    values = vehicle(course, gnss(), WHEELS, GYRO) | COARSE | keys
    imu = gyro(course.rates(hertz=5), rng=course.rng)
    speeds = speeds or course.speeds(hertz=5)
    return course, values, navsat(track or course.track(hertz=1)), wheel(speeds), imu, *more


def run_with(*arguments, **options):
    return judge(*drive_with(*arguments, **options), bounded=False)


def advised(run):
    """Whether the diagnostics gave the advice, at some times and at the end."""
    estimates = [*run.estimates[::25], run.estimates[-1]]
    return ['sse calibrate' in verdict_report(one, 'sse').message for one in estimates]


def findings(folder, values, *streams):
    """What the calibration says of the sensors' keys."""
    config = parse_config(values)
    with Bag(write_bag(folder / 'bag', together(*streams))) as bag:
        try:
            fitted = calibrate(bag, config, Selection(), 1.5, lambda stage: None)
        except InputError as error:
            return str(error)
    return ' '.join([*corrections(config, fitted), *fitted.warnings])


def keys_in(text):
    return set(re.findall(r'sensors\.\w+\.\w+', text))


@pytest.mark.parametrize(
    ('key', 'value', 'symptom'),
    [
        ('wheels.scale', 3.6, r'wheels read 3\.[567] times'),
        ('wheels.scale', 0.514, r'wheels read 0\.5[123]? times'),
        ('wheels.fields', 'twist.linear.y', 'never change'),
        ('gyro.scale', 57.3, r'gyro read (5[3-9]|6[012]) times'),
        ('gyro.scale', -1.0, r'gyro read -(1|0\.9\d) times'),
        ('gyro.fields', 'angular_velocity.x', 'do not bear out gyro'),
        ('gyro.time_offset', 2.0, r'gyro was (1\.[89]|2\.[012]) s late'),
    ],
)
def test_a_wrong_key_is_named_and_the_incident_stays(tmp_path, key, value, symptom):
    course, *given = drive_with(Drive(1, 140, pace=8), {f'sensors.{key}': value})
    run = judge(course, *given, bounded=False)
    assert advised(run)[-1] and 'attacked' in run.said('status')
    found = findings(tmp_path, *given)
    assert keys_in(found) == {f'sensors.{key}'} and re.search(symptom, found)


def test_the_track_tells_which_of_two_speeds_is_wrong(tmp_path):
    course = Drive(2, 80)
    other = sensor('other', 'speed', '/other', TWIST, signed=True, scale=1.5)
    more = [wheel(course.speeds(hertz=5), '/other')]
    _, *given = drive_with(course, other | {'sensors.wheels.trusted': False}, more=more)
    assert advised(judge(course, *given, bounded=False))[-1]
    assert keys_in(findings(tmp_path, *given)) == {'sensors.other.scale'}


def test_a_pose_in_other_units(tmp_path):
    course = Drive(3, 80, pace=4)
    pose = sensor('odom', 'odometry', '/odom', ODOMETRY, scale=[0.5, 0.5, 1.0], trusted=True)
    values = vehicle(course, gnss(), pose) | COARSE
    streams = navsat(course.track(hertz=1)), posed(course.poses(hertz=5))
    assert advised(judge(course, values, *streams, bounded=False))[-1]
    assert keys_in(findings(tmp_path, values, *streams)) == {'sensors.odom.scale'}


@pytest.mark.parametrize(
    'spoof',
    [
        pytest.param(lambda t, z: z + 60j, id='jump'),
        pytest.param(lambda t, z: z + 2 * t, id='drift'),
        pytest.param(lambda t, z: z[0], id='frozen'),
        pytest.param(lambda t, z: z[0] + (z - z[0]) * np.exp(0.6j), id='rotated'),
        pytest.param(lambda t, z: z[0] + (z - z[0]).conj(), id='mirrored'),
        pytest.param(lambda t, z: z[0] + (z - z[0]) / 2, id='shrunk'),
    ],
)
def test_an_attack_that_begins_later_gets_no_excuse(spoof):
    course = Drive(4, 120, pace=8)
    run = run_with(course, {}, track=changed(course.track(hertz=1), 70, np.inf, spoof))
    assert run.said('status', 5, 70) == {'ok'} and 'attacked' in run.said('status', 70)
    assert not any(advised(run))


def test_nor_do_wheels_that_fail_later():
    course = Drive(5, 120, pace=4)
    speeds = changed(course.speeds(hertz=5), 60, np.inf, lambda t, speed: 1.6 * speed)
    run = run_with(course, {}, speeds=speeds)
    assert 'attacked' in run.said('status', 60) and not any(advised(run))


def test_advice_is_withdrawn_once_the_sensor_agrees():
    course = Drive(6, 150, pace=4)
    speeds = changed(course.speeds(hertz=5), 0, 60, lambda t, speed: 1.6 * speed)
    other = sensor('other', 'speed', '/other', TWIST, signed=True)
    times = advised(run_with(course, other, more=[wheel(speeds, '/other')]))
    assert any(times) and not times[-1]


def test_the_replay_of_a_real_drive_warns_of_it(sse, data, tmp_path):
    values = load_config(HUSKY).parameters | {'sensors.wheels.scale': 3.6}
    (tmp_path / 'robot.yaml').write_text(as_yaml(values), 'utf-8')
    line = ['--config', tmp_path / 'robot.yaml', '--end', 70, '--out', tmp_path / 'out']
    assert sse('replay', data / 'bags' / 'husky_ros1.bag', *line)[0] == 0
    record = json.loads((tmp_path / 'out' / 'incidents.json').read_text())
    assert record['incidents']
    assert any('a wrong config' in one and 'sse calibrate' in one for one in record['warnings'])
