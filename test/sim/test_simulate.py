"""`sse simulate`, read back by rosbags and held to the model's own equations."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import rig
from rosbags.highlevel import AnyReader

from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config

FLOAT = 'std_msgs/msg/Float64'
PUSH = {'inputs.push.topic': '/push', 'inputs.push.type': FLOAT, 'inputs.push.fields': 'data'}
SPRING = {'model.continuous': True, 'model.A': '0 1; -4 0'}
PENDULUM = {'model.continuous': True, 'model.A': '0 1; 9.8 0'}


def sensor(name, **keys):
    return {f'sensors.{name}.{key}': value for key, value in keys.items()}


@pytest.fixture
def simulate(sse, tmp_path):
    def run(config, *arguments, seconds=6, out='bag'):
        if isinstance(config, dict):
            (tmp_path / 'rig.yaml').write_text(as_yaml(config))
            config = tmp_path / 'rig.yaml'
        run.config = config
        return sse('simulate', config, '--seconds', seconds, '--out', tmp_path / out, *arguments)

    return run


def read(bag):
    """By topic: the receive times, and the messages."""
    found = {}
    with AnyReader([bag]) as reader:
        for connection, time, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            found.setdefault(connection.topic, []).append((time, message))
    return {topic: list(zip(*pairs, strict=True)) for topic, pairs in found.items()}


def table(path):
    return np.genfromtxt(path, delimiter=',', names=True, dtype=None, encoding='utf-8')


def assert_replays_clean(sse, simulate, folder):
    """No incident, no warning, and the truth within the error bound."""
    config = load_config(simulate.config)
    line = ['replay', folder / 'bag', '--config', simulate.config, '--out', folder / 'out']
    assert sse(*line)[0] == 0
    record = json.loads((folder / 'out' / 'incidents.json').read_text())
    assert not record['incidents']
    assert all(warning.startswith('not guaranteed') for warning in record['warnings'])
    truth, estimates = table(folder / 'bag' / 'truth.csv'), table(folder / 'out' / 'estimates.csv')
    _, theirs, ours = np.intersect1d(truth['time'], estimates['time'], return_indices=True)
    truth, estimates = truth[theirs][30:], estimates[ours][30:]
    assert len(truth) > 50 and set(estimates['status']) == {'ok'}
    for state in config.states:
        assert (abs(estimates[state] - truth[state]) <= estimates[f'{state}_bound']).all()


@pytest.mark.parametrize('name', ['demo', 'car', 'diff_drive', 'drone', 'single_gnss', 'paper'])
def test_each_shipped_config(sse, simulate, tmp_path, name):
    assert simulate(shipped_config(name))[::2] == (0, '')
    assert_replays_clean(sse, simulate, tmp_path)


@pytest.mark.parametrize(
    ('model', 'is_unstable'),
    [
        ({}, False),
        (SPRING, False),
        ({'model.A': '1 0.05; -0.2 1'}, False),  # a spring by Euler's rule, which grows slowly
        (SPRING | PUSH | {'model.B': '0; 1', 'model.process_noise': [0.001, 0.5]}, False),
        (PENDULUM | PUSH | {'model.B': '0; 1'}, True),
        ({'model.A': '30 1; 0 1', 'window': 3}, True),
    ],
)
def test_the_motion_is_the_models_and_the_noise_is_within_its_limit(
    sse, simulate, tmp_path, model, is_unstable
):
    status, _, errors = simulate(rig() | model)
    assert status == 0 and ('the model is unstable' in errors) == is_unstable
    config, topics = load_config(simulate.config), read(tmp_path / 'bag')
    A, B, T = config.model.A, config.model.B, config.window
    x = np.array([message.position for message in topics['/true_state'][1]])
    u = np.array([[m.data] for m in topics['/push'][1]]) if B.size else np.zeros((len(x), 0))
    assert x.tolist() == [list(row)[1:] for row in table(tmp_path / 'bag' / 'truth.csv').tolist()]
    assert len(x) == 121 and 0.5 < abs(x[:, 0]).max() < 100
    assert (abs(x[1:] - x[:-1] @ A.T - u[:-1] @ B.T) <= config.model.process_noise + 1e-9).all()
    y = np.array([[message.point.x for message in topics[f'/{name}'][1]] for name in 'abcde'])
    norms = []
    for first in range(len(x) - T):  # noise_bound holds the process noise of a window too
        states = [x[first]]
        for step in range(first, first + T - 1):
            states.append(A @ states[-1] + B @ u[step])
        norms += np.linalg.norm(y[:, first : first + T] - np.array(states)[:, 0], axis=1).tolist()
    assert 0.05 < max(norms) <= 0.2
    assert_replays_clean(sse, simulate, tmp_path)


def test_an_unstable_model_never_overflows(simulate, tmp_path):
    status, _, errors = simulate(rig('abc', dt=1, window=3, model__A='3 1; 0 0.5'), seconds=1000)
    assert status == 0 and 'doubles every 0.631 s' in errors and 'under 4.19 s' in errors
    assert abs(table(tmp_path / 'bag' / 'truth.csv')['p']).max() < 100


ODD_SOURCES = {
    'plain numbers': sensor('a', type=FLOAT, fields='data', time_offset=-0.02)
    | sensor('b', type='std_msgs/msg/Int32', fields='data', scale=0.1)
    | sensor('c', type='std_msgs/msg/Float32MultiArray', fields='data[3]', offset=4)
    | sensor('d', type='std_msgs/msg/UInt16', fields='data', scale=0.01, topic='relative'),
    'standard rules': sensor('a', type='sensor_msgs/msg/BatteryState', fields='voltage')
    | sensor('b', type='sensor_msgs/msg/LaserScan', fields='ranges[90]', rate=7)
    | sensor('c', type='sensor_msgs/msg/NavSatFix', fields='north', valid='status.service & 4')
    | sensor('d', type='sensor_msgs/msg/Range', fields='range', valid=['range > 0.1'])
    | {'datum': [-33.0, 151.0, 20.0]},
    'one message': sensor('a', type='sensor_msgs/msg/JointState', fields='position[left]')
    | sensor('b', type='sensor_msgs/msg/JointState', fields='effort[right]', topic='/a')
    | sensor('b', time_offset=-0.07)
    | sensor('c', type='tf2_msgs/msg/TFMessage', stamp='transforms[one].header')
    | sensor('c', fields='transforms[one].transform.translation.x')
    | sensor('d', time_offset=1.7e9),
    'angles': sensor('a', type='sensor_msgs/msg/Imu', fields='orientation.pitch')
    | sensor('b', type='geometry_msgs/msg/PoseStamped', fields='pose.orientation.yaw'),
    'a brief input': PUSH | {'model.B': '0; 1', 'inputs.push.timeout': 0.02, 'inputs.push.idle': 0},
    'an odd step': {'dt': 1 / 30},
}


@pytest.mark.parametrize('name', ODD_SOURCES)
def test_any_topics_and_types(sse, simulate, tmp_path, name):
    assert simulate(rig() | ODD_SOURCES[name])[::2] == (0, '')
    assert read(tmp_path / 'bag')
    assert_replays_clean(sse, simulate, tmp_path)


def test_a_type_of_ones_own_is_defined_in_the_bag(sse, simulate, tmp_path):
    folder = tmp_path / 'rig_msgs' / 'msg'
    folder.mkdir(parents=True)
    (folder / 'Gauge.msg').write_text('uint64 timestamp\nuint8 quality\nCell[2] cells\n')
    (folder / 'Cell.msg').write_text('bool on\nfloat32[] levels\n')
    own = sensor('a', type='rig_msgs/msg/Gauge', fields='cells[1].levels[0]', stamp='timestamp')
    own |= sensor('a', stamp_scale=1e-6, valid=['quality > 2', 'quality < 6', 'cells[1].on'])
    status, _, errors = simulate(rig() | own)
    assert status == 2 and '--msg' in errors
    assert simulate(rig() | own, '--msg', folder)[0] == 0
    time, message = (column[5] for column in read(tmp_path / 'bag')['/a'])
    assert message.timestamp * 1000 == time and 2 < message.quality < 6 and message.cells[1].on
    assert_replays_clean(sse, simulate, tmp_path)


def test_the_seed_decides_the_bag(simulate, tmp_path):
    def content(seed, out):
        assert simulate('diff_drive', '--seed', seed, seconds=1, out=out)[0] == 0
        return (tmp_path / out).read_bytes()

    assert content(1, 'a.mcap') == content(1, 'b.mcap') != content(2, 'c.mcap')


@pytest.mark.parametrize(
    ('config', 'seconds', 'cause'),
    [
        ('vehicle', 6, 'found a vehicle, expected a linear model'),
        ('demo', 1e6, '--seconds: found 1e+06, expected at most 41667'),
        (rig() | sensor('a', type='std_msgs/msg/Int32', fields='data'), 6, 'past its noise limit'),
        (rig() | sensor('a', type='std_msgs/msg/UInt8', fields='data', scale=1e-3), 6, 'not fit'),
        (rig() | sensor('a', noise_bound=None), 6, 'sensors.a.noise_bound: found nothing'),
    ],
)
def test_refusals_leave_nothing(simulate, tmp_path, config, seconds, cause):
    status, _, errors = simulate(config, seconds=seconds)
    assert status == 2 and cause in errors and errors.count('\n') == 1
    assert not (tmp_path / 'bag').exists()


def test_a_drill_on_a_simulated_bag(sse, simulate, tmp_path):
    assert simulate(rig('abc', max_attacked=1, dt=0.2, window=5), seconds=20)[0] == 0
    line = ['drill', tmp_path / 'bag', '--config', simulate.config, '--out', tmp_path / 'drill']
    assert sse(*line, '--jobs', 1)[0] == 0
    drill = json.loads((tmp_path / 'drill' / 'drill.json').read_text())
    trials = [trial for row in drill['rows'] for trial in row['trials']]
    assert drill['clean']['false_alarms'] == [] and not any(t['past_bound'] for t in trials)
    assert any(trial['named_after'] is not None for trial in trials)


def test_a_simulated_bag_is_played_with_a_config_of_any_name(simulate, tmp_path):
    pytest.importorskip('rclpy')
    config = shutil.copyfile(shipped_config('demo'), tmp_path / 'run #2: é.yaml')
    assert simulate(config, seconds=0.5)[0] == 0
    line = ['play', tmp_path / 'bag', '--config', config, '--domain', os.environ['ROS_DOMAIN_ID']]
    played = subprocess.run(
        [sys.executable, '-m', 'sse_ros.cli', *line], capture_output=True, text=True, timeout=90
    )
    assert played.stdout.endswith('The bag has ended.\n'), played.stderr
