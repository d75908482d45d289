"""From a verdict per window to a few incidents. Times are nanoseconds into the bag.

An episode is an incident as it is first recorded, with one sensor or one undecided group.
"""

from cmath import isfinite
from collections.abc import Collection, Iterable

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Endpoint, Incident
from sse_ros.forensics.live.gauge import Gauge
from sse_ros.forensics.live.models import ReplayModel
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.align import Channel, period
from sse_ros.stream.estimate import Estimate

VERDICT_LAG = 2 * SECOND  # by how much, besides a window, a verdict may trail its cause


class IncidentLog:
    """Call `add` with each estimate in turn, and then `incidents` once."""

    def __init__(self, model: ReplayModel) -> None:
        config = model.config
        self._model, self._config, self._period = model, config, period(config)
        # A verdict that returns within this time never ended.
        self._patience = max(nanoseconds(config.window * config.dt), 2 * self._period, SECOND)
        self._startup = 2 * self._patience + model.start_up  # how long a sensor may take to start
        self._episodes: list[Incident] = []
        self._latest: dict[tuple[str, str | None], Incident] = {}  # by kind and sensor
        self._gauges: dict[tuple[int, int], Gauge] = {}  # by episode and sensor
        self._leg_starts: list[int] = []
        self._origin: int | None = None  # stamps less times, which is new in each leg
        self._now = Endpoint(-1, 0, None)  # the newest estimate
        self._previous_time = -1

    def add(self, estimate: Estimate, time: int, expected: Array, awaited: Collection[str]) -> None:
        """The `awaited` sources may have had messages on their way when the recording stopped."""
        self.move_to(estimate, time)
        result, sensors = estimate.result, self._config.sensors
        if result.status == 'ok' and not result.silent:
            return
        for index in result.attacked:
            episode = self._extend('attacked', sensors[index].name)
            self._measure(episode, index, estimate, expected)
        if result.suspects:
            episode = self._extend('ambiguous', None)
            for index in result.suspects:
                episode.sensors.add(sensors[index].name)
                self._measure(episode, index, estimate, expected)
            if estimate.pose:
                episode.warned.update(self._config.names(sorted(estimate.pose.warning)))
        if result.status == 'inconsistent':
            self._extend('inconsistent', None)
        self._note_silences(estimate, awaited)

    def is_starting(self) -> bool:
        """Whether a sensor may still be starting, at the newest estimate."""
        return self._now.time - self._leg_starts[-1] <= self._startup

    def incidents(self, channels: Iterable[Channel]) -> list[Incident]:
        """In order of their starts. Sensors whose episodes begin and end together share one."""
        for gauge in self._gauges.values():
            gauge.finish(self._leg_starts[0])
        gaps = {channel.source.name: channel.log.gaps for channel in channels}
        incidents: list[Incident] = []
        for episode in self._worth_reporting():
            if episode.kind == 'silent':
                _date_silence(episode, gaps[min(episode.sensors)])
            twin = self._twin(incidents, episode)
            if twin:
                twin.merge(episode)
            else:
                incidents.append(episode)
        return incidents

    def move_to(self, estimate: Estimate, time: int) -> None:
        """In place of `add`, for an estimate that is not reported."""
        stamp, place = estimate.stamp, self._now.place
        if stamp - time != self._origin:
            self._origin = stamp - time
            self._leg_starts.append(time)
        states = self._model.plane.states
        if states:
            values = estimate.state.tolist()
            estimated = complex(values[states[0]], values[states[1]])
            place = estimated if isfinite(estimated) else place
        self._previous_time = self._now.time
        self._now = Endpoint(time, stamp, place)

    def _measure(self, episode: Incident, index: int, estimate: Estimate, expected: Array) -> None:
        key = id(episode), index
        if key not in self._gauges:
            self._gauges[key] = self._model.gauge(episode, index, self._config, self._model.plane)
        self._gauges[key].add(estimate, self._now.time, expected)

    def _note_silences(self, estimate: Estimate, awaited: Collection[str]) -> None:
        for name, quiet_for in self._silent_sources(estimate).items():
            if name in awaited and not self._ongoing('silent', name):
                continue
            episode = self._extend('silent', name)
            if episode.onset is None:
                episode.onset = max(self._now.time - quiet_for, self._leg_starts[-1])

    def _silent_sources(self, estimate: Estimate) -> dict[str, int]:
        """By name, how long each has been quiet by the time that the verdict first shows it."""
        result, config, U = estimate.result, self._config, estimate.samples.U
        silent = {config.sensors[i].name: self._model.timeouts[i] for i in result.silent}
        if result.status == 'no_data' and U is not None:
            for source in config.inputs:
                if np.isnan(U[:, source.columns]).any():
                    silent[source.name] = 0
        return silent

    def _ongoing(self, kind: str, name: str | None) -> Incident | None:
        episode = self._latest.get((kind, name))
        if episode is None:
            return None
        unbroken = episode.end == self._previous_time  # however long ago: a long gap is jumped
        return episode if unbroken or self._now.time - episode.end <= self._patience else None

    def _extend(self, kind: str, name: str | None) -> Incident:
        """The episode of this kind and sensor, brought up to the newest estimate."""
        episode = self._ongoing(kind, name)
        if episode is None:
            episode = Incident(kind, {name} if name else set(), self._now, self._now)
            self._episodes.append(episode)
            self._latest[kind, name] = episode
        unbroken = episode.end == self._previous_time
        episode.shown += self._now.time - episode.end if unbroken else self._period
        episode.last = self._now
        return episode

    def _worth_reporting(self) -> list[Incident]:
        """Not a silence while the recording starts, nor the brief ambiguity at an attack's edge."""
        attacks = [episode for episode in self._episodes if episode.kind == 'attacked']
        kept = []
        for episode in self._episodes:
            adjoining = self._adjoining(attacks, episode)
            for attack in adjoining:
                attack.go_on(episode)
            if not adjoining and not self._is_startup_silence(episode):
                kept.append(episode)
        return sorted(kept, key=lambda episode: episode.start)

    def _adjoining(self, attacks: list[Incident], episode: Incident) -> list[Incident]:
        """The attacks of which this episode is only an ambiguous edge."""
        if episode.kind != 'ambiguous' or episode.end - episode.start > 2 * self._patience:
            return []
        near = max(SECOND, 2 * self._period)
        return [
            attack
            for attack in attacks
            if attack.sensors <= episode.sensors
            and max(attack.start - episode.end, episode.start - attack.end) <= near
        ]

    def _is_startup_silence(self, episode: Incident) -> bool:
        if episode.kind != 'silent' or episode.start not in self._leg_starts:
            return False
        has_ended = episode.end < self._now.time
        return has_ended and episode.end - episode.start <= self._startup

    def _twin(self, incidents: list[Incident], episode: Incident) -> Incident | None:
        """The latest incident of the same kind that starts and ends with this episode."""
        for incident in reversed(incidents):
            if episode.start - incident.start > self._patience:
                break
            if incident.kind == episode.kind and abs(incident.end - episode.end) <= self._patience:
                return incident
        return None


def _date_silence(episode: Incident, gaps: list[tuple[int, int]]) -> None:
    """It lasts from message to message, if those are known; the verdict trails both."""
    for length, end in gaps:
        covers = end - length <= episode.start and episode.since < end
        if covers and abs(episode.end - end) < VERDICT_LAG:
            episode.onset, episode.ceased = end - length, end
