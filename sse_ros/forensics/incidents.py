"""From a verdict per window to a few incidents."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from math import isfinite
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.estimate import Estimate

PHRASES = {
    'attacked': '{} lied',
    'ambiguous': 'some of {} lied, but the data cannot tell which',
    'silent': '{} gave no data',
    'inconsistent': 'no explanation fitted: too many sensors lied, or the model is wrong',
}


@dataclass
class Incident:
    kind: str
    sensors: set[str]
    start: int  # the stamps of the first and the last estimate that showed it
    end: int
    sizes: dict[str, dict[str, float]] = field(default_factory=dict)  # by sensor and field

    @property
    def largest(self) -> tuple[float | None, str]:
        """The largest deviation of any of its fields, in that field's units, and that field."""
        sizes = ((abs(x), path) for fields in self.sizes.values() for path, x in fields.items())
        return max(sizes, default=(None, ''))

    def absorb(self, other: 'Incident') -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)

    def sentence(self, origin: int) -> str:
        *most, last = sorted(self.sensors) or ['']
        what = PHRASES[self.kind].format(f'{", ".join(most)} and {last}' if most else last)
        start, end = ((time - origin) / SECOND for time in (self.start, self.end))
        size, path = self.largest
        amount = '' if size is None else f', by up to {size:.3g} in {path}'
        return f'from {start:.1f} s to {end:.1f} s, {what}{amount}'

    def as_json(self, origin: int) -> dict[str, Any]:
        return {
            'kind': self.kind,
            'sensors': sorted(self.sensors),
            'start': self.start / SECOND,
            'end': self.end / SECOND,
            'start_in_bag': (self.start - origin) / SECOND,
            'end_in_bag': (self.end - origin) / SECOND,
            'size': self.largest[0],
            'sizes': self.sizes,
        }


class IncidentLog:
    """Follows each sensor's episodes. A verdict that returns within `patience` never ended."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._patience = nanoseconds(max(config.window * config.dt, 2 / config.rate, 1.0))
        self._episodes: list[Incident] = []
        self._latest: dict[Hashable, Incident] = {}
        self._first: int | None = None
        self._last = 0

    def add(self, estimate: Estimate) -> None:
        result, config = estimate.result, self._config
        self._first = estimate.stamp if self._first is None else self._first
        self._last = estimate.stamp
        for index in result.attacked:
            name = config.sensors[index].name
            self._measure(self._extend('attacked', name, estimate.stamp), estimate, index)
        if result.suspects:
            episode = self._extend('ambiguous', None, estimate.stamp)
            for index in result.suspects:
                episode.sensors.add(config.sensors[index].name)
                self._measure(episode, estimate, index)
        if result.status == 'inconsistent':
            self._extend('inconsistent', None, estimate.stamp)
        for name in config.names(result.silent):
            self._extend('silent', name, estimate.stamp)
        for source in config.inputs if result.status == 'no_data' else ():
            if (
                estimate.samples.U is not None
                and np.isnan(estimate.samples.U[:, source.columns]).any()
            ):
                self._extend('silent', source.name, estimate.stamp)

    def _extend(self, kind: str, name: str | None, stamp: int) -> Incident:
        episode = self._latest.get((kind, name))
        if episode is None or stamp - episode.end > self._patience:
            episode = Incident(kind, {name} if name else set(), stamp, stamp)
            self._episodes.append(episode)
            self._latest[kind, name] = episode
        episode.end = stamp
        return episode

    def _measure(self, episode: Incident, estimate: Estimate, index: int) -> None:
        sensor = self._config.sensors[index]
        deviations = estimate.deviation[:, sensor.columns].T.tolist()
        for path, column in zip(sensor.quantities, deviations, strict=True):
            if known := list(filter(isfinite, column)):
                sizes = episode.sizes.setdefault(sensor.name, {})
                sizes[path] = max([sizes.get(path, 0.0), *known], key=abs)

    def incidents(self) -> list[Incident]:
        """In order of their starts. Sensors whose episodes begin and end together share one."""
        incidents: list[Incident] = []
        for episode in self._worth_telling():
            twin = next(
                (i for i in self._recent(incidents, episode) if self._together(i, episode)), None
            )
            if twin is None:
                incidents.append(episode)
            else:
                twin.absorb(episode)
                twin.sensors |= episode.sensors
                twin.sizes |= episode.sizes
        return incidents

    def _recent(self, incidents: list[Incident], episode: Incident) -> Iterable[Incident]:
        return takewhile(lambda i: episode.start - i.start <= self._patience, reversed(incidents))

    def _together(self, one: Incident, other: Incident) -> bool:
        return one.kind == other.kind and abs(one.end - other.end) <= self._patience

    def _worth_telling(self) -> list[Incident]:
        """Not a sensor's silence while the recording starts, nor the doubt round an attack."""
        attacks = [episode for episode in self._episodes if episode.kind == 'attacked']
        told = []
        for episode in self._episodes:
            brief = episode.end - episode.start <= 2 * self._patience
            if (
                brief
                and episode.kind == 'silent'
                and episode.start == self._first
                and episode.end < self._last
            ):
                continue
            if brief and episode.kind == 'ambiguous':
                edges = [
                    attack
                    for attack in attacks
                    if attack.sensors <= episode.sensors
                    and max(attack.start - episode.end, episode.start - attack.end)
                    <= self._patience
                ]
                for attack in edges:
                    attack.absorb(episode)
                if edges:
                    continue
            told.append(episode)
        return sorted(told, key=lambda episode: episode.start)
