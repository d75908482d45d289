"""A drill's table, for the terminal and for the page."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from sse_ros.drill.record import Record
from sse_ros.outputs.units import amount

HEADS = ('delay', 'recovery', 'error', 'Kalman', '+test', '2nd half')  # of a line's figures
RESULTS = ('detected', 'suspected', 'missed')  # the best first
KIND_NAMES = {'jam_then_jump': 'jump after jamming', 'replay': 'repeat'}
NOTHING = '-'


class Line(NamedTuple):
    sensor: str
    attack: str
    result: str  # the worst that any of its trials had
    counts: str  # of each result, in words
    figures: list[str]


def kind_name(kind: str) -> str:
    return KIND_NAMES.get(kind, kind.replace('_', ' '))


def attack_name(row: Record) -> str:
    return f'{kind_name(row["kind"])} {row["size"]}'.strip()


def result_of(trial: Record) -> str:
    if trial['named_after'] is not None:
        return 'detected'
    return 'missed' if trial['doubted_after'] is None else 'suspected'


def worst_error(trials: Iterable[Record], which: str = 'ours') -> float | None:
    """Of one filter. None if no error is known."""
    errors = (trial['worst_error'][which] for trial in trials)
    return max((error for error in errors if error is not None), default=None)


def line(row: Record) -> Line:
    results = [result_of(trial) for trial in row['trials']]
    found = [result for result in RESULTS if result in results]
    counts = ', '.join(f'{results.count(result)} {result}' for result in found)
    late = worst_error(trial for trial in row['trials'] if not trial['early'])
    worst, delay = row['worst_error'], row['median_delay']
    errors = worst['ours'], worst['kalman'], worst['gated_kalman'], late
    figures = [
        NOTHING if delay is None else f'{delay:.1f} s',
        _recovery(row),
        *(NOTHING if error is None else amount(error, row['unit']) for error in errors),
    ]
    return Line(row['sensor'], attack_name(row), found[-1], counts, figures)


def _recovery(row: Record) -> str:
    """There is no recovery from what was not detected."""
    times = [trial['recovered_after'] for trial in row['trials'] if result_of(trial) == 'detected']
    if not times:
        return NOTHING
    return 'not yet' if None in times else f'{max(times):.1f} s'


def table(record: Record) -> Iterator[str]:
    """A block for each sensor, and a blank line after each."""
    blocks = []
    for sensor, lines in groupby(map(line, record['rows']), key=lambda one: one.sensor):
        body = [[f'  {one.attack}', *one.figures, one.counts] for one in lines]
        blocks.append([[sensor, *HEADS, 'result'], *body])
    columns = zip(*(cells for block in blocks for cells in block), strict=True)
    name_width, *widths, _ = (max(map(len, column)) for column in columns)
    for block in blocks:
        for name, *figures, counts in block:
            yield '  '.join([name.ljust(name_width), *map(str.rjust, figures, widths), counts])
        yield ''


def key(record: Record) -> Iterator[tuple[str, str]]:
    """Each heading, and what it means."""
    seconds = record['attack_seconds']
    measure = 'change that the attack made to the estimate of what that sensor measures'
    if record['clean']['worst_error']:
        measure = 'distance from the true fixes'
    yield 'delay', f'the median time until detection, in an attack of {seconds:.3g} s'
    watched = f'{seconds / 2:.3g} s are watched'
    yield 'recovery', f'the longest time until a detected sensor was accepted again; {watched}'
    yield 'error', f'the largest {measure}'
    test = f'its best outlier test ({record["gate"]:g} σ)'
    yield 'Kalman, +test', f'the same for a plain Kalman filter, and for one with {test}'
    yield '2nd half', "the estimate's error over the attacks in the bag's second half alone"
