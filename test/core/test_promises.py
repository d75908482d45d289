"""The five promises of the guided search, against brute force and simulated truth."""

from dataclasses import dataclass

import numpy as np
import pytest
from systems import (
    Verdict,
    blocks,
    brute_force,
    least_worst_residual,
    noise,
    paper_system,
    rotating_system,
    trajectory,
    verdict_of,
)

from sse_ros.core import Model, Solver, analysis

FLAVOURS = ['plain', 'rows', 'gaps', 'inputs', 'far', 'units', 'lonely', 'unstable', 'trusted']


@dataclass
class Case:
    solver: Solver
    honest: np.ndarray  # the readings with no attack
    U: np.ndarray | None
    forced: np.ndarray  # their part that is due to U
    truth: np.ndarray


def make_case(rng, flavour):
    n, p, T = rng.integers(1, 4), rng.integers(5, 8), rng.integers(3, 8)
    sizes = rng.integers(1, 3, p) if flavour == 'rows' else np.ones(p, int)
    rows = sizes.sum()
    A, C = rotating_system(rng, n, rows, 2.5 if flavour == 'unstable' else 1.0)
    if flavour == 'lonely':  # one more state, which only sensor 0 sees
        A = np.block([[A, np.zeros((n, 1))], [rng.normal(size=(1, n)), np.ones((1, 1))]])
        C, n = np.hstack([C, np.eye(rows, 1)]), n + 1
    sample = rng.uniform(0.01, 0.05, rows)
    if flavour == 'units':
        units = 10.0 ** rng.choice([-3, 0, 3], rows)
        states = 10.0 ** rng.choice([-3, 0, 3], n)
        A, C, sample = A * states[:, None] / states, C * units[:, None] / states, sample * units
    driven = flavour == 'inputs'
    B, U = (rng.normal(size=(n, 2)), rng.normal(size=(T, 2))) if driven else (None, None)
    sensors = np.split(rng.permutation(rows), np.cumsum(sizes)[:-1])
    model = Model(A, C, B, sensors, process_noise=0.01 if driven else None)
    pushes = U @ B.T if driven else np.zeros((T, n))
    x0 = rng.normal(size=n) * (5e6 if flavour == 'far' else 1)
    X = trajectory(A, x0, T, pushes + model.process_noise * rng.choice([-1, 1], (T, n)))
    # Noise at its very bound, so that no slack hides a mistake.
    Y = X @ C.T + sample * rng.choice([-1, 1], (T, rows))
    if flavour == 'gaps':
        Y[rng.random(Y.shape) < 0.3] = rng.choice([np.nan, np.inf, -np.inf])
        Y[:, rng.integers(rows)] = np.nan
    trusted = [p - 1] if flavour == 'trusted' else []
    solver = Solver(model, T, model.window_noise(T, sample), 2, 1e-12, trusted)
    return Case(solver, Y, U, trajectory(A, np.zeros(n), T, pushes) @ C.T, X[-1])


def attack(rng, case, count, size, collude):
    """Readings with `count` liars, whose lies are `size` radii long."""
    solver, Y = case.solver, case.honest.copy()
    model, T = solver.model, solver.window
    liars = sorted(rng.choice(len(model.sensors) - len(solver.trusted), count, replace=False))
    rows = [r for i in liars for r in model.sensors[i]]
    if rows:
        story = trajectory(model.A, rng.normal(size=len(model.A)), T) @ model.C.T
        lie = (story if collude else rng.normal(size=Y.shape) * solver.radius)[:, rows]
        Y[:, rows] += lie * size / (np.linalg.norm(lie, axis=0) / solver.radius[rows]).mean()
    return Y, liars


def holds_truth(result, truth):
    seen = np.isfinite(result.state)
    assert np.isinf(result.error_bound[~seen]).all()
    return (abs(result.state - truth)[seen] <= result.error_bound[seen]).all()


@pytest.mark.parametrize('flavour', FLAVOURS)
def test_matches_brute_force_and_bounds_the_truth(flavour):
    rng = np.random.default_rng(FLAVOURS.index(flavour))
    statuses = set()
    for _ in range(25):
        case = make_case(rng, flavour)
        clean = case.solver.solve(case.honest, case.U)
        assert clean.status == 'ok' and clean.proven and holds_truth(clean, case.truth)
        for size in (rng.uniform(0.1, 2), rng.uniform(2, 6), 1e3):
            Y, liars = attack(rng, case, rng.integers(1, 3), size, collude=rng.random() < 0.6)
            result = case.solver.solve(Y, case.U)
            assert verdict_of(result) == brute_force(case.solver, Y - case.forced)
            assert result.proven and len(result.attacked) <= len(liars)
            assert holds_truth(result, case.truth)
            if flavour not in ('lonely', 'gaps'):
                assert np.isfinite(result.error_bound).all()
            statuses.add(result.status)
    assert statuses > {'attacked'}  # some attacks were too weak for a clear verdict


