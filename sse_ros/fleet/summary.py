"""fleet.csv and index.html."""

import csv
import os
from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timezone
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment

from sse_ros.fleet.output import BAGS
from sse_ros.fleet.rows import RESULTS, Row
from sse_ros.forensics.exports import _text

COLUMNS = ('bag', 'result', 'finding', 'start_utc', 'seconds', 'incidents', 'warnings', 'report')
TOLD = ('with incidents', 'failed', 'with warnings', 'clean')  # of RESULTS


def tally(rows: Sequence[Row]) -> str:
    counts = Counter(row.result for row in rows)
    parts = (f'{counts[r]:,} {told}' for r, told in zip(RESULTS, TOLD, strict=True) if counts[r])
    return f'{len(rows):,} bag{"s" * (len(rows) != 1)}: {", ".join(parts)}.'


def write_table(path: Path, rows: Sequence[Row]) -> None:
    with path.open('w', encoding='utf-8', errors='backslashreplace', newline='') as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for row in rows:
            cells = [row.bag, row.result, row.finding, '', '', '', '', '']
            if row.start is not None:
                cells[3:6] = _utc(row.start, 'T') + 'Z', f'{row.seconds:.1f}', str(row.incidents)
                cells[6:] = '; '.join(row.warnings), _report(row.bag)
            writer.writerow(map(_text, cells))


def write_page(path: Path, root: Path, rows: Sequence[Row]) -> None:
    """One file, with no script and nothing to fetch."""
    places, pictures, unplaced = [], {}, 0
    if sightings := [(row.bag, event) for row in rows for event in row.events]:
        from sse_ros.fleet.charts import charts  # these two are slow to import
        from sse_ros.fleet.places import survey

        found = survey(sightings)
        places, unplaced = found.places, len(found.unplaced)
        pictures = {name: b64encode(svg).decode() for name, svg in charts(found).items()}
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {'utc': _utc, 'link': lambda bag: quote(os.fsencode(_report(bag)))}
    page = environment.from_string(files(__package__).joinpath('index.html').read_text('utf-8'))
    parts = page.generate(
        root=root.name,
        tally=tally(rows),
        rows=rows,
        places=places,
        pictures=pictures,
        plotted=len(sightings),
        unplaced=unplaced,
    )
    with path.open('w', encoding='utf-8', errors='backslashreplace') as file:
        file.writelines(parts)


def _report(bag: str) -> str:
    return Path(BAGS, bag, 'report.html').as_posix()


def _utc(seconds: float, between: str = ' ') -> str:
    return f'{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d{between}%H:%M:%S}'
