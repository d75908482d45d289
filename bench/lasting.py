"""Attacks of ten minutes on the long drives, beside jamming and the Kalman filters."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.measure import table
from bench.vehicle import DATA, sse
from sse_ros.bags.bag import Bag
from sse_ros.config.loading import load_config
from sse_ros.drill.drill import Drill, drill
from sse_ros.drill.plan import plan_lasting
from sse_ros.drill.runs import Runs
from sse_ros.drill.shapes import LASTING_SHAPES, Shape
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Selection
from sse_ros.pool import cores

# The seconds that `sse init` gets, and those at which the attacks start.
DRIVES = {
    'kingston': (1200, (1200, 1490, 1780)),
    'yacht_may': (600, (600, 710, 820)),
    'yacht_august': (600, (600, 710, 820)),
}
SLOWER = (Shape('drift', 0.1), Shape('bend', 1e-4))
WATCHED = 661  # seconds from an attack's start


def rows(done: Drill) -> Iterator[list[object]]:
    """A figure for each start. The filters' have the median of those."""
    for group in done.groups():
        ours, *rivals = np.array([one.usual_worst[done.filters] for one in group]).T
        trial = group[0].trial
        yield [
            f'{trial.kind.replace("_", " ")} {trial.size}'.strip(),
            ', '.join(f'{error:.0f}' for error in ours),
            *(f'{np.median(errors):.0f}' for errors in rivals),
            ', '.join(_seconds(one.detected) for one in group),
            ', '.join(_seconds(one.recovered) for one in group),
            sum(one.past_bound for one in group),
        ]


def _seconds(seconds: float | None) -> str:
    return 'no' if seconds is None else f'{seconds:.0f}'


def run(quick: bool, out: Path) -> None:
    if not (DATA / 'drives').is_dir():
        print(f'Skipped: there are no drives in {DATA}; set SSE_DATA.')
        return
    for name, (fitted, starts) in list(DRIVES.items())[-1 if quick else 0 :]:
        path, config = DATA / 'drives' / name, out / f'{name}_lasting.yaml'
        sse('init', path, '--end', fitted, '--out', config, '--force')
        with Bag(path) as bag:
            runs = Runs(bag, load_config(config), Selection(end=starts[-1] + WATCHED))
            times = [runs.leg.origin + start * SECOND for start in starts[: 1 if quick else None]]
            trials = plan_lasting(runs.config, 0, (*LASTING_SHAPES, *SLOWER), times)
            done = drill(runs, trials, cores())
        heads = ['sse_ros', 'Kalman', 'With outlier test', 'Detected, s', 'Accepted again, s']
        table([f'{name}: error, m', *heads, 'Past the bound'], rows(done))
