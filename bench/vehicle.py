"""The vehicle model on the public drives, by the code of `sse init` and `sse drill`."""

from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.measure import in_own_process, table, timed
from bench.replay import CAR
from sse_ros.bags.bag import Bag
from sse_ros.cli import main
from sse_ros.config.loading import load_config
from sse_ros.core.arrays import Array
from sse_ros.drill.drill import Drill, drill
from sse_ros.drill.plan import plan_shapes
from sse_ros.drill.runs import Runs, Trace
from sse_ros.drill.scores import false_alarms
from sse_ros.drill.shapes import DRIFTS, JUMPS, OTHER_SHAPES, Shape
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Selection
from sse_ros.pool import cores

DATA = CAR.parent
DRIVES = {
    'Husky': 'bags/husky_ros1.bag',
    'Berlin, precise': 'drives/berlin_precise',
    'Sioux Falls': 'drives/sioux_falls',
    'Berlin, canyon': 'drives/berlin_canyon',
    'Kingston': 'drives/kingston',
}
ATTACKED = list(DRIVES)[:3]
MAIN_SHAPES = (*JUMPS[1:], *DRIFTS[1:])  # 30 and 100 m; 0.5 and 2 m/s
OTHERS = (DRIFTS[0], *OTHER_SHAPES)
TURNS = 9  # of a short replay, since a machine's speed drifts
ALL_SHAPES = (*MAIN_SHAPES, *OTHERS)


def sse(*arguments: object) -> float:
    """Quietly. Returns the seconds that it took."""
    with redirect_stdout(StringIO()), redirect_stderr(errors := StringIO()):
        seconds, status = timed(main, list(map(str, arguments)))
    if status:
        raise SystemExit(errors.getvalue())
    return seconds


def against_reference(runs: Runs, clean: Trace) -> Iterator[list[str]]:
    """Kingston's. Its reference has a time, a latitude and a longitude in each row."""
    assert runs.config.datum
    rows = np.loadtxt(DATA / 'drives' / 'kingston_reference.csv', delimiter=',', skiprows=1)
    truth = np.array([runs.config.datum.local(lat, lon, 0.0)[:2] for _, lat, lon in rows]) @ [1, 1j]
    times = rows[:, 0] - (runs.leg.origin / SECOND if rows[0, 0] > 1e6 else 0)

    def errors(at: Array, places: Array) -> Array:
        known = np.isfinite(places[:, 0]) & (at >= times[0]) & (at <= times[-1])
        return np.where(known, abs(places @ [1, 1j] - np.interp(at, times, truth)), np.nan)

    ours = errors(clean.times, clean.states[:, 0])
    for name, sizes in (
        ('Fixes', errors(runs.fixes[0][:, 0], runs.fixes[0][:, 1:])),
        ('Estimate', ours),
    ):
        passed = str(int((ours > clean.bounds).sum())) if sizes is ours else ''
        yield [name, f'{np.nanmedian(sizes):.1f} m', f'{np.nanmax(sizes):.1f} m', passed]


def attacked(runs: Runs, shapes: Sequence[Shape], *, early: bool) -> Drill:
    trials = plan_shapes(runs.config, runs.leg.start, runs.leg.end, 0, shapes, early=early)
    return drill(runs, trials, cores())


def error_rows(name: str, done: Drill) -> Iterator[list[object]]:
    """For each shape: the median and the worst error of each filter, and the counts."""
    for group in done.groups():
        errors = np.array([one.usual_worst[done.filters] for one in group])
        trial = group[0].trial
        yield [
            name,
            f'{trial.kind.replace("_", " ")} {trial.size}'.strip(),
            *(f'{np.median(column):.1f} / {column.max():.1f}' for column in errors.T),
            f'{sum(one.detected is not None for one in group)} of {len(group)}',
            sum(one.locked_out for one in group),
            sum(one.past_bound for one in group),
        ]


def summary_row(name: str, done: Drill, shapes: Sequence[Shape]) -> list[object]:
    """Over some of the shapes: the geometric mean of their medians, and the worst error."""
    pairs = zip(ALL_SHAPES, done.groups(), strict=False)
    groups = [group for shape, group in pairs if shape in shapes]
    errors = [np.array([one.usual_worst[done.filters] for one in group]) for group in groups]
    means = np.exp(np.log([np.median(some, axis=0) for some in errors]).mean(axis=0))
    worst, outcomes = np.vstack(errors).max(axis=0), [one for group in groups for one in group]
    return [
        name,
        *(f'{mean:.1f} / {most:.0f}' for mean, most in zip(means, worst, strict=True)),
        f'{sum(one.detected is not None for one in outcomes)} of {len(outcomes)}',
        sum(one.locked_out for one in outcomes),
        sum(one.past_bound for one in outcomes),
    ]


