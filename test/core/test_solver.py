"""The solver's contract: statuses, limits and refusals."""

import itertools

import numpy as np
import pytest
from systems import Verdict, noise, rotating_system, trajectory, verdict_of

from sse_ros.core import Model, Solver, limits
from sse_ros.core.model import discretise

both_searches = pytest.mark.parametrize('search', ['guided', 'paper'])


def like_sensors(p, max_attacked, **options):
    return Solver(Model([[1]], np.ones((p, 1))), 4, 0.1, max_attacked, **options)


def readings(*values):
    return np.tile(np.array(values, float), (4, 1))


@both_searches
def test_missing_samples_are_not_attacks(search):
    solver = like_sensors(5, 1, search=search)
    Y = readings(2, 2, 2, np.nan, 1e300)
    Y[1:, 0] = np.inf
    result = solver.solve(Y)
    assert (result.attacked, result.silent) == ((4,), (3,))
    assert result.state == pytest.approx([2])
    nothing = solver.solve(Y * np.nan)
    assert (nothing.status, nothing.state, nothing.silent) == ('no_data', None, (0, 1, 2, 3, 4))


@both_searches
def test_too_many_liars(search):
    result = like_sensors(5, 1, search=search).solve(readings(0, 0, 0, 5, 9))
    assert (result.status, result.state, result.attacked) == ('inconsistent', None, ())
    assert np.isinf(result.error_bound).all()


@both_searches
def test_a_trusted_sensor_outvotes_the_rest_and_is_never_named(search):
    solver = like_sensors(3, 2, trusted=[2], search=search)
    assert solver.solve(readings(5, 5, 0)).attacked == (0, 1)
    assert solver.solve(readings(5, 5, 0) + np.eye(4, 3, 2) * 9).status == 'inconsistent'


@both_searches
def test_inputs_and_the_newest_state(search):
    rng = np.random.default_rng(0)
    A, C = rotating_system(rng, 3, 5)
    B, U = rng.normal(size=(3, 2)), rng.normal(size=(6, 2))
    X = trajectory(A, rng.normal(size=3), 6, U @ B.T)
    solver = Solver(Model(A, C, B), 6, 0, 1, search=search)
    for inputs in (U, U[:-1]):
        result = solver.solve(X @ C.T + [0, 0, 4, 0, 0], inputs)
        assert result.attacked == (2,)
        assert np.allclose([result.initial_state, result.state], X[[0, -1]])
        assert np.allclose(result.expected(), X @ C.T)
    assert solver.solve(X @ C.T, U * np.nan).status == 'no_data'


def test_a_state_that_one_sensor_sees_is_estimated_but_not_guaranteed():
    model = Model([[1, 0.1], [0, 1]], [[1, 0], [0, 1], [0, 1], [0, 1]])
    X = trajectory(model.A, [5e6, 2], 10)
    solver = Solver(model, 10, 0.05, 1)
    result = solver.solve(X @ model.C.T)
    assert result.state == pytest.approx(X[-1], abs=1e-6)
    assert np.isinf(result.error_bound[0]) and result.error_bound[1] < 0.1
    result = solver.solve(X @ model.C.T + np.outer(np.arange(10), [1, 0, 0, 0]))
    assert result.attacked == (0,) and np.isnan(result.state[0])
    assert np.isnan(result.expected()[:, 0]).all() and result.state[1] == pytest.approx(2)


@pytest.mark.parametrize('scale', [1e-6, 1, 5e6, 1e15])
def test_no_tolerance_at_all_accuses_nobody_for_rounding(scale):
    rng = np.random.default_rng(1)
    A, C = rotating_system(rng, 4, 7, growth=1.5)
    Y = trajectory(A, scale * rng.normal(size=4), 20) @ C.T
    solver = Solver(Model(A, C), 20, 0, 2, epsilon=0)
    assert solver.solve(Y).status == 'ok'
    assert solver.solve(Y * [1, 1, 1, 2, 1, 1, 1]).attacked == (3,)


