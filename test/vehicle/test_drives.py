"""Real drives, with the configs that `sse init` writes from their first halves."""

import csv
import json
from math import inf
from pathlib import Path

import pytest

pytest.importorskip('rosbags')

from sse_ros.bags.bag import Bag
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config
from sse_ros.drill.attacks import Attack
from sse_ros.drill.drill import drill
from sse_ros.drill.plan import Trial, plan_shapes
from sse_ros.drill.runs import Runs
from sse_ros.drill.shapes import Shape
from sse_ros.messages.stamps import nanoseconds
from sse_ros.playback.playback import Selection

RELEASED = Path(__file__).parents[1] / 'released' / 'husky.yaml'
MINUTE = nanoseconds(60)


def incidents(sse, bag, config, out):
    assert sse('replay', bag, '--config', config, '--out', out)[0] == 0
    record = json.loads((out / 'incidents.json').read_text())
    assert record['warnings'] == []
    return [(one['sensors'], one['start_in_bag'], one['end_in_bag']) for one in record['incidents']]


@pytest.mark.parametrize(
    ('name', 'half'), [('berlin_precise', 141), ('berlin_canyon', 141), ('sioux_falls', 171)]
)
def test_a_clean_drive_raises_no_alarm(sse, fitted, data, tmp_path, name, half):
    bag = data / 'drives' / name
    assert incidents(sse, bag, fitted(bag, half), tmp_path / 'out') == []


def test_a_jump_is_named_for_all_of_100_s_even_before_the_filter_has_settled(
    sse, fitted, data, tmp_path
):
    bag = data / 'bags' / 'husky_ros1.bag'
    config = fitted(bag, 197)
    for start in (40, 100):
        attack = ['--sensors', 'gnss', '--bias', '30,0', '--start', start, '--end', start + 100]
        attacked = tmp_path / f'bag{start}'
        assert sse('inject', bag, '--config', config, *attack, '--out', attacked)[0] == 0
        span = pytest.approx(start, abs=0.5), pytest.approx(start + 100, abs=0.5)
        assert incidents(sse, attacked, config, tmp_path / f'out{start}') == [(['gnss'], *span)]


@pytest.mark.parametrize(
    ('start', 'drift'),
    [
        (280, '-0.3,0'),  # the alarm ends at 336 s, and the healthy hypothesis then recovers
        (305, '0,0.3'),  # the true fixes wander south for 25 s, which hides the drift's start
    ],
)
def test_hindsight_dates_a_slow_drift(sse, fitted, data, tmp_path, start, drift):
    bag, attacked = data / 'bags' / 'husky_ros1.bag', tmp_path / 'attacked.bag'
    config = ['--config', fitted(bag, 197)]
    attack = ['--sensors', 'gnss', f'--drift={drift}', '--start', start, '--end', start + 60]
    assert sse('inject', bag, *config, *attack, '--out', attacked)[0] == 0
    assert sse('replay', attacked, *config, '--out', tmp_path / 'out')[0] == 0
    (incident,) = json.loads((tmp_path / 'out' / 'incidents.json').read_text())['incidents']
    assert incident['onset_in_bag'] == pytest.approx(start, abs=15)
    assert incident['hindsight']['end_in_bag'] == pytest.approx(start + 60, abs=1)
    assert incident['offsets']['gnss']['distance'] == pytest.approx(18, abs=3)


@pytest.fixture(scope='module')
def on_the_husky(fitted, data):
    """By its start, the outcome of each attack."""
    bag = data / 'bags' / 'husky_ros1.bag'
    attacks = {
        40: (0, Attack('freeze', [0], 60)),
        159.83: (0, Attack('swell', [-40, 0], 60)),
        197.7: (1, Attack('freeze', [0], 60)),
        208.3: (0, Attack('drift', [-1, 1.73], 60)),
    }
    with Bag(bag) as opened:
        runs = Runs(opened, load_config(fitted(bag, 197)), Selection(end=300))
        trials = [
            Trial(sensor, attack.kind, '', attack, runs.leg.origin + nanoseconds(t), MINUTE, False)
            for t, (sensor, attack) in attacks.items()
        ]
        return dict(zip(attacks, drill(runs, trials, 1).outcomes, strict=True))


