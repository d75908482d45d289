"""A drill's record in words, for the terminal and for the page."""

from collections.abc import Iterator
from typing import Any

from sse_ros.forensics.units import amount

HEADS = ('sensor', 'attack', 'named', 'delay', 'recovery', 'error', 'Kalman', 'gated')


def cells(row: dict[str, Any]) -> list[str]:
    named = f'{row["named"]}/{len(row["trials"])}'
    delay, recovery = row['median_delay'], row['worst_recovery']
    return [
        row['sensor'],
        f'{row["kind"]} {row["size"]}'.strip(),
        named + (f' +{row["suspected"]}?' if row['suspected'] else ''),
        '-' if delay is None else f'{delay:.1f} s',
        'not yet' if recovery is None else f'{recovery:.1f} s',
        *('-' if x is None else amount(x, row['unit']) for x in row['worst_error'].values()),
    ]


def table(record: dict[str, Any]) -> Iterator[str]:
    lines = [list(HEADS), *map(cells, record['rows'])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pairs = enumerate(zip(line, widths, strict=True))
        yield '  '.join(x.ljust(n) if i < 3 else x.rjust(n) for i, (x, n) in pairs)


def findings(record: dict[str, Any]) -> Iterator[str]:
    """What the table does not show, the clean run first."""
    clean, alarms = record['clean'], record['clean']['false_alarms']
    if alarms:
        names, longest = sorted({a['sensor'] for a in alarms}), max(a['seconds'] for a in alarms)
        yield (
            f'False alarms in {clean["seconds"]:.0f} s of the clean run: {len(alarms)}, on '
            f'{", ".join(names)}; the longest lasts {longest:.1f} s.'
        )
    else:
        yield f'False alarms in {clean["seconds"]:.0f} s of the clean run: none.'
    if clean['unheard']:
        yield f'Never heard, so not tried: {", ".join(clean["unheard"])}.'
    trials = [trial for row in record['rows'] for trial in row['trials']]
    for key, text in (
        ('locked_out', 'The sensor was still refused long after'),
        ('blamed', 'An honest sensor was named in'),
        ('past_bound', 'The error passed its bound in'),
        ('without_estimate', 'There was at times no estimate in'),
    ):
        if count := sum(bool(trial[key]) for trial in trials):
            yield f'{text} {count} of {len(trials)} attacks.'
    if record['trusted']:
        yield f'Trusted, so not attacked: {", ".join(record["trusted"])}.'


def key(record: dict[str, Any]) -> Iterator[str]:
    seconds = record['attack_seconds']
    measure = (
        'distance from the honest fixes'
        if record['clean']['worst_error']
        else 'shift of what that sensor should read'
    )
    yield f'named: attacks of {seconds:.3g} s in which the sensor was named; +N? only suspected'
    yield 'delay: the median time until it was named'
    yield f'recovery: the longest time until it was believed again, of {seconds / 2:.3g} s watched'
    yield f'error: the worst {measure}'
    yield f'Kalman, gated: that of a Kalman filter, and with its best gate ({record["gate"]:g} σ)'
