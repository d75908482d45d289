"""Configs as people write them."""

import numpy as np
import pytest
from scipy.io import savemat

from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config, parse_config
from sse_ros.errors import InputError

CLEAN = """\
# Température
/**:
  ros__parameters:
    dt: 0.05
    window: 10
    max_attacked: 1
    epsilon: 1.0e-5
    model:
      states: ["x", "y"]
      A: "1 0.05; 0 1"
    sensors:
      gnss:
        topic: /fix
        type: geometry_msgs/msg/PointStamped
        fields: [point.x, point.y]
        C: "1 0; 0 1"
        noise_bound: [1.0, 0.5]
"""
A = '"1 0.05; 0 1"'


@pytest.fixture
def load(tmp_path):
    def read(text=CLEAN, encoding='utf-8'):
        (tmp_path / 'robot.yaml').write_bytes(text.encode(encoding))
        return load_config(tmp_path / 'robot.yaml')

    return read


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


@pytest.mark.parametrize(
    ('old', 'new'),
    [
        ('[1.0, 0.5]', '[1, 0.5]'),
        ('[1.0, 0.5]', '[1,0.5]'),
        ('[1.0, 0.5]', '"[1e0, 5e-01]"'),
        ('1.0e-5', '1e-5'),
        ('window: 10', 'window: 010'),
        ('window: 10', 'window: 10.0'),
        ('["x", "y"]', '[x, y]'),
        ('/msg/', '/'),
        ('/**', 'my_robot'),
        ('/**:', 'ekf:\n  ros__parameters:\n    frequency: 30\n/robot/guard:'),
        ('    dt:', '    use_sim_time: true\n    latency:\n    inputs: {}\n    dt:'),
        ('        topic: /fix', '        <<: {topic: /fix, C: "9 9; 9 9"}'),
        (
            '    model:\n      states: ["x", "y"]\n      A:',
            '    model.states: [x, y]\n    model.A:',
        ),
        (A, '[[1, 0.05], [0, 1]]'),
        (A, '[1, 0.05, 0, 1]'),
        (A, '[[1,0.05],[0,1]]'),
        ('"1 0; 0 1"', '[1,0, 0,1]'),
        (A, '\n        - [1, 0.05]\n        - [0, 1]'),
        (A, '[1 0.05; 0 1]'),
        (A, '[1, 0.05; 0, 1];  # from MATLAB'),
        (A, '"A = [1 0.05; ...\n        0 1];"'),
        (A, '|\n        1.0000    0.0500\n             0    1.0000'),
        (A, '[[1.   0.05]\n        [0.   1.  ]]'),
        (A, 'np.array([[1.  , 5e-2],\n        [0.  , 1.  ]], dtype=float64)'),
    ],
)
def test_other_ways_to_write_it(load, old, new):
    assert load(edited(old, new)).parameters == load().parameters


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'utf-16-le', 'utf-16-be', 'latin-1'])
@pytest.mark.parametrize('end', ['\n', '\r\n', '\r'])
def test_other_ways_to_save_it(load, encoding, end):
    text = CLEAN.replace('"x"', 'é')
    assert load(text.replace('\n', end), encoding).states == ['é', 'y']


@pytest.mark.parametrize(
    ('text', 'encoding'),
    [
        ('1,0.05\n0,1\n', 'ascii'),
        ('1,0.05,,\r\n0,1,,\r\n,,,\r\n', 'utf-8-sig'),
        ('sep=;\r\n1;0,05\r\n0;1\r\n', 'latin-1'),
        ('1\t0,05\r\n0\t1', 'utf-16'),
        ('"1","0,05"\n"0","1"\n', 'ascii'),
        ('Dynamics\n,x,y\nx,1,5.00E-02\ny,0,1\n', 'ascii'),
        ('1.0e+00 5.0e-02\n0.0e+00 1.0e+00\n', 'ascii'),
    ],
)
def test_matrices_from_a_spreadsheet(load, tmp_path, text, encoding):
    (tmp_path / 'A.csv').write_bytes(text.encode(encoding))
    assert load(edited(A, 'A.csv')).parameters == load().parameters


