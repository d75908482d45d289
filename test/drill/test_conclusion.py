"""A drill's sentences and table, from results that are made up."""

import pytest

pytest.importorskip('rosbags')

from sse_ros.drill.conclusion import conclusion, headline
from sse_ros.drill.table import line


def trial(error, *, named=None, suspected=None, early=False, recovered=0.4, **more):
    return {
        'start': 40 if early else 200,
        'early': early,
        'named_after': named,
        'doubted_after': named if suspected is None else suspected,
        'recovered_after': recovered,
        'worst_error': {'ours': error, 'kalman': 90.0, 'gated_kalman': 70.0},
        **dict.fromkeys(['locked_out', 'blamed', 'past_bound', 'without_estimate'], False),
        **more,
    }


def row(sensor, kind, size, *trials, unit='m'):
    delays = [one['named_after'] for one in trials if one['named_after'] is not None]
    worst = max(trials, key=lambda one: one['worst_error']['ours'] or 0)['worst_error']
    return {'sensor': sensor, 'kind': kind, 'size': size, 'unit': unit, 'trials': list(trials)} | {
        'named': len(delays),
        'missed': len([one for one in trials if one['doubted_after'] is None]),
        'median_delay': delays[0] if delays else None,
        'worst_error': worst,
    }


def record(*rows):
    clean = {'seconds': 395, 'false_alarms': [], 'unheard': [], 'worst_error': None}
    return {'rows': list(rows), 'clean': clean, 'trusted': [], 'without_effect': 0}


def test_what_is_detected_what_is_missed_and_the_worst_error():
    locked_out = trial(47, named=0.4, early=True, recovered=None, locked_out=True)
    results = record(
        row('gnss', 'jump', '10 m', locked_out, trial(6, named=0.4)),
        row('gnss', 'jump', '30 m', trial(5, named=0.0)),
        row('gnss', 'drift', '0.2 m/s', trial(9), trial(12, named=50)),
        row('gyro', 'freeze', '', trial(3, suspected=2)),
        row('compass', 'dropout', '', trial(2, named=1)),
    )
    assert headline(results) == (
        'Of 7 simulated attacks, this config detected 5 and missed 1. '
        'In 1, a fault was noticed but not which sensor had it.'
    )
    assert [sentence.text for sentence in conclusion(results)] == [
        'Always detected. On compass: every attack. On gnss: jump (10 m, 30 m).',
        'Missed. On gnss: drift 0.2 m/s (1 of 2), with an error of up to 9 m.',
        'The worst error was 47 m (gnss, jump 10 m, from 40 s into the bag). '
        "In the bag's second half it was 12 m. "
        "A Kalman filter's worst was 90 m, or 70 m with an outlier test.",
        'In 1 of 7 attacks, the sensor was still refused long after the attack had ended. '
        'That happened only early in the bag.',
        'False alarms in 395 s with no attack: none.',
    ]


def test_errors_in_different_units_are_not_compared():
    results = record(
        row('a', 'freeze', '', trial(2, named=1)),
        row('b', 'freeze', '', trial(0.5, named=1), unit='rad'),
        row('c', 'freeze', '', trial(None, named=1), unit='V'),
    )
    assert headline(results) == 'This config detected all 3 simulated attacks.'
    metres, radians, _ = (sentence.text for sentence in conclusion(results))
    assert 'was 2 m (a, freeze' in metres and 'was 0.5 rad (b, freeze' in radians


@pytest.mark.parametrize(
    ('trials', 'result', 'counts', 'recovery'),
    [
        ([trial(9), trial(9)], 'missed', '2 missed', '-'),
        ([trial(9, suspected=3)], 'suspected', '1 suspected', '-'),
        ([trial(9, named=3), trial(9, recovered=8)], 'missed', '1 detected, 1 missed', '0.4 s'),
        ([trial(9, named=3, recovered=None)], 'detected', '1 detected', 'not yet'),
    ],
)
def test_only_what_was_detected_has_a_recovery(trials, result, counts, recovery):
    shown = line(row('gnss', 'drift', '0.2 m/s', *trials))
    assert (shown.result, shown.counts, shown.figures[1]) == (result, counts, recovery)
