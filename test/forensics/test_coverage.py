"""A replay says "throughout" only of what it judged, and says how much it did not."""

import json
import re

import numpy as np
import pytest
from driving import POINT, at, point, rig, steady
from replaying import lie, mute, named, only


def test_a_clean_bag_is_clean_throughout(replay):
    _, errors, record = replay(steady(3), latency=1)
    assert not errors and re.fullmatch('No incident: .* throughout.', record['finding'])


@pytest.mark.parametrize(
    ('start', 'changes'),
    [(2.2, {'latency': 3}), (4.9, {'latency': 3}), (4.9, {'latency': 9}), (4.9, {'rate': 2.3})],
)
def test_the_tail_is_judged(replay, start, changes):
    (incident,) = replay(steady(5, lie('b', start)), **changes)[2]['incidents']
    assert incident['sensors'] == ['b'] and start - 0.1 < incident['start_in_bag'] <= 5
    assert incident['end_in_bag'] == pytest.approx(5, abs=0.1)


def test_the_tail_of_a_selection_and_the_head_are_judged(replay, tmp_path):
    record = replay(steady(6, lie('b', 2.8)), '--end', 3, latency=2)[2]
    assert named(record) == [('attacked', 'b', 2.8)]
    record = replay(tmp_path / 'bag', '--start', 5.8, '--force')[2]
    assert named(record) == [('attacked', 'b', 5.85)]


def commanded(start, end):
    inputs = [(at(t), '/u', point(at(t), 0)) for t in np.arange(start, end, 0.1)]
    return sorted(steady(10) + inputs, key=lambda event: event[0])


INPUT = {'model.B': '0; 0.05', 'inputs.u.topic': '/u', 'inputs.u.type': POINT}
INPUT |= {'inputs.u.fields': 'point.x', 'inputs.u.timeout': 0.3}
LAGGING = steady(6, only('b', lambda t, x: [(t + 2, t, x)]))


@pytest.mark.parametrize(
    ('events', 'arguments', 'changes', 'words'),
    [
        (steady(5), ['--start', 1, '--end', 3], {}, 'from 1.0 s to 3.0 s of 5.0 s.'),
        (steady(5, mute('b', 0, 1.5)), [], {}, 'from 1.5 s to 5.0 s of 5.0 s (b began late)'),
        (steady(7, mute('b', 0, 3)), [], {'window': 100}, 'from 3.0 s to 7.0 s of 7.0 s (b began'),
        (steady(7, mute('b', 4)), [], {'window': 100}, 'to 4.0 s of 7.0 s (b ended early)'),
        ([e for e in LAGGING if e[0] < at(6)], [], {'latency': 3}, 'to 4.0 s of 6.0 s (b ended'),
        (LAGGING, ['--end', 5], {'latency': 3}, 'to 3.0 s of 8.0 s (b ended early)'),
        (commanded(1.5, 10), [], INPUT, 'from 1.4 s to 10.0 s of 10.0 s.'),
    ],
)
def test_a_part_is_told_with_its_span(replay, events, arguments, changes, words):
    finding = replay(events, *arguments, **changes)[2]['finding']
    assert finding.startswith('No incident') and words in finding and 'throughout' not in finding


@pytest.mark.parametrize(
    ('tamper', 'changes', 'words'),
    [
        (mute('b', 2, 5), {'window': 100}, 'b has gaps with no sample, of up to 3.0 s: from 2.0 s'),
        (
            only('a', lambda t, x: [(t, t, np.nan)] if 2.99 < t < 3.14 else None),
            {},
            'point.x is not finite (3 of 140 messages, from 3.0 s to 3.1 s)',
        ),
        (None, {'rate': 0.5}, '75% of the samples fall between two windows'),
        (None, {'epsilon': 5}, 'epsilon swamps the noise limits of a, b, c, d, e: it adds 1 to'),
        (None, {'max_attacked': 5}, 'not guaranteed, so an attack may go undetected: p (100% of'),
        (
            None,
            {'sensors.a.trusted': True} | {f'sensors.{name}.C': '0 1' for name in 'bcde'},
            'the guarantee for p holds only if a can be trusted',
        ),
    ],
)
def test_what_was_not_judged_is_a_warning(replay, tamper, changes, words):
    if 'sensors.a.trusted' in changes:
        tamper = only('bcde', lambda t, x: [(t, t, 2)])
    _, errors, record = replay(steady(7, tamper), **changes)
    assert words in errors and not record['incidents']
    assert 'see the warnings' in record['finding'] and 'throughout' not in record['finding']


