"""report.html: one file, with no script and nothing to fetch."""

from typing import Any

from sse_ros.forensics.findings.describer import Describer
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.history import History
from sse_ros.forensics.live.models import STANDINGS
from sse_ros.forensics.report.figures import MAX_PANELS, Figures
from sse_ros.forensics.report.track import track
from sse_ros.pages.templates import environment

MAX_ROWS = 200
MAX_MAPPED = 6  # incidents


def severest(incidents: list[dict[str, Any]], count: int) -> list[int]:
    """The indices of the `count` most severe, in order of time."""
    return sorted(sorted(range(len(incidents)), key=lambda i: -incidents[i]['gravity'])[:count])


def utc_in_words(start: str | None, end: str | None = None) -> str:
    """A time or a span from ISO 8601, to a tenth of a second; '' if the date is unknown."""
    if start is None:
        return ''
    first, last = (
        time[: len('2000-01-01T00:00:00.0')].split('T') for time in (start, end or start)
    )
    if first == last:
        return f'{" ".join(first)} UTC'
    same_day = first[0] == last[0]
    return f'{" ".join(first)} to {last[1] if same_day else " ".join(last)} UTC'


def report(
    record: dict[str, Any], history: History, incidents: list[Incident], describer: Describer
) -> str:
    """`record` is the content of incidents.json."""
    config, records, figures = history.config, record['incidents'], Figures(history)
    mapped = {i + 1: incidents[i] for i in severest(records, MAX_MAPPED)}
    rows = [
        (i + 1, records[i], describer.deviations(incidents[i])) for i in severest(records, MAX_ROWS)
    ]
    worst = [incidents[i] for i in severest(records, 1) if incidents[i].result != 'unconfirmed']
    is_cut = max(len(config.states), len(config.sensors)) > MAX_PANELS
    template = environment(__package__).get_template(
        'vehicle.html' if config.vehicle else 'linear.html'
    )
    return template.render(
        record=record,
        config=config,
        utc=utc_in_words,
        finding_utc=utc_in_words(*describer.span_utc(worst[0])) if worst else '',
        standings=STANDINGS,
        timeline=figures.timeline(incidents),
        has_hindsight=history.smoothed is not None,
        track=track(history, mapped),
        mapped=len(mapped),
        rows=rows,
        states=figures.states(),
        deviations=figures.deviations(),
        cut=MAX_PANELS if is_cut else 0,
    )
