"""A whole drill: the clean run, and then each trial, on all cores."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from sse_ros.drill.kalman import FIRST_GATED, GATES, OURS, UNGATED
from sse_ros.drill.models import Trace
from sse_ros.drill.plan import Trial
from sse_ros.drill.runs import Runs
from sse_ros.drill.scores import Outcome, score
from sse_ros.errors import InputError
from sse_ros.pool import on_processes, with_bar


@dataclass
class Drill:
    runs: Runs
    clean: Trace
    outcomes: list[Outcome]
    without_effect: int  # how many more trials there were, whose attack changed no reading

    def __post_init__(self) -> None:
        """Choose the gate with the least error. Each attack counts alike, whatever its size."""
        gated = np.array([outcome.usual_worst[FIRST_GATED:] for outcome in self.outcomes])
        with np.errstate(invalid='ignore'):
            relative = np.nan_to_num(gated / gated.mean(axis=1, keepdims=True))
        best = int(relative.sum(axis=0).argmin())
        self.gate = GATES[best]
        self.filters = [OURS, UNGATED, FIRST_GATED + best]  # those to show

    def groups(self) -> list[list[Outcome]]:
        """By sensor, kind, size and length. The lasting ones come last."""
        groups: dict[tuple[int, str, str, int], list[Outcome]] = {}
        for outcome in self.outcomes:
            trial = outcome.trial
            key = trial.sensor, trial.kind, trial.size, trial.length
            groups.setdefault(key, []).append(outcome)
        return sorted(groups.values(), key=lambda group: group[0].trial.is_lasting)


def drill(runs: Runs, trials: Sequence[Trial], jobs: int) -> Drill:
    clean = runs.clean(trials)
    work = partial(score, runs, clean)
    finished = on_processes(work, trials, jobs, on_death=_died, method='fork')
    with closing(finished):
        scores = with_bar(finished if jobs > 1 else map(work, trials), len(trials), 'attack')
        outcomes = sorted(filter(None, scores), key=lambda one: trials.index(one.trial))
    if not outcomes:
        raise InputError('no attack changed a reading: the untrusted sensors are silent')
    return Drill(runs, clean, outcomes, len(trials) - len(outcomes))


def _died(trial: Trial, status: int) -> NoReturn:
    raise InputError(f'the process of an attack died twice, with status {status}; try --jobs 1')
