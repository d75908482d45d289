"""drill.html: the table, and the middling attack of each of its rows."""

from importlib.resources import files
from typing import Any

import numpy as np

from sse_ros.drill import table
from sse_ros.drill.drill import Drill
from sse_ros.drill.scores import Outcome
from sse_ros.forensics.report.chart import Chart
from sse_ros.forensics.report.figures import limits, titled
from sse_ros.forensics.report.page import environment
from sse_ros.forensics.report.track import plan_view

STYLES = ('estimate thick', 'plain', 'gated')
MAX_PLOTS = 60


def page(bag: str, done: Drill, record: dict[str, Any]) -> str:
    plots = []
    for row, group in list(zip(record['rows'], done.groups(), strict=True))[:MAX_PLOTS]:
        middling = sorted(group, key=lambda one: np.nan_to_num(one.worst[0]))[len(group) // 2]
        title = ': '.join(table.cells(row)[:2])
        plots.append((title, _errors(done, middling, row['unit']), _map(done, middling)))
    template = files(__package__).joinpath('drill.html').read_text(encoding='utf-8')
    return (
        environment()
        .from_string(template)
        .render(
            bag=bag,
            record=record,
            attacks=len(done.outcomes),
            heads=table.HEADS,
            rows=map(table.cells, record['rows']),
            findings=list(table.findings(record)),
            key=table.key(record),
            plots=plots,
        )
    )


def _errors(done: Drill, outcome: Outcome, unit: str) -> Chart:
    length = done.runs.seconds(outcome.trial.end) - done.runs.seconds(outcome.trial.start)
    sizes = outcome.errors[:, done.filters]
    top = 1.05 * np.nan_to_num(sizes).max(initial=1e-9)
    chart = Chart(
        titled('error', unit),
        (0, 1.5 * length),
        (0, top),
        'height: 11rem',
        'seconds from the start of the attack',
    )
    starts, ends = np.reshape(outcome.doubts, (-1, 2)).T
    chart.spans(starts, ends, 'attacked faint')
    chart.line([length, length], [0, top], 'limit')
    for column, style in reversed(list(zip(sizes.T, STYLES, strict=True))):
        chart.line(outcome.times, column, style)
    return chart


def _map(done: Drill, outcome: Outcome) -> Chart | None:
    if outcome.places is None or not len(outcome.places):
        return None
    tracks = outcome.places[:, [*done.filters, -1]]
    x, y = (limits(axis.ravel(), axis) for axis in (tracks.real, tracks.imag))
    chart = plan_view(x, y, ('x', 'y'), 'm', 11)
    for track, style in reversed(list(zip(tracks.T, (*STYLES, 'reading'), strict=True))):
        chart.line(track.real, track.imag, style)
    return chart
