"""Windows that are judged together get the verdicts that they get one by one."""

import numpy as np
import pytest
from systems import brute_force, rotating_system, trajectory, verdict_of

from sse_ros.core import Model, Solver


def windows(rng, model, T, count):
    """Clean, attacked by all sizes about the limit, with gaps, silent, and far from the origin."""
    n, m = model.B.shape
    for _ in range(count):
        U = rng.normal(size=(T - 1, m))
        x0 = rng.normal(size=n) * 10 ** rng.choice([0, 0, 3, 7])
        Y = trajectory(model.A, x0, T, U @ model.B.T) @ model.C.T
        Y += rng.uniform(-0.1, 0.1, Y.shape)
        for sensor in rng.permutation(len(model.sensors))[: rng.choice([0, 0, 1, 2, 3])]:
            rows = list(model.sensors[sensor])
            false = trajectory(model.A, rng.normal(size=n), T) @ model.C[rows].T
            Y[:, rows] += 10 ** rng.uniform(-1.5, 1.5) * (false if rng.random() < 0.5 else 1)
        Y[rng.random(Y.shape) < rng.choice([0, 0, 0.3])] = np.nan
        if rng.random() < 0.05:
            Y[:, rng.integers(len(model.C))] = rng.choice([np.nan, 1e308])
        if m and rng.random() < 0.1:
            U[-1] = Y[-1] = np.nan
        yield Y, U if m else None


def compared(seed):
    """Both solvers' results for each window, and whether it was settled with no search."""
    rng = np.random.default_rng(seed)
    n, T = rng.integers(1, 4), rng.integers(3, 9)
    A, C = rotating_system(rng, n, 7)
    if seed % 5 == 4:  # a state that few sensors see
        A, C[2:, 0] = np.eye(n), 0
    B = rng.normal(size=(n, 2)) if seed % 2 else None
    model = Model(A, C, B, [[0, 1], [2], [3], [4], [5], [6]], process_noise=0.001)
    settings = model, int(T), 0.1 * T**0.5, seed % 3 + (seed > 2), 1e-5, [1] * (seed % 4 == 3)
    Ys, Us = zip(*windows(rng, model, T, 60), strict=True)
    together, alone = Solver(*settings), Solver(*settings)
    settled = dict(together._settle(np.array(Ys), Us))
    for index, result in enumerate(together.solve_recorded(Ys, Us)):
        yield alone, Ys[index], result, alone.solve(Ys[index], Us[index]), index in settled


def test_the_same_results_as_the_search():
    settled = []
    for seed in range(20):
        for _, _, ours, theirs, is_settled in compared(seed):
            for name in ('status', 'attacked', 'suspects', 'silent', 'proven'):
                assert getattr(ours, name) == getattr(theirs, name), seed
            if is_settled:
                settled.append(ours.status)
                for name in ('state', 'initial_state', 'error_bound'):
                    assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-6)
                assert ours.expected() == pytest.approx(theirs.expected(), abs=1e-6)
    assert settled.count('ok') > 150 and settled.count('attacked') > 80


def test_what_is_settled_is_what_brute_force_finds():
    settled = [case for case in compared(2) if case[-1]]
    assert len(settled) > 15
    for solver, Y, ours, _, _ in settled:
        assert verdict_of(ours) == brute_force(solver, Y)
