"""Simulated drives: a true trajectory, and what a config's sensors report of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config, Sensor, Source
from sse_ros.messages.fields import FIX
from sse_ros.messages.stamps import set_stamp
from sse_ros.stream.reader import Reader


class Reading(NamedTuple):
    time: float
    source: Source
    values: list[float]


@dataclass(frozen=True)
class Scenario:
    """Functions take seconds from the start."""

    truth: Callable[[float], Sequence[float]]  # the state
    rates: Mapping[str, float]  # Hz, by the name of a sensor or an input
    noise: Mapping[str, float]  # each sample is off by up to this, uniformly
    attack: Callable[[str, float], Any]  # what is added to a sensor's values
    inputs: Callable[[float], Sequence[float]] = lambda time: ()

    def readings(self, config: Config, seed: int = 0) -> Iterator[Reading]:
        """Every source's readings in order of time, without end. One topic has one phase."""
        rng = np.random.default_rng(seed)
        phases = {source.topic: rng.random() for source in config.sources}

        def of(source: Source) -> Iterator[Reading]:
            for step in count():
                time = (step + phases[source.topic]) / self.rates[source.name]
                if isinstance(source, Sensor):
                    noise = self.noise[source.name] * rng.uniform(-1, 1, len(source.C))
                    values = source.C @ self.truth(time) + noise + self.attack(source.name, time)
                else:
                    values = np.array(self.inputs(time))[source.columns]
                yield Reading(time, source, values.tolist())

        return merge(*map(of, config.sources), key=lambda reading: reading.time)


def fill(message: Any, reader: Reader, stamp: int, values: list[float]) -> None:
    """Make a blank message carry a reading."""
    if hasattr(message, 'header'):
        set_stamp(message, stamp)
    if reader.source.type == FIX:
        message.status.status = 0
        if datum := reader.datum:  # what the reading leaves open is as at the datum
            message.latitude, message.longitude, message.altitude = datum.geodetic([0, 0, 0])
    reader.write(message, values)
