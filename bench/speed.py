"""The guided search against Algorithm 1 with a fresh least-squares fit at each node."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy.linalg import lstsq

from bench.measure import cpu_timed, duration, in_own_process, table
from bench.problems import EPSILON, Problem, problem, system
from sse_ros.core.paper import GraphSearch, pooled_test

NOISE = {False: 'none', True: 'bounded'}


def baseline(case: Problem) -> int:
    """The bare search, with no set-up, estimate or bound counted against it."""
    p = len(case.O)
    rows, noise = [[sensor] for sensor in range(p)], np.full(p, case.noise_bound)
    test = pooled_test(case.O, case.Y.T, rows, noise, EPSILON)
    return sum(1 for _ in GraphSearch(p, case.max_attacked, test))


def plain_fit(case: Problem) -> Any:
    return lstsq(case.O.reshape(-1, case.O.shape[2]), case.Y.T.ravel(), check_finite=False)[0]


def white_noise(size: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(1)
    for noisy in NOISE:
        case = problem(rng, system(rng, size, size), attack='white', scheme='random', noisy=noisy)
        slow = cpu_timed(baseline, case)[0]
        setup, solver = cpu_timed(case.solver)
        first, result = cpu_timed(solver.solve, case.Y)
        steady = median(cpu_timed(solver.solve, case.Y)[0] for _ in range(50))
        times = (f'{duration(t)}, {slow / t:,.0f}×' for t in (setup + first, first, steady))
        yield [NOISE[noisy], duration(slow), *times, str(result.attacked == case.attacked)]


def colluding(sizes: list[int], trials: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(2)
    for size in sizes:
        runs = []
        for scheme, noisy, _ in product(('first', 'random'), NOISE, range(trials)):
            case = problem(
                rng, system(rng, size, size), attack='colluding', scheme=scheme, noisy=noisy
            )
            solver, fit = case.solver(), cpu_timed(plain_fit, case)[0]
            first, result = cpu_timed(solver.solve, case.Y)
            steady = median(cpu_timed(solver.solve, case.Y)[0] for _ in range(5))
            runs.append(
                (result.attacked == case.attacked, result.proven, first, first / fit, steady)
            )
        exact, proven, firsts, fits, steadies = zip(*runs, strict=True)
        yield [
            str(size),
            *(f'{sum(count)} of {len(runs)}' for count in (exact, proven)),
            duration(median(firsts)),
            f'{median(fits):.2f} ({max(fits):.2f})',
            duration(median(steadies)),
        ]


def _each_window(solve: Callable[[Problem], Any], windows: list[Problem]) -> float:
    return cpu_timed(lambda: [solve(window) for window in windows])[0] / len(windows)


def _steady_pair(windows: list[Problem]) -> tuple[float, float, float]:
    """Both methods take turns, so that a slow spell of the machine falls on both."""
    solver = windows[0].solver()
    solver.solve(windows[0].Y)
    turns = [
        (_each_window(baseline, windows), _each_window(lambda w: solver.solve(w.Y), windows))
        for _ in range(5)
    ]
    slows, fasts = zip(*turns, strict=True)
    return median(slows), median(fasts), median(slow / fast for slow, fast in turns)


def robot(systems: int) -> Iterator[list[str]]:
    """Each system runs 50 windows, each with a new state, noise and attack on the same pair."""
    rng = np.random.default_rng(3)
    for attack, noisy in product(('white', 'colluding'), NOISE):
        runs = []
        for _ in range(systems):
            model, pair = system(rng, 6, 12), rng.permutation(12)[:2].tolist()
            sizes = {'window': 10, 'max_attacked': 3}
            draw = partial(problem, rng, model, attack=attack, scheme=pair, noisy=noisy, **sizes)
            runs.append(_steady_pair([draw() for _ in range(50)]))
        slows, fasts, ratios = zip(*runs, strict=True)
        times = duration(median(slows)), duration(median(fasts))
        yield [attack, NOISE[noisy], *times, f'{median(ratios):.1f}× ({min(ratios):.1f}×)']


def solve_once(size: int) -> int:
    rng = np.random.default_rng(4)
    case = problem(rng, system(rng, size, size), attack='colluding', scheme='random', noisy=True)
    return case.solver().solve(case.Y).iterations


def run(quick: bool, out: Path) -> None:
    size = 60 if quick else 200
    print(f'\nn = p = T = {size}, 30% attacked with white noise')
    header = ['Noise', 'Baseline', 'With set-up', 'First window', 'Steady state', 'Exact']
    table(header, white_noise(size))
    print('\nn = p = T, 30% colluding, first in order or scattered, with and without noise')
    header = ['Size', 'Exact', 'Proven', 'First window', 'In plain fits (worst)', 'Steady state']
    table(header, colluding([20, 60] if quick else [20, 40, 60, 100, 150, 200], 1 if quick else 5))
    print('\nn = 6, p = 12, T = 10, s̄ = 3, two attacked, steady state, proof and bound included')
    table(['Attack', 'Noise', 'Baseline', 'Guided', 'Ratio (worst)'], robot(3 if quick else 20))
    peak = in_own_process('bench.speed', 'solve_once', size)[1]
    print(f"\nPeak memory at n = p = T = {size}, the test problem's own included: {peak:.0f} MB")
