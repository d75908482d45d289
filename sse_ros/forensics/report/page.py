"""report.html: one file, with no script and nothing to fetch."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader

from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.report.figures import MAX_PANELS, Figures
from sse_ros.forensics.report.history import STANDINGS, History
from sse_ros.forensics.report.track import track

MAX_ROWS = 200
MAX_MAPPED = 6  # incidents


@cache
def environment() -> Environment:
    """A template from it may extend base.html, which has the style of pages and charts."""
    return Environment(loader=PackageLoader(__package__, ''), autoescape=True, trim_blocks=True)


def gravest(incidents: list[dict[str, Any]], count: int) -> list[int]:
    """The indices of so many, in order."""
    return sorted(sorted(range(len(incidents)), key=lambda i: -incidents[i]['gravity'])[:count])


def report(
    bag: str,
    record: dict[str, Any],
    history: History,
    incidents: list[Incident],
    deviations: list[list[str]],
) -> str:
    """`record` is the content of incidents.json, and `deviations` are each incident's in words."""
    config, told, figures = history.config, record['incidents'], Figures(history)
    mapped = {i + 1: incidents[i] for i in gravest(told, MAX_MAPPED)}
    return (
        environment()
        .get_template('page.html')
        .render(
            bag=bag,
            record=record,
            config=config,
            standings=STANDINGS,
            timeline=figures.timeline(),
            track=track(history, mapped),
            mapped=len(mapped),
            rows=[(i + 1, told[i], deviations[i]) for i in gravest(told, MAX_ROWS)],
            states=figures.states(),
            deviations=figures.deviations(),
            cut=MAX_PANELS if max(len(config.states), len(config.sensors)) > MAX_PANELS else 0,
        )
    )
