"""The vehicle model on the public drives, by the code of `sse init` and `sse drill`."""

from collections.abc import Iterator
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
from sse_ros.drill.drill import drill
from sse_ros.drill.plan import plan_shapes
from sse_ros.drill.runs import Runs, Trace
from sse_ros.drill.scores import false_alarms
from sse_ros.drill.shapes import DRIFTS, JUMPS
from sse_ros.forensics.playback import Selection
from sse_ros.messages.stamps import SECOND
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
SIZES = ('30 m', '100 m', '0.5 m/s', '2 m/s')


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


def run(quick: bool, out: Path) -> None:
    if not (DATA / 'drives').is_dir():
        print(f'Skipped: there are no drives in {DATA}; set SSE_DATA.')
        return
    attacks, cleans, reference = [], [], []
    for name, path in list(DRIVES.items())[: 1 if quick else None]:
        config = out / f'{Path(path).stem}.yaml'
        with Bag(DATA / path) as bag:
            half = ((bag.end or 0) - (bag.start or 0)) / SECOND / 2
            fitting = sse('init', DATA / path, '--end', half, '--out', config, '--force')
            runs = Runs(bag, load_config(config), Selection())
            shapes = JUMPS[1:] + DRIFTS[1:] if name in ATTACKED else ()
            trials = plan_shapes(runs.config, runs.leg.start, runs.leg.end, 0, shapes, early=False)
            done = drill(runs, trials, cores()) if trials else None
            clean = done.clean if done else runs.clean([])
        for label, column in (
            zip(('', ', Kalman', ', gated'), done.filters, strict=True) if done else ()
        ):
            assert done
            sizes = [[one.usual_worst[column] for one in group] for group in done.groups()]
            counts = [sum(one.named is not None for one in done.outcomes)]
            counts += [
                sum(getattr(one, key) for one in done.outcomes)
                for key in ('locked_out', 'past_bound')
            ]
            attacks.append([
                name + label,
                *(f'{np.median(some):.1f} / {max(some):.1f}' for some in sizes),
                *('' if column else count for count in counts),
            ])  # fmt: skip
        alarms = [seconds for _, _, seconds in false_alarms(clean)]
        cleans.append([
            name,
            f'{fitting:.0f} s for {half:.0f} s',
            len(alarms),
            f'{sum(alarms) / np.ptp(clean.times):.1%}, {max(alarms):.1f} s' if alarms else '',
            f'{np.median(clean.bounds):.0f} m',
        ])  # fmt: skip
        if name == 'Kingston':
            reference = list(against_reference(runs, clean))
    heads = ['Jump 30 m', 'Jump 100 m', 'Drift 0.5 m/s', 'Drift 2 m/s']
    table(['Error, m', *heads, 'Named, of 24', 'Lock-outs', 'Past the bound'], attacks)
    table(['Clean', '`sse init`', 'Alarms', 'Their share, and the longest', 'Median bound'], cleans)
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
            took, (_, peak) = timed(in_own_process, 'bench.vehicle', 'sse', *line)
            ratio = f'{seconds / took:.0f}×' if command == 'replay' else ''
            yield [name, f'{took:.1f} s', ratio, f'{peak:.0f} MB']
