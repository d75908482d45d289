"""Each shipped config, under a simulated attack."""

import json
from itertools import groupby
from math import cos, sin
from pathlib import Path

import numpy as np
import pytest
from driving import DEMO, KIT, at, between, describe, drive, seconds, simulate, verdicts

from sse_ros.config.loading import load_config
from sse_ros.config.shipped import shipped_config
from sse_ros.outputs.markers import COLOURS, Markers
from sse_ros.outputs.messages import UNKNOWN_VARIANCE, Messages
from sse_ros.sim.scenarios import Scenario
from sse_ros.stream.estimator import Estimator


def spoof(names, lie):
    return lambda name, t: lie(t - 5) if name in names and 5 <= t < 12 else 0.0


RELEASED = Path(__file__).parents[1] / 'released'
WHEELS = ['front_left', 'front_right', 'rear_left', 'rear_right']
SCENARIOS = {
    'demo': (DEMO, 'gnss_a,gnss_b'),
    'car': (
        Scenario(
            truth=lambda t: [15 + 2 * sin(t), 2 * cos(t)],
            rates=dict.fromkeys(WHEELS, 50) | {'gnss': 10},
            noise=dict.fromkeys([*WHEELS, 'gnss'], 0.2),
            attack=spoof(WHEELS[:2], lambda t: 3.0),
        ),
        'front_left,front_right',
    ),
    'diff_drive': (
        Scenario(
            truth=lambda t: [0.5 + 0.3 * sin(t), 0.6 * cos(t)],
            inputs=lambda t: [0.5 + 0.3 * (sin(t) + cos(t) / 4), 0.6 * (cos(t) - sin(t) / 4)],
            rates={
                'command': 20,
                'left_wheel': 50,
                'right_wheel': 50,
                'gyro': 100,
                'scan_matcher': 10,
            },
            noise={'left_wheel': 0.02, 'right_wheel': 0.02, 'gyro': 0.02, 'scan_matcher': 0.04},
            attack=spoof(['left_wheel'], lambda t: 0.3),
        ),
        'left_wheel',
    ),
    'drone': (
        Scenario(
            truth=lambda t: [10 + 2.5 * sin(t), 2.5 * cos(t)],
            rates={'barometer': 25, 'gnss': 5, 'rangefinder': 40},
            noise={'barometer': 0.3, 'gnss': 0.6, 'rangefinder': 0.05},
            attack=spoof(['gnss'], lambda t: -8.0),
        ),
        'gnss',
    ),
    'single_gnss': (
        Scenario(
            truth=lambda t: [5 * cos(t / 5), 5 * sin(t / 5), -sin(t / 5), cos(t / 5)],
            rates={'gnss': 10, 'wheels': 50, 'visual': 30},
            noise={'gnss': 0.1, 'wheels': 0.05, 'visual': 0.05},
            attack=spoof(['gnss'], lambda t: 3 * t),
        ),
        'gnss',
    ),
}


def run(name, path=None):
    config = load_config(path or shipped_config(name))
    estimator = Estimator(config, describe)
    return estimator, list(drive(estimator, simulate(config, SCENARIOS[name][0], 16)))


@pytest.mark.parametrize('name', SCENARIOS)
def test_names_the_liars_and_bounds_the_truth(name):
    (scenario, liars), (estimator, estimates) = SCENARIOS[name], run(name)
    assert verdicts(estimates, 1.2, 4.9) == verdicts(estimates, 13.2, 16) == {('ok', '')}
    assert verdicts(estimates, 6.2, 11.9) == {('attacked', liars)}
    secure = slice(2, 4) if name == 'single_gnss' else slice(None)
    for estimate in between(estimates, 1.2, 16):
        error = abs(estimate.state - scenario.truth(seconds(estimate)))[secure]
        assert (error <= estimate.result.error_bound[secure]).all()
        assert np.isfinite(estimate.result.error_bound[secure]).all()
    assert bool(estimator.judge.shortfall()) == (name == 'single_gnss')


@pytest.mark.parametrize('name', SCENARIOS)
def test_released_configs_give_their_released_verdicts(name):
    """The files are those of commit c6619ee, and the verdicts are what that commit gave."""
    spells = groupby(run(name, RELEASED / f'{name}.yaml')[1], lambda e: list(e.verdict.values()))
    found = [[round(seconds(next(spell)), 2), *verdict] for verdict, spell in spells]
    assert found == json.loads((RELEASED / 'verdicts.json').read_text())[name]


def test_one_receiver_leaves_position_plainly_unguaranteed():
    estimator, estimates = run('single_gnss')
    messages = Messages(KIT, estimator.config, 'sse')
    assert 'guarantee for x, y;' in estimator.judge.shortfall()
    calm = dict(messages.of(between(estimates, 3, 3)[0]))
    assert np.isinf(calm['error_bound'].position).tolist() == [True, True, False, False]
    assert 'not guaranteed: x,y' in calm['verdict'].status[0].message
    assert calm['odometry'].pose.covariance[0] == UNKNOWN_VARIANCE
    assert calm['odometry'].twist.covariance[7] == calm['error_bound'].position[3] ** 2
    assert calm['odometry'].pose.pose.position.y == calm['state'].position[1]
    assert list(dict(messages.of(between(estimates, 9, 9)[0]))['state'].name) == ['vx', 'vy']
    assert list(dict(messages.of(list(estimator.advance(at(18)))[-1]))) == ['verdict']


def test_markers_show_the_estimate_and_each_claim():
    estimator, estimates = run('demo')
    markers = Markers(KIT, estimator.config)
    pictures = [picture for e in between(estimates, 1, 10) if (picture := markers.of(e))]
    assert len(pictures) == 91
    shown = {(marker.ns, marker.id): marker for marker in pictures[-1].markers}

    def place(*key):
        return np.array([shown[key].pose.position.x, shown[key].pose.position.y])

    truth = np.array(DEMO.truth(10)[:2])
    assert place('estimate', 0) == pytest.approx(truth, abs=0.2)
    assert place('claims', 0) == pytest.approx(truth + np.array([9.6, 7.2]), abs=0.4)
    assert place('claims', 2) == pytest.approx(truth, abs=0.2)
    assert [shown['labels', i].text for i in (0, 2)] == ['gnss_a: attacked', 'lidar: ok']
    assert shown['claims', 0].color.r == pytest.approx(COLOURS['attacked'][0])
    assert len(shown['trail', 0].points) == 91 and 0 < shown['bound', 0].scale.x < 2
