"""A drill's sentences and table, from results that are made up."""

import pytest

pytest.importorskip('rosbags')

from sse_ros.drill.conclusion import conclusion, headline
from sse_ros.drill.table import line, sections


def trial(error, *, named=None, suspected=None, early=False, recovered=0.4, **more):
    return {
        'start': 40 if early else 200,
        'early': early,
        'named_after': named,
        'doubted_after': named if suspected is None else suspected,
        'dropped_after': None,
        'recovered_after': recovered,
        'worst_error': {'ours': error, 'kalman': 90.0, 'gated_kalman': 70.0},
        **dict.fromkeys(['locked_out', 'blamed', 'past_bound', 'without_estimate'], False),
        **more,
    }


def row(sensor, kind, size, *trials, unit='m'):
    return {'sensor': sensor, 'kind': kind, 'size': size, 'unit': unit, 'trials': list(trials)}


def record(*rows, lasting=None):
    """A vehicle's, if it has a list of lasting attacks."""
    clean = {'seconds': 395, 'false_alarms': [], 'unheard': [], 'worst_error': None}
    if lasting is not None:
        clean['worst_error'] = {'ours': None}
        lasting = {'attack_seconds': 600, 'least_bag_seconds': 900, 'rows': lasting}
    rest = {'attack_seconds': 60, 'trusted': [], 'without_effect': 0}
    return {'rows': list(rows), 'lasting': lasting, 'clean': clean} | rest


def test_what_is_detected_what_is_missed_and_the_worst_error():
    locked_out = trial(47, named=0.4, early=True, recovered=None, locked_out=True)
    results = record(
        row('gnss', 'jump', '10 m', trial(11, named=0.4, dropped_after=15), trial(6, named=0.4)),
        row('gnss', 'jump', '30 m', locked_out, trial(5, named=0.0)),
        row('gnss', 'jump', '100 m', trial(5, named=0.0)),
        row('gnss', 'drift', '0.2 m/s', trial(9), trial(12, named=50)),
        row('gyro', 'freeze', '', trial(3, suspected=2)),
        row('compass', 'dropout', '', trial(2, named=1)),
        lasting=[],
    )
    assert headline(results) == (
        'Of 9 simulated attacks, this config detected 6, partly detected 1 and missed 1.'
    )
    assert [sentence.text for sentence in conclusion(results)] == [
        'In 1 more, a fault was noticed, but not which sensor had it.',
        'Always detected. On gnss: jump 30 m, jump 100 m. On compass: every attack.',
        'Partly detected, as the alarm was dropped while the attack went on. '
        'On gnss: jump 10 m (1 of 2); worst error 11 m.',
        'Missed. On gnss: drift 0.2 m/s (1 of 2); worst error 9 m.',
        "Attacks of 60 s in the bag's second half: "
        'the worst error was 12 m (gnss, drift 0.2 m/s, from 200 s). '
        "A Kalman filter's was 90 m, or 70 m with an outlier test.",
        'Attacks of 60 s early in the bag: the worst error was 47 m (gnss, jump 30 m, from 40 s). '
        "A Kalman filter's was 90 m, or 70 m with an outlier test.",
        'In 1 of 9 attacks, the sensor was still refused long after the attack had ended: '
        'gnss, jump 30 m, from 40 s.',
        'False alarms in 395 s with no attack: none.',
        'Attacks of 600 s can cost far more. They need a bag of 900 s, so they were not tried.',
    ]
    late, early = ([line(one).figures[2] for one in part.rows] for part in sections(results))
    assert (late[1], early) == ('5 m', ['47 m'])


def test_a_lasting_attack_that_is_missed_spoils_a_clean_sheet():
    lasting = [
        row('gnss', 'dropout', '', trial(38, named=3)),
        row('gnss', 'bend', '1 rad/s', trial(80)),
    ]
    results = record(row('gnss', 'jump', '10 m', trial(6, named=0.4)), lasting=lasting)
    assert headline(results).endswith('detected 2 and missed 1.')
    always, missed, _, worst, _ = (sentence.text for sentence in conclusion(results))
    assert always.endswith('On gnss: jump 10 m, jamming for 600 s.')
    assert 'bend 1 rad/s for 600 s (1 of 1)' in missed
    assert 'was 80 m (gnss, bend' in worst and worst.endswith('can prevent, cost 38 m.')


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
        ([trial(9, named=3, dropped_after=9)], 'partly detected', '1 partly detected', '0.4 s'),
        ([trial(9, recovered=None, locked_out=True)], 'missed', '1 missed', 'not yet'),
        ([trial(9, suspected=3)], 'suspected', '1 suspected', '-'),
        ([trial(9, named=3), trial(9, recovered=8)], 'missed', '1 detected, 1 missed', '0.4 s'),
        ([trial(9, named=3, recovered=None)], 'detected', '1 detected', 'not yet'),
    ],
)
def test_only_what_was_refused_has_a_recovery(trials, result, counts, recovery):
    shown = line(row('gnss', 'drift', '0.2 m/s', *trials))
    assert (shown.result, shown.counts, shown.figures[1]) == (result, counts, recovery)
