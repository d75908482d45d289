"""A drive as a vehicle's config reads it."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND
from sse_ros.playback.playback import Message, Playback, Selection
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.roles import GeodeticReader, vehicle_readers
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.series import MIN_MESSAGES, Series

MAX_DELAY = 4.0  # s between a stamp and the clock


@dataclass(frozen=True)
class Recording:
    dt: float
    series: list[Series]  # for each sensor, in seconds from the start
    delays: list[float]  # for each sensor: how long after its time a message has nearly always come
    reported: dict[int, Series]  # for each position sensor: the noise that its covariance reports
    rows: Array  # (steps, motion rows)
    sideways: dict[int, Array]  # by each sensor that tells it: the speed to the left in each step
    datum: Datum | None
    warnings: list[str]

    def fixes(self, sensor: int) -> Series:
        times, values = self.series[sensor]
        kept = (times > 0) & (times <= len(self.rows) * self.dt)
        return Series(times[kept], values[kept] @ [1, 1j])

    def until(self, share: float) -> 'Recording':
        count = round(share * len(self.rows))
        sideways = {sensor: speeds[:count] for sensor, speeds in self.sideways.items()}
        return replace(self, rows=self.rows[:count], sideways=sideways)


class _Log:
    """What one sensor's reader makes of its messages."""

    def __init__(self, reader: Reader, start: int) -> None:
        self._reader, self._start = reader, start
        self._times, self._delays = array('d'), array('d')
        self._values, self._extra = array('d'), array('d')
        self.problem = 'too few messages in this part of the bag'  # or the last thing wrong

    def add(self, message: Any, now: int) -> None:
        reader = self._reader
        reader.hear(message, now)
        values, problem = reader.values(message)
        self.problem = problem or self.problem
        stamp = reader.stamp(message, now)
        delay = (now - stamp) / SECOND
        if abs(delay) > MAX_DELAY:
            self.problem = f'stamps are {abs(delay):.1f} s off; set stamp: receive'
            return
        self._times.append((stamp - self._start) / SECOND)
        self._delays.append(delay)
        self._values.extend(values)
        if reader.extra:
            self._extra.append(reader.extra(message))

    def series(self) -> Series:
        values = np.reshape(self._values, (-1, self._reader.width))
        series = Series.of(np.array(self._times), values)
        if len(series.times) < MIN_MESSAGES:
            raise InputError(f'{self._reader.source.key}: {self.problem}')
        return series

    def delay(self) -> float:
        return float(np.quantile(self._delays, 0.99))

    def extra(self) -> Series:
        return Series.of(np.array(self._times), np.array(self._extra))


def record(bag: Bag, config: Config, vehicle: Vehicle, selection: Selection) -> Recording:
    playback = Playback(bag, config, selection)
    readers = vehicle_readers(config, vehicle, bag.describe)
    leg = playback.timeline.longest
    logs = [_Log(reader, leg.start) for reader in readers]
    _fill(logs, bag, config, playback.messages(leg))
    series = [log.series() for log in logs]
    edges = np.arange(0, (leg.end - leg.start) / SECOND, config.dt)
    rows, sideways = _motion(vehicle, series, edges)
    for index, sensor in enumerate(config.sensors):
        if sensor.sideways:
            sideways[index] = logs[index].extra().means(edges)
    return Recording(
        config.dt,
        series,
        delays=[log.delay() for log in logs],
        reported={index: logs[index].extra() for index in vehicle.having('position')},
        rows=rows,
        sideways=sideways,
        datum=next((r.origin.datum for r in readers if isinstance(r, GeodeticReader)), None),
        warnings=playback.warnings,
    )


def _fill(logs: list[_Log], bag: Bag, config: Config, messages: Iterable[Message]) -> None:
    """Give each message to the log of each sensor on its topic."""
    types = {sensor.topic: sensor.type for sensor in config.sensors}
    by_topic: dict[str, list[_Log]] = {topic: [] for topic in types}
    for sensor, log in zip(config.sensors, logs, strict=True):
        by_topic[sensor.topic].append(log)
    for now, topic, data in messages:
        if topic not in types:  # a spoofing flag's
            continue
        try:
            message = bag.definitions.decode(types[topic], data)
        except InputError as error:
            for log in by_topic[topic]:
                log.problem = f'its messages cannot be decoded: {error}'
            continue
        for log in by_topic[topic]:
            log.add(message, now)


def _motion(vehicle: Vehicle, series: list[Series], edges: Array) -> tuple[Array, dict[int, Array]]:
    """The rows, and each pose's speed to the left."""
    rows, sideways = list[Array](), {}
    for index, (part, one) in enumerate(zip(vehicle.parts, series, strict=True)):
        single = Series(one.times, one.values[:, 0])
        if part.role == 'odometry':
            velocity, rate = one.pose_rates(edges, vehicle.max_speed)
            sideways[index] = velocity.imag
            rows += [velocity.real, rate * part.gain]
        elif part.role != 'position':
            rows.append(single.turning(edges) if part.role == 'heading' else single.means(edges))
    return np.reshape(rows, (len(rows), len(edges) - 1)).T, sideways
