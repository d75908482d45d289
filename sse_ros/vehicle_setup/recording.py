"""A drive as a vehicle's config reads it."""

from array import array
from dataclasses import dataclass, replace

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.roles import GeodeticReader, make_readers
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.series import Series

MIN_MESSAGES = 10


@dataclass(frozen=True)
class Recording:
    dt: float
    series: list[Series]  # for each sensor, in seconds from the start
    delays: list[float]  # for each sensor: how long after its time a message has nearly always come
    reported: dict[int, Series]  # for each position sensor: the noise that its covariance reports
    rows: Array  # (steps, motion rows)
    datum: Datum | None
    warnings: list[str]

    def fixes(self, sensor: int) -> Series:
        times, values = self.series[sensor]
        kept = (times > 0) & (times <= len(self.rows) * self.dt)
        return Series(times[kept], values[kept] @ [1, 1j])

    def until(self, share: float) -> 'Recording':
        return replace(self, rows=self.rows[: round(share * len(self.rows))])


def record(bag: Bag, config: Config, vehicle: Vehicle, selection: Selection) -> Recording:
    playback, readers = Playback(bag, config, selection), make_readers(config, bag.describe)
    tables, problems = [array('d') for _ in readers], [''] * len(readers)
    reports = {index: array('d') for index in vehicle.having('position')}
    by_topic: dict[str, list[int]] = {}
    for index, sensor in enumerate(config.sensors):
        by_topic.setdefault(sensor.topic, []).append(index)
    leg = playback.timeline.longest
    for now, topic, data in playback.messages(leg):
        try:
            message = bag.definitions.decode(config.sensors[by_topic[topic][0]].type, data)
        except InputError:
            continue
        for index in by_topic[topic]:
            stamp, (values, problem) = (
                readers[index].stamp(message, now),
                readers[index].values(message),
            )
            if abs(now - stamp) > 4 * SECOND:
                problem = f'stamps are {abs(now - stamp) / SECOND:.1f} s off; set stamp: receive'
            else:
                tables[index].extend(
                    [(stamp - leg.start) / SECOND, (now - stamp) / SECOND, *values]
                )
                if reported_noise := readers[index].reported_noise:
                    reports[index].extend([(stamp - leg.start) / SECOND, reported_noise(message)])
            problems[index] = problem or problems[index]
    series, delays = [], []
    for reader, numbers, problem in zip(readers, tables, problems, strict=True):
        table = np.array(numbers).reshape(-1, 2 + reader.width)
        if (
            len(table) < MIN_MESSAGES
            or len((one := Series.of(table[:, 0], table[:, 2:])).times) < MIN_MESSAGES
        ):
            cause = problem or 'too few messages in this part of the bag'
            raise InputError(f'{reader.source.key}: {cause}')
        series.append(one)
        delays.append(float(np.quantile(table[:, 1], 0.99)))
    edges = np.arange(0, (leg.end - leg.start) / SECOND, config.dt)
    rows: list[Array] = []
    for part, one in zip(vehicle.parts, series, strict=True):
        single = Series(one.times, one.values[:, 0])
        if part.role == 'odometry':
            speed, rate = one.pose_rates(edges)
            rows += [speed, rate * part.gain]
        elif part.role != 'position':
            rows.append(single.turning(edges) if part.role == 'heading' else single.means(edges))
    datum = next((r.origin.datum for r in readers if isinstance(r, GeodeticReader)), None)
    table = np.reshape(rows, (len(rows), len(edges) - 1)).T
    reported = {index: Series.of(*np.reshape(pairs, (-1, 2)).T) for index, pairs in reports.items()}
    return Recording(config.dt, series, delays, reported, table, datum, playback.warnings)
