"""The clean run of a bag, and attacked runs that start from copies of its state."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from math import hypot, isfinite
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.drill.attacks import Spoofer
from sse_ros.drill.kalman import Kalman
from sse_ros.drill.models import Trace, model_of
from sse_ros.drill.plan import Trial
from sse_ros.errors import InputError
from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.reader import Reader

__all__ = ['Runs', 'SpoofedReader', 'Trace']

Message = tuple[int, str, Any]  # the clock, the topic, and the decoded message
Reading = tuple[int, list[float]]  # the clock, and a sensor's true values
Filters = tuple[Estimator, Kalman]


class SpoofedReader:
    """Stands in for a sensor's reader, so that no message need be rewritten."""

    def __init__(self, reader: Reader, trial: Trial, readings: Iterable[Reading]) -> None:
        self._reader, self._end = reader, trial.end
        self._spoofer = Spoofer(reader.source.name, reader.width, trial.attack, trial.start)
        for time, values in readings:
            if trial.span[0] <= time < trial.start:
                self._spoofer.observe(values, time)
        self.now = 0  # when the message came
        self.lies: list[tuple[int, float]] = []  # the clock, and how far off; NaN if jammed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)

    def values(self, message: Any) -> tuple[list[float], str]:
        if self.now >= self._end:
            return self._reader.values(message)
        true = self._reader.values(message)[0]
        self._spoofer.observe(true, self.now)
        false = self._spoofer.falsify(true, self.now)
        changes = [y - x for x, y in zip(true, false, strict=True) if isfinite(x)]
        if all(self._reader.angles):
            changes = list(map(wrap, changes))
        if changes:
            self.lies.append((self.now, hypot(*changes)))
        return false, ''


class Runs:
    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        self.config, self._bag = config, bag
        self.model = model_of(config)
        self.playback = Playback(bag, config, selection)
        self.leg = self.playback.timeline.longest
        self._snapshots: dict[int, Filters] = {}  # by the start of an attack
        self._kept: list[Message] = []  # those that an attack needs
        self._readings: dict[int, list[Reading]] = {}  # from them, by attacked sensor

    @property
    def fixes(self) -> dict[int, Array]:
        """By receiver, the time, x and y of each fix of the clean run."""
        return {sensor: np.reshape(rows, (-1, 3)) for sensor, rows in self.model.fixes.items()}

    def seconds(self, time: int) -> float:
        """Into the bag."""
        return (time - self.leg.origin) / SECOND

    def clean(self, trials: Sequence[Trial]) -> Trace:
        """Keeps what the trials need, in place of what an earlier drill kept."""
        self.model = model_of(self.config)
        self._snapshots, self._kept = {}, []
        estimator = Estimator(self.config, self._bag.describe)
        first_pass = self.playback.feed(estimator, self.leg, self._decoded())  # run only if read
        filters = estimator, self.model.rivals(estimator, first_pass)
        messages = self._keeping(filters, trials)
        return self._trace(filters, self.playback.feed(estimator, self.leg, messages))

    def attacked(self, trial: Trial) -> Trace | None:
        """None if the attack changed no reading, as when the sensor is silent anyway."""
        estimator, kalman = self._copy(self._snapshots[trial.start])
        channel = estimator.channels[trial.sensor]
        reader = SpoofedReader(channel.reader, trial, self._readings[trial.sensor])
        channel.reader = reader  # type: ignore[assignment]
        trace = self._trace((estimator, kalman), self._go_on(estimator, reader, trial))
        if not any(size for _, size in reader.lies):
            return None
        times, sizes = zip(*reader.lies, strict=True)
        return trace._replace(lies=np.interp(trace.times, list(map(self.seconds, times)), sizes))

    def _decoded(self) -> Iterator[Message]:
        types = {source.topic: source.type for source in self.config.sources}
        for now, topic, data in self.playback.messages(self.leg):
            with suppress(InputError):
                yield now, topic, self._bag.definitions.decode(types[topic], data)

    def _keeping(self, filters: Filters, trials: Sequence[Trial]) -> Iterator[Message]:
        """The clean run's messages. Takes a snapshot at the start of each attack."""
        starts = sorted({trial.start for trial in trials})
        spans = {trial.span for trial in trials}
        self._readings = {trial.sensor: [] for trial in trials}
        estimator = filters[0]
        for now, topic, message in self._decoded():
            while starts and now >= starts[0]:
                self._snapshots[starts.pop(0)] = self._copy(filters)
            yield now, topic, message
            # Only now has each reader heard it; an encoder's values depend on that.
            self.model.note_fixes(estimator, topic, message, now, self.leg.origin)
            if any(first <= now <= last for first, last in spans):
                self._keep(estimator, now, topic, message)
        if starts:
            raise InputError('the configured topics end before the bag does; set --end')

    def _keep(self, estimator: Estimator, now: int, topic: str, message: Any) -> None:
        self._kept.append((now, topic, message))
        for sensor, readings in self._readings.items():
            reader = estimator.channels[sensor].reader
            if reader.source.topic == topic:
                readings.append((now, reader.values(message)[0]))

    def _copy(self, filters: Filters) -> Filters:
        """The readers are copied too, as some remember earlier messages."""
        shared = [self._bag, self.config, *self.config.sources]
        return deepcopy(filters, {id(thing): thing for thing in shared})

    def _go_on(
        self, estimator: Estimator, reader: SpoofedReader, trial: Trial
    ) -> Iterator[Estimate]:
        """The estimates from the snapshot to the end of the trial."""
        last = trial.span[1]
        for now, topic, message in self._kept:
            if trial.start <= now <= last:
                while estimator.due < now:
                    yield from estimator.advance(estimator.due)
                reader.now = now
                estimator.add(topic, message, now)

    def _trace(self, filters: Filters, estimates: Iterable[Estimate]) -> Trace:
        estimator, kalman = filters
        sensors = range(len(self.config.sensors))
        times, ours, theirs, bounds, standings = [], [], [], [], []
        for estimate in estimates:
            times.append(self.seconds(estimate.stamp))
            ours.append(estimate.state[None, : self.model.state_count])
            theirs.append(kalman.take(estimator, estimate))
            bounds.append(estimate.result.error_bound[0])
            standings.append([estimate.standing(index) for index in sensors])
        if len(times) < 2:
            raise InputError(
                'the bag has no messages where an attack should be; set --start and --end'
            )
        states = np.concatenate([ours, theirs], axis=1)
        lies = np.zeros(len(times))
        return Trace(np.array(times), states, np.array(bounds), np.array(standings), lies)
