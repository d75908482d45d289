"""What the verdicts left unchecked or unguaranteed without calling any sensor silent."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.verdict import unguaranteed
from sse_ros.outputs.wording import share_in_words, span_in_words
from sse_ros.stream.align import Channel, period
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.message_faults import MIN_GAP, MessageLog

MAX_PERIODS_MISSED = 3.5  # a sensor that pauses for more of its usual periods has a gap


@dataclass
class Tally:
    """Estimates of one sort. Times are nanoseconds into the bag."""

    first: int
    last: int
    count: int = 0


class CheckedSpan(NamedTuple):
    """The part of a replay in which every sensor's samples were checked."""

    first: int
    last: int
    began_late: list[str]  # the sensors that narrowed it
    ended_early: list[str]


class Coverage:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._multi_field = [sensor for sensor in config.sensors if len(sensor.quantities) > 1]
        self._troubles: dict[str, Tally] = {}  # by what the warning will say
        self._unguaranteed: dict[str, Tally] = {}  # by state
        self._protection: list[tuple[str, Tally]] = []  # a vehicle's, from change to change
        self._full_windows = 0  # that gave a state
        self.windows = 0
        self.judged: Tally | None = None  # from the first verdict to the last

    def add(self, estimate: Estimate, time: int, *, settled: bool) -> None:
        """It is `settled` unless the recording has only just started, or has stopped."""
        status = estimate.result.status
        self.windows += 1
        if status != 'no_data':
            self.judged = Tally(self.judged.first if self.judged else time, time)
        if status == 'timeout':
            _count(self._troubles, 'the search ran past time_limit, and gave no verdict', time)
        self._add_notes(estimate, time)
        if settled and estimate.samples.full:
            self._add_full_window(estimate, time)

    def _add_notes(self, estimate: Estimate, time: int) -> None:
        result, pose = estimate.result, estimate.pose
        if pose is None:
            return
        if not self._protection or self._protection[-1][0] != pose.protection:
            self._protection.append((pose.protection, Tally(time, time)))
        self._protection[-1][1].last = time
        for note in pose.notes:
            _count(self._troubles, note, time)
        if result.status not in ('inconsistent', 'timeout'):  # which are reported as such
            for name in self._config.names(sorted(pose.unjudged - set(result.silent))):
                _count(self._troubles, f'{name} could not be checked', time)

    def _add_full_window(self, estimate: Estimate, time: int) -> None:
        result = estimate.result
        if result.status == 'no_data' and not result.silent and estimate.samples.U is None:
            _count(self._troubles, 'there was too little data for a verdict', time)
        if result.state is None:
            return
        self._full_windows += 1
        if not isfinite(sum(result.error_bound.tolist())):
            self._add_unguaranteed(estimate, time)
        if self._multi_field:
            self._add_missing_fields(estimate, time)

    def _add_unguaranteed(self, estimate: Estimate, time: int) -> None:
        for state in unguaranteed(estimate):
            # A vehicle's heading is unknown until it moves.
            if not estimate.pose or state in ('x', 'y'):
                _count(self._unguaranteed, state, time)

    def _add_missing_fields(self, estimate: Estimate, time: int) -> None:
        is_missing = np.isnan(estimate.samples.Y)
        if not np.count_nonzero(is_missing):
            return
        absent = is_missing.all(axis=0).tolist()
        for sensor in self._multi_field:
            if all(absent[sensor.columns]):
                continue  # the verdict calls it silent
            for field, missing in zip(sensor.quantities, absent[sensor.columns], strict=True):
                if missing:
                    _count(self._troubles, f'{sensor.name} had no sample of {field}', time)

    def protection(self) -> list[dict[str, Any]]:
        """The spans in which a vehicle's was not full, as JSON."""
        return [
            {
                'protection': protection,
                'start_in_bag': round(max(span.first, 0) / SECOND, 3),
                'end_in_bag': round(max(span.last, 0) / SECOND, 3),
            }
            for protection, span in self._protection
            if protection != 'full'
        ]

    def checked_span(
        self, estimator: Estimator, steady: Iterable[int], first: int, last: int
    ) -> CheckedSpan:
        """Within `first` to `last`. The `steady` sensors should send all the time."""
        assert self.judged
        late, early = {}, {}
        for sensor in steady:
            name, log = self._config.sensors[sensor].name, estimator.channels[sensor].log
            if log.used and log.first - first > _longest_pause(log):
                late[name] = log.first
            if log.used and last - log.last > _longest_pause(log):
                early[name] = log.last
        start, end = max(late.values(), default=first), min(early.values(), default=last)
        slack = MIN_GAP + period(self._config)
        if self.judged.first - estimator.span - start > slack:  # as while an input is missing
            start = self.judged.first - estimator.span
        if end - self.judged.last > slack:
            end = self.judged.last
        return CheckedSpan(start, end, list(late), list(early))

    def warnings(self) -> Iterator[str]:
        for trouble, tally in self._troubles.items():
            span = span_in_words(tally.first, tally.last)
            yield f'{trouble} ({tally.count} of {self.windows} estimates, {span})'
        if self._unguaranteed:
            yield f'not guaranteed, so an attack may go undetected: {self._unguaranteed_in_words()}'
        if self.judged and not self._full_windows and not self._troubles:
            yield 'no whole window gave an estimate, so an attack could easily go undetected'

    def _unguaranteed_in_words(self) -> str:
        by_span: dict[str, list[str]] = {}
        for state, tally in self._unguaranteed.items():
            share = share_in_words(tally.count / self._full_windows)
            states = by_span.setdefault(span_in_words(tally.first, tally.last), [])
            states.append(f'{state} ({share} of the time)')
        return '; '.join(f'{", ".join(states)} {span}' for span, states in by_span.items())


def _count(tallies: dict[str, Tally], key: str, time: int) -> None:
    tally = tallies.setdefault(key, Tally(time, time))
    tally.last = time
    tally.count += 1


def gap_warnings(channels: Iterable[Channel]) -> Iterator[str]:
    """On gaps that a long window spans, so that the sensor was never silent."""
    for channel in channels:
        length, end = max(channel.log.gaps, default=(0, 0))
        if length > _longest_pause(channel.log):
            yield (
                f'{channel.source.name} has gaps with no sample, of up to '
                f'{length / SECOND:.1f} s: {span_in_words(end - length, end)}'
            )


def _longest_pause(log: MessageLog) -> float:
    """That a sensor may make and not be missed."""
    longest, _ = max(log.gaps, default=(0, 0))
    usual_period = (log.last - log.first - longest) / max(log.used - 2, 1)
    return max(MIN_GAP, MAX_PERIODS_MISSED * usual_period)
