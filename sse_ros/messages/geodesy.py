"""Latitude, longitude and altitude on WGS 84, as metres east, north and up of a datum."""

from collections.abc import Sequence
from math import cos, radians, sin, sqrt

import numpy as np

RADIUS = 6378137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


def _earth_centred(latitude: float, longitude: float, altitude: float) -> tuple[float, ...]:
    lat, lon = radians(latitude), radians(longitude)
    normal = RADIUS / sqrt(1 - ECCENTRICITY_SQUARED * sin(lat) ** 2)
    across = (normal + altitude) * cos(lat)
    height = (normal * (1 - ECCENTRICITY_SQUARED) + altitude) * sin(lat)
    return across * cos(lon), across * sin(lon), height


class Datum:
    def __init__(self, latitude: float, longitude: float, altitude: float) -> None:
        self.altitude = altitude
        self._place = latitude, longitude, altitude
        self._origin = _earth_centred(*self._place)
        lat, lon = radians(latitude), radians(longitude)
        self._axes = (
            (-sin(lon), cos(lon), 0.0),
            (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat)),
            (cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)),
        )

    def local(self, latitude: float, longitude: float, altitude: float) -> list[float]:
        (x, y, z), (x0, y0, z0) = _earth_centred(latitude, longitude, altitude), self._origin
        return [a * (x - x0) + b * (y - y0) + c * (z - z0) for a, b, c in self._axes]

    def geodetic(self, local: Sequence[float]) -> list[float]:
        """The inverse of `local`, by Newton's method."""
        place, steps = np.array(self._place), np.array([1e-6, 1e-6, 0.1])
        for _ in range(8):
            here = np.array(self.local(*place))
            if np.abs(local - here).max() < 1e-7:
                break
            slopes = np.array([self.local(*moved) for moved in place + np.diag(steps)]) - here
            place += steps * np.linalg.solve(slopes.T, local - here)
        return place.tolist()
