"""The paper's experiments and the coordinated attack, for every method, from a cold start.

Each method's set-up is counted. For `guided`, so are the proof and the error bound, which no rival
gives, up to 100 sensors. That cost makes the plot's peak at p = 20 and n = 50.

Single sensors are screened for each rival that can use that. A search has a limit of 3 s, and a
method that never finishes within that goes no larger.
"""

import warnings
from collections import defaultdict
from itertools import product
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

from bench.measure import cpu_timed, duration, table
from bench.problems import Problem, problem, system
from bench.rivals import RIVALS, Blocks

SEARCHES = ['guided', 'paper']
SIZES = [5, 10, 14, 20, 25, 50, 100, 200]
CLOSE_SIZES = [5, 7, 10, 14, 17, 20, 22, 25, 50, 100, 200]  # with those where SMT comes closest
BRIEF = 0.15  # s
ATTACKS = {
    ('white', 'first'): 'white noise, first sensors',
    ('white', 'random'): 'white noise, scattered',
    ('colluding', 'first'): 'colluding, first sensors',
    ('colluding', 'random'): 'colluding, scattered',
}


class Run(NamedTuple):
    seconds: float
    exact: bool
    error: float  # ‖x - x0‖ / ‖x0‖
    iterations: float


Results = dict[tuple[str, str], dict[int, list[Run]]]  # by panel and method, then by size


def attempt(method: str, case: Problem, limit: float) -> Run:
    def search() -> tuple:
        result = case.solver(method, limit).solve(case.Y)
        return result.attacked, result.initial_state, result.iterations

    def rival() -> tuple:
        blocks = Blocks(case)
        if (found := RIVALS[method](blocks, limit)) is None:
            return (), None, np.nan
        kept = [i for i in range(blocks.p) if i not in found or method == 'plain fit']
        return tuple(found), blocks.fit(kept or range(blocks.p)), np.nan

    solve = search if method in SEARCHES else rival
    seconds, (attacked, x, iterations) = cpu_timed(solve)
    if seconds < BRIEF:  # too short to time once; each turn still starts from the bare model
        seconds = median(cpu_timed(solve)[0] for _ in range(5))
    if x is None:
        return Run(seconds, False, np.nan, iterations)
    error = float(np.linalg.norm(x - case.x0) / np.linalg.norm(case.x0))
    return Run(seconds, attacked == case.attacked, error, iterations)


def sweep(
    results: Results,
    panel: str,
    attack: tuple[str, str],
    shapes: dict[int, tuple[int, int]],
    methods: list[str],
    trials: int,
    limit: float,
) -> None:
    """Half of the trials have noise. A method that always runs out of time goes no larger."""
    rng, going = np.random.default_rng(0), list(methods)
    for size, (n, p) in shapes.items():
        for trial in range(trials):
            case = problem(
                rng, system(rng, n, p), attack=attack[0], scheme=attack[1], noisy=trial % 2 == 1
            )
            for method in going:
                results[panel, method].setdefault(size, []).append(attempt(method, case, limit))
        going = [m for m in going if any(r.seconds < limit for r in results[panel, m][size])]


def against_smt(sizes: list[int], systems: int) -> list[str]:
    """Its time over ours under white noise, where it is closest. The two take turns."""
    rng, cells = np.random.default_rng(1), []
    for size in sizes:
        ratios = []
        for trial in range(systems if size <= 50 else systems // 10):
            model = system(rng, size, size)
            case = problem(rng, model, attack='white', scheme='random', noisy=trial % 2 == 1)
            turns = [[attempt(m, case, 10).seconds for m in ('SMT', 'guided')] for _ in range(3)]
            ratios.append(median(theirs / ours for theirs, ours in turns))
        cells.append(f'{median(ratios):.2f}× ({min(ratios):.2f}×)')
    return cells


def _summary(runs: list[Run], measure: str) -> float:
    values = [value for run in runs if np.isfinite(value := getattr(run, measure))]
    summary: Any = {'exact': np.mean, 'error': max}.get(measure, median)
    return float(summary(values or [np.nan]))


def plot(results: Results, measures: dict[str, str], path: Path) -> None:
    panels = list(dict.fromkeys(panel for panel, _ in results))
    figure = Figure(figsize=(3.2 * len(panels), 2.4 * len(measures) + 0.5), layout='constrained')
    axes = figure.subplots(len(measures), len(panels), sharey='row', sharex='col')
    for (row, (measure, label)), ((panel, method), sizes) in product(
        enumerate(measures.items()), results.items()
    ):
        axis, rank = axes[row, panels.index(panel)], [*SEARCHES, *RIVALS].index(method)
        points = [_summary(runs, measure) for runs in sizes.values()]
        axis.plot(list(sizes), points, 'os^vDx'[rank] + '-', label=method, ms=8 - rank, mfc='none')
        axis.set_xscale('log')
        axis.set_xticks(ticks := [5, 10, 20, 50, 100, 200], map(str, ticks))
        axis.set_yscale('linear' if measure == 'exact' else 'log')
        axes[row, 0].set_ylabel(label)
        title, _, varied = panel.partition('; ')
        axes[0, panels.index(panel)].set_title(title, fontsize=10)
        axes[-1, panels.index(panel)].set_xlabel(varied)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc='outside upper center', ncols=6)
    figure.savefig(path, dpi=80)
    print(f'\nDrew {path}')


def _cell(runs: list[Run] | None) -> str:
    if not runs:
        return 'not run'
    return f'{sum(run.exact for run in runs)}/{len(runs)}, {duration(_summary(runs, "seconds"))}'


# A limit by the wall clock would give the slow methods less on a busy machine.
@patch('sse_ros.core.limits.perf_counter', process_time)
def run(quick: bool, out: Path) -> None:
    warnings.filterwarnings('ignore', 'Solution may be inaccurate')
    sizes, trials, limit = ([10, 20], 2, 1.0) if quick else (SIZES, 4, 3.0)
    print("\nSMT's CPU time over that of guided, from cold: the median system (and the worst)")
    close = sizes if quick else CLOSE_SIZES
    table(['n = p', *map(str, close)], [['white noise', *against_smt(close, 10 * trials)]])
    methods = [*SEARCHES, *RIVALS]
    results: Results = defaultdict(dict)
    print(f'\nExact answers and median CPU time, set-up included, with a limit of {limit:g} s')
    for attack, title in ATTACKS.items():
        panel = f'{title}; n = p'
        sweep(
            results, panel, attack, {size: (size, size) for size in sizes}, methods, trials, limit
        )
        rows = ([size, *(_cell(results[panel, m].get(size)) for m in methods)] for size in sizes)
        table([title, *methods], rows)
    measures = {'seconds': 'CPU time, s', 'error': 'worst relative error'}
    plot(results, {'exact': 'share of exact answers'} | measures, out / 'methods.png')

    results, fixed = defaultdict(dict), 20 if quick else 50
    for attack in list(ATTACKS)[:2]:
        by_p, by_n = {p: (fixed, p) for p in sizes}, {n: (n, fixed) for n in sizes}
        for varied, shapes in ((f'p, at n = {fixed}', by_p), (f'n, at p = {fixed}', by_n)):
            sweep(results, f'{ATTACKS[attack]}; {varied}', attack, shapes, SEARCHES, trials, limit)
    plot(results, {'iterations': 'iterations'} | measures, out / 'scaling.png')
