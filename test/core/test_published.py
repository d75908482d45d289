"""The paper's own example and instances, and those of the solver that it compares with."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import expm
from systems import blocks, noise, rotating_system, trajectory

from sse_ros.core import Model, Solver
from sse_ros.core.paper import GraphSearch, pooled_test

both_searches = pytest.mark.parametrize('search', ['guided', 'paper'])


def test_example_1_step_by_step():
    rng = np.random.default_rng(0)
    A, C = rotating_system(rng, 3, 4)
    Y = trajectory(A, rng.normal(size=3), 3) @ C.T
    Y[:, 0] += 10 * rng.normal(size=3)
    test = pooled_test(blocks(A, C, 3), Y.T, [[0], [1], [2], [3]], np.zeros(4), 1e-5)
    search = GraphSearch(4, 2, test)
    # The figure's numbers, by the path that leads to each node.
    numbers = {'': 0, '0': 1, '01': 3, '011': 5, '1': 6, '10': 7, '11': 8}
    numbers |= {'100': 9, '101': 10, '1000': 11, '1001': 12}

    def named(nodes):
        paths = (''.join('01'[i not in node.kept] for i in range(node.level)) for node in nodes)
        return [numbers[path] for path in paths]

    def sets():
        return named(sorted(search.frontier)), named(search.explored), named(sorted(search.repo))

    assert [sets()] + [sets() for _ in search] == [
        ([0], [], []),
        ([1, 6], [0], []),
        ([3, 6], [0, 1], []),
        ([6, 5], [0, 1, 3], []),
        ([7, 5], [0, 1, 3, 6], [8]),
        ([9, 5], [0, 1, 3, 6, 7], [10, 8]),
        ([11, 12, 5], [0, 1, 3, 6, 7, 9], [10, 8]),
        ([12, 5], [0, 1, 3, 6, 7, 9, 11], [10, 8]),
    ]
    result = Solver(Model(A, C), 3, 0, 2, search='paper').solve(Y)
    assert (result.attacked, result.iterations) == ((0,), 7)


@both_searches
def test_the_authors_instances(data, search):
    d = dict(np.load(data / 'paper_instances.npz'))
    for i, Y in enumerate(d['Y']):
        model = Model(d['A'][i], d['C'][i])
        result = Solver(model, 10, d['noise_bound'][i], d['max_attacked'][i], search=search).solve(
            Y
        )
        assert result.attacked == tuple(np.flatnonzero(d['attacked'][i])), i
        assert result.status == 'attacked'
        truth = trajectory(model.A, d['x0'][i], 10)[-1]
        assert (abs(result.state - truth) <= result.error_bound).all(), i


@both_searches
@pytest.mark.parametrize('name', ['n10_p20', 'n20_p60', 'n50_p20', 'n150_p20'])
def test_imhotep_instances(data, search, name):
    d = loadmat(data / 'imhotep' / f'test_{name}.mat')
    p, T = d['Y'].shape
    result = Solver(Model(d['A'], d['C']), T, 0, (p - 1) // 2, search=search).solve(d['Y'].T)
    assert result.attacked == tuple(sorted(d['K'].ravel() - 1))
    truth = trajectory(d['A'], d['x0'].ravel(), T)
    assert np.allclose(result.state, truth[-1], atol=1e-6)
    tolerance = 0.1 if name == 'n150_p20' else 1e-6  # that one is barely observable
    assert np.linalg.norm(result.initial_state - truth[0]) < tolerance * np.linalg.norm(truth[0])


@pytest.mark.parametrize('attack', ['white', 'one lie'])
def test_14_bus_grid_with_14_attacked(data, attack):
    A = expm(0.5 * loadmat(data / 'imhotep' / 'Atilde.mat')['Atilde'])
    C = loadmat(data / 'imhotep' / 'Ctilde.mat')['Ctilde']
    solver = Solver(Model(A, C), 10, 0.01, 14, trusted=[34])
    seeing = np.flatnonzero(abs(C[:34]).sum(axis=1) > 1e-3)  # a false state moves no other
    rng = np.random.default_rng(1)
    for _ in range(10):
        X = trajectory(A, rng.normal(size=10), 10)
        Y = X @ C.T + noise(rng, 10, np.full(35, 0.008))
        liars = np.sort(rng.choice(seeing, 14, replace=False))
        lie = trajectory(A, 20 * rng.normal(size=10), 10) @ C.T
        Y[:, liars] += (lie if attack == 'one lie' else 10 * rng.normal(size=Y.shape))[:, liars]
        result = solver.solve(Y)
        assert result.attacked == tuple(liars)
        assert (abs(result.state - X[-1]) <= result.error_bound).all()
