"""fleet.csv and index.html."""

import csv
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from sse_ros import __version__
from sse_ros.fleet.charts import charts
from sse_ros.fleet.places import survey
from sse_ros.fleet.rows import RESULTS, BagResult, utc
from sse_ros.forensics.files.tables import as_text
from sse_ros.pages.templates import environment

BAGS, TABLE, PAGE = 'bags', 'fleet.csv', 'index.html'  # in the output folder
COLUMNS = ('bag', 'result', 'finding', 'start_utc', 'seconds', 'incidents', 'warnings', 'report')
IN_WORDS = {'incidents': 'with incidents', 'warnings': 'with warnings'}


def tally(rows: Sequence[BagResult]) -> str:
    counts = Counter(row.result for row in rows)
    found = [result for result in RESULTS if counts[result]]
    parts = [f'{counts[result]:,} {IN_WORDS.get(result, result)}' for result in found]
    noun = 'bag' if len(rows) == 1 else 'bags'
    return f'{len(rows):,} {noun}: {", ".join(parts)}.'


def write_table(path: Path, rows: Sequence[BagResult]) -> None:
    with path.open('w', encoding='utf-8', errors='backslashreplace', newline='') as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        for row in rows:
            writer.writerow({column: as_text(text) for column, text in _cells(row).items()})


def _cells(row: BagResult) -> dict[str, str]:
    cells = {'bag': row.bag, 'result': row.result, 'finding': row.finding}
    if row.result == 'failed':
        return cells
    return cells | {
        'start_utc': '' if row.start is None else utc(row.start, '%Y-%m-%dT%H:%M:%SZ'),
        'seconds': f'{row.seconds:.1f}',
        'incidents': str(row.incidents),
        'warnings': '; '.join(row.warnings),
        'report': _report(row.bag),
    }


def write_page(path: Path, root: Path, rows: Sequence[BagResult]) -> None:
    """One file, with no script and nothing to fetch."""
    sightings = [(row.bag, event) for row in rows for event in row.events]
    found = survey(sightings)
    page = environment(__package__).get_template('index.html')
    parts = page.generate(
        root=root.name,
        version=__version__,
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
