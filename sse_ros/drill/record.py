"""A drill's results as data: the content of drill.json. See docs/drill.md."""

from math import isfinite
from statistics import median
from typing import Any

import numpy as np

from sse_ros import __version__
from sse_ros.core.arrays import Array
from sse_ros.drill.drill import Drill
from sse_ros.drill.plan import LASTING, LONG_BAG
from sse_ros.drill.scores import Outcome, false_alarms, largest
from sse_ros.messages.stamps import SECOND

FORMAT_VERSION = 1
FILTERS = ('ours', 'kalman', 'gated_kalman')

Record = dict[str, Any]  # the whole, a row or a trial


def record(done: Drill) -> Record:
    config = done.runs.config
    return {
        'version': FORMAT_VERSION,
        'package_version': __version__,
        'gate': done.gate,
        'attack_seconds': _number(min(one.trial.length for one in done.outcomes) / SECOND),
        'clean': _clean(done),
        'trusted': [sensor.name for sensor in config.sensors if sensor.trusted],
        'without_effect': done.without_effect,
        'rows': [_row(done, group) for group in done.groups() if not group[0].trial.is_lasting],
        'lasting': _lasting(done),
        'warnings': done.runs.playback.warnings,
        'config': config.parameters,
    }


def _lasting(done: Drill) -> Record | None:
    """None unless a receiver is attacked, as only its past is remembered."""
    if all(done.runs.config.sensors[sensor].trusted for sensor in done.runs.model.fixes):
        return None
    rows = [_row(done, group) for group in done.groups() if group[0].trial.is_lasting]
    return {
        'attack_seconds': LASTING / SECOND,
        'least_bag_seconds': LONG_BAG / SECOND,
        'rows': rows,
    }


def _clean(done: Drill) -> Record:
    config, model, clean = done.runs.config, done.runs.model, done.clean
    alarms = [
        {'sensor': config.sensors[sensor].name, 'start': _number(start), 'seconds': _number(length)}
        for sensor, start, length in false_alarms(clean)
    ]
    unheard = (clean.standings == 'silent').all(axis=0)
    worst_error = median_bound = None
    if model.has_fixes:
        worst_error = _by_filter(done, largest(model.errors(clean, clean, sensor=-1).sizes))
        median_bound = _number(np.median(clean.bounds))
    return {
        'seconds': _number(np.ptp(clean.times)),
        'false_alarms': alarms,
        'unheard': config.names(np.flatnonzero(unheard).tolist()),
        'worst_error': worst_error,
        'median_bound': median_bound,
    }


def _row(done: Drill, group: list[Outcome]) -> Record:
    trial = group[0].trial
    delays = [one.detected for one in group if one.detected is not None]
    recoveries = [one.recovered for one in group if one.recovered is not None]
    return {
        'sensor': done.runs.config.sensors[trial.sensor].name,
        'kind': trial.kind,
        'size': trial.size,
        'unit': done.runs.model.error_unit(trial.sensor),
        'named': len(delays),
        'suspected': sum(one.detected is None and one.suspected is not None for one in group),
        'missed': sum(one.suspected is None for one in group),
        'median_delay': _number(median(delays)) if delays else None,
        'worst_error': _by_filter(done, largest(np.array([one.worst for one in group]))),
        # None if any trial did not recover.
        'worst_recovery': _number(max(recoveries)) if len(recoveries) == len(group) else None,
        'trials': [_trial(done, one) for one in group],
    }


def _trial(done: Drill, outcome: Outcome) -> Record:
    trial, has_bound = outcome.trial, done.runs.model.has_fixes
    return {
        'start': _number(done.runs.seconds(trial.start)),
        'early': trial.early,
        'amounts': [_number(x) for x in trial.attack.amounts],
        'named_after': _number(outcome.detected),
        'doubted_after': _number(outcome.suspected),
        'dropped_after': _number(outcome.dropped),
        'held': _number(outcome.held),
        'recovered_after': _number(outcome.recovered),
        'locked_out': outcome.locked_out,
        'blamed': done.runs.config.names(outcome.blamed),
        'without_estimate': _number(outcome.lost),
        'past_bound': outcome.past_bound if has_bound else None,
        'median_bound': _number(outcome.bound) if has_bound else None,
        'worst_error': _by_filter(done, outcome.worst),
        'error_99': _by_filter(done, outcome.usual_worst),
    }


def _by_filter(done: Drill, sizes: Array) -> dict[str, float | None]:
    return {name: _number(sizes[i]) for name, i in zip(FILTERS, done.filters, strict=True)}


def _number(value: Any) -> float | None:
    return float(f'{value:.6g}') if value is not None and isfinite(value) else None
