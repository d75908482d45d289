"""What is promised before any data, against brute force and against real attacks."""

from itertools import combinations

import numpy as np
import pytest
from systems import blocks, noise, paper_system, rotating_system, trajectory

from sse_ros.core import Model, Solver, analysis


def test_n_upper_of_the_papers_table():
    assert [analysis.n_upper(10, s) for s in (2, 3, 4)] == [226, 248, 94]


@pytest.mark.parametrize('seed', range(8))
def test_resilience_and_sparse_observability_against_ranks(seed):
    rng = np.random.default_rng(seed)
    A, C = paper_system(rng, 4, 7)
    A += 0.5 * np.eye(4)
    O, newest = blocks(A, C, 4), np.linalg.matrix_power(A, 3)

    def sees(removed, functionals):
        kept = np.vstack([np.zeros(4), *np.delete(O, removed, axis=0)])
        return np.linalg.matrix_rank(kept) == np.linalg.matrix_rank(np.vstack([kept, functionals]))

    def fewest_to_blind(functionals):
        sets = (r for size in range(8) for r in combinations(range(7), size))
        return next(len(removed) for removed in sets if not sees(removed, functionals))

    solver = Solver(Model(A, C), 4, 0.1, 1)
    assert analysis.sparse_observability(solver) == fewest_to_blind(np.eye(4)) - 1
    for row, found in zip(newest, analysis.resilience(solver), strict=True):
        fewest = fewest_to_blind(row)
        assert (found.withstands, found.exact) == ((fewest - 1) // 2, True)
        assert len(found.weak_point) == fewest and not sees(found.weak_point, row)


def test_delta_s_against_its_definition():
    A, C = rotating_system(np.random.default_rng(0), 3, 6)
    grams = [O.T @ O for O in blocks(A, C, 3)]
    expected = max(
        np.linalg.eigvals(
            sum(grams[i] for i in G) @ np.linalg.inv(sum(grams[i] for i in I))
        ).real.max()
        for size in (4, 5, 6)
        for I in combinations(range(6), size)
        for count in (1, 2)
        for G in combinations(I, count)
    )
    solver = Solver(Model(A, C), 3, 0.1, 2)
    assert analysis.delta_s(solver) == pytest.approx(expected)
    threshold = (2 * 0.1 * 6**0.5 + 1e-5**0.5) / (1 - expected) ** 0.5
    assert analysis.attack_threshold(solver) == pytest.approx(threshold)
    assert analysis.attack_threshold(Solver(Model(A, C), 3, 0.1, 3)) == np.inf
    assert 0 < analysis.epsilon_star(solver) < 1e-25


def test_no_attack_beats_the_worst_error_or_hides_above_the_detectable_size():
    rng = np.random.default_rng(1)
    for _ in range(10):
        A, C = rotating_system(rng, 2, 6)
        solver = Solver(Model(A, C), 5, 0.1, 2)
        worst, caught = analysis.worst_error(solver), analysis.detectable_attack(solver)
        assert np.isfinite(worst).all() and np.isfinite(caught).all()
        for _ in range(30):
            X = trajectory(A, rng.normal(size=2), 5)
            lie = (trajectory(A, rng.normal(size=2), 5) @ C.T)[:, :2]
            sizes = caught[:2] * [1.001, rng.uniform(0, 1)]
            Y = X @ C.T + noise(rng, 5, np.full(6, 0.1))
            Y[:, :2] += lie * sizes / np.linalg.norm(lie, axis=0)
            result = solver.solve(Y)
            assert 0 in result.attacked and (abs(result.state - X[-1]) <= worst).all()


def test_large_systems_are_answered_or_refused():
    solver = Solver(Model([[1]], np.ones((100, 1))), 5, 1, 20)
    assert analysis.resilience(solver)[0].withstands == 49
    for function in (analysis.delta_s, analysis.worst_error, analysis.detectable_attack):
        with pytest.raises(analysis.TooLarge, match='too many sets'):
            function(solver)
