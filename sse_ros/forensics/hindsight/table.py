"""hindsight.csv: a row for each row of estimates.csv."""

import csv
from collections.abc import Iterator
from functools import cache
from math import isnan
from pathlib import Path

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.exports import as_seconds, as_text
from sse_ros.forensics.hindsight.hindsight import Hindsight
from sse_ros.messages.geodesy import Datum

COLUMNS = ('time', 'x', 'y', 'yaw', 'sigma', 'attacked')
CHUNK = 10_000  # rows at a time, so that memory is flat


def write_table(path: Path, hindsight: Hindsight, datum: Datum | None) -> None:
    config, count = hindsight.config, len(hindsight.stamps)

    @cache
    def names(sensors: tuple[int, ...]) -> str:
        return as_text(','.join(config.names(sensors)))

    with path.open('w', encoding='utf-8', newline='') as file:
        writer = csv.writer(file, lineterminator='\n')
        writer.writerow([*COLUMNS, 'latitude', 'longitude'] if config.geodetic else COLUMNS)
        for start in range(0, count, CHUNK):
            rows = range(start, min(start + CHUNK, count))
            place, yaw, sigma = hindsight.poses(np.array(rows))
            columns: list[Iterator[str]] = [
                map(as_seconds, hindsight.stamps[rows.start : rows.stop])
            ]
            columns += [_cells(place.real, 4), _cells(place.imag, 4)]
            columns += [_cells(yaw, 6), _cells(sigma, 4), map(names, hindsight.attacked(rows))]
            if config.geodetic:
                latitude, longitude = _degrees(place, datum)
                columns += [_cells(latitude, 9), _cells(longitude, 9)]
            writer.writerows(zip(*columns, strict=True))


def _cells(values: Array, decimals: int) -> Iterator[str]:
    layout = f'%.{decimals}f'
    return ('' if isnan(value) else layout % value for value in values.tolist())


def _degrees(places: Array, datum: Datum | None) -> Array:
    """Latitudes, and longitudes."""
    if datum is None:
        return np.full((2, len(places)), np.nan)
    return np.transpose([datum.geodetic((p.real, p.imag, 0.0))[:2] for p in places.tolist()])
