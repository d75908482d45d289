"""fleet.csv and index.html."""

import csv
import os
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from sse_ros.fleet.charts import charts
from sse_ros.fleet.output import BAGS
from sse_ros.fleet.places import survey
from sse_ros.fleet.rows import RESULTS, Row, utc
from sse_ros.forensics.exports import as_text
from sse_ros.forensics.report.page import environment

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
            if row.result != 'failed':
                start = '' if row.start is None else utc(row.start, '%Y-%m-%dT%H:%M:%SZ')
                cells[3:6] = start, f'{row.seconds:.1f}', str(row.incidents)
                cells[6:] = '; '.join(row.warnings), _report(row.bag)
            writer.writerow(map(as_text, cells))


def write_page(path: Path, root: Path, rows: Sequence[Row]) -> None:
    """One file, with no script and nothing to fetch."""
    sightings = [(row.bag, event) for row in rows for event in row.events]
    found = survey(sightings)
    page = environment().from_string(files(__package__).joinpath('index.html').read_text('utf-8'))
    parts = page.generate(
        root=root.name,
        tally=tally(rows),
        rows=rows,
        survey=found,
        charts=charts(found),
        plotted=len(sightings),
        undated=sum(event.start is None for _, event in sightings),
        utc=utc,
        link=lambda bag: quote(os.fsencode(_report(bag))),
    )
    with path.open('w', encoding='utf-8', errors='backslashreplace') as file:
        file.writelines(parts)


def _report(bag: str) -> str:
    return Path(BAGS, bag, 'report.html').as_posix()
