"""report.html: one file, with no script and nothing to fetch."""

from base64 import b64encode
from datetime import datetime, timezone
from importlib.resources import files
from typing import Any

from jinja2 import Environment

from sse_ros.config.config import Config
from sse_ros.forensics.report.history import History
from sse_ros.forensics.report.plots import MAX_PANELS, figures

MAX_ROWS = 200


def render(bag: str, record: dict[str, Any], config: Config, history: History) -> str:
    """`record` is the content of incidents.json."""
    text = files(__package__).joinpath('page.html').read_text(encoding='utf-8')
    return (
        Environment(autoescape=True, trim_blocks=True)
        .from_string(text)
        .render(
            bag=bag,
            record=record,
            clean=not (record['incidents'] or record['warnings']),
            date=f'{datetime.fromtimestamp(record["start"], timezone.utc):%Y-%m-%d %H:%M:%S} UTC',
            figures={
                name: b64encode(svg).decode() for name, svg in figures(config, history).items()
            },
            max_rows=MAX_ROWS,
            cut=MAX_PANELS if max(len(config.states), len(config.sensors)) > MAX_PANELS else 0,
        )
    )
