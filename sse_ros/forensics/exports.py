"""estimates.csv: a table for a spreadsheet, written as the estimates come."""

import csv
from collections.abc import Callable
from math import isnan
from typing import TextIO

from sse_ros.config.config import COLUMNS, Config
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate

Sink = Callable[[Estimate], None]


def as_text(cell: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(('=', '+', '-', '@')) else cell


def as_seconds(stamp: int) -> str:
    return '{}.{:09d}'.format(*divmod(stamp, SECOND))


def table(file: TextIO, config: Config) -> Sink:
    writer = csv.writer(file, lineterminator='\n')
    header = list(COLUMNS)
    for state in config.states:
        header += [state, f'{state}_bound']
    geodetic = config.geodetic
    if geodetic:
        header += ['latitude', 'longitude']
    writer.writerow(map(as_text, header))

    def write(estimate: Estimate) -> None:
        row: list[str | float] = [as_seconds(estimate.stamp)]
        row += [as_text(estimate.verdict[key]) for key in COLUMNS[1:]]
        for value, bound in zip(
            estimate.state.tolist(), estimate.result.error_bound.tolist(), strict=True
        ):
            row += ['', ''] if isnan(value) else [value, bound]
        if geodetic:
            row += [f'{x:.9f}' for x in estimate.geodetic[:2]] if estimate.geodetic else ['', '']
        writer.writerow(row)

    return write