def test_matrices_from_numpy_and_matlab(load, tmp_path):
    np.save(tmp_path / 'A.npy', [[1, 0.05], [0, 1]])
    savemat(tmp_path / 'plant.mat', {'A': [[1, 0.05], [0, 1]], 'C': np.eye(2)})
    for name in ('A.npy', 'plant.mat'):
        assert load(edited(A, name)).parameters == load().parameters


def test_a_continuous_model_and_noise_per_sample(load):
    text = edited(A, '"0 1; 0 0"\n      continuous: yes\n      process_noise: [0, 0.1]')
    config = load(text.replace('noise_bound: [1.0, 0.5]', 'sample_noise: 0.2'))
    assert np.allclose(config.model.A, [[1, 0.05], [0, 1]])
    t = np.arange(10)
    worst = [0.2 + 0.1 * 0.05 * t * (t - 1) / 2, 0.2 + 0.1 * t]
    assert config.noise_bound() == pytest.approx(np.linalg.norm(worst, axis=1))


def test_a_pair_that_may_be_one_number_is_read_as_two_with_a_warning(load, caplog):
    for text in ('[1, 5]', '[5,5]', '[0,0]'):
        load(edited('[1.0, 0.5]', text))
    assert not caplog.messages
    assert load(edited('[1.0, 0.5]', '[1,5]')).sensors[0].noise_bound == [1, 5]
    assert caplog.messages == ['sensors.gnss.noise_bound: reading [1,5] as [1, 5], not as 1.5']


def test_a_choice_may_be_written_in_capitals(load):
    config = load(edited('    dt:', '    search: Paper\n    sensors.gnss.qos: RELIABLE\n    dt:'))
    assert (config.search, config.sensors[0].qos) == ('paper', 'reliable')


@pytest.mark.parametrize(
    ('odometry', 'frame'),
    [
        ('{x: x, vx: y}', 'map'),
        ('{y: x, vy: y, frame_id: odom}', 'odom'),
        ('{z: x, vz: y}', 'map'),
        ('{vx: y}', 'base_link'),
        ('{x: y, vx: x}', 'base_link'),
        ('{z: x, vz: y, vx: y}', 'base_link'),
        ('{x: x, vx: y, child_frame_id: cart}', 'cart'),
    ],
)
def test_a_twist_in_the_worlds_frame_is_labelled_so(load, odometry, frame):
    assert load(f'{CLEAN}    odometry: {odometry}\n').child_frame_id == frame  # y is dx/dt


def test_written_parameters_read_back(load):
    config = load(edited('gnss', '"=a: <b> #c"').replace('"x"', '"\\"é\'"'))
    assert load(as_yaml(config.parameters)).parameters == config.parameters


def test_comments_stand_by_their_keys_and_change_nothing(load):
    given = load().parameters
    hostile = 'a\nwindow: 3\r\x00\x85\u2028\ufeff\ud800 A: [1 2] "' + 'long ' * 40 + 'x' * 200
    text = as_yaml(given, dict.fromkeys([*given, 'model'], hostile))
    assert load(text).parameters == given
    assert max(map(len, text.splitlines())) <= 100
    text = as_yaml(given, {'dt': 'seconds', 'sensors.gnss': 'on the roof'})
    assert '    dt: 0.05  # seconds\n' in text
    assert '      # on the roof\n      gnss:\n' in text


BOMB = ''.join(
    f'    k{i}: &k{i} [{", ".join([f"*k{i - 1}" if i else "0"] * 9)}]\n' for i in range(12)
)


