"""Diagnostics for people: a summary, and how each sensor and input is doing."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite

import numpy as np

from sse_ros.config.config import Input
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.verdict import ERROR, OK, WARN, Report, verdict_report
from sse_ros.stream.align import Channel
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

STANDINGS = {
    'ok': (OK, 'ok'),
    'attacked': (ERROR, 'attacked'),
    'suspect': (WARN, 'suspect'),
    'silent': (WARN, 'silent'),
    'unjudged': (WARN, 'cannot be judged'),
}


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
        if now - self.time < 0.9 * SECOND:
            return
        self.hertz = (count - self.count) * SECOND / (now - self.time)
        self.time, self.count = now, count
        self.readings += self.hertz > 0
        jumped = self.readings > 2 and self.hertz > 10 * self.usual
        self.flooding = self.hertz * dt > 5 and (jumped or self.hertz > 2000)
        # A lasting change of rate becomes the usual one in a minute or two.
        self.usual = 1.03 * self.usual if self.flooding else max(self.usual, self.hertz)


class Health:
    def __init__(self, estimator: Estimator, node: str) -> None:
        self._estimator, self._node = estimator, node
        self._rates: dict[Channel, _Rate] = {}

    def reports(
        self, estimate: Estimate | None, now: int, trouble: str = '', notes: Mapping[str, str] = {}
    ) -> list[Report]:
        """`trouble` is the node's own, and `notes` what is wrong with each topic's publishers."""
        channels = self._estimator.channels
        self._rates = {c: self._rates.get(c) or _Rate(now, c.count) for c in channels}
        reports = [
            self._channel(index, channel, estimate, now, notes.get(channel.source.topic, ''))
            for index, channel in enumerate(channels)
        ]
        values: dict[str, str] = {}
        if estimate is None:
            level, parts = ERROR, ['no estimate', trouble or 'waiting for data']
        else:
            level, _, message, _, values = verdict_report(estimate, self._node)
            named = ','.join(values.values()).split(',')
            parts = [message, trouble] + [
                f'{report.hardware_id}: {report.message}'
                for report, channel in zip(reports, channels, strict=True)
                if report.level != OK
                and report.message != STANDINGS['unjudged'][1]
                and (isinstance(channel.source, Input) or report.hardware_id not in named)
            ]
        parts = [part for part in parts if part]
        values = values | {'skipped': str(self._estimator.skipped)}
        level = max(level, WARN if len(parts) > 1 else OK)
        summary = Report(level, f'{self._node}: summary', '; '.join(parts), self._node, values)
        return [summary, *reports]

    def _channel(
        self, index: int, channel: Channel, estimate: Estimate | None, now: int, note: str
    ) -> Report:
        source, rate = channel.source, self._rates[channel]
        rate.update(now, channel.count, self._estimator.config.dt)
        age = None if channel.received is None else max(now - channel.received, 0) / SECOND
        values = {
            'topic': source.topic,
            'rate_hz': f'{rate.hertz:.1f}',
            'age_s': '' if age is None else f'{age:.3f}',
        }
        recent = self._estimator.span + self._estimator.latency
        absent = ''
        if age is None or age * SECOND > recent:
            absent = note or (f'no message for {age:.1f} s' if age else 'no message yet')
        problem = channel.problem if now - channel.problem_time <= recent else ''
        if problem.endswith('the clock'):
            problem += '; check use_sim_time and the clocks, or set stamp: receive'
        if rate.flooding:
            problem = f'flooding at {rate.hertz:.0f} Hz'
        if isinstance(source, Input):
            level, word, problem = _input(source, channel, now, absent, problem)
            name = f'input {source.name}'
        else:
            standing = 'unjudged' if estimate is None else estimate.standing(index)
            (level, word), name = STANDINGS[standing], source.name
            if standing == 'ok' and self._estimator.config.vehicle:
                absent = note  # it is within its own timeout, or a localiser that is parked
            problem = absent or problem
            if standing == 'ok' and self._estimator.config.sensors[index].trusted:
                word = 'trusted, so never named'
            if standing == 'silent' and not problem:
                problem = 'no sample in the window yet; if this lasts, raise latency or window'
            values |= {'verdict': standing} | _residuals(estimate, source.columns)
        message = f'{word}: {problem}' if problem else word
        level = max(level, WARN if problem else OK)
        return Report(level, f'{self._node}: {name}', message, source.name, values)


def _input(
    source: Input, channel: Channel, now: int, absent: str, problem: str
) -> tuple[int, str, str]:
    stamps = channel.track.stamps
    if stamps and now - stamps[-1] <= source.timeout * SECOND:
        return OK, 'held' if absent else 'ok', absent or problem
    if source.idle is not None:
        # Quiet is what it is configured for, but a publisher that cannot be heard is not.
        return OK, 'idle', problem or ('' if absent.startswith('no ') else absent)
    return ERROR, 'missing', problem or absent or 'its last message has timed out'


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
