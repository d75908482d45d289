"""The real node, in its own process, over DDS."""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

pytest.importorskip('rclpy')

from driving import EPOCH, POINT, at, rig
from live import point, run_node, steady, verdict
from rclpy.qos import ReliabilityPolicy
from std_srvs.srv import Trigger

from sse_ros.config.document import as_yaml
from sse_ros.config.shipped import shipped_config
from sse_ros.messages.stamps import SECOND, header_stamp

CLOCK = 'rosgraph_msgs/msg/Clock'
OK, WARN, ERROR = b'\0', b'\1', b'\2'


def test_an_attack_on_wall_time(live):
    live.listen({'sse/odometry': 'nav_msgs/msg/Odometry', 'sse/trusted/a': POINT})
    live.listen({'sse/markers': 'visualization_msgs/msg/MarkerArray', 'sse/trusted/c': POINT})
    values = live.start_five(rig(gate=True, odometry__x='p', odometry__vx='v'))
    live.until(lambda: live.reports()['summary'].level == OK)
    live.until(lambda: live.heard['sse/trusted/a'])
    values['/a'] = values['/b'] = 9.0
    stamp = header_stamp(live.until_verdict(attacked='a,b', status='attacked', proven='true'))
    assert live.until_report('summary', 'attacked: a,b').level == WARN
    assert [live.reports()[name].level for name in 'abc'] == [ERROR, ERROR, OK]
    assert live.reports()['a'].hardware_id == 'a'

    def stamped(topic):
        return live.until(lambda: [m for m in live.heard[topic] if header_stamp(m) == stamp])[0]

    state, bound, odometry = map(stamped, ('sse/state', 'sse/error_bound', 'sse/odometry'))
    assert state.name == bound.name == ['p', 'v'] and list(state.position) == pytest.approx([5, 0])
    assert odometry.pose.pose.position.x == state.position[0]
    assert odometry.pose.covariance[0] == bound.position[0] ** 2
    live.until(lambda: header_stamp(live.heard['sse/trusted/c'][-1]) > stamp + SECOND // 2)
    assert {message.point.x for message in live.heard['sse/trusted/a']} == {5.0}
    assert 'a: attacked' in [marker.text for marker in live.heard['sse/markers'][-1].markers]
    assert 'attacked: a,b' in live.log

    values['/c'] = 20.0
    live.until_verdict(status='inconsistent')
    assert live.until_report('summary', 'no estimate').level == ERROR
    withheld = {
        header_stamp(m) for m in live.heard['sse/verdict'] if verdict(m)['status'] == 'inconsistent'
    }
    assert not withheld & set(map(header_stamp, live.heard['sse/state']))
    values.update(dict.fromkeys(values, 5.0))
    live.until_verdict(status='ok')
    assert live.stop() == 0 and 'Traceback' not in live.log


def test_it_says_why_a_sensor_is_silent_and_recovers(live):
    config = rig('abcdefgh', sensors__f__qos='reliable', sensors__h__topic='/odometry_typo')
    live.advertise('/f', POINT, ReliabilityPolicy.BEST_EFFORT)
    live.advertise('/g', 'geometry_msgs/msg/Point')
    live.advertise('/odometry', POINT)
    for name in 'abcde':
        live.advertise(f'/{name}', POINT)
    live.start(config)
    assert live.reports()['summary'].level != OK
    live.feed({f'/{name}': 5.0 for name in 'abcdef'})
    live.until_verdict(status='ok', silent='f,g,h')
    live.until_report('f', 'QoS mismatch')
    live.until_report('g', 'carries geometry_msgs/msg/Point, not geometry_msgs/msg/PointStamped')
    live.until_report('h', 'no publisher on /odometry_typo (there is /odometry)')
    live.withdraw('/a')
    live.until_report('a', 'no publisher on /a')
    live.advertise('/a', POINT)
    live.until_verdict(status='ok', silent='f,g,h')
    assert live.stop(signal.SIGTERM) == 0 and 'Traceback' not in live.log


def test_parameters_take_effect_or_are_refused(live, tmp_path):
    text = as_yaml(rig()).replace('"1 0.05; 0 1"', '[[1, 5e-2], [0, 1]]')  # which ROS cannot read
    (tmp_path / 'robot.yaml').write_text(text)
    values = live.start_five(None, '-p', f'config_file:={tmp_path}/robot.yaml', '-p', 'epsilon:=0')

    put = live.put
    values['/a'] = 6.0
    live.until_verdict(attacked='a')
    assert put('max_attacked', 0).successful and put('epsilon', 1e-6).successful
    live.until_verdict(status='inconsistent')
    assert put('sensors.a.noise_bound', 50).successful
    live.until_verdict(status='ok')
    for name, value in [
        ('window', 5),
        ('max_attacked', -1),
        ('typo', 1),
        ('sensors.z.trusted', True),
    ]:
        assert not (result := put(name, value)).successful and result.reason.startswith(name)
    assert {'window': 10, 'max_attacked': 0}.items() <= live.parameters().items()
    assert 'max_attacked changed from 2 to 0' in live.log and 'window changed' not in live.log
    assert put('max_attacked', 3).successful
    assert 'more than the model can guarantee for p, v' in live.log

    assert put('use_sim_time', True).successful
    live.until_report('summary', '/clock')
    live.until(lambda: '/clock has never come' in live.log)
    assert put('use_sim_time', False).successful
    live.until_verdict(silent='')


def test_reset_forgets_the_window(live):
    values = live.start_five(rig(window=200))
    values['/a'] = 50.0
    live.until_verdict(attacked='a')
    values['/a'] = 5.0
    began = header_stamp(live.until_verdict(attacked='a'))
    live.until(lambda: header_stamp(live.heard['sse/verdict'][-1]) > began + SECOND // 2)
    assert live.call('sse/reset', Trigger, Trigger.Request()).success
    assert header_stamp(live.until_verdict(status='ok')) - began < 9 * SECOND  # the window is 10 s


def test_sim_time_that_is_absent_then_loops_then_stops(live):
    for name in 'abcde':
        live.advertise(f'/{name}', POINT)
    live.advertise('clock', CLOCK)
    live.start(rig(), sim_time=True)
    assert live.until_report('summary', 'waiting for /clock').level == ERROR
    live.matched()
    for begin in (100, 0):
        live.heard['sse/state'].clear()
        live.play(steady(3, start=begin), speed=2)
        times = [(header_stamp(state) - EPOCH) / SECOND for state in live.heard['sse/state']][-30:]
        assert np.diff(times) == pytest.approx(0.05) and begin + 2.5 < times[-1] < begin + 3
        assert live.heard['sse/state'][-1].position[0] == pytest.approx(2 * times[-1], abs=0.05)
    assert live.until_report('summary', '/clock has stopped').level == ERROR
    live.set_clock(at(4))
    live.until_verdict(status='no_data')


def test_a_search_that_overruns_keeps_the_verdicts_current(live):
    names = [f's{index}' for index in range(36)]
    config = rig(names, max_attacked=17, time_limit=0.3)
    for index, name in enumerate(names):  # three camps: no explanation, and a huge graph
        config[f'sensors.{name}.topic'] = f'/{"abc"[index % 3]}'
    values = live.start_five(config)
    values.update({'/a': 1.0, '/b': 2.0})
    for _ in range(4):
        stamp = header_stamp(live.until_verdict(status='timeout'))
    assert 'overran its period' in live.until_report('summary', 'time_limit').message
    stamps = [
        header_stamp(m) for m in live.heard['sse/verdict'] if verdict(m)['status'] == 'timeout'
    ]
    assert np.diff(stamps).max() >= 0.3 * SECOND and stamp in stamps  # it skips, and does not queue
    values.update({'/a': 5.0, '/b': 5.0})
    live.until_verdict(status='ok')


def test_a_flood_stops_nothing_and_flicker_does_not_flood_the_log(live):
    values = live.start_five(rig(window=2, max_attacked=1))
    began, feed = time.monotonic(), live.each_spin

    def flood():
        feed()
        values['/b'] = 5.0 + 9 * (int(time.monotonic() / 0.2) % 2)
        for _ in range(30):
            live.publishers['/a'].publish(point(time.time_ns(), 5))

    live.each_spin = flood
    live.until_report('a', 'flooding')
    for status in ['attacked', 'ok'] * 12:
        live.until_verdict(status=status)
    assert live.log.count('\n') <= 10 + 0.5 * (time.monotonic() - began + 5)


@pytest.mark.parametrize('frame_id', [b'', b'\xff\xff\xff\x7f'], ids=['cut off', 'huge'])
def test_a_message_that_cannot_be_decoded_stops_nothing(live, frame_id):
    values = live.start_five(rig())
    feed, garbled = live.each_spin, b'\0\1\0\0' + bytes(8) + frame_id
    del values['/a']
    live.each_spin = lambda: (feed(), live.publishers['/a'].publish(garbled))
    live.until_verdict(status='ok', silent='a')
    live.until_report('a', 'cannot be decoded')
    live.each_spin, values['/a'] = feed, 5.0
    live.until_verdict(status='ok', silent='')
    assert 'Traceback' not in live.log


def test_blas_gets_one_thread(monkeypatch):
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        monkeypatch.delenv(name)
    spy = (
        'import os, sys; sys.addaudithook(lambda event, args: event == "import" and '
        'args[0] == "numpy" and print(os.environ.get("OPENBLAS_NUM_THREADS")));'
        'from sse_ros.cli.entry import node; node()'
    )
    assert (
        subprocess.run(
            [sys.executable, '-c', spy], capture_output=True, text=True, timeout=60
        ).stdout.split()[0]
        == '1'
    )


@pytest.mark.parametrize('name', ['demo', 'car', 'diff_drive', 'drone', 'single_gnss'])
def test_shipped_configs_load_through_ros(live, name):
    live.start(shipped_config(name))
    assert 'no data' in live.until_report('summary', 'silent').message
    assert ('more than the model can guarantee' in live.log) == (name == 'single_gnss')


@pytest.mark.parametrize(
    ('old', 'new', 'words'),
    [
        ('window: 10', 'window: -3', "window: found '-3', expected a whole number"),
        ('point.x', 'pont.x', 'sensors.a.fields: .*did you mean point'),
        ('geometry_msgs', 'my_msgs', 'sensors.a.type: .*my_msgs is not installed'),
        ('["point.x"]', '[]', 'sensors.a.fields: found nothing'),
        ('/**', 'other_node', 'no parameters reached the node /sse; .*top key names another node'),
        ('"1 0"', '[1, 0', 'config_file:=FILE may read it, or else say more'),
        ('dt: 0.05', 'dt: 0.05\n    model.process_noise: [0,005]', "process_noise: found '0,005'"),
    ],
)
def test_a_bad_config_stops_it_with_one_line(tmp_path, old, new, words):
    (tmp_path / 'bad.yaml').write_text(as_yaml(rig()).replace(old, new, 1))
    result = run_node('--params-file', tmp_path / 'bad.yaml')
    lines = [line for line in result.stderr.splitlines() if '[rcl]' not in line]
    assert result.returncode == 2 and len(lines) == 1, result.stderr
    assert re.search(words, lines[0])


def test_a_decimal_comma_on_the_command_line_is_refused():
    result = run_node('-p', 'config_file:=car', '-p', 'model.process_noise:=[0,005]')
    assert result.returncode == 2 and "model.process_noise: found '0,005'" in result.stderr
