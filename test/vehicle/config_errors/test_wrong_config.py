"""A steady mistake in one sensor's keys is named, and an attack gets no such excuse."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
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
    vehicle,
    wheel,
)

from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config
from sse_ros.outputs.verdict import verdict_report

HUSKY = Path(__file__).parents[2] / 'released' / 'husky.yaml'
COARSE = {'dt': 0.2, 'window': 5, 'gate': False}


def run_with(course, keys, track=None, rates=None, speeds=None, more=()):
    values = vehicle(course, gnss(), WHEELS, GYRO) | COARSE | keys
    streams = (
        navsat(track or course.track(hertz=1)),
        wheel(speeds or course.speeds(hertz=5)),
        gyro(rates or course.rates(hertz=5), rng=course.rng),
    )
    return judge(course, values, *streams, *more, bounded=False)


def advised(run):
    """Every key that the diagnostics ever gave, and their last words."""
    messages = [verdict_report(estimate, 'sse').message for estimate in run.estimates[::25]]
    keys = {key for message in messages for key in re.findall(r'sensors\.[\w.]+', message)}
    return keys, verdict_report(run.estimates[-1], 'sse').message


@pytest.mark.parametrize(
    ('key', 'value', 'symptom'),
    [
        ('wheels.scale', 3.6, r'wheels reads about 3\.[567] times too much'),
        ('wheels.scale', 0.514, r'wheels reads about (1\.9|2) times too little'),
        ('wheels.fields', 'twist.linear.y', 'wheels does not follow'),
        ('gyro.scale', 57.3, r'gyro reads about (5[3-9]|6[012]) times too much'),
        ('gyro.scale', -1.0, 'gyro has the wrong sign'),
        ('gyro.fields', 'angular_velocity.x', 'gyro does not follow'),
        ('gyro.time_offset', 2.0, r'gyro is about (1\.8|2\.[02]) s late'),
    ],
)
def test_a_wrong_key_is_named_and_the_incident_stays(key, value, symptom):
    run = run_with(Drive(1, 140, pace=8), {f'sensors.{key}': value})
    keys, message = advised(run)
    assert keys == {f'sensors.{key}'}
    assert re.search(symptom, message)
    assert 'attacked' in run.said('status')


def test_the_track_tells_which_of_two_speeds_is_wrong():
    course = Drive(2, 80)
    other = sensor('other', 'speed', '/other', TWIST, signed=True, scale=1.5)
    more = [wheel(course.speeds(hertz=5), '/other')]
    run = run_with(course, other | {'sensors.wheels.trusted': False}, more=more)
    assert advised(run)[0] == {'sensors.other.scale'}


def test_a_pose_in_other_units():
    course = Drive(3, 80, pace=4)
    pose = sensor('odom', 'odometry', '/odom', ODOMETRY, scale=[0.5, 0.5, 1.0], trusted=True)
    streams = navsat(course.track(hertz=1)), posed(course.poses(hertz=5))
    run = judge(course, vehicle(course, gnss(), pose) | COARSE, *streams, bounded=False)
    assert advised(run)[0] == {'sensors.odom.scale'}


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
    course = Drive(4, 150, pace=8)
    run = run_with(course, {}, track=changed(course.track(hertz=1), 70, np.inf, spoof))
    assert run.said('status', 5, 70) == {'ok'} and 'attacked' in run.said('status', 70)
    assert not advised(run)[0]


def test_nor_does_one_that_outlasts_the_recent_readings():
    course = Drive(5, 300, pace=4)
    speeds = changed(course.speeds(hertz=5), 60, np.inf, lambda t, speed: 1.6 * speed)
    run = run_with(course, {}, speeds=speeds)
    assert 'attacked' in run.said('status', 60) and not advised(run)[0]


def test_advice_is_withdrawn_once_the_sensor_agrees():
    course = Drive(6, 120, pace=4)
    speeds = changed(course.speeds(hertz=5), 0, 60, lambda t, speed: 1.6 * speed)
    keys, last_message = advised(run_with(course, {}, speeds=speeds))
    assert keys == {'sensors.wheels.scale'} and 'config' not in last_message


def test_the_replay_of_a_real_drive_warns_of_it(sse, data, tmp_path):
    values = load_config(HUSKY).parameters | {'sensors.wheels.scale': 3.6}
    (tmp_path / 'robot.yaml').write_text(as_yaml(values), 'utf-8')
    line = ['--config', tmp_path / 'robot.yaml', '--end', 70, '--out', tmp_path / 'out']
    assert sse('replay', data / 'bags' / 'husky_ros1.bag', *line)[0] == 0
    record = json.loads((tmp_path / 'out' / 'incidents.json').read_text())
    assert record['incidents']
    assert re.findall(r'sensors\.[\w.]+', ' '.join(record['warnings'])) == ['sensors.wheels.scale']
