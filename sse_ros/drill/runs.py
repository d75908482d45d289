"""The clean run of a bag, and attacked runs that branch off it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.drill.attacks import Spoofer
from sse_ros.drill.kalman import Kalman, LinearKalman, VehicleKalman, angle_rows
from sse_ros.drill.plan import Trial
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.reader import Reader

Message = tuple[int, str, Any]  # the clock, the topic, and the decoded message


class Trace(NamedTuple):
    """A row for each estimate."""

    times: Array  # seconds into the bag
    states: Array  # (times, filters, states): ours, the ungated, and the gated; a vehicle's x and y
    bounds: Array
    standings: Array  # (times, sensors), as text


class _Lying:
    """Stands in for a sensor's reader, so that no message need be rewritten."""

    def __init__(self, reader: Reader, spoofer: Spoofer, trial: Trial) -> None:
        self._reader, self._spoofer, self._trial, self.now = reader, spoofer, trial, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)

    def values(self, message: Any) -> tuple[list[float], str]:
        if self.now >= self._trial.end:
            return self._reader.values(message)
        values = self._reader.values(message)[0]
        self._spoofer.observe(values, self.now)
        return self._spoofer.falsify(values, self.now), ''


class Runs:
    def __init__(self, bag: Bag, config: Config, selection: Selection) -> None:
        self.config, self._bag = config, bag
        self.playback = Playback(bag, config, selection)
        self.leg = self.playback.timeline.longest
        self._branches: dict[int, tuple[Estimator, Kalman]] = {}  # by the start of an attack
        self._kept: list[Message] = []
        self._fixes: dict[int, list[tuple[float, ...]]] = {}

    def _decoded(self) -> Iterator[Message]:
        types = {source.topic: source.type for source in self.config.sources}
        for now, topic, data in self.playback.messages(self.leg):
            with suppress(InputError):
                yield now, topic, self._bag.definitions.decode(types[topic], data)

    def clean(self, trials: Sequence[Trial]) -> Trace:
        """Keeps what the trials need."""
        config, feed = self.config, self.playback.feed
        estimator = Estimator(config, self._bag.describe)
        if config.vehicle:
            kalman: Kalman = VehicleKalman(config, config.vehicle)
            self._fixes = {index: [] for index in config.vehicle.having('position')}
        else:
            kalman = LinearKalman(config, feed(estimator, self.leg, self._decoded()))
            self.angles = angle_rows(estimator)
        starts, spans = sorted({t.start for t in trials}), {trial.span for trial in trials}
        self._shared = [config, *(channel.reader for channel in estimator.channels)]

        def messages() -> Iterator[Message]:
            for now, topic, message in self._decoded():
                while starts and now >= starts[0]:
                    self._branches[starts.pop(0)] = self._copy((estimator, kalman))
                if any(first <= now <= last for first, last in spans):
                    self._kept.append((now, topic, message))
                yield now, topic, message
                self._note_fixes(estimator, now, topic, message)

        trace = self._trace(estimator, kalman, feed(estimator, self.leg, messages()))
        if starts:
            raise InputError('the configured topics end before the bag does; set --end')
        self.fixes = {index: np.reshape(rows, (-1, 3)) for index, rows in self._fixes.items()}
        return trace

    def _note_fixes(self, estimator: Estimator, now: int, topic: str, message: Any) -> None:
        for index, rows in self._fixes.items():
            reader = estimator.channels[index].reader
            if reader.source.topic == topic and not isnan(sum(place := reader.values(message)[0])):
                rows.append((self.seconds(reader.stamp(message, now)), *place))

    def seconds(self, time: int) -> float:
        return (time - self.leg.origin) / SECOND

    def _copy(self, pair: tuple[Estimator, Kalman]) -> tuple[Estimator, Kalman]:
        return deepcopy(pair, {id(thing): thing for thing in self._shared})

    def attacked(self, trial: Trial) -> Trace:
        estimator, kalman = self._copy(self._branches[trial.start])
        channel, (first, last) = estimator.channels[trial.sensor], trial.span
        reader = channel.reader
        spoofer = Spoofer(reader.source.name, reader.width, trial.attack, trial.start)
        lying = channel.reader = _Lying(reader, spoofer, trial)  # type: ignore[assignment]

        def estimates() -> Iterator[Estimate]:
            for now, topic, message in self._kept:
                if trial.start <= now <= last:
                    while estimator.due < now:
                        yield from estimator.advance(estimator.due)
                    lying.now = now
                    estimator.add(topic, message, now)
                elif first <= now < trial.start and topic == channel.source.topic:
                    spoofer.observe(reader.values(message)[0], now)

        return self._trace(estimator, kalman, estimates())

    def _trace(self, estimator: Estimator, kalman: Kalman, estimates: Iterable[Estimate]) -> Trace:
        times, ours, theirs, bounds, standings = [], [], [], [], []
        count, sensors = 2 if self.config.vehicle else None, range(len(self.config.sensors))
        for estimate in estimates:
            times.append(self.seconds(estimate.stamp))
            ours.append(estimate.state[None, :count])
            theirs.append(kalman.take(estimator, estimate))
            bounds.append(estimate.result.error_bound[0])
            standings.append([estimate.standing(index) for index in sensors])
        if len(times) < 2:
            raise InputError(
                'the bag has no messages where an attack should be; set --start and --end'
            )
        states = np.concatenate([ours, theirs], axis=1)
        return Trace(np.array(times), states, np.array(bounds), np.array(standings))
