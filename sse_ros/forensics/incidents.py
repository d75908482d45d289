"""From a verdict per window to a few incidents. Times are nanoseconds into the bag."""

from cmath import isfinite
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from math import hypot, isnan

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.drift import Drift
from sse_ros.forensics.plane import Plane
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.align import period
from sse_ros.stream.estimate import Estimate

UNEXPLAINED = 25  # the excess that an inconsistency counts as, since nothing measures it


@dataclass
class Incident:
    kind: str
    sensors: set[str]
    start: int  # the first and the last estimate that showed it
    end: int
    stamps: list[int]  # of those two
    places: list[complex | None]  # where the robot was last known to be, at those two
    shown: int = 0  # for how much of its span
    onset: int | None = None  # when it is thought to have begun
    sizes: dict[str, dict[str, float]] = field(default_factory=dict)  # by sensor and field
    # By sensor of position: its largest offset, and what it claimed then.
    offsets: dict[str, tuple[complex, complex]] = field(default_factory=dict)
    at_least: set[str] = field(default_factory=set)  # sensors whose sizes are only floors
    excess: float = 1.0  # the largest deviation of a sample, in radii
    pace: float = 0.0  # the fastest change in what its sensors should read, in radii per second
    ceased: int = 0  # the last sample that was off, under a linear model

    @property
    def since(self) -> int:
        return self.start if self.onset is None else min(self.onset, self.start)

    @property
    def gravity(self) -> float:
        """Seconds, weighted by how far the bound was passed. No silence counts for more than 2."""
        seconds = self.shown / SECOND
        if self.kind == 'silent':
            return 2 * seconds / (seconds + 10)
        if self.kind == 'inconsistent':
            return seconds * UNEXPLAINED**0.5
        # A blip stays in the window, and is named, for far longer than it lasted.
        echo = max(self.end - self.ceased, 0) / SECOND if self.ceased else 0
        return max(seconds - echo, seconds / 20) * min(self.excess, 1e4) ** 0.5

    def absorb(self, other: 'Incident') -> None:
        if other.start < self.start:
            self.start, self.stamps[0], self.places[0] = (
                other.start,
                other.stamps[0],
                other.places[0],
            )
        if other.end > self.end:
            self.end, self.stamps[1], self.places[1] = other.end, other.stamps[1], other.places[1]

    def join(self, twin: 'Incident') -> None:
        self.absorb(twin)
        self.sensors |= twin.sensors
        self.sizes |= twin.sizes
        self.offsets |= twin.offsets
        self.at_least |= twin.at_least
        self.pace, self.ceased = max(self.pace, twin.pace), max(self.ceased, twin.ceased)
        self.shown, self.excess = max(self.shown, twin.shown), max(self.excess, twin.excess)
        self.onset = min((t for t in (self.onset, twin.onset) if t is not None), default=None)


@dataclass
class _Trail:
    """What is kept of one sensor in one episode, until that is summed up."""

    episode: Incident
    drift: Drift | None = None
    windows: int = 0
    blind: int = 0  # of those, where the others could not tell what it should read
    time: int = 0  # of the last one, and what it should then have read
    truth: list[float] = field(default_factory=list)


