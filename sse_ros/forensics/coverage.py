"""What the verdicts left unjudged or unguaranteed without calling any sensor silent."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.forensics.faults import span_in_words
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.verdict import unguaranteed
from sse_ros.stream.align import period
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.message_faults import MIN_GAP, Ledger


@dataclass
class Spell:
    """Windows of one sort. Times are nanoseconds into the bag."""

    first: int
    last: int
    count: int = 0


class Coverage:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._wide = [sensor for sensor in config.sensors if len(sensor.quantities) > 1]
        self._troubles: dict[str, Spell] = {}
        self._loose: dict[str, Spell] = {}  # by state
        self.windows = self._full = 0
        self.judged: Spell | None = None  # from the first verdict to the last

    def add(self, estimate: Estimate, time: int, *, settled: bool) -> None:
        """It is `settled` unless the recording has only just started, or has stopped."""
        result = estimate.result
        self.windows += 1
        if result.status != 'no_data':
            self.judged = Spell(self.judged.first if self.judged else time, time)
        if result.status == 'timeout':
            self._note('the search ran past time_limit, and gave no verdict', time)
        if pose := estimate.pose:
            for note in pose.notes:
                self._note(note, time)
            if result.status not in ('inconsistent', 'timeout'):  # which are told as such
                for name in self._config.names(sorted(pose.unjudged - set(result.silent))):
                    self._note(f'{name} could not be checked', time)
        if not (settled and estimate.samples.full):
            return
        if result.status == 'no_data' and not result.silent and estimate.samples.U is None:
            self._note('there was too little data for a verdict', time)
        if result.state is None:
            return
        self._full += 1
        if not isfinite(sum(result.error_bound.tolist())):
            for state in unguaranteed(estimate):
                # A vehicle's heading is unknown until it moves.
                if not estimate.pose or state in ('x', 'y'):
                    self._note(state, time, self._loose)
        if self._wide and any(absent := np.isnan(estimate.samples.Y).all(axis=0).tolist()):
            for sensor in self._wide:
                if not all(own := absent[sensor.columns]):
                    for name, missing in zip(sensor.quantities, own, strict=True):
                        if missing:
                            self._note(f'{sensor.name} had no sample of {name}', time)

    def _note(self, subject: str, time: int, spells: dict[str, Spell] | None = None) -> None:
        spells = self._troubles if spells is None else spells
        spell = spells.setdefault(subject, Spell(time, time))
        spell.last = time
        spell.count += 1

    def warnings(self) -> Iterator[str]:
        for trouble, spell in self._troubles.items():
            span = span_in_words(spell.first, spell.last)
            yield f'{trouble} ({spell.count} of {self.windows} estimates, {span})'
        loose: dict[str, list[str]] = {}
        for state, spell in self._loose.items():
            part = f'{state} ({share(spell.count / self._full)} of the time)'
            loose.setdefault(span_in_words(spell.first, spell.last), []).append(part)
        if loose:
            parts = '; '.join(f'{", ".join(states)} {span}' for span, states in loose.items())
            yield f'not guaranteed, so a lie may go unseen: {parts}'
        if not self._full and self.judged and not self._troubles:
            yield 'no whole window gave an estimate, so a lie had little chance to show'


class Reach(NamedTuple):
    """The part of a replay in which every sensor's samples were judged, and who narrowed it."""

    first: int
    last: int
    late: list[str]
    early: list[str]


def reach(estimator: Estimator, judged: Spell, first: int, last: int) -> Reach:
    ledgers = _steady(estimator)
    late = {name: own.first for name, own in ledgers.items() if own.first - first > _slack(own)}
    early = {name: own.last for name, own in ledgers.items() if last - own.last > _slack(own)}
    start, end = max(late.values(), default=first), min(early.values(), default=last)
    slack = MIN_GAP + period(estimator.config)
    if judged.first - estimator.span - start > slack:  # as while an input is missing
        start = judged.first - estimator.span
    if end - judged.last > slack:
        end = judged.last
    return Reach(start, end, list(late), list(early))


def holes(estimator: Estimator, told: Collection[str]) -> Iterator[str]:
    """Gaps that a long window spans, so that the sensor was never silent."""
    for name, ledger in ({} if estimator.config.vehicle else _steady(estimator)).items():
        length, end = max(ledger.gaps, default=(0, 0))
        if name not in told and length > _slack(ledger):
            span = span_in_words(end - length, end)
            yield f'{name} has gaps with no sample, of up to {length / SECOND:.1f} s: {span}'


def _steady(estimator: Estimator) -> dict[str, Ledger]:
    """Of the sensors that were heard, but for a localiser, which rests when the robot does."""
    config = estimator.config
    parts = config.vehicle.parts if config.vehicle else ()
    resting = {i for i, part in enumerate(parts) if part.role == 'position' and not part.geodetic}
    channels = enumerate(estimator.channels[: len(config.sensors)])
    return {c.source.name: c.ledger for i, c in channels if c.ledger.used and i not in resting}


def _slack(ledger: Ledger) -> float:
    """The longest that it may go without a sample and not be missed."""
    longest, _ = max(ledger.gaps, default=(0, 0))
    usual = (ledger.last - ledger.first - longest) / max(ledger.used - 2, 1)
    return max(MIN_GAP, 3.5 * usual)


def share(part: float) -> str:
    """Never rounded to none or to all."""
    return 'under 1%' if part < 0.01 else 'over 99%' if 0.99 < part < 1 else f'{part:.0%}'
