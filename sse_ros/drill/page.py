"""drill.html: the conclusion, the table, and a plot of each row's worst attack."""

from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from sse_ros.drill import table
from sse_ros.drill.conclusion import conclusion, headline
from sse_ros.drill.drill import Drill
from sse_ros.drill.record import Record
from sse_ros.drill.scores import Outcome
from sse_ros.messages.stamps import SECOND
from sse_ros.pages.chart import Chart, limits, plan_view, titled
from sse_ros.pages.templates import environment

STYLES = ('estimate thick', 'plain', 'gated')  # of the filters
HEIGHT = 11  # of a plot, in rem
MAX_PLOTS = 60


class Plot(NamedTuple):
    title: str
    start: float
    result: str
    errors: Chart
    map: Chart | None


def page(bag: str, done: Drill, record: Record) -> str:
    template = files(__package__).joinpath('drill.html').read_text(encoding='utf-8')
    return (
        environment()
        .from_string(template)
        .render(
            bag=bag,
            record=record,
            headline=headline(record),
            sentences=list(conclusion(record)),
            heads=table.HEADS,
            lines=[table.line(row) for row in record['rows']],
            key=table.key(record),
            plots=list(_plots(done, record)),
        )
    )


def _plots(done: Drill, record: Record) -> Iterator[Plot]:
    for row, group in zip(record['rows'][:MAX_PLOTS], done.groups(), strict=False):
        trial, outcome = max(zip(row['trials'], group, strict=True), key=_badness)
        yield Plot(
            f'{row["sensor"]}: {table.attack_name(row)}',
            trial['start'],
            table.result_of(trial),
            _errors(done, outcome, row['unit']),
            _map(done, outcome),
        )


def _badness(pair: tuple[Record, Outcome]) -> tuple[bool, float]:
    trial = pair[0]
    return table.result_of(trial) == 'missed', trial['worst_error']['ours'] or 0


def _errors(done: Drill, outcome: Outcome, unit: str) -> Chart:
    trial = outcome.trial
    length, watched = trial.length / SECOND, (trial.span[1] - trial.start) / SECOND
    sizes = outcome.curves.sizes[:, done.filters]
    top = 1.05 * np.nan_to_num(sizes).max(initial=1e-9)
    x_title = 'seconds from the start of the attack'
    chart = Chart(titled('error', unit), (0, watched), (0, top), f'height: {HEIGHT}rem', x_title)
    starts, ends = np.reshape(outcome.refusals, (-1, 2)).T
    chart.spans(starts, ends, 'attacked faint')
    chart.line([length, length], [0, top], 'limit')
    for column, style in reversed(list(zip(sizes.T, STYLES, strict=True))):
        chart.line(outcome.curves.times, column, style)
    return chart


def _map(done: Drill, outcome: Outcome) -> Chart | None:
    places = outcome.curves.places
    if places is None or not len(places):
        return None
    tracks = places[:, [*done.filters, -1]]
    x, y = (limits(axis.ravel(), axis) for axis in (tracks.real, tracks.imag))
    chart = plan_view(x, y, ('x', 'y'), 'm', HEIGHT)
    for track, style in reversed(list(zip(tracks.T, (*STYLES, 'reading'), strict=True))):
        chart.line(track.real, track.imag, style)
    return chart
