"""`sse calibrate`, and `sse inject`, which tests what it gives."""

import json
import re

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import DEMO, at, rig, simulate, steady, write_bag

from sse_ros.bags.bag import Bag
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config, parse_config
from sse_ros.config.shipped import shipped_config
from sse_ros.linear_setup.sensor_errors import Peaks, sensor_warnings
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimate import Samples
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear.least_squares import PlainFit
from sse_ros.stream.reader import Reader


def first_alarm(path, config, end=None):
    with Bag(path) as bag:
        estimator = Estimator(config, bag.describe, bag.definitions.decode)
        for estimate in Playback(bag, config, Selection(end=end)).estimates(estimator):
            verdict = estimate.verdict
            if verdict['attacked'] or verdict['status'] == 'inconsistent':
                return (estimate.stamp - bag.start) / SECOND, verdict['attacked']
    return None


def test_the_car(sse, data, tmp_path):
    car, new = data / 'car', tmp_path / 'new.yaml'
    (tmp_path / 'bare.yaml').write_text(
        re.sub(r' +noise_bound.*\n', '', (car / 'car.yaml').read_text())
    )
    status, output, errors = sse(
        'calibrate', car / 'car_clean', '--config', tmp_path / 'bare.yaml', '--out', new
    )
    assert status == 0 and 'always detected' in output
    (offset,) = re.findall(r'(\w+) looks .*time_offset: (\S+)', errors)
    assert offset[0] == 'gnss' and float(offset[1]) == pytest.approx(-0.14, abs=0.05)
    config = load_config(new)
    assert first_alarm(car / 'car_clean', config) is None
    for start, sensor in zip((5, 14, 23, 37.5, 50), config.sensors, strict=True):
        copy = tmp_path / sensor.name
        attack = '--sensors', sensor.name, '--bias', 2, '--start', start
        assert sse('inject', car / 'car_clean', '--config', new, *attack, '--out', copy)[0] == 0
        time, named = first_alarm(copy, config)
        assert named == sensor.name and start <= time < start + 1


def weaving(seconds, change):
    """A truth that speeds up and slows down, with `change(time)` as sensor a's reading."""

    def tamper(name, t, x):
        return [(t, t, (change(t) if name == 'a' else truth(t)) + x - 2 * t)]

    return steady(seconds, tamper)


def truth(t):
    return 3 * np.sin(t / 3)


@pytest.fixture
def calibrate(sse, tmp_path):
    def run(events, **changes):
        (tmp_path / 'rig.yaml').write_text(as_yaml(rig(**changes)))
        bag = write_bag(tmp_path / 'bag', events)
        status, _, errors = sse(
            'calibrate', bag, '--config', tmp_path / 'rig.yaml', '--out', tmp_path / 'new.yaml'
        )
        return status, errors

    return run


def test_bounds_follow_the_true_noise_whatever_the_config_said(calibrate, tmp_path):
    rng = np.random.default_rng(0)
    events = weaving(30, lambda t: truth(t) + rng.uniform(-0.5, 0.5))
    assert calibrate(events, sensors__a__noise_bound=1e-9, sensors__b__noise_bound=1e6) == (0, '')
    bounds = load_config(tmp_path / 'new.yaml').noise_bound()
    assert 0.5 * (10 / 3) ** 0.5 < bounds[0] / 1.5 < 0.52 * 10**0.5
    assert (bounds[1:] > 0.02).all() and (bounds[1:] < 0.12).all()


@pytest.mark.parametrize(
    ('change', 'words'),
    [
        (lambda t: truth(t - 0.2), r'a looks delayed .* time_offset: -0\.(19|20)'),
        (lambda t: 1.1 * truth(t), r'a looks mis-scaled: .* try scale: 0\.9[01]'),
        (lambda t: 0.0, 'a looks faulty'),
        (lambda t: truth(t) + 1, r'a looks faulty or offset: .* \+1'),
        (lambda t: truth(t) + 5 * (9 < t < 10), r'a looks faulty or attacked: at (9|10)\.'),
        (lambda t: truth(t) + 0.2 * (t > 27), 'a failed the check'),
    ],
)
def test_a_suspicious_sensor_is_named(calibrate, change, words):
    status, errors = calibrate(weaving(30, change))
    assert status == 0 and re.search(words, errors)
    assert not re.search(r'\b[b-e] looks', errors)