@pytest.mark.parametrize('flavour', FLAVOURS)
@pytest.mark.parametrize('size', [1e9, 1e13, 1e50, 1e160, 1e300])
def test_huge_lies(flavour, size):
    rng = np.random.default_rng(1)
    for collude in (False, True) * 3:
        case = make_case(rng, flavour)
        Y, liars = attack(rng, case, 2, size, collude)
        result = case.solver.solve(Y, case.U)
        assert set(result.attacked) <= set(liars) and holds_truth(result, case.truth)
        if flavour not in ('lonely', 'gaps'):
            assert list(result.attacked) == liars
            assert (
                result.error_bound <= 30 * case.solver.solve(case.honest, case.U).error_bound
            ).all()


@pytest.mark.parametrize('seed', range(12))
def test_either_side_of_the_exact_threshold(seed):
    rng = np.random.default_rng(seed)
    case = make_case(rng, 'plain')
    solver, lie = case.solver, attack(rng, case, 1, 1.0, seed % 2)[0] - case.honest
    O = blocks(solver.model.A, solver.model.C, solver.window)
    low, high = 0.0, 20.0
    for _ in range(24):
        middle = (low + high) / 2
        worst = least_worst_residual(O, case.honest + middle * lie, solver.radius, range(len(O)))
        low, high = (middle, high) if worst <= 1 else (low, middle)
    assert solver.solve(case.honest + (low - 1e-4) * lie).status == 'ok'
    assert solver.solve(case.honest + (high + 1e-4) * lie).status != 'ok'


@pytest.mark.parametrize('collude', [False, True])
def test_exact_just_over_the_threshold_of_proposition_1(collude):
    rng = np.random.default_rng(2)
    for _ in range(25):
        case = make_case(rng, 'plain')
        Y, liars = attack(rng, case, 2, 1.0, collude)
        lie = Y - case.honest
        threshold = analysis.attack_threshold(case.solver)
        Y = (
            case.honest
            + lie * 1.001 * threshold / np.linalg.norm(lie[:, lie.any(axis=0)], axis=0).min()
        )
        assert verdict_of(case.solver.solve(Y)) == Verdict('attacked', tuple(liars))


def test_verdict_ignores_units_order_and_history():
    rng = np.random.default_rng(3)
    for _ in range(40):
        case = make_case(rng, 'plain')
        used, model = case.solver, case.solver.model
        used.solve(attack(rng, case, 2, 50, True)[0])
        Y, _ = attack(rng, case, 2, rng.uniform(1, 5), True)
        order, units = rng.permutation(len(model.C)), 10.0 ** rng.integers(-3, 4, len(model.C))
        other = Model(model.A, (model.C * units[:, None])[order])
        fresh = Solver(other, used.window, (used.radius * units)[order], 2, epsilon=0)
        before, after = used.solve(Y), fresh.solve((Y * units)[:, order])
        assert before.status == after.status
        for ours, theirs in [(before.attacked, after.attacked), (before.suspects, after.suspects)]:
            assert {model.sensors[i][0] for i in ours} == set(order[list(theirs)])
        assert np.allclose(before.error_bound, after.error_bound, rtol=1e-4)


@pytest.mark.parametrize('max_attacked', [1, 3, 49])
def test_three_radii_show_among_100_like_sensors(max_attacked):
    rng = np.random.default_rng(4)
    Y = 7 + noise(rng, 10, np.ones(100))
    Y[:, 37] += 3 / np.sqrt(10)
    result = Solver(Model([[1]], np.ones((100, 1))), 10, 1, max_attacked).solve(Y)
    assert (result.attacked, result.proven) == ((37,), True)
    assert abs(result.state - 7) <= result.error_bound < 2


def test_two_against_two():
    result = Solver(Model([[1]], np.ones((4, 1))), 5, 0.1, 2).solve(np.tile([0, 0, 9, 9], (5, 1)))
    assert verdict_of(result) == Verdict('ambiguous', (), (0, 1, 2, 3))
    assert max(abs(result.state - 0), abs(result.state - 9)) <= result.error_bound < 9