def test_one_field_of_two_that_stops_is_told(replay):
    events = steady(5)
    for received, topic, message in events:
        message.point.y = np.nan if topic == '/a' and received >= at(2) else 2.0
    own = {'sensors.a.fields': ['point.x', 'point.y'], 'sensors.a.C': '1 0; 0 1'}
    _, errors, record = replay(events, **own)
    assert re.search(r'a had no sample of point.y \(5\d of \d+ estimates, from 2.5 s to 5', errors)
    assert 'throughout' not in record['finding']


def test_trust_is_named_in_every_finding(replay, tmp_path):
    events = steady(4, lie('b', 2))
    words = " Assumes that sensor 'a' is healthy; nothing checks it."
    assert replay(events, sensors__a__trusted=True)[2]['finding'].endswith(words)
    record = replay(tmp_path / 'bag', '--end', 1.5, '--force', sensors__a__trusted=True)[2]
    assert re.fullmatch(f'No incident.*{words}', record['finding'])


@pytest.mark.parametrize('unit', [1e-12, 1e-6, 1e9])
@pytest.mark.parametrize('names', ['abcde', 'b'])
def test_verdicts_do_not_depend_on_units(replay, unit, names):
    """Of all the sensors and the states, or of one sensor alone."""
    events = [
        (time, topic, point(time, message.point.x * unit ** (topic[1] in names)))
        for time, topic, message in steady(3, lie('b', 1, 2, size=0.6))
    ]
    changes = {f'sensors.{name}.noise_bound': 0.2 * unit for name in names}
    changes |= {'sensors.b.C': f'{unit} 0'} if names == 'b' else {}
    _, errors, record = replay(events, **changes)
    assert named(record) == [('attacked', 'b', 1)] and not errors
    assert record['incidents'][0]['size'] == pytest.approx(0.6 * unit, rel=0.1)


def test_a_datum_far_from_the_fixes(replay, data):
    own = {'topic': '/fix', 'type': 'sensor_msgs/NavSatFix', 'fields': ['north'], 'noise_bound': 9}
    config = rig('a', datum=[0, -71, 0], **{f'sensors.a.{k}': v for k, v in own.items()})
    errors = replay(data / 'bags' / 'husky_ros1.bag', '--end', 4, config=config)[1]
    assert re.search(r'fixes are 4,69\d km from the datum', errors)


@pytest.mark.parametrize(
    ('case', 'expected', 'warning'),
    [
        ('bag_tail_unjudged', [('attacked', 'b', 7.2)], ''),
        ('clock_back_in_bag', [('attacked', 'b', 11)], 'steps back by 5.0 s'),
        ('magnetometer_tesla', [('attacked', 'c', 0)], ''),
        ('sim_clock_bag', [], ''),
        ('zero_receive_time', [('attacked', 'b', 8)], ''),
        ('stamps_ahead', None, 'sensors.c: stamps are 1.00 s ahead of the clock'),
    ],
)
def test_a_case_after_a_public_report(sse, data, tmp_path, case, expected, warning):
    pytest.importorskip('rosbags')
    folder, out = data / 'cases' / case, tmp_path / 'out'
    status, _, errors = sse(
        'replay', folder / 'bag', '--config', folder / 'config.yaml', '--out', out
    )
    record = json.loads((out / 'incidents.json').read_text())
    assert status == 0 and warning in errors and errors.count('\n') == bool(warning)
    if expected is None:
        assert all(i['clock_offsets'] == {'c': 1} for i in record['incidents'])
    else:
        assert named(record) == expected
