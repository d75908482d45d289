"""estimates.csv and hindsight.csv: tables for a spreadsheet, with a row for each estimate."""

import csv
from collections.abc import Callable, Iterator
from functools import cache
from math import isnan
from pathlib import Path
from typing import TextIO

import numpy as np

from sse_ros.config.config import COLUMNS, Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.hindsight import Hindsight
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate

CHUNK = 10_000  # rows of hindsight at a time, so that memory is flat

Sink = Callable[[Estimate], None]


def as_text(cell: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(('=', '+', '-', '@')) else cell


def as_seconds(stamp: int) -> str:
    return '{}.{:09d}'.format(*divmod(stamp, SECOND))


def estimates_table(file: TextIO, config: Config) -> Sink:
    writer, geodetic = csv.writer(file, lineterminator='\n'), config.geodetic
    states = [name for state in config.states for name in (state, f'{state}_bound')]
    writer.writerow(_header(config, *COLUMNS, *states))

    def write(estimate: Estimate) -> None:
        row: list[str | float] = [as_seconds(estimate.stamp)]
        row += [as_text(estimate.verdict[key]) for key in COLUMNS[1:]]
        bounds = estimate.result.error_bound.tolist()
        for value, bound in zip(estimate.state.tolist(), bounds, strict=True):
            row += ['', ''] if isnan(value) else [value, bound]
        if geodetic:
            row += [f'{x:.9f}' for x in estimate.geodetic[:2]] if estimate.geodetic else ['', '']
        writer.writerow(row)

    return write


def write_hindsight(path: Path, hindsight: Hindsight, rows: range, datum: Datum | None) -> None:
    config = hindsight.config

    @cache
    def names(sensors: tuple[int, ...]) -> str:
        return as_text(','.join(config.names(sensors)))

    with path.open('w', encoding='utf-8', newline='') as file:
        writer = csv.writer(file, lineterminator='\n')
        writer.writerow(_header(config, 'time', 'x', 'y', 'yaw', 'sigma', 'attacked'))
        for start in range(0, len(rows), CHUNK):
            chunk = rows[start : start + CHUNK]
            place, yaw, sigma = hindsight.poses(np.array(chunk))
            columns = [_cells(place.real, 4), _cells(place.imag, 4), _cells(yaw, 6)]
            columns += [_cells(sigma, 4), map(names, hindsight.attacked(chunk))]
            if config.geodetic:
                columns += [_cells(angles, 9) for angles in _degrees(place, datum)]
            times = map(as_seconds, hindsight.stamps[chunk.start : chunk.stop])
            writer.writerows(zip(times, *columns, strict=True))


def _header(config: Config, *names: str) -> Iterator[str]:
    return map(as_text, [*names, 'latitude', 'longitude'] if config.geodetic else names)


def _cells(values: Array, decimals: int) -> Iterator[str]:
    layout = f'%.{decimals}f'
    return ('' if isnan(value) else layout % value for value in values.tolist())


def _degrees(places: Array, datum: Datum | None) -> Array:
    """Latitudes, and longitudes."""
    if datum is None:
        return np.full((2, len(places)), np.nan)
    return np.transpose([datum.geodetic((p.real, p.imag, 0.0))[:2] for p in places.tolist()])
