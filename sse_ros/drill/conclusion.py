"""What a drill comes to, in a few sentences."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sse_ros.drill.record import FILTERS, Record
from sse_ros.drill.table import Section, attack_name, kind_name, result_of, sections, worst_error
from sse_ros.outputs.units import amount

MAX_NAMED = 3  # sensors or attacks in one sentence; the tables have them all
FAILURES = {  # by the result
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
    yield from _detected(rows)
    yield from _failures(rows)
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


def _always_detected(row: Record) -> bool:
    return len(_having('detected', row)) == len(row['trials'])


def _detected(rows: list[Record]) -> Iterator[Sentence]:
    flawless, clauses = [], []
    for sensor, own in _where('sensor', rows).items():
        if all(map(_always_detected, own)):
            flawless.append(sensor)
        elif any(map(_always_detected, own)):
            clauses.append(f'On {sensor}: {", ".join(_detected_attacks(own))}.')
    if flawless and not all(map(_always_detected, rows)):  # else the headline says so
        clauses.insert(0, f'On {", ".join(flawless)}: every attack.')
    if clauses:
        yield Sentence(f'Always detected. {_the_first(clauses)}')


def _detected_attacks(rows: list[Record]) -> Iterator[str]:
    """Sizes of one kind are told together."""
    for kind, same_kind in groupby(rows, key=lambda row: row['kind']):
        detected = list(filter(_always_detected, same_kind))
        if len(detected) == 1:
            yield attack_name(detected[0])
        elif detected:
            yield f'{kind_name(kind)} ({", ".join(row["size"] for row in detected)})'


def _failures(rows: list[Record]) -> Iterator[Sentence]:
    for result, words in FAILURES.items():
        clauses = []
        for sensor, own in _where('sensor', [r for r in rows if _having(result, r)]).items():
            attacks = ', '.join(
                f'{attack_name(row)} ({len(_having(result, row))} of {len(row["trials"])})'
                for row in own
            )
            failed = [trial for row in own for trial in _having(result, row)]
            error = worst_error(failed, 'ours', own[0]['unit'])
            clauses.append(f'On {sensor}: {attacks}; worst error {error}.')
        if clauses:
            yield Sentence(f'{words} {_the_first(clauses)}', is_warning=True)


def _the_first(clauses: list[str]) -> str:
    more = ['The tables have the other sensors.'] if len(clauses) > MAX_NAMED else []
    return ' '.join(clauses[:MAX_NAMED] + more)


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
            more = ['and more'] if len(attacks) > MAX_NAMED else []
            named = '; '.join(attacks[:MAX_NAMED] + more)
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
