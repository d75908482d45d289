"""A whole drill, on all cores, and its results as data."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import isfinite
from statistics import median
from typing import Any

import numpy as np
from tqdm import tqdm

from sse_ros import __version__
from sse_ros.config.config import Config
from sse_ros.drill.kalman import GATES
from sse_ros.drill.plan import Trial
from sse_ros.drill.runs import Runs, Trace
from sse_ros.drill.scores import Outcome, errors, false_alarms, largest, score
from sse_ros.forensics.units import units_of

FORMAT_VERSION = 1  # of drill.json
FILTERS = ('ours', 'kalman', 'gated_kalman')

_given: list[tuple[Runs, Trace]] = []  # in a worker, which has them by being forked


@dataclass
class Drill:
    runs: Runs
    clean: Trace
    outcomes: list[Outcome]

    def __post_init__(self) -> None:
        """Choose the gate with the least error, each attack counting by its share."""
        gated = np.array([outcome.usual_worst[2:] for outcome in self.outcomes])
        with np.errstate(invalid='ignore'):
            best = int(np.nan_to_num(gated / gated.mean(axis=1)[:, None]).sum(axis=0).argmin())
        self.gate, self.filters = GATES[best], [0, 1, 2 + best]

    def groups(self) -> list[list[Outcome]]:
        """By sensor, kind and size."""
        groups: dict[tuple[int, str, str], list[Outcome]] = {}
        for outcome in self.outcomes:
            trial = outcome.trial
            groups.setdefault((trial.sensor, trial.kind, trial.size), []).append(outcome)
        return list(groups.values())

    def by_filter(self, sizes: Any) -> dict[str, float | None]:
        return {name: _number(sizes[i]) for name, i in zip(FILTERS, self.filters, strict=True)}


def drill(runs: Runs, trials: Sequence[Trial], jobs: int) -> Drill:
    clean = runs.clean(trials)
    outcomes = _outcomes(runs, clean, trials, jobs)
    # In a log, a redrawn bar is clutter, so there it comes seldom.
    seldom = {} if sys.stderr.isatty() else {'mininterval': 15, 'delay': 15, 'file': sys.stdout}
    bar = tqdm(outcomes, total=len(trials), unit=' attacks', leave=False, **seldom)
    return Drill(runs, clean, list(bar))


def _outcomes(runs: Runs, clean: Trace, trials: Sequence[Trial], jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from (score(runs, clean, trial) for trial in trials)
        return
    sys.stdout.flush()
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context('fork'), _begin, (runs, clean))
    try:
        yield from pool.map(_score, trials)
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(runs: Runs, clean: Trace) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the drill
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _given.append((runs, clean))


def _score(trial: Trial) -> Outcome:
    return score(*_given[0], trial)


def _number(value: Any) -> float | None:
    return float(f'{value:.6g}') if value is not None and isfinite(value) else None


def _unit(config: Config, sensor: int) -> str:
    units = set(units_of(config).rows[config.sensors[sensor].columns])
    return 'm' if config.vehicle else units.pop() if len(units) == 1 else ''


def record(done: Drill) -> dict[str, Any]:
    """The content of drill.json."""
    runs, config, clean = done.runs, done.runs.config, done.clean
    alarms = [
        {'sensor': config.sensors[sensor].name, 'start': _number(start), 'seconds': _number(length)}
        for sensor, start, length in false_alarms(clean)
    ]
    unheard = (clean.standings == 'silent').all(axis=0)
    sizes = errors(runs, clean, clean, -1)[1] if config.vehicle else None
    return {
        'version': FORMAT_VERSION,
        'package_version': __version__,
        'gate': done.gate,
        'attack_seconds': _number(runs.seconds(runs.leg.origin + done.outcomes[0].trial.length)),
        'clean': {
            'seconds': _number(np.ptp(clean.times)),
            'false_alarms': alarms,
            'unheard': config.names(np.flatnonzero(unheard).tolist()),
            'worst_error': None if sizes is None else done.by_filter(largest(sizes)),
            'median_bound': _number(np.median(clean.bounds)) if config.vehicle else None,
        },
        'trusted': [sensor.name for sensor in config.sensors if sensor.trusted],
        'rows': [_row(done, group) for group in done.groups()],
        'warnings': runs.playback.warnings,
        'config': config.parameters,
    }


def _row(done: Drill, group: list[Outcome]) -> dict[str, Any]:
    config, trial = done.runs.config, group[0].trial
    delays = [one.named for one in group if one.named is not None]
    recoveries = [one.recovered for one in group if one.recovered is not None]
    return {
        'sensor': config.sensors[trial.sensor].name,
        'kind': trial.kind,
        'size': trial.size,
        'unit': _unit(config, trial.sensor),
        'named': len(delays),
        'suspected': sum(one.named is None and one.doubted is not None for one in group),
        'median_delay': _number(median(delays)) if delays else None,
        'worst_error': done.by_filter(largest(np.array([one.worst for one in group]))),
        'worst_recovery': _number(max(recoveries)) if len(recoveries) == len(group) else None,
        'trials': [_trial(done, one) for one in group],
    }


def _trial(done: Drill, outcome: Outcome) -> dict[str, Any]:
    trial, config = outcome.trial, done.runs.config
    return {
        'start': _number(done.runs.seconds(trial.start)),
        'amounts': [_number(x) for x in trial.attack.amounts],
        'named_after': _number(outcome.named),
        'doubted_after': _number(outcome.doubted),
        'held': _number(outcome.held),
        'recovered_after': _number(outcome.recovered),
        'locked_out': outcome.locked_out,
        'blamed': config.names(outcome.blamed),
        'without_estimate': _number(outcome.lost),
        'past_bound': outcome.past_bound if config.vehicle else None,
        'median_bound': _number(outcome.bound) if config.vehicle else None,
        'worst_error': done.by_filter(outcome.worst),
        'error_99': done.by_filter(outcome.usual_worst),
    }
