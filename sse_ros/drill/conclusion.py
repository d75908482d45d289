"""What a drill comes to, in a few sentences."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sse_ros.drill.record import Record
from sse_ros.drill.table import attack_name, kind_name, result_of, worst_error
from sse_ros.outputs.units import amount

MAX_SENSORS = 3  # that one sentence tells of; the table has them all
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
    counts = Counter(map(result_of, _trials(record['rows'])))
    total = sum(counts.values())
    if counts['detected'] == total:
        return f'This config detected all {total} simulated attacks.'
    text = f'Of {total} simulated attacks, this config detected {counts["detected"] or "none"}'
    text += f' and missed {counts["missed"] or "none"}.'
    if counts['suspected']:
        text += f' In {counts["suspected"]}, a fault was noticed but not which sensor had it.'
    return text


def conclusion(record: Record) -> Iterator[Sentence]:
    """What follows the headline."""
    clean = record['clean']
    if clean['false_alarms']:  # first, as they change how to read the rest
        yield _false_alarms(clean)
    yield from _detected(record['rows'])
    yield from _missed(record['rows'])
    yield from _worst_errors(record)
    yield from _troubles(record['rows'])
    if not clean['false_alarms']:
        yield _false_alarms(clean)
    yield from _not_tried(record)


def _trials(rows: list[Record]) -> list[Record]:
    return [trial for row in rows for trial in row['trials']]


def _by_sensor(rows: list[Record]) -> dict[str, list[Record]]:
    return {name: list(own) for name, own in groupby(rows, key=lambda row: row['sensor'])}


def _always_detected(row: Record) -> bool:
    return bool(row['named'] == len(row['trials']))


def _detected(rows: list[Record]) -> Iterator[Sentence]:
    flawless, clauses = [], []
    for sensor, own in _by_sensor(rows).items():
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


def _missed(rows: list[Record]) -> Iterator[Sentence]:
    clauses = []
    for sensor, own in _by_sensor([row for row in rows if row['missed']]).items():
        attacks = [f'{attack_name(row)} ({row["missed"]} of {len(row["trials"])})' for row in own]
        error = worst_error(trial for trial in _trials(own) if result_of(trial) == 'missed')
        harm = '' if error is None else f', with an error of up to {amount(error, own[0]["unit"])}'
        clauses.append(f'On {sensor}: {", ".join(attacks)}{harm}.')
    if clauses:
        yield Sentence(f'Missed. {_the_first(clauses)}', is_warning=True)


def _the_first(clauses: list[str]) -> str:
    more = ['The table has the other sensors.'] if len(clauses) > MAX_SENSORS else []
    return ' '.join(clauses[:MAX_SENSORS] + more)


def _worst_errors(record: Record) -> Iterator[Sentence]:
    """One for each unit, as errors in different units cannot be compared."""
    known = [row for row in record['rows'] if row['worst_error']['ours'] is not None]
    for unit in dict.fromkeys(row['unit'] for row in known):
        rows = [row for row in known if row['unit'] == unit]
        worst = max(rows, key=lambda row: row['worst_error']['ours'])
        trial = max(worst['trials'], key=lambda trial: trial['worst_error']['ours'] or 0)
        text = (
            f'The worst error was {amount(worst["worst_error"]["ours"], unit)} '
            f'({worst["sensor"]}, {attack_name(worst)}, from {trial["start"]:.0f} s into the bag).'
        )
        trials = _trials(rows)
        late = worst_error(one for one in trials if not one['early'])
        if trial['early'] and late is not None:
            text += f" In the bag's second half it was {amount(late, unit)}."
        ungated, gated = worst_error(trials, 'kalman'), worst_error(trials, 'gated_kalman')
        if ungated is not None and gated is not None:
            text += f" A Kalman filter's worst was {amount(ungated, unit)},"
            text += f' or {amount(gated, unit)} with an outlier test.'
        yield Sentence(text)


def _troubles(rows: list[Record]) -> Iterator[Sentence]:
    trials = _trials(rows)
    for key, text in TROUBLES.items():
        troubled = [trial for trial in trials if trial[key]]
        if troubled:
            sentence = f'In {len(troubled)} of {len(trials)} attacks, {text}.'
            if all(trial['early'] for trial in troubled):
                sentence += ' That happened only early in the bag.'
            yield Sentence(sentence, is_warning=True)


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
    if record['clean']['unheard']:
        sensors = ', '.join(record['clean']['unheard'])
        yield Sentence(f'Silent in this bag, so not tested: {sensors}.', is_warning=True)
    if record['without_effect']:
        yield Sentence(f'Attacks left out, as they changed no reading: {record["without_effect"]}.')
    if record['trusted']:
        sensors = ', '.join(record['trusted'])
        yield Sentence(f'Assumed to be healthy, so not attacked: {sensors}.')