class IncidentLog:
    """Follows each sensor's episodes. A verdict that returns within `patience` never ended."""

    def __init__(self, config: Config, plane: Plane) -> None:
        self._config, self._plane = config, plane
        self._span, self._period = nanoseconds(config.window * config.dt), period(config)
        self._dt = nanoseconds(config.dt)
        self._patience = max(self._span, 2 * self._period, SECOND)
        # How long a sensor may take to start. A vehicle's is silent until it has filled a window.
        self._opening = 2 * self._patience + (2 * self._span if config.vehicle else 0)
        self._episodes: list[Incident] = []
        self._trails: dict[tuple[int, str], _Trail] = {}
        self._latest: dict[Hashable, Incident] = {}
        self._starts: list[int] = []  # each leg's first estimate
        self._origin: int | None = None
        self._time = self._before = -1
        self._place: complex | None = None

    def add(self, estimate: Estimate, time: int, expected: Array, awaited: Collection[str]) -> None:
        result, config, stamp = estimate.result, self._config, estimate.stamp
        self._before, self._time, self._stamp = self._time, time, stamp
        if stamp - time != self._origin:
            self._origin = stamp - time
            self._starts.append(time)
        if self._plane.states and isfinite(place := complex(*estimate.state[self._plane.states])):
            self._place = place
        if result.status == 'ok' and not result.silent:
            return
        for index in result.attacked:
            episode = self._extend('attacked', config.sensors[index].name)
            self._measure(episode, estimate, expected, index)
        if result.suspects:
            episode = self._extend('ambiguous', None)
            for index in result.suspects:
                episode.sensors.add(config.sensors[index].name)
                self._measure(episode, estimate, expected, index)
        if result.status == 'inconsistent':
            self._extend('inconsistent', None)
        # By name: how long it has been quiet when that first shows.
        quiet = {config.sensors[index].name: self._wait(index) for index in result.silent}
        if result.status == 'no_data' and (U := estimate.samples.U) is not None:
            quiet |= {s.name: 0 for s in config.inputs if np.isnan(U[:, s.columns]).any()}
        for name, wait in quiet.items():
            if name not in awaited or self._open(('silent', name)):
                episode = self._extend('silent', name)
                if episode.onset is None:
                    episode.onset = max(time - wait, self._starts[-1])

    def _wait(self, sensor: int) -> int:
        vehicle = self._config.vehicle
        return nanoseconds(vehicle.parts[sensor].timeout) if vehicle else self._span

    def _open(self, key: Hashable) -> Incident | None:
        """However long ago the last estimate was: a long silence is jumped."""
        episode = self._latest.get(key)
        if episode and (episode.end == self._before or self._time - episode.end <= self._patience):
            return episode
        return None

    def _extend(self, kind: str, name: str | None) -> Incident:
        time, stamp, place = self._time, self._stamp, self._place
        if (episode := self._open((kind, name))) is None:
            episode = Incident(
                kind, {name} if name else set(), time, time, [stamp] * 2, [place] * 2
            )
            self._episodes.append(episode)
            self._latest[kind, name] = episode
        episode.shown += time - episode.end if episode.end == self._before else self._period
        episode.end, episode.stamps[1], episode.places[1] = time, stamp, place
        return episode

    def _measure(self, episode: Incident, estimate: Estimate, expected: Array, index: int) -> None:
        sensor = self._config.sensors[index]
        name, rows, Y = sensor.name, sensor.columns, estimate.samples.Y
        radii = estimate.radius[rows].tolist()
        readings, truths = Y[:, rows].T.tolist(), expected[:, rows].T.tolist()
        columns = [[a - b for a, b in zip(*pair)] for pair in zip(readings, truths)]  # noqa: B905
        for path, column, radius in zip(sensor.quantities, columns, radii, strict=True):
            if known := list(filter(isfinite, column)):
                sizes = episode.sizes.setdefault(name, {})
                sizes[path] = max(sizes.get(path, 0.0), min(known), max(known), key=abs)
                episode.excess = max(episode.excess, abs(sizes[path]) / (radius or 1))
        trail = self._trails.get(key := (id(episode), name)) or _Trail(episode)
        self._trails[key] = trail
        blind = expected is not estimate.expected and np.isnan(estimate.expected[:, rows]).any()
        trail.windows, trail.blind = trail.windows + 1, trail.blind + blind
        self._time_it(trail, columns, [truth[-1] for truth in truths], radii)
        if place := self._plane.rows.get(index):
            x, y = (row - rows.start for row in place)
            for dx, dy, *claim in zip(
                columns[x], columns[y], readings[x], readings[y], strict=True
            ):
                if abs(episode.offsets.get(name, [0])[0]) < hypot(dx, dy) < 1e300:
                    episode.offsets[name] = complex(dx, dy), complex(*claim)
        if estimate.pose:
            if (onset := estimate.pose.onsets.get(index)) is not None and episode.onset is None:
                episode.onset = max(onset - (self._stamp - self._time), self._starts[-1])
        elif episode.kind == 'attacked' and not blind:
            if trail.drift is None:
                with np.errstate(over='ignore'):
                    scaled = (np.transpose(columns) / radii).clip(-1e30, 1e30)
                trail.drift = Drift(scaled, self._config.dt)
            if not isnan(columns[0][-1]):
                newest = [column[-1] / r for column, r in zip(columns, radii, strict=True)]
                trail.drift.add((self._time - episode.start) / SECOND, newest)

    def _time_it(
        self, trail: _Trail, columns: list[list[float]], truth: list[float], radii: list[float]
    ) -> None:
        episode, time = trail.episode, self._time
        for now, before, radius in zip(truth, trail.truth, radii, strict=False):
            pace = abs(now - before) / (radius or 1) * SECOND / max(time - trail.time, 1)
            episode.pace = max(episode.pace, pace)
        trail.time, trail.truth = time, truth
        for column, radius in () if self._config.vehicle else zip(columns, radii, strict=True):
            least = radius / len(column) ** 0.5  # a bias of this size fills its bound
            off = (back for back, x in enumerate(reversed(column)) if abs(x) > least)
            if (back := next(off, None)) is not None:
                episode.ceased = max(episode.ceased, time - back * self._dt)

    def is_opening(self) -> bool:
        """Whether a sensor may still be starting, at the newest estimate."""
        return self._time - self._starts[-1] <= self._opening

    def _openings(self) -> list[Incident]:
        """The brief silences with which a recording starts, which are no incidents."""
        return [
            episode
            for episode in self._episodes
            if episode.kind == 'silent'
            and episode.start in self._starts
            and episode.end < min(self._time, episode.start + self._opening + 1)
        ]

    def incidents(self, end: int) -> list[Incident]:
        """In order of their starts. Sensors whose episodes begin and end together share one."""
        for (_, name), trail in self._trails.items():
            if trail.blind > trail.windows / 10:
                trail.episode.at_least.add(name)
            if trail.drift and (lead := trail.drift.lead()) is not None:
                trail.episode.onset = max(trail.episode.start - nanoseconds(lead), self._starts[0])
        incidents: list[Incident] = []
        for episode in self._worth_telling():
            twins = (i for i in self._recent(incidents, episode) if self._together(i, episode))
            if twin := next(twins, None):
                twin.join(episode)
            else:
                incidents.append(episode)
        for incident in incidents:  # the last window may end after the recording
            incident.start, incident.end = min(incident.start, end), min(incident.end, end)
        return incidents

    def _recent(self, incidents: list[Incident], episode: Incident) -> Iterable[Incident]:
        return takewhile(lambda i: episode.start - i.start <= self._patience, reversed(incidents))

    def _together(self, one: Incident, other: Incident) -> bool:
        return one.kind == other.kind and abs(one.end - other.end) <= self._patience

    def _worth_telling(self) -> list[Incident]:
        """Not a sensor's silence while the recording starts, nor the doubt round an attack."""
        attacks = [episode for episode in self._episodes if episode.kind == 'attacked']
        near = max(SECOND, 2 * self._period)
        openings, told = set(map(id, self._openings())), []
        for episode in self._episodes:
            edges = []
            if episode.kind == 'ambiguous' and episode.end - episode.start <= 2 * self._patience:
                edges = [
                    attack
                    for attack in attacks
                    if attack.sensors <= episode.sensors
                    and max(attack.start - episode.end, episode.start - attack.end) <= near
                ]
            for attack in edges:
                attack.absorb(episode)
                attack.shown += episode.shown
            if not edges and id(episode) not in openings:
                told.append(episode)
        return sorted(told, key=lambda episode: episode.start)
