"""Diagnostics for people: a summary, and how each sensor and input is doing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Input, SpoofingFlag
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.problems import REMEDIES, problem_in_words
from sse_ros.outputs.verdict import ERROR, OK, WARN, Report, verdict_report
from sse_ros.stream.align import Channel
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.message_faults import Cause

STANDINGS = {
    'ok': (OK, 'ok'),
    'attacked': (ERROR, 'attacked'),
    'suspect': (WARN, 'suspect'),
    'silent': (WARN, 'silent'),
    'unjudged': (WARN, 'cannot be checked'),
}
CHECK_CLOCKS = 'check use_sim_time and the clocks, or set stamp: receive'
LIVE_REMEDIES = REMEDIES | {Cause.STAMP_AHEAD: CHECK_CLOCKS, Cause.STAMP_BEHIND: CHECK_CLOCKS}

RATE_SPAN = 0.9 * SECOND  # a little under the diagnostics' period, which jitters
# A flood is many messages for each step of the grid, at a rate that is sudden or absurd.
FLOOD_PER_STEP = 5
FLOOD_FACTOR = 10  # over the usual rate
FLOOD_HERTZ = 2000
MIN_READINGS = 3  # of the rate, before one counts as usual
HABITUATION = 1.03  # per reading, so that a lasting change becomes usual in a minute or two


class Unheard(NamedTuple):
    """Why a topic is not heard, as far as the ROS graph tells."""

    reason: str = ''
    is_mismatch: bool = False  # it has a publisher, but one that cannot be heard


class _Condition(NamedTuple):
    """How one sensor or input is doing."""

    level: int
    word: str
    problem: str = ''

    @property
    def message(self) -> str:
        return f'{self.word}: {self.problem}' if self.problem else self.word


@dataclass
class _Rate:
    """Messages per second, over about the last second."""

    time: int
    count: int
    hertz: float = 0.0
    usual: float = 0.0
    readings: int = 0
    flooding: bool = False

    def update(self, now: int, count: int, dt: float) -> None:
        if now - self.time < RATE_SPAN:
            return
        self.hertz = (count - self.count) * SECOND / (now - self.time)
        self.time, self.count = now, count
        if self.hertz > 0:
            self.readings += 1
        jumped = self.readings >= MIN_READINGS and self.hertz > FLOOD_FACTOR * self.usual
        self.flooding = self.hertz * dt > FLOOD_PER_STEP and (jumped or self.hertz > FLOOD_HERTZ)
        self.usual = HABITUATION * self.usual if self.flooding else max(self.usual, self.hertz)


class Health:
    def __init__(self, estimator: Estimator, node: str) -> None:
        self._estimator, self._node = estimator, node
        self._recent = estimator.span + estimator.latency  # for so long a message still counts
        self._rates: dict[Channel, _Rate] = {}

    def reports(
        self,
        estimate: Estimate | None,
        now: int,
        trouble: str = '',
        notes: Mapping[str, Unheard] = {},
    ) -> list[Report]:
        """`trouble` is the node's own, and `notes` what is wrong with each topic's publishers."""
        channels = self._estimator.channels
        self._rates = {c: self._rates.get(c) or _Rate(now, c.log.messages) for c in channels}
        reports, problems = [], {}
        for index, channel in enumerate(channels):
            self._rates[channel].update(now, channel.log.messages, self._estimator.config.dt)
            note = notes.get(channel.source.topic, Unheard())
            if isinstance(channel.source, Input):
                condition = self._of_input(channel.source, channel, now, note)
            else:
                condition = self._of_sensor(index, estimate, now, note)
            reports.append(self._report(index, estimate, now, condition))
            if condition.problem:
                problems[index] = f'{channel.source.name}: {condition.message}'
        return [self._summary(estimate, trouble, problems), *reports]

    def call_for_person(self, sensors: Collection[int]) -> str:
        names = ', '.join(self._estimator.config.names(sorted(sensors)))
        return (
            f'waiting will not make {names} accepted; if its fixes are true, '
            f'run: ros2 service call /{self._node}/accept std_srvs/srv/Trigger'
        )

    def _summary(self, estimate: Estimate | None, trouble: str, problems: dict[int, str]) -> Report:
        """`problems` are by the index of a sensor or an input."""
        values = {'skipped': str(self._estimator.skipped)}
        if estimate is None:
            level, parts = ERROR, ['no estimate', trouble or 'waiting for data']
        else:
            verdict = verdict_report(estimate, self._node)
            level, values = verdict.level, verdict.values | values
            result = estimate.result
            in_verdict = {*result.attacked, *result.suspects, *result.silent}
            news = [words for index, words in problems.items() if index not in in_verdict]
            parts = [verdict.message, trouble, *news]
            if estimate.pose and estimate.pose.needing_a_person:
                parts.insert(1, self.call_for_person(estimate.pose.needing_a_person))
        parts = [part for part in parts if part]
        level = max(level, WARN if len(parts) > 1 else OK)
        return Report(level, f'{self._node}: summary', '; '.join(parts), self._node, values)

    def _report(
        self, index: int, estimate: Estimate | None, now: int, condition: _Condition
    ) -> Report:
        channel = self._estimator.channels[index]
        source, age = channel.source, _age(channel, now)
        values = {
            'topic': source.topic,
            'rate_hz': f'{self._rates[channel].hertz:.1f}',
            'age_s': '' if age is None else f'{age:.3f}',
        }
        if isinstance(source, Input):
            name = f'input {source.name}'
        else:
            name = source.name
            values |= {'verdict': _standing(estimate, index)} | _residuals(estimate, source.columns)
        level = max(condition.level, WARN if condition.problem else OK)
        return Report(level, f'{self._node}: {name}', condition.message, source.name, values)

    def _of_sensor(
        self, index: int, estimate: Estimate | None, now: int, note: Unheard
    ) -> _Condition:
        channel, standing = self._estimator.channels[index], _standing(estimate, index)
        level, word = STANDINGS[standing]
        absence = self._absence(channel, now, note)
        if standing == 'ok' and self._estimator.config.vehicle:
            absence = note.reason  # it is within its own timeout, or a localiser that is parked
        problem = absence or self._problem(channel, now)
        if standing == 'ok' and self._estimator.config.sensors[index].trusted:
            word = 'trusted, so never flagged'
        if standing == 'silent' and not problem:
            problem = 'no sample in the window yet; if this lasts, raise latency or window'
        if estimate and estimate.pose and index in estimate.pose.needing_a_person:
            problem = problem or self.call_for_person([index])
        return _Condition(level, word, problem)

    def _of_input(self, source: Input, channel: Channel, now: int, note: Unheard) -> _Condition:
        absence, problem = self._absence(channel, now, note), self._problem(channel, now)
        stamps = channel.track.stamps
        if stamps and now - stamps[-1] <= source.timeout * SECOND:
            if isinstance(source, SpoofingFlag):
                is_raised = channel.track.values[-1][0]
                return _Condition(WARN, 'raised') if is_raised else _Condition(OK, 'lowered')
            return _Condition(OK, 'held' if absence else 'ok', absence or problem)
        if isinstance(source, SpoofingFlag):
            return _Condition(WARN, 'silent', problem or absence)
        if source.idle is not None:
            # Quiet is what it is configured for, but a publisher that cannot be heard is not.
            return _Condition(OK, 'idle', problem or (absence if note.is_mismatch else ''))
        return _Condition(ERROR, 'missing', problem or absence or 'its last message has timed out')

    def _absence(self, channel: Channel, now: int, note: Unheard) -> str:
        """'' if it was heard lately."""
        age = _age(channel, now)
        if age is None:
            return note.reason or 'no message yet'
        if age * SECOND > self._recent:
            return note.reason or f'no message for {age:.1f} s'
        return ''

    def _problem(self, channel: Channel, now: int) -> str:
        """What was wrong with its messages lately, or ''."""
        rate, problem = self._rates[channel], channel.problem
        if rate.flooding:
            return f'flooding at {rate.hertz:.0f} Hz'
        if problem is None or now - channel.problem_time > self._recent:
            return ''
        remedy = LIVE_REMEDIES.get(problem.cause)
        return f'{problem_in_words(problem)}; {remedy}' if remedy else problem_in_words(problem)


def _standing(estimate: Estimate | None, sensor: int) -> str:
    return 'unjudged' if estimate is None else estimate.standing(sensor)


def _age(channel: Channel, now: int) -> float | None:
    """Seconds since its last message."""
    return None if channel.received is None else max(now - channel.received, 0) / SECOND


def _residuals(estimate: Estimate | None, rows: slice) -> dict[str, str]:
    if estimate is None:
        return {}
    residuals, bounds = estimate.residuals[rows], estimate.radius[rows]
    with np.errstate(over='ignore'):
        ratio = np.fmax.reduce(residuals / bounds)
    return {
        'residual': _listed(residuals.tolist()),
        'bound': _listed(bounds.tolist()),
        'residual_over_bound': _listed([ratio]),
    }


def _listed(numbers: list[float]) -> str:
    return ','.join(f'{number:.3g}' if isfinite(number) else '' for number in numbers)
