"""Simulated drives: a true trajectory, and what a config's sensors report of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count
from math import cos, sin, tau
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
                    noise = self.noise[source.name] * rng.uniform(-1, 1, len(source.fields))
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


TRUTH_TOPIC = '/demo/truth'
LAP = 18.0  # seconds; the demo repeats
SPOOFED = ('gnss_a', 'gnss_b')
SPOOFING = (5.0, 12.0)


def _course(time: float) -> list[float]:
    """An oval of 10 m by 6 m: x, y, vx, vy."""
    rate = tau / LAP
    angle = rate * time
    return [5 * cos(angle), 3 * sin(angle), -5 * rate * sin(angle), 3 * rate * cos(angle)]


def _pull(name: str, time: float) -> Any:
    """Both receivers are drawn off together at 3 m/s, held 12 m out, and let go."""
    since = time % LAP - SPOOFING[0]
    if name not in SPOOFED or not 0 <= since < SPOOFING[1] - SPOOFING[0]:
        return 0.0
    return min(3 * since, 12) * np.array([0.8, 0.6])


DEMO = Scenario(
    truth=_course,
    rates={'gnss_a': 10, 'gnss_b': 8, 'lidar': 20, 'visual': 30, 'uwb': 15},
    noise={'gnss_a': 0.15, 'gnss_b': 0.2, 'lidar': 0.08, 'visual': 0.12, 'uwb': 0.15},
    attack=_pull,
)
