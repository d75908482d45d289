"""Real drives, with the configs that `sse init` writes from their first halves."""

import json

import pytest

pytest.importorskip('rosbags')


def incidents(sse, bag, config, out):
    assert sse('replay', bag, '--config', config, '--out', out)[0] == 0
    record = json.loads((out / 'incidents.json').read_text())
    assert record['warnings'] == []
    return [(one['sensors'], one['start_in_bag'], one['end_in_bag']) for one in record['incidents']]


@pytest.mark.parametrize(
    ('name', 'half'), [('berlin_precise', 141), ('berlin_canyon', 141), ('sioux_falls', 171)]
)
def test_a_clean_drive_raises_no_alarm(sse, data, tmp_path, name, half):
    bag, config = data / 'drives' / name, tmp_path / 'robot.yaml'
    assert sse('init', bag, '--end', half, '--out', config)[0] == 0
    assert incidents(sse, bag, config, tmp_path / 'out') == []


def test_a_jump_is_named_for_all_of_100_s_even_before_the_filter_has_settled(sse, data, tmp_path):
    bag, config = data / 'bags' / 'husky_ros1.bag', tmp_path / 'robot.yaml'
    assert sse('init', bag, '--end', 197, '--out', config)[0] == 0
    for start in (40, 100):
        attack = ['--sensors', 'gnss', '--bias', '30,0', '--start', start, '--end', start + 100]
        attacked = tmp_path / f'bag{start}'
        assert sse('inject', bag, '--config', config, *attack, '--out', attacked)[0] == 0
        span = pytest.approx(start, abs=0.5), pytest.approx(start + 100, abs=0.5)
        assert incidents(sse, attacked, config, tmp_path / f'out{start}') == [(['gnss'], *span)]
