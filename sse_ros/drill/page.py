"""drill.html: the conclusion, the tables, and a plot of each row's worst attack."""

from collections.abc import Iterator
from itertools import islice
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
MAX_PLOTS = 30  # of a section


class Plot(NamedTuple):
    title: str
    start: float
    result: str
    errors: Chart
    map: Chart | None


def page(bag: str, done: Drill, record: Record) -> str:
    sections = [
        (
            section,
            list(map(table.line, section.rows)),
            list(islice(_plots(done, record, section), MAX_PLOTS)),
        )
        for section in table.sections(record)
    ]
    template = environment(__package__).get_template('drill.html')
    return template.render(
        bag=bag,
        record=record,
        headline=headline(record),
        sentences=list(conclusion(record)),
        heads=table.HEADS,
        sections=sections,
        key=table.key(record),
    )


def _plots(done: Drill, record: Record, section: table.Section) -> Iterator[Plot]:
    rows = record['rows'] + (record['lasting']['rows'] if record['lasting'] else [])
    outcomes = {
        id(trial): outcome
        for row, group in zip(rows, done.groups(), strict=True)
        for trial, outcome in zip(row['trials'], group, strict=True)
    }
    for row in section.rows:
        trial = max(row['trials'], key=_badness)
        outcome = outcomes[id(trial)]
        title = f'{row["sensor"]}: {table.attack_name(row)}'
        errors = _errors(done, outcome, row['unit'])
        yield Plot(title, trial['start'], table.result_of(trial), errors, _map(done, outcome))


def _badness(trial: Record) -> tuple[int, float]:
    return table.RESULTS.index(table.result_of(trial)), trial['worst_error']['ours'] or 0


def _errors(done: Drill, outcome: Outcome, unit: str) -> Chart:
    trial = outcome.trial
    length, watched = trial.length / SECOND, (trial.length + trial.watched) / SECOND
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