@pytest.mark.parametrize(
    ('old', 'new', 'message'),
    [
        ('window', 'windw', 'windw: unknown key; did you mean window'),
        (
            'noise_bound',
            'noise_bnd',
            'sensors.gnss.noise_bnd: unknown key; did you mean noise_bound',
        ),
        ('    window: 10\n', '', 'window: found nothing, expected a whole number'),
        ('window: 10', 'window: 10\n    window: 9', 'window: found again on line 6'),
        (
            '    sensors:\n',
            '    sensors:\n      gnss: {trusted: true}\n',
            'sensors.gnss: found again',
        ),
        ('window: 10', 'window: 1000000000', "window: found '1000000000', expected .* 1 to 2000"),
        ('window: 10', 'window: 2.5', "window: found '2.5'"),
        ('dt: 0.05', 'dt: 0,05', "dt: found '0,05', expected a number"),
        ('dt: 0.05', 'dt: .nan', 'dt: found'),
        (
            'dt: 0.05',
            'dt: 0.05\n    search: best',
            "search: found 'best', expected guided or paper",
        ),
        ('dt: 0.05', 'dt: 0.05\n    odometry: {x: px}', "odometry.x: found 'px', expected x or y"),
        ('dt: 0.05', 'dt: 0.05\n    datum: 47', 'datum: found'),
        ('dt: 0.05', 'dt: 0.05\n    inputs: [u]', 'inputs: found .* expected keys below it'),
        (
            '[1.0, 0.5]',
            '-1',
            "sensors.gnss.noise_bound: found '-1', expected a number of 0 or more",
        ),
        ('[1.0, 0.5]', '[1, 2, 3]', 'sensors.gnss.noise_bound: .* a list of 2'),
        (
            '[1.0, 0.5]',
            '1\n        sample_noise: 1',
            'sensors.gnss: found noise_bound and sample_noise',
        ),
        ('        noise_bound: [1.0, 0.5]\n', '', 'sensors.gnss.noise_bound: found nothing'),
        ('"1 0; 0 1"', '"1 0"', 'sensors.gnss.C: found 1x2, expected 2x2'),
        (A, '"1 0,5; 0 1"', 'model.A: found rows of 2 and 3 numbers'),
        (A, '[1,0,05,1]', "model.A: found '0,05', expected a decimal point"),
        (A, f'{A}\n      process_noise: [0,005]', "process_noise: found '0,005', expected a dec"),
        ('[1.0, 0.5]', '[0, 05]', "noise_bound: found '0, 05', expected a decimal point"),
        ('[1.0, 0.5]', '[1,000]', "noise_bound: found '1,000', .* between thousands"),
        ('[1.0, 0.5]', '1 000', "noise_bound: found '1 000', .* between thousands"),
        ('[1.0, 0.5]', '[0,25]', r'expected 0.25 for one number, or \[0, 25\] for two'),
        ('[1.0, 0.5]', '0,5', "noise_bound: found '0,5'"),
        ('[1.0, 0.5]', '[0,5, 0,25]', 'noise_bound: .* a list of 2'),
        ('[1.0, 0.5]', '10²', "noise_bound: found '10²'"),
        ('dt: 0.05', 'dt: 0.05\n    input_order: [u]', 'input_order: .* each of the inputs once'),
        ('dt: 0.05', 'dt: 0.05\n    config_file: robot.yaml', 'config_file: .* no circle'),
        (A, '"1 dt; 0 1"', "model.A: found 'dt', expected a number"),
        (A, '"1 1e999; 0 1"', 'model.A: .*infinity'),
        (A, '"1e30 0; 0 1"', 'window: the model passes 1e100'),
        (A, 'gone.csv', 'model.A: .*gone.csv: No such file'),
        (A, f'{A}\n      B: "1; 0"', 'model.B: .* no inputs'),
        ('["x", "y"]', '[x, x]', "model.states: found 'x'"),
        ('/fix', '/my fix', "sensors.gnss.topic: found '/my fix'"),
        ('geometry_msgs/msg/', '', "sensors.gnss.type: found 'PointStamped'"),
        ('      gnss:', '      - gnss:', 'sensors: found a mapping inside a list'),
        ('ros__', 'ros_', 'found ros_parameters, expected ros__parameters'),
        ('    dt', '\tdt', 'line 4: not YAML .* not tabs'),
        ('point.x,', 'data[0],', 'line 15: not YAML .* put quotes'),
        ('    dt', BOMB + '    dt', 'expected at most 16 levels and 300000 values'),
        ('0.05', '[' * 100_000, 'at most 16 levels|nesting depth'),
        ('#', '#' * 5_000_000, 'over 4 MB'),
        (CLEAN, '', 'expected one YAML document'),
    ],
    ids=lambda text: text[:24],
)
def test_refusals_are_one_line_that_names_the_key(load, old, new, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(edited(old, new)).solver()
    assert '\n' not in str(refusal.value)


def test_config_file_takes_a_shipped_name():
    assert parse_config({'config_file': 'drone'}).states == ['height', 'climb_rate']
