"""The ground that a robot moves over: which states and rows are a place, and where on Earth."""

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.messages.geodesy import Datum

EARTH = 2e7  # m; nothing on it is farther


class Plane:
    """A place is x + iy. If there is a datum, x is east and y is north."""

    def __init__(self, config: Config) -> None:
        self.datum: Datum | None = None  # a vehicle's is learnt from its estimates
        self._shift = 0j
        self.states = self._geodetic(config) or _named(config)  # x and y, or none
        self.rows: dict[int, list[int]] = {}  # of each sensor that reads a place
        for index, sensor in enumerate(config.sensors):
            read = _reads(sensor)
            if self.states and set(self.states) <= set(read):
                self.rows[index] = [sensor.columns.start + read.index(s) for s in self.states]

    def _geodetic(self, config: Config) -> list[int]:
        """The states that some sensor reads as metres east and north of the config's datum."""
        if config.vehicle or not config.datum:
            return []
        for sensor in config.sensors:
            rows = _east_and_north(sensor)
            if rows:
                self.datum = config.datum
                self._shift = complex(*(sensor.offset[row] for row in rows))
                return [_reads(sensor)[row] for row in rows]
        return []

    def degrees(self, place: complex | None) -> list[float] | None:
        """Latitude and longitude, to a centimetre."""
        if self.datum is None or place is None or not abs(place.real) + abs(place.imag) < 2 * EARTH:
            return None
        place -= self._shift
        return [round(x, 7) for x in self.datum.geodetic([place.real, place.imag, 0.0])[:2]]


def _east_and_north(sensor: Sensor) -> list[int]:
    """Its two rows with those fields, if each reads one state just as it is."""
    ends, read = [path.rpartition('.')[2] for path in sensor.fields], _reads(sensor)
    if 'east' not in ends or 'north' not in ends:
        return []
    rows = [ends.index('east'), ends.index('north')]
    return rows if all(sensor.scale[row] == 1 and read[row] >= 0 for row in rows) else []


def _named(config: Config) -> list[int]:
    named = {name: index for index, name in enumerate(config.states)}
    for axes, x, y in ((config.odometry, 'x', 'y'), (named, 'x', 'y'), (named, 'east', 'north')):
        if x in axes and y in axes:
            return [axes[x], axes[y]]
    return []


def _reads(sensor: Sensor) -> list[int]:
    """The state that each row reads just as it is, or -1."""
    return [int(r.argmax()) if np.count_nonzero(r) == 1 == r.max() else -1 for r in sensor.C]
