"""A whole drill: the clean run, and then each trial, on all cores."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sse_ros.drill.kalman import GATES
from sse_ros.drill.plan import Trial
from sse_ros.drill.runs import Runs
from sse_ros.drill.scores import Outcome, score
from sse_ros.drill.trace import FIRST_GATED, OURS, UNGATED, Trace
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
    with closing(_scores(runs, clean, trials, jobs)) as finished:
        by_index = dict(with_bar(finished, len(trials), 'attack'))
    outcomes = [outcome for _, outcome in sorted(by_index.items()) if outcome]
    if not outcomes:
        raise InputError('no attack changed a reading: the untrusted sensors are silent')
    return Drill(runs, clean, outcomes, len(trials) - len(outcomes))


def _scores(
    runs: Runs, clean: Trace, trials: Sequence[Trial], jobs: int
) -> Generator[tuple[int, Outcome | None], None, None]:
    """Each trial's index and outcome, as they finish."""

    def work(index: int) -> tuple[int, Outcome | None]:
        return index, score(runs, clean, trials[index])

    if jobs == 1:
        yield from map(work, range(len(trials)))
    else:
        yield from on_processes(work, range(len(trials)), jobs, on_death=_died, method='fork')


def _died(index: int, status: int) -> NoReturn:
    raise InputError(f'the process of an attack died twice, with status {status}; try --jobs 1')
