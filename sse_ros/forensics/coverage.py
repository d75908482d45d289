"""What the verdicts left unjudged or unguaranteed without calling any sensor silent."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite

import numpy as np

from sse_ros.config.config import Config
from sse_ros.forensics.faults import span_in_words
from sse_ros.outputs.verdict import unguaranteed
from sse_ros.stream.estimate import Estimate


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
        self._spells: dict[tuple[str, str], Spell] = {}
        self.windows = self.judged = self._full = 0

    def add(self, estimate: Estimate, time: int, *, settled: bool) -> None:
        """It is `settled` unless the recording has only just started, or has stopped."""
        result = estimate.result
        self.windows += 1
        self.judged += result.status != 'no_data'
        if result.status == 'timeout':
            self._note('ran past time_limit and were not judged', '', time)
        for note in estimate.pose.notes if estimate.pose else ():
            self._note('carry the note', note, time)
        if not (settled and estimate.samples.full):
            return
        if result.status == 'no_data' and not result.silent and estimate.samples.U is None:
            self._note('had too little data to be judged', '', time)
        if result.state is None:
            return
        self._full += 1
        if not isfinite(sum(result.error_bound.tolist())):
            for state in unguaranteed(estimate):
                # A vehicle's heading is unknown until it moves.
                if not estimate.pose or state in ('x', 'y'):
                    self._note('loose', state, time)
        if self._wide and any(absent := np.isnan(estimate.samples.Y).all(axis=0).tolist()):
            for sensor in self._wide:
                if not all(own := absent[sensor.columns]):
                    for name, missing in zip(sensor.quantities, own, strict=True):
                        if missing:
                            self._note('had no sample of', f'{sensor.name}, {name}', time)

    def _note(self, sort: str, subject: str, time: int) -> None:
        spell = self._spells.setdefault((sort, subject), Spell(time, time))
        spell.last = time
        spell.count += 1

    def warnings(self) -> Iterator[str]:
        loose: dict[str, list[str]] = {}
        for (sort, subject), spell in self._spells.items():
            span = span_in_words(spell.first, spell.last)
            if sort == 'loose':
                loose.setdefault(span, []).append(
                    f'{subject} ({share(spell.count / self._full)} of the time)'
                )
            else:
                what = f'{sort}: {subject}' if subject else sort
                yield f'{spell.count} of {self.windows} windows, {span}, {what}'
        if loose:
            parts = '; '.join(f'{", ".join(states)} {span}' for span, states in loose.items())
            yield f'not guaranteed, so a lie may go unseen: {parts}'
        if not self._full and self.judged and not self._spells:
            yield 'no whole window gave an estimate, so a lie had little chance to show'


def share(part: float) -> str:
    """Never rounded to none or to all."""
    return 'under 1%' if part < 0.01 else 'over 99%' if 0.99 < part < 1 else f'{part:.0%}'
