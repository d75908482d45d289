"""The managed node through its transitions, over DDS."""

import time

import pytest

pytest.importorskip('rclpy')

from driving import POINT, rig

from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import header_stamp


def is_quiet(live):
    live.idle(0.3)  # for what is on its way
    for messages in live.heard.values():
        messages.clear()
    live.idle(1.2)  # diagnostics come each second
    return not any(live.heard.values())


def test_a_whole_life(live, tmp_path):
    (path := tmp_path / 'robot.yaml').write_text(as_yaml(rig(window=-1)))
    for name in 'abcde':
        live.advertise(f'/{name}', POINT)
    live.listen({'sse/trusted/a': POINT})
    live.launch(None, '-p', f'config_file:={path}', program='lifecycle_node')
    live.feed(values := dict.fromkeys(live.publishers, 5.0))

    assert live.change('configure') == (False, 'unconfigured')
    assert "cannot configure: window: found '-1'" in live.log
    assert live.change('activate') == (False, 'unconfigured')
    path.write_text(as_yaml(rig(gate=True)))
    assert live.change('configure') == (True, 'inactive')
    assert is_quiet(live)
    assert not live.put('window', 5).successful and live.put('max_attacked', 1).successful

    assert live.change('activate') == (True, 'active')
    values['/b'] = 9.0
    live.until_verdict(attacked='b')
    live.until(lambda: live.heard['sse/trusted/a'] and live.heard['diagnostics'])
    assert live.change('deactivate') == (True, 'inactive')
    assert is_quiet(live)
    resumed = time.time_ns()
    assert live.change('activate') == (True, 'active')
    live.until(lambda: live.heard['sse/trusted/a'])
    assert header_stamp(live.heard['sse/trusted/a'][0]) > resumed

    assert live.change('deactivate')[0] and live.change('cleanup') == (True, 'unconfigured')
    live.until(lambda: not live.probe.count_publishers(f'{live.namespace}/sse/trusted/a'))
    assert 'window' not in live.parameters()
    (other := tmp_path / 'other.yaml').write_text(as_yaml(rig('cde', max_attacked=1)))
    assert live.put('config_file', str(other)).successful and live.put('window', 5).successful
    assert live.change('configure')[0] and live.change('activate') == (True, 'active')
    live.until_verdict(status='ok', silent='')
    assert live.parameters()['window'] == 5 and 'sensors.b.topic' not in live.parameters()

    assert live.change('active_shutdown') == (True, 'finalized')
    assert is_quiet(live)
    assert live.stop() == 0 and 'Traceback' not in live.log


def test_after_a_crash_it_can_start_active(live):
    live.launch(rig(), '--', '--active', program='lifecycle_node')
    live.until(lambda: live.heard['diagnostics'])
    assert live.change('deactivate') == (True, 'inactive')