@pytest.mark.parametrize('size', [1.5, 3, 100])
def test_proven_and_finite_at_the_largest_robot_size(size):
    rng = np.random.default_rng(5)
    A, C = rotating_system(rng, 9, 60)
    solver = Solver(Model(A, C, sensors=np.arange(60).reshape(20, 3)), 10, 0.1, 3)
    X = trajectory(A, rng.normal(size=9), 10)
    case = Case(solver, X @ C.T + noise(rng, 10, np.full(60, 0.07)), None, 0, X[-1])
    result = solver.solve(attack(rng, case, 3, size, True)[0])
    assert result.proven and np.isfinite(result.error_bound).all() and holds_truth(result, X[-1])


@pytest.mark.parametrize('size', [20, 30, 50, 100])
@pytest.mark.parametrize('w', [0, 0.05])
def test_exact_when_30_percent_tell_one_lie(size, w):
    rng = np.random.default_rng(size)
    A, C = paper_system(rng, size, size)
    solver = Solver(Model(A, C), size, w, (size - 1) // 2)
    count = round(0.3 * size)
    for liars in (np.arange(count), np.sort(rng.choice(size, count, replace=False)), []):
        X = trajectory(A, rng.normal(size=size), size)
        Y = X @ C.T + noise(rng, size, np.full(size, 0.8 * w))
        Y[:, liars] += (trajectory(A, 10 * rng.normal(size=size), size) @ C.T)[:, liars]
        result = solver.solve(Y)
        assert verdict_of(result) == Verdict('attacked' if len(liars) else 'ok', tuple(liars))
        assert holds_truth(result, X[-1])


@pytest.mark.parametrize('flavour', ['plain', 'rows', 'gaps', 'trusted', 'lonely'])
def test_the_search_for_large_systems_against_brute_force(flavour, monkeypatch):
    """With no room for a table, small cases take the route of large ones."""
    monkeypatch.setattr('sse_ros.core.hypotheses.MAX_SETS', 0)
    rng = np.random.default_rng(6)
    proven = 0
    for _ in range(50):
        case = make_case(rng, flavour)
        count = rng.integers(1, 4)
        Y, _ = attack(rng, case, count, rng.choice([2, 4, 100]), rng.random() < 0.7)
        result, best = case.solver.solve(Y), brute_force(case.solver, Y)
        assert (result.status == 'inconsistent') == (best.status == 'inconsistent')
        assert count > 2 or holds_truth(result, case.truth)
        if result.proven:
            assert verdict_of(result) == best
            proven += bool(result.attacked)
    assert proven > 3


@pytest.mark.parametrize('flavour', ['plain', 'rows', 'gaps', 'trusted', 'lonely', 'far'])
def test_the_shortcuts_past_a_deep_table_against_brute_force(flavour, monkeypatch):
    rng, spared = np.random.default_rng(7), 0
    for _ in range(30):
        case = make_case(rng, flavour)
        Y, _ = attack(rng, case, rng.integers(3), rng.choice([2, 4, 100]), rng.random() < 0.7)
        with monkeypatch.context() as patch:
            patch.setattr('sse_ros.core.hypotheses.SHALLOW', 0)
            patch.setattr('sse_ros.core.hypotheses.CHUNK', 0)
            result = case.solver.solve(Y)
        assert result.proven and verdict_of(result) == brute_force(case.solver, Y)
        assert holds_truth(result, case.truth)
        by_table = case.solver.solve(Y).error_bound
        assert (result.error_bound <= 4 * by_table).all()
        spared += not np.allclose(result.error_bound, by_table)
    assert spared or flavour == 'lonely'  # there the groups bound nothing


@pytest.mark.parametrize('size', [14, 18, 25])
def test_a_huge_state_that_the_sensors_barely_see_is_no_attack(size):
    rng = np.random.default_rng(size)
    A, C = paper_system(rng, size, size)
    O = blocks(A, C, size)
    solver = Solver(Model(A, C), size, 0.05, (size - 1) // 2)
    for scale in (1e3, 1e6, 1e9):
        for seen_by in (O[0], O[1:].reshape(-1, size)):
            X = trajectory(A, scale * np.linalg.svd(seen_by)[2][-1], size)
            result = solver.solve(X @ C.T + noise(rng, size, np.full(size, 0.05)))
            assert result.status == 'ok' and result.proven and holds_truth(result, X[-1])