@pytest.mark.parametrize('start', [159.83, 208.3])
def test_an_old_leap_does_not_explain_a_track_that_runs_backwards(on_the_husky, start):
    """The fixes leap at 55 s. Dead reckoning from there has no heading left when these begin."""
    assert on_the_husky[start].worst[0] < 12 and not on_the_husky[start].locked_out


def test_a_drift_from_before_the_heading_does_not_explain_frozen_fixes(on_the_husky):
    ours, kalman, *_ = on_the_husky[40].worst
    assert ours < kalman and not on_the_husky[40].locked_out


def test_a_frozen_gyro_does_not_get_the_receiver_flagged(on_the_husky):
    assert on_the_husky[197.7].blamed == [] and on_the_husky[197.7].worst[0] < 4


def test_the_config_that_the_release_wrote_still_works_and_its_keys_do_their_jobs(
    sse, data, tmp_path
):
    bag, attacked = data / 'bags' / 'husky_ros1.bag', tmp_path / 'attacked.bag'
    attack = ['--sensors', 'gnss', '--drift', '1,0', '--start', 250, '--end', 310]
    assert sse('inject', bag, '--config', RELEASED, *attack, '--out', attacked)[0] == 0

    def first_alarm_and_bound(old='', new=''):
        (tmp_path / 'robot.yaml').write_text(RELEASED.read_text('utf-8').replace(old, new), 'utf-8')
        line = [attacked, '--config', tmp_path / 'robot.yaml', '--out', tmp_path / 'out', '--force']
        assert sse('replay', *line)[0] == 0
        with (tmp_path / 'out' / 'estimates.csv').open() as file:
            rows = list(csv.DictReader(file))
        flagged = [index / 10 for index, row in enumerate(rows) if row['attacked']]
        assert flagged == [] or 309 < flagged[-1] < 313
        return min(flagged, default=inf), float(rows[2450]['x_bound'])

    alarm, bound = first_alarm_and_bound()
    assert 250 < alarm < 265
    later, wider = first_alarm_and_bound('[5.0, 5.0, 4.6, 4.6]', '[9.0, 9.0, 9.0, 9.0]')
    assert alarm + 2 < later < 310 and wider > 1.3 * bound
    assert first_alarm_and_bound('min_lie: 4.0', 'min_lie: 30.0')[0] > 270
    assert first_alarm_and_bound('memory: 120.0', 'memory: 30.0')[1] < bound / 1.5


@pytest.mark.parametrize('without', [[], ['wheels']])
def test_a_jump_that_check_promises_is_detected_and_costs_less_than_itself(
    sse, fitted, data, tmp_path, without
):
    bag = data / 'drives' / 'berlin_precise'
    config = fitted(bag, 141)
    if without:
        dropped, given = tuple(f'sensors.{name}.' for name in without), tmp_path / 'given.yaml'
        keys = load_config(config).parameters
        given.write_text(as_yaml({k: v for k, v in keys.items() if not k.startswith(dropped)}))
        config = tmp_path / 'robot.yaml'
        line = [bag, '--config', given, '--end', 141, '--out', config]
        assert sse('calibrate', *line)[0] == 0
    size = json.loads(sse('check', config, '--json')[1])['sensors'][0]['limits'][1]['jump_surely']
    with Bag(bag) as opened:
        runs = Runs(opened, load_config(config), Selection())
        span = runs.leg.start, runs.leg.end
        trials = plan_shapes(runs.config, *span, 0, [Shape('jump', size)], early=False)
        outcomes = drill(runs, trials[::2], 1).outcomes
    assert all(
        one.detected is not None and one.detected < 2 and not one.locked_out for one in outcomes
    )
    assert max(one.worst[0] for one in outcomes) < max(size / 2, 10)
