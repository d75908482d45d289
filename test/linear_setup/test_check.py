"""`sse check`."""

import json

import pytest
from driving import rig

from sse_ros.config.document import as_yaml


@pytest.fixture
def check(sse, tmp_path):
    def run(values, *arguments):
        (tmp_path / 'rig.yaml').write_text(as_yaml(values))
        return sse('check', tmp_path / 'rig.yaml', *arguments)

    return run


def test_five_like_sensors(check):
    report = json.loads(check(rig(epsilon=0), '--json')[1])
    assert [(s['withstands'], s['guaranteed']) for s in report['states']] == [(2, True)] * 2
    # Two of any three like sensors hold 2/3 of every direction.
    assert report['paper']['delta_s'] == pytest.approx(2 / 3)
    assert report['paper']['attack_threshold'] == pytest.approx(2 * 0.2 * 5**0.5 * 3**0.5)
    assert report['paper']['sparse_observability'] == 4
    assert report['sensors'][0]['detectable_attack'] == pytest.approx([4 * 0.2])


def test_a_weak_point_and_its_fixes(check):
    values = rig(max_attacked=1) | {f'sensors.{name}.C': '0 1' for name in 'cde'}
    p, v = json.loads(check(values, '--json')[1])['states']
    assert (p['withstands'], p['weak_point'], p['worst_error']) == (0, ['a', 'b'], None)
    assert p['mended_by_trusting'] == p['mended_by_another'] == ['a', 'b']
    assert (v['withstands'], v['guaranteed']) == (2, True)
    words = check(values)[1]
    assert 'p: NOT GUARANTEED' in words and 'One more sensor like a or b would make it' in words


def test_trust_is_an_assumption_and_no_fix(check):
    values = rig(max_attacked=1) | {f'sensors.{name}.C': '0 1' for name in 'bcde'}
    values |= {'sensors.a.type': 'sensor_msgs/NavSatFix', 'sensors.a.fields': 'north'}
    values |= {'datum': [47, 8, 0]}
    words = check(values)[1]
    assert 'Trusting a would only hide the risk' in words and 'use the vehicle model' in words
    words = check(values | {'sensors.a.trusted': True})[1]
    assert 'p: ONLY ON TRUST in a' in words and 'use the vehicle model' in words
    assert 'v: secure' in words and words.startswith('Secure states: 1 of 2, with up to 1 of 5')


def test_expecting_no_attack_is_trust_too(check):
    assert 'p: ONLY ON TRUST in a' in check(rig('a', max_attacked=0))[1]


def test_an_epsilon_that_swamps_a_bound(check):
    tiny = rig(sensors__b__noise_bound=1e-6)
    assert 'epsilon swamps the noise limits of b:' in check(tiny | {'epsilon': 1e-5})[1]
    assert 'a noise limit of a is 0' in check(rig(sensors__a__noise_bound=0))[1]
    assert 'swamps' not in check(tiny)[1] + check(tiny | {'sensors.a.noise_bound': 0})[1]


def test_a_state_that_nothing_sees(check):
    assert 'p: NOT GUARANTEED; no sensor observes it' in check(rig('a', sensors__a__C='0 1'))[1]


def test_too_many_combinations_are_said_so(check):
    status, words, _ = check(rig([f's{index}' for index in range(200)], max_attacked=60))
    assert status == 0 and 'withstands 99 attacked' in words
    assert 'Not computed: delta_s, as there are too many sets' in words


def test_fields_are_checked_where_the_type_is_known(check):
    status, _, errors = check(rig(sensors__a__fields='point.q'))
    assert status == 2 and errors.startswith('sse: sensors.a.fields') and errors.count('\n') == 1
    status, _, errors = check(rig(sensors__a__type='my_msgs/Thing'))
    assert status == 0 and 'were not checked' in errors


def test_bad_usage_is_one_line(sse):
    for arguments in ([], ['check'], ['check', 'nowhere.yaml'], ['chek', 'car']):
        status, _, errors = sse(*arguments)
        assert status == 2 and errors.count('\n') == 1
