"""Small bags after public reports of messages that were misread."""

import csv
import json

import pytest

pytest.importorskip('rosbags')


@pytest.mark.parametrize(
    ('case', 'config', 'expected'),
    [
        ('altitude_hides_a_lie', None, [('attacked', ['c'], 4)]),
        ('trailing_bytes', None, [('attacked', ['b'], 4)]),
        ('imu_no_orientation', None, [('silent', ['a', 'b'], 0)]),
        ('range_out_of_limits', 'drone', [('silent', ['rangefinder'], 6)]),
        ('up_curvature', 'drone', []),
        ('px4_timestamp', None, []),
        ('custom_type_no_definition', None, []),
        ('joint_states_publishers', 'car', []),
    ],
)
def test_a_case(sse, data, tmp_path, monkeypatch, case, config, expected):
    folder = data / 'cases' / case
    monkeypatch.setenv('AMENT_PREFIX_PATH', str(folder / 'ws'))
    options = '--config', config or folder / 'config.yaml', '--out', tmp_path / 'out'
    status, printed, errors = sse('replay', folder / 'bag', *options)
    incidents = json.loads((tmp_path / 'out' / 'incidents.json').read_text())['incidents']
    assert [(i['kind'], i['sensors'], int(i['start_in_bag'] + 0.1)) for i in incidents] == expected
    assert status == 0 and (expected or ('No incident' in printed and not errors))
    if case == 'imu_no_orientation':
        *_, last = csv.DictReader((tmp_path / 'out' / 'estimates.csv').read_text().splitlines())
        assert float(last['x']) == pytest.approx(2)
