"""What came of each run."""

from dataclasses import dataclass
from math import nan

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.drill.kalman import OURS
from sse_ros.drill.models import Errors, Trace
from sse_ros.drill.plan import USUAL, Trial
from sse_ros.drill.runs import Runs
from sse_ros.messages.stamps import SECOND
from sse_ros.pages.chart import runs as stretches

NOT_ACCEPTED = ('attacked', 'suspect', 'unjudged')  # of a sensor's standings
GRACE = 1 / 3  # of the time watched after an attack, before a refusal is a lock-out: 10 s of 30
LAPSE = 1 / 20  # of a usual attack: an alarm that is off for this long was dropped; 3 s of 60
POINTS = 300  # of a curve in a plot
HUGE = 1e300  # stands in for an infinite bound, which cannot be interpolated


@dataclass
class Outcome:
    """Seconds are None where the thing never happened. Errors are by filter, as in a Trace."""

    trial: Trial
    detected: float | None  # seconds from the start until it was flagged, or seen to be silent
    suspected: float | None  # until that, or until it was a suspect
    dropped: float | None  # until it was accepted again, while the attack went on
    held: float  # the share of the rest of the attack for which it stayed so
    recovered: float | None  # seconds from the end until it was accepted for good
    locked_out: bool
    blamed: list[int]  # healthy sensors that were flagged
    lost: float  # the share of the estimates with no state
    past_bound: bool
    bound: float  # the median
    worst: Array
    usual_worst: Array  # the 99th percentile
    refusals: list[tuple[float, float]]  # for the plots, in seconds from the start
    curves: Errors  # likewise


def largest(sizes: Array, share: float = 1.0) -> Array:
    """That quantile by column, over what is known."""
    known = (column[np.isfinite(column)] for column in sizes.T)
    return np.array([np.quantile(column, share) if len(column) else nan for column in known])


def score(runs: Runs, clean: Trace, trial: Trial) -> Outcome | None:
    """Runs the trial. None if its attack changed nothing."""
    trace = runs.attacked(trial)
    if trace is None:
        return None
    start = runs.seconds(trial.start)
    length = runs.seconds(trial.end) - start
    since = trace.times - start
    during = (since >= 0) & (since < length)

    unattacked = clean.at(trace.times).standings
    standing = trace.standings[:, trial.sensor]
    refused = np.isin(standing, NOT_ACCEPTED)
    flagged = standing == ('silent' if trial.kind == 'dropout' else 'attacked')
    # An alarm that the clean run raises at the same moment is no detection of this attack.
    from_attack = during & (standing != unattacked[:, trial.sensor])
    noticed = flagged | refused
    detected, suspected = (_first(since[found & from_attack]) for found in (flagged, noticed))
    # An attack that has faded to under half of its size so far may well be accepted.
    is_fooled = during & (standing == 'ok') & (trace.lies >= np.fmax.accumulate(trace.lies) / 2)
    lapse = LAPSE * min(length, USUAL / SECOND)
    lapses = [start for start, end in _spans(since, is_fooled) if end - start >= lapse]
    after_grace = refused[since >= length + GRACE * trial.watched / SECOND]

    errors = runs.model.errors(clean, trace, trial.sensor)
    bounds = np.interp(errors.times, trace.times, trace.bounds.clip(max=HUGE))
    return Outcome(
        trial,
        detected=detected,
        suspected=suspected,
        dropped=None if detected is None else _first([t for t in lapses if t > detected]),
        held=0.0 if suspected is None else float(noticed[during & (since >= suspected)].mean()),
        recovered=_recovery(since - length, refused),
        locked_out=len(after_grace) > 0 and bool(after_grace.mean() > 0.5),
        blamed=_blamed(trace.standings, unattacked, trial.sensor),
        lost=float(np.isnan(trace.states[:, OURS]).all(axis=1).mean()),
        past_bound=runs.model.has_fixes and bool((errors.sizes[:, OURS] > bounds).any()),
        bound=float(np.median(trace.bounds)),
        worst=largest(errors.sizes),
        usual_worst=largest(errors.sizes, 0.99),
        refusals=_spans(since, refused | (from_attack & (standing == 'silent'))),
        curves=_thinned(errors, start),
    )


def _spans(times: Array, holds: Array) -> list[tuple[float, float]]:
    return [(times[run.start], times[run.stop - 1]) for run in stretches(holds)]


def _first(times: Array | list[float]) -> float | None:
    return float(times[0]) if len(times) else None


def _recovery(since_end: Array, refused: Array) -> float | None:
    if refused[-1]:
        return None
    return float(since_end[refused].max(initial=0.0))


def _blamed(standings: Array, unattacked: Array, sensor: int) -> list[int]:
    """The other sensors that are flagged with the attack, and not without it."""
    flagged = (standings == 'attacked').any(axis=0)
    flagged_anyway = (unattacked == 'attacked').any(axis=0)
    return [
        other for other in np.flatnonzero(flagged & ~flagged_anyway).tolist() if other != sensor
    ]


def _thinned(errors: Errors, start: float) -> Errors:
    every = 1 + len(errors.times) // POINTS
    places = None if errors.places is None else errors.places[::every]
    return Errors(errors.times[::every] - start, errors.sizes[::every], places)


def false_alarms(clean: Trace) -> list[tuple[int, float, float]]:
    """The sensor, the start and the length of each."""
    period = float(np.median(np.diff(clean.times)))
    return [
        (sensor, float(clean.times[run.start]), (run.stop - run.start) * period)
        for sensor, standing in enumerate(clean.standings.T)
        for run in stretches(np.isin(standing, NOT_ACCEPTED))
    ]