def calibrated(sse, folder, events, values):
    """What calibrate prints, its warnings, and the file that it wrote."""
    (folder / 'rig.yaml').write_text(as_yaml(values))
    options = '--config', folder / 'rig.yaml', '--out', folder / 'new.yaml'
    return *sse('calibrate', write_bag(folder / 'bag', events), *options)[1:], folder / 'new.yaml'


@pytest.mark.parametrize(
    ('values', 'result'),
    [
        (rig(), 'passed'),
        (rig('ab', max_attacked=1), 'inconclusive'),
        (rig(max_attacked=0), 'inconclusive'),
    ],
)
def test_the_check_passes_only_if_a_sensor_can_be_named(sse, tmp_path, values, result):
    output = calibrated(sse, tmp_path, steady(6), values)[0]
    assert output.startswith(f'Check {result}')
    assert ('No size of attack is always detected' in output) == (result != 'passed')


def test_calibrate_and_check_agree_on_a_slow_sensor_and_are_right(sse, tmp_path):
    def slow(bias):
        return steady(
            8,
            lambda name, t, x: (
                None if name != 'a' else [(t, t, x + bias)] * (round(20 * t) % 4 == 0)
            ),
        )

    output, _, new = calibrated(sse, tmp_path, slow(0), rig(window=20))
    sure = re.search(r'a, point.x .* (\S+)\n', output)[1]
    assert re.search(rf'a, point.x: .* a bias above {sure} m', sse('check', new)[1])
    lying = write_bag(tmp_path / 'lying', slow(float(sure)))
    assert first_alarm(lying, load_config(new))[1] == 'a'


@pytest.mark.parametrize(
    'drift', [lambda t: 0.1 * t, lambda t: 0.004 * t * t, lambda t: 2 * np.sin(t / 11)]
)
@pytest.mark.parametrize('course', [truth, lambda t: t + 0.02 * t * t])
def test_a_drift_is_not_taken_for_a_delay(sse, tmp_path, drift, course):
    events = steady(
        30, lambda n, t, x: [(t, t, x - 2 * t + course(t) + drift(t) * (n == 'a'))], 'abc'
    )
    output, errors, _ = calibrated(sse, tmp_path, events, rig('abc', max_attacked=1))
    assert re.findall(r'(\w+) looks', errors) == ['a'] and 'try time_offset' not in errors
    assert not output.startswith('Check passed')


def test_a_wrong_model_is_blamed_and_no_sensor(calibrate):
    status, errors = calibrate(weaving(30, truth), model__A='0 1; 0 0')  # not marked continuous
    assert status == 0 and re.findall(r'(\w+) looks', errors) == ['model']


def test_a_field_that_is_never_filled_is_named(calibrate):
    errors = calibrate(steady(5), **{f'sensors.{name}.fields': 'point.y' for name in 'abcde'})[1]
    assert re.findall(r'(\w+) never changes in point.y', errors) == list('abcde')


def test_a_sensor_that_the_thinned_windows_miss_is_not_blamed():
    config = parse_config(rig())
    Y = np.random.default_rng(0).uniform(-0.02, 0.02, (60, 10, 5))
    Y[..., 0] = np.nan
    windows = [Samples(at(0.5 * index), y, None, True) for index, y in enumerate(Y)]
    peaks = Peaks(size=np.array([1, 0.06, 0.06, 0.06, 0.06]), time=np.zeros(5))
    assert not list(sensor_warnings(config, PlainFit(config.model, 10), windows, np.ones(5), peaks))


def test_a_spoof_is_not_taken_for_a_delay(sse, tmp_path):
    bag = write_bag(tmp_path / 'bag', simulate(load_config(shipped_config('demo')), DEMO, 18))
    errors = sse('calibrate', bag, '--config', 'demo', '--out', tmp_path / 'new.yaml')[2]
    assert re.findall(r'(\w+) looks (\w+)', errors) == [('gnss_a', 'faulty'), ('gnss_b', 'faulty')]


def test_a_short_clean_bag_makes_no_sensor_suspicious(sse, tmp_path):
    bag = write_bag(tmp_path / 'bag', simulate(load_config(shipped_config('demo')), DEMO, 4))
    status, _, errors = sse('calibrate', bag, '--config', 'demo', '--out', tmp_path / 'new.yaml')
    assert status == 0 and 'looks' not in errors


