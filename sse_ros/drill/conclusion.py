"""What a drill comes to, in a few sentences."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sse_ros.drill.record import FILTERS, Record
from sse_ros.drill.table import Section, attack_name, result_of, sections, worst_error
from sse_ros.outputs.units import amount

MAX_NAMED = 3  # sensors or attacks in one sentence; the tables have them all
RESULT_WORDS = {
    'detected': 'Always detected.',
    'partly detected': 'Partly detected, as the alarm was dropped while the attack went on.',
    'missed': 'Missed.',
}
TROUBLES = {  # by the key of a trial
    'locked_out': 'the sensor was still refused long after the attack had ended',
    'blamed': 'a healthy sensor was flagged',
    'past_bound': 'the error was larger than the error bound',
    'without_estimate': 'there was at times no estimate',
}


class Sentence(NamedTuple):
    text: str
    is_warning: bool = False


def headline(record: Record) -> str:
    counts = Counter(map(result_of, _trials(_all_rows(record))))
    total = sum(counts.values())
    if counts['detected'] == total:
        return f'This config detected all {total} simulated attacks.'
    text = f'Of {total} simulated attacks, this config detected {counts["detected"] or "none"}'
    if counts['partly detected']:
        text += f', partly detected {counts["partly detected"]}'
    return f'{text} and missed {counts["missed"] or "none"}.'


def conclusion(record: Record) -> Iterator[Sentence]:
    """What follows the headline."""
    clean, rows = record['clean'], _all_rows(record)
    suspected = sum(result_of(trial) == 'suspected' for trial in _trials(rows))
    if clean['false_alarms']:  # first, as they change how to read the rest
        yield _false_alarms(clean)
    if suspected:
        yield Sentence(f'In {suspected} more, a fault was noticed, but not which sensor had it.')
    if any(_having('detected', row) != row['trials'] for row in rows):  # else the headline says all
        yield from _results(rows)
    for section in sections(record):
        yield from _worst_errors(section)
    yield from _troubles(rows)
    if not clean['false_alarms']:
        yield _false_alarms(clean)
    yield from _not_tried(record)


def _all_rows(record: Record) -> list[Record]:
    """The size of a lasting attack says that it is one."""
    lasting = record['lasting'] or {'rows': []}
    return record['rows'] + [
        row | {'size': f'{row["size"]} for {lasting["attack_seconds"]:g} s'}
        for row in lasting['rows']
    ]


def _trials(rows: list[Record]) -> list[Record]:
    return [trial for row in rows for trial in row['trials']]


def _where(key: str, rows: list[Record]) -> dict[str, list[Record]]:
    """The rows, by what they have for this key."""
    values = dict.fromkeys(row[key] for row in rows)
    return {value: [row for row in rows if row[key] == value] for value in values}


def _having(result: str, row: Record) -> list[Record]:
    return [trial for trial in row['trials'] if result_of(trial) == result]


def _results(rows: list[Record]) -> Iterator[Sentence]:
    """Which attacks were always detected, and which at times were not."""
    for result, words in RESULT_WORDS.items():
        is_good = result == 'detected'
        clauses = []
        for sensor, own in _where('sensor', rows).items():
            clause = _always(own) if is_good else _at_times(result, own)
            clauses += [f'On {sensor}: {clause}.'] if clause else []
        more = ['The tables have the other sensors.'] if len(clauses) > MAX_NAMED else []
        if clauses:
            yield Sentence(' '.join([words, *clauses[:MAX_NAMED], *more]), is_warning=not is_good)


def _always(rows: list[Record]) -> str:
    detected = [row for row in rows if _having('detected', row) == row['trials']]
    return 'every attack' if detected == rows else ', '.join(map(attack_name, detected))


def _at_times(result: str, rows: list[Record]) -> str:
    failed = [(row, _having(result, row)) for row in rows if _having(result, row)]
    attacks = [f'{attack_name(row)} ({len(some)} of {len(row["trials"])})' for row, some in failed]
    error = worst_error([t for _, some in failed for t in some], 'ours', rows[0]['unit'])
    return f'{", ".join(attacks)}; worst error {error}' if failed else ''


def _attack_in_words(row: Record, trial: Record) -> str:
    return f'{row["sensor"]}, {attack_name(row)}, from {trial["start"]:.0f} s'


def _worst_errors(section: Section) -> Iterator[Sentence]:
    """One for each unit, as errors in different units cannot be compared."""
    for unit, rows in _where('unit', section.rows).items():
        attacks = [(row, t) for row in rows for t in row['trials'] if t['worst_error']['ours']]
        if not attacks:
            continue
        worst = _attack_in_words(*max(attacks, key=lambda one: one[1]['worst_error']['ours']))
        ours, ungated, gated = (worst_error(_trials(rows), which, unit) for which in FILTERS)
        text = f'{section.title}: the worst error was {ours} ({worst}).'
        text += f" A Kalman filter's was {ungated}, or {gated} with an outlier test."
        if section.is_lasting:
            floor = worst_error(_trials(_where('kind', rows).get('dropout', [])), 'ours', unit)
            text += f' Jamming, which nothing can prevent, cost {floor}.'
        yield Sentence(text)


def _troubles(rows: list[Record]) -> Iterator[Sentence]:
    for key, words in TROUBLES.items():
        attacks = [_attack_in_words(row, t) for row in rows for t in row['trials'] if t[key]]
        if attacks:
            distinct = list(dict.fromkeys(attacks))  # a drift is tried both ways
            more = ['and more'] if len(distinct) > MAX_NAMED else []
            named = '; '.join(distinct[:MAX_NAMED] + more)
            text = f'In {len(attacks)} of {len(_trials(rows))} attacks, {words}: {named}.'
            yield Sentence(text, is_warning=True)


def _false_alarms(clean: Record) -> Sentence:
    alarms = clean['false_alarms']
    text = f'False alarms in {clean["seconds"]:.0f} s with no attack: '
    if alarms:
        sensors = ', '.join(sorted({alarm['sensor'] for alarm in alarms}))
        longest = max(alarm['seconds'] for alarm in alarms)
        text += f'{len(alarms)}, on {sensors}; the longest lasted {longest:.1f} s.'
    else:
        text += 'none.'
    if clean['worst_error'] and clean['worst_error']['ours'] is not None:
        text += f' The worst error then was {amount(clean["worst_error"]["ours"], "m")}.'
    if alarms:
        text += ' Check that the bag is clean: an attack during a false alarm counts as missed.'
    return Sentence(text, is_warning=bool(alarms))


def _not_tried(record: Record) -> Iterator[Sentence]:
    if record['lasting'] and not record['lasting']['rows']:
        seconds, least = (record['lasting'][key] for key in ('attack_seconds', 'least_bag_seconds'))
        text = f'Attacks of {seconds:g} s can cost far more. They need a bag of {least:g} s'
        yield Sentence(f'{text}, so they were not tried.', is_warning=True)
    if record['clean']['unheard']:
        sensors = ', '.join(record['clean']['unheard'])
        yield Sentence(f'Silent in this bag, so not tested: {sensors}.', is_warning=True)
    if record['without_effect']:
        yield Sentence(f'Attacks left out, as they changed no reading: {record["without_effect"]}.')
    if record['trusted']:
        sensors = ', '.join(record['trusted'])
        yield Sentence(f'Assumed to be healthy, so not attacked: {sensors}.')