def test_more_liars_allowed_than_the_model_can_bear():
    result = like_sensors(3, 7).solve(readings(1, 1, 4))
    assert result.attacked == (2,) and np.isinf(result.error_bound).all()


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second each time that it is read."""
    clock = itertools.count()
    monkeypatch.setattr(limits, 'perf_counter', lambda: next(clock))
    return clock


@both_searches
def test_a_hopeless_search_stops_at_the_time_limit(search, ticking):
    Y = readings(*(np.arange(60) % 3))  # three camps: no explanation, and a huge graph
    result = like_sensors(60, 29, search=search, time_limit=200).solve(Y)
    assert (result.status, result.proven, result.state) == ('timeout', False, None)
    assert 100 < result.iterations < 210 and next(ticking) == 202


def test_the_best_so_far_is_unproven_and_later_windows_finish_the_proof(ticking):
    rng = np.random.default_rng(2)
    A, C = rotating_system(rng, 12, 20)
    Y = trajectory(A, rng.normal(size=12), 12) @ C.T
    Y[:, :3] += (trajectory(A, rng.normal(size=12), 12) @ C.T)[:, :3]
    solver = Solver(Model(A, C), 12, 0.01, 3, time_limit=6.5)
    results = [solver.solve(Y) for _ in range(4)]
    assert [verdict_of(result) for result in results] == [Verdict('attacked', (0, 1, 2))] * 4
    assert not results[0].proven and results[-1].proven
    assert np.isfinite(results[-1].error_bound).all()


def test_caches_stay_within_their_limits():
    rng = np.random.default_rng(3)
    solver = like_sensors(8, 2)
    for _ in range(600):
        Y = noise(rng, 4, np.full(8, 0.05))
        assert solver.solve(np.where(rng.random(Y.shape) < 0.3, np.nan, Y)).status == 'ok'
    assert len(solver._setup.cache._items) == 1024
    small = limits.Cache(max_bytes=1000)
    for key in range(50):
        small.get(key, lambda: np.zeros(50))
    assert small.nbytes == 800 and 49 in small and 47 not in small


def test_discretisation_of_a_double_integrator():
    A, B = discretise(np.array([[0, 1], [0, 0]]), np.array([[0], [1]]), 0.5)
    assert np.allclose(A, [[1, 0.5], [0, 1]]) and np.allclose(B, [[0.125], [0.5]])


@pytest.mark.parametrize(
    ('make', 'message'),
    [
        (lambda: Model([[1, 2]], [[1]]), r'A: found shape \(1, 2\)'),
        (lambda: Model([[np.nan]], [[1]]), 'A: found NaN'),
        (lambda: Model([[1]], [[1, 2]]), r'C: found shape \(1, 2\), expected \(rows, 1\)'),
        (lambda: Model([[1]], [[1]], B=[[1], [2]]), 'B: found shape'),
        (lambda: Model([[1]], [[1], [1]], sensors=[[0], [0]]), 'sensors: expected each'),
        (lambda: Model([[1]], [[1]], process_noise=-1), 'process_noise: found -1'),
        (lambda: Solver(Model([[1]], [[1]]), 0, 1, 0), 'window: found 0'),
        (lambda: Solver(Model([[1]], [[1]]), 10**9, 1, 0), 'window: found 1000000000'),
        (lambda: Solver(Model([[9]], [[1]]), 500, 1, 0), 'window: the model passes 1e100'),
        (lambda: Solver(Model([[1]], [[1]]), 2, [1, 2], 0), 'noise_bound: found 2 values'),
        (lambda: like_sensors(3, -1), 'max_attacked: found -1'),
        (lambda: like_sensors(3, 1, trusted=[3]), 'trusted: found 3'),
        (lambda: like_sensors(3, 1, search='fast'), "search: found 'fast'"),
        (lambda: like_sensors(3, 1).solve(np.ones((3, 4))), r'Y: found shape \(3, 4\)'),
        (lambda: Solver(Model([[1]], [[1]], [[1]]), 2, 1, 0).solve([[0], [0]]), 'U: found none'),
    ],
)
def test_refusals_name_the_argument(make, message):
    with pytest.raises(ValueError, match=message):
        make()