@pytest.mark.parametrize(
    ('events', 'words'),
    [(steady(1), 'too little data'), (steady(5, names='abcd'), '/e is not in the bag')],
)
def test_calibration_refuses_what_it_cannot_measure(calibrate, tmp_path, events, words):
    status, errors = calibrate(events)
    assert status == 2 and words in errors and not (tmp_path / 'new.yaml').exists()


@pytest.fixture
def inject(sse, tmp_path):
    """Attacks sensor a, which reads 4 t at 20 Hz, from 1 s to 2 s."""
    write_bag(tmp_path / 'bag', steady(3, lambda name, t, x: [(t, t, 2 * t)]))
    (tmp_path / 'rig.yaml').write_text(as_yaml(rig(sensors__a__scale=2)))
    options = (
        '--config',
        tmp_path / 'rig.yaml',
        '--out',
        tmp_path / 'copy',
        '--start',
        1,
        '--end',
        1.99,
    )
    return lambda *arguments: sse(
        'inject', tmp_path / 'bag', *options, '--sensors', 'a', *arguments
    )


@pytest.mark.parametrize(
    ('arguments', 'lie'),
    [
        (['--bias', '-3'], lambda t: 4 * t - 3),
        (['--drift', 2], lambda t: 4 * t + 2 * (t - 1)),
        (['--scale', 0.5], lambda t: 2 * t),
        (['--freeze'], lambda t: 4 * 0.95),
        (['--replay', 0.5], lambda t: 4 * (t - 0.5)),
        (['--dropout'], None),
    ],
)
def test_each_attack_changes_only_what_it_should(inject, tmp_path, arguments, lie):
    assert inject(*arguments)[0] == 0
    with Bag(tmp_path / 'bag') as before, Bag(tmp_path / 'copy') as after:
        hit = {r for r in before.records(['/a']) if at(1) <= r.received < at(2)}
        assert set(before.records()) - set(after.records()) <= hit and len(hit) == 20
        changed = [r for r in after.records(['/a']) if at(1) <= r.received < at(2)]
        times = [(record.received - at(0)) / SECOND for record in changed]
        assert len(changed) == (20 if lie else 0)
        assert [2 * after.decode(r).point.x for r in changed] == pytest.approx(
            [lie(t) for t in times]
        )


@pytest.mark.parametrize(
    ('arguments', 'words'),
    [
        ([], 'one of the arguments'),
        (['--bias', '1,2'], 'found 2 numbers'),
        (['--bias', 1, '--sensors', 'aa'], 'did you mean a'),
        (['--replay', 2], 'set --start to 2 or more'),
        (['--freeze', '--start', 1.96], 'a has no message between'),
    ],
)
def test_injection_refuses_with_one_line(inject, tmp_path, arguments, words):
    status, _, errors = inject(*arguments)
    assert status == 2 and words in errors and errors.count('\n') == 1
    assert not (tmp_path / 'copy').exists()


def test_moving_the_fixes_of_a_ros_1_bag(sse, data, tmp_path):
    source = data / 'bags' / 'husky_ros1.bag'
    first = json.loads(sse('topics', source, '--json')[1])[0]
    own = {
        'topic': first['topic'],
        'type': first['type'],
        'fields': ['east', 'north'],
        'C': '1 0; 0 1',
    }
    with Bag(source) as bag:
        fix = bag.decode(next(bag.records(['/fix'])))
    values = rig(
        'a', datum=[fix.latitude, fix.longitude, 0], **{f'sensors.a.{k}': v for k, v in own.items()}
    )
    (tmp_path / 'husky.yaml').write_text(as_yaml(values))
    options = '--config', tmp_path / 'husky.yaml', '--sensors', 'a', '--bias', '30,-40'
    assert sse('inject', source, *options, '--out', tmp_path / 'copy.bag')[0] == 0
    config, tracks = load_config(tmp_path / 'husky.yaml'), []
    for path in (source, tmp_path / 'copy.bag'):
        with Bag(path) as bag:
            reader = Reader(config, config.sensors[0], bag.describe)
            tracks.append(
                np.array([reader.values(bag.decode(r))[0] for r in bag.records(['/fix'])])
            )
    assert np.nanmax(abs(tracks[1] - tracks[0] - [30, -40])) < 1e-5