def clean_row(name: str, clean: Trace, fitting: str) -> list[object]:
    alarms = [seconds for _, _, seconds in false_alarms(clean)]
    share = f'{sum(alarms) / np.ptp(clean.times):.1%}, {max(alarms):.1f} s' if alarms else ''
    bounds = clean.bounds[np.isfinite(clean.bounds)]
    sizes = f'{np.median(bounds):.0f} / {bounds.max():.0f} m', f'{np.mean(bounds > 100):.0%}'
    return [name, fitting, len(alarms), share, *sizes]


def run(quick: bool, out: Path) -> None:
    if not (DATA / 'drives').is_dir():
        print(f'Skipped: there are no drives in {DATA}; set SSE_DATA.')
        return
    details, summaries, cleans, reference = [], [], [], []
    for name, path in list(DRIVES.items())[: 1 if quick else None]:
        config = out / f'{Path(path).stem}.yaml'
        with Bag(DATA / path) as bag:
            half = ((bag.end or 0) - (bag.start or 0)) / SECOND / 2
            seconds = sse('init', DATA / path, '--end', half, '--out', config, '--force')
            runs = Runs(bag, load_config(config), Selection())
            if name in ATTACKED:
                late = attacked(runs, ALL_SHAPES, early=False)
                details += list(error_rows(name, late))
                summaries.append(summary_row(f'{name}: jumps and drifts', late, MAIN_SHAPES))
                summaries.append(summary_row(f'{name}: other shapes', late, OTHERS))
                early = attacked(runs, MAIN_SHAPES, early=True)
                summaries.append(summary_row(f'{name}: early', early, MAIN_SHAPES))
            clean = late.clean if name in ATTACKED else runs.clean([])
        cleans.append(clean_row(name, clean, f'{seconds:.0f} s for {half:.0f} s'))
        if name == 'Kingston':
            reference = list(against_reference(runs, clean))
    heads = ['sse_ros', 'Kalman', 'With outlier test', 'Detected', 'Lock-outs', 'Past the bound']
    table(['Error, m', *heads], summaries)
    table(['Drive', 'Attack', *heads], details)
    heads = ['`sse init`', 'Alarms', 'Their share, and the longest', 'Bound', 'Over 100 m']
    table(['Clean', *heads], cleans)
    if reference:
        table(['Kingston', 'Median error', 'Worst', 'Past the bound'], reference)
    table(['Whole command', 'Takes', 'Over real time', 'Peak memory'], costs(out, quick))


def costs(configs: Path, quick: bool) -> Iterator[list[str]]:
    husky, kingston = DATA / DRIVES['Husky'], DATA / DRIVES['Kingston']
    with TemporaryDirectory() as scratch:
        jobs = [
            ('Replay of the Husky', 'replay', husky, 395),
            ('Drill of the Husky', 'drill', husky, 395),
        ]
        jobs += (
            []
            if quick
            else [
                (f'Replay of Kingston, {s // 60} min', 'replay', kingston, s) for s in (600, 3540)
            ]
        )
        for name, command, bag, seconds in jobs:
            line = [command, bag, '--config', configs / f'{bag.stem}.yaml', '--end', seconds + 1]
            line = [*map(str, line), '--out', scratch, '--force']
            turns = TURNS if bag == husky and command == 'replay' else 1
            runs = [timed(in_own_process, 'sse_ros.cli', 'main', line) for _ in range(turns)]
            if any(status for _, (status, _) in runs):
                raise SystemExit(f'{name} failed')
            times = [took for took, _ in runs]
            took, peak = float(np.median(times)), max(peak for _, (_, peak) in runs)
            ratio = f'{seconds / took:.0f}×' if command == 'replay' else ''
            if turns > 1:
                ratio += f' ({seconds / max(times):.0f} to {seconds / min(times):.0f})'
            yield [name, f'{took:.1f} s', ratio, f'{peak:.0f} MB']
