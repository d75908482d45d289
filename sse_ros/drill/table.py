"""A drill's tables, for the terminal and for the page."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from statistics import median
from typing import NamedTuple

from sse_ros.drill.record import FILTERS, Record
from sse_ros.outputs.units import amount

HEADS = ('delay', 'recovery', 'error', 'Kalman', '+test')  # of a line's figures
RESULTS = ('detected', 'partly detected', 'suspected', 'missed')  # the best first
KIND_NAMES = {'replay': 'repeat', 'dropout': 'jamming'}  # `sse inject` knows both
NOTHING = '-'


class Section(NamedTuple):
    """Attacks that can be compared. Its rows have only those trials."""

    title: str
    rows: list[Record]
    is_lasting: bool = False


class Line(NamedTuple):
    sensor: str
    attack: str
    result: str  # the worst that any of its trials had
    counts: str  # of each result, in words
    figures: list[str]


def sections(record: Record) -> list[Section]:
    """A vehicle has learnt little early in a bag, so those attacks are shown apart."""
    usual = f'Attacks of {record["attack_seconds"]:.3g} s'
    if not record['clean']['worst_error']:
        return [Section(usual, record['rows'])]
    found = [
        Section(f"{usual} in the bag's second half", _having(record['rows'], early=False)),
        Section(f'{usual} early in the bag', _having(record['rows'], early=True)),
    ]
    if record['lasting']:
        title = f'Attacks of {record["lasting"]["attack_seconds"]:g} s'
        found.append(Section(title, record['lasting']['rows'], is_lasting=True))
    return [section for section in found if section.rows]


def _having(rows: list[Record], *, early: bool) -> list[Record]:
    parts = [row | {'trials': [t for t in row['trials'] if t['early'] == early]} for row in rows]
    return [row for row in parts if row['trials']]


def attack_name(row: Record) -> str:
    kind = KIND_NAMES.get(row['kind'], row['kind'].replace('_', ' '))
    return ' '.join([kind, *row['size'].split()])


def result_of(trial: Record) -> str:
    if trial['named_after'] is not None:
        return 'detected' if trial['dropped_after'] is None else 'partly detected'
    return 'missed' if trial['doubted_after'] is None else 'suspected'


def worst_error(trials: Iterable[Record], which: str, unit: str) -> str:
    """Of one filter."""
    errors = (trial['worst_error'][which] for trial in trials)
    known = [error for error in errors if error is not None]
    return amount(max(known), unit) if known else NOTHING


def line(row: Record) -> Line:
    results = Counter(map(result_of, row['trials']))
    found = [result for result in RESULTS if results[result]]
    counts = ', '.join(f'{results[result]} {result}' for result in found)
    flagged = [trial for trial in row['trials'] if trial['named_after'] is not None]
    delay = f'{median(t["named_after"] for t in flagged):.1f} s' if flagged else NOTHING
    refused = flagged + [trial for trial in row['trials'] if trial['locked_out']]
    recoveries, recovery = [trial['recovered_after'] for trial in refused], NOTHING
    if refused:
        recovery = 'not yet' if None in recoveries else f'{max(recoveries):.1f} s'
    errors = [worst_error(row['trials'], which, row['unit']) for which in FILTERS]
    return Line(row['sensor'], attack_name(row), found[-1], counts, [delay, recovery, *errors])


def table(section: Section) -> Iterator[str]:
    """Its title, a block for each sensor, and a blank line."""
    rows = []
    for sensor, lines in groupby(map(line, section.rows), key=lambda one: one.sensor):
        rows.append([sensor, *HEADS, 'result'])
        rows += [[f'  {one.attack}', *one.figures, one.counts] for one in lines]
    name_width, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    yield f'{section.title}:'
    for name, *figures, counts in rows:
        yield '  '.join([name.ljust(name_width), *map(str.rjust, figures, widths), counts])
    yield ''


def key(record: Record) -> Iterator[tuple[str, str]]:
    """Each heading, and what it means."""
    measure = 'change that the attack made to the estimate of what that sensor measures'
    if record['clean']['worst_error']:
        measure = 'distance from the true fixes'
    yield 'delay', 'the median time until the sensor was flagged'
    yield 'recovery', 'the longest time from the end of the attack until it was accepted again'
    yield 'error', f'the largest {measure}'
    test = f'its best outlier test ({record["gate"]:g} σ)'
    yield 'Kalman, +test', f'the same for a plain Kalman filter, and for one with {test}'
