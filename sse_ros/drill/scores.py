"""What came of each run."""

from dataclasses import dataclass
from math import nan

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.drill.plan import Trial
from sse_ros.drill.runs import Runs, Trace
from sse_ros.forensics.report.chart import runs as stretches
from sse_ros.messages.angles import wrap

DOUBTS = ('attacked', 'suspect', 'unjudged')
POINTS = 300  # of a curve


@dataclass
class Outcome:
    """Seconds are None where the thing never happened. Errors are by filter, as in a Trace."""

    trial: Trial
    named: float | None  # seconds from the start until it was; a dropout is named as silent
    doubted: float | None  # or until it was a suspect
    held: float  # the share of the rest of the attack for which it stayed so
    recovered: float | None  # seconds from the end until it was believed for good
    locked_out: bool
    blamed: list[int]  # honest sensors that were named
    lost: float  # the share of the estimates with no state
    past_bound: bool
    bound: float  # the median
    worst: Array
    usual_worst: Array  # the 99th percentile
    doubts: list[tuple[float, float]]  # the rest is for the plots, in seconds from the start
    times: Array
    errors: Array
    places: Array | None  # a vehicle's, by filter, and the honest fixes as the last


def errors(
    runs: Runs, clean: Trace, trace: Trace, sensor: int
) -> tuple[Array, Array, Array | None]:
    """Times, each filter's error at them, and a vehicle's places.

    A vehicle's is its distance from the honest fixes. Under a linear model, it is how far the
    attack has moved what that sensor should read.
    """
    if runs.config.vehicle:
        fixes = runs.fixes.get(sensor, max(runs.fixes.values(), key=len))
        fixes = fixes[(fixes[:, 0] >= trace.times[0]) & (fixes[:, 0] <= trace.times[-1])]
        tracks = (trace.states @ [1, 1j]).T
        places = np.array(
            [*(np.interp(fixes[:, 0], trace.times, z) for z in tracks), fixes[:, 1:] @ [1, 1j]]
        ).T
        return fixes[:, 0], abs(places[:, :-1] - places[:, -1:]), places
    same = np.searchsorted(clean.times, trace.times).clip(max=len(clean.times) - 1)
    honest = clean.states[same][:, [0] + [1] * (clean.states.shape[1] - 1)]
    columns = runs.config.sensors[sensor].columns
    C = runs.config.model.C[columns]
    seen = C.any(axis=0)
    moved = (trace.states - honest)[:, :, seen] @ C[:, seen].T
    return (
        trace.times,
        np.linalg.norm(np.where(runs.angles[columns], wrap(moved), moved), axis=2),
        None,
    )


def largest(sizes: Array, share: float = 1.0) -> Array:
    """By column, over what is known."""
    known = (column[np.isfinite(column)] for column in sizes.T)
    return np.array([np.quantile(column, share) if len(column) else nan for column in known])


def score(runs: Runs, clean: Trace, trial: Trial) -> Outcome:
    trace, start = runs.attacked(trial), runs.seconds(trial.start)
    length, since = runs.seconds(trial.end) - start, trace.times - start
    own, during = trace.standings[:, trial.sensor], (since >= 0) & (since < length)
    doubt = np.isin(own, DOUBTS)
    named = own == ('silent' if trial.kind == 'dropout' else 'attacked')

    def first(mask: Array) -> float | None:
        return float(since[mask & during][0]) if (mask & during).any() else None

    doubted, after = first(named | doubt), since[doubt & (since >= length)]
    recovered = None if doubt[-1] else float(after[-1] - length) if len(after) else 0.0
    late = doubt[since >= length * 7 / 6]
    times, sizes, places = errors(runs, clean, trace, trial.sensor)
    bounds, every = (
        np.interp(times, trace.times, trace.bounds.clip(max=1e300)),
        1 + len(times) // POINTS,
    )
    alarmed = (clean.standings[np.isin(clean.times, trace.times)] == 'attacked').any(axis=0)
    blamed = np.flatnonzero((trace.standings == 'attacked').any(axis=0) & ~alarmed).tolist()
    return Outcome(
        trial,
        named=first(named),
        doubted=doubted,
        held=0.0 if doubted is None else float((named | doubt)[during & (since >= doubted)].mean()),
        recovered=recovered,
        locked_out=bool(len(late) and late.mean() > 0.5),
        blamed=[sensor for sensor in blamed if sensor != trial.sensor],
        lost=float(np.isnan(trace.states[:, 0]).all(axis=1).mean()),
        past_bound=places is not None and bool((sizes[:, 0] > bounds).any()),
        bound=float(np.median(trace.bounds)),
        worst=largest(sizes),
        usual_worst=largest(sizes, 0.99),
        doubts=[(since[run.start], since[run.stop - 1]) for run in stretches(doubt)],
        times=times[::every] - start,
        errors=sizes[::every],
        places=None if places is None else places[::every],
    )


def false_alarms(clean: Trace) -> list[tuple[int, float, float]]:
    """The sensor, the start and the length of each."""
    period = float(np.median(np.diff(clean.times)))
    return [
        (sensor, float(clean.times[run.start]), (run.stop - run.start) * period)
        for sensor, own in enumerate(clean.standings.T)
        for run in stretches(np.isin(own, DOUBTS))
    ]
