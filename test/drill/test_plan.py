"""The shapes of attack, against their formulas, and the plan of a drill."""

from math import cos, isnan, sin

import pytest
from driving import estimator_for
from roving import GYRO, WHEELS, Drive, gnss, vehicle

from sse_ros.drill.attacks import Spoofer
from sse_ros.drill.plan import plan, plan_lasting, plan_shapes
from sse_ros.drill.shapes import DRIFTS, JUMPS, LASTING_SHAPES, OTHER_SHAPES
from sse_ros.messages.stamps import SECOND

HUSKY = (0, 395 * SECOND)


def config_with(min_lie=4.0):
    values = vehicle(Drive(0, 10), gnss(), WHEELS, GYRO) | {'vehicle.min_lie': min_lie}
    return estimator_for(values).config


def spoofed(kind):
    """By second of the first such attack, on a vehicle that goes north at 1 m/s."""
    trials = plan_shapes(config_with(), *HUSKY, 0, OTHER_SHAPES, early=True)
    return falsified(next(trial for trial in trials if trial.kind == kind))


def falsified(trial):
    spoofer, places = Spoofer('gnss', 2, trial.attack, trial.start), {}
    for second in range(-30, trial.length // SECOND):
        time, true = trial.start + second * SECOND, [0.0, float(second)]
        spoofer.observe(true, time)
        if second >= 0:
            places[second] = spoofer.falsify(true, time)
    return places


@pytest.mark.parametrize(
    ('kind', 'second', 'place'),
    [
        ('freeze', 30, (0, -1)),
        ('replay', 30, (0, 10)),
        ('rotation', 49, (-50 * sin(0.3), 50 * cos(0.3) - 1)),
        ('growing_drift', 50, (50, 50)),
        ('swell', 15, (20, 15)),
        ('swell', 30, (40, 30)),
        ('smooth_jump', 0, (0, 0)),
        ('smooth_jump', 3, (50, 3)),
        ('smooth_jump', 59, (12.5, 59)),
        ('jam_then_jump', 20, (150, 20)),
    ],
)
def test_a_shape_follows_its_formula(kind, second, place):
    assert spoofed(kind)[second] == pytest.approx(place)


def test_jamming_leaves_no_fix():
    places = spoofed('jam_then_jump')
    assert [second for second, (x, _) in places.items() if isnan(x)] == list(range(20))


def lasting(kind):
    """Likewise, for ten minutes."""
    trials = plan_lasting(config_with(), 0, LASTING_SHAPES, [0])
    return falsified(next(trial for trial in trials if trial.kind == kind))


@pytest.mark.parametrize(
    ('kind', 'second', 'place'),
    [
        ('fixed_place', 30, (20_000, -1)),
        ('fixed_place', 569, (20_000, -1)),
        ('circles', 150, (20_000, 999)),
        ('circles', 300, (19_000, -1)),
        ('flicker', 409, (300, 409)),
        ('flicker', 410, (0, 410)),
        # An arc of radius 1 / 0.0005 m.
        ('bend', 500, (2000 * (cos(0.25) - 1), 2000 * sin(0.25))),
    ],
)
def test_a_lasting_shape_follows_its_formula(kind, second, place):
    assert lasting(kind)[second] == pytest.approx(place, abs=0.2)


def test_jammed_ends_leave_no_fix():
    silent = [second for second, (x, _) in lasting('circles').items() if isnan(x)]
    assert silent == [*range(30), *range(571, 600)]


@pytest.mark.parametrize(('seconds', 'starts'), [(899, set()), (900, {240}), (3600, {1800})])
def test_a_long_bag_gets_lasting_attacks(seconds, starts):
    trials = [t for t in plan(config_with(), 0, seconds * SECOND) if t.length > 60 * SECOND]
    assert {trial.start / SECOND for trial in trials} == starts
    assert all(t.length == 600 * SECOND and t.span[1] <= seconds * SECOND for t in trials)


def test_each_attack_of_a_drill_is_tried_early_and_late_and_both_ways():
    values = vehicle(Drive(0, 10), gnss(), WHEELS, GYRO) | {'sensors.gyro.trusted': False}
    rows = {}
    for trial in plan(estimator_for(values).config, *HUSKY):
        rows.setdefault((trial.sensor, trial.kind, trial.size), []).append(trial)
    assert len(rows) == 14 + 6
    for (_, kind, _), trials in rows.items():
        starts = [trial.start / SECOND for trial in trials]
        assert (starts[0], starts[1], starts[-1]) == (40, 197.5, 305)
        if kind not in ('freeze', 'replay', 'dropout'):
            assert {trial.attack.amounts[0] > 0 for trial in trials} == {True, False}


def test_chosen_shapes_keep_their_sizes_whatever_min_lie_is():
    trials = plan_shapes(config_with(0.3), *HUSKY, 0, JUMPS[1:] + DRIFTS, early=False)
    assert {trial.size for trial in trials} == {'30 m', '100 m', '0.2 m/s', '0.5 m/s', '2 m/s'}
    assert {trial.start / SECOND for trial in trials} == {197.5, 251.25, 305}
    assert len({tuple(trial.attack.amounts) for trial in trials}) == len(trials) == 30


@pytest.mark.parametrize(
    ('min_lie', 'jumps', 'drifts'),
    [
        (4.0, [10, 30, 100], [0.2, 0.5, 2]),
        (0.37, [1, 10, 100], [0.02, 0.2, 2]),
        (13.0, [30, 100, 300], [0.5, 2, 5]),
    ],
)
def test_a_drills_sizes_are_round_and_follow_min_lie(min_lie, jumps, drifts):
    trials = plan(config_with(min_lie), *HUSKY)
    assert {t.size for t in trials if t.kind == 'jump'} == {f'{size} m' for size in jumps}
    assert {t.size for t in trials if t.kind == 'drift'} == {f'{size} m/s' for size in drifts}
