"""The speed guard of the examples, behind the real node over DDS."""

import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip('rclpy')

from driving import rig
from geometry_msgs.msg import Twist

from sse_ros.outputs.messages import DIAGNOSTICS, diagnostics
from sse_ros.outputs.verdict import OK, Report
from sse_ros.ros.interfaces import KIT

GUARD = Path(__file__).parents[2] / 'examples' / 'speed_guard.py'
TWIST = 'geometry_msgs/msg/Twist'


@pytest.fixture
def guard(live):
    line = [sys.executable, GUARD, '--ros-args', '-r', f'__ns:={live.namespace}']
    with subprocess.Popen(line) as process:
        yield process
        process.kill()


def test_the_robot_slows_under_attack_and_stops_without_an_estimate(live, guard):
    values = live.start_five(rig())
    live.advertise('cmd_vel_in', TWIST)
    live.listen({'cmd_vel': TWIST})
    command, commands = Twist(), live.heard['cmd_vel']
    command.linear.x, command.angular.z = 2.0, 0.5

    def until_share(share, each_time=lambda: None):
        def has_it():
            each_time()
            live.publishers['cmd_vel_in'].publish(command)
            live.idle(0.05)
            return commands and commands[-1].linear.x == pytest.approx(2.0 * share)

        commands.clear()
        live.until(has_it)
        assert commands[-1].angular.z == pytest.approx(0.5 * share)

    until_share(1)
    values['/a'] = 9.0
    live.until_verdict(attacked='a')
    until_share(0.3)
    values.update({'/b': 20.0, '/c': -20.0})
    live.until_verdict(status='inconsistent')
    until_share(0)
    values.update(dict.fromkeys(values, 5.0))
    until_share(1)

    node, live.process = live.process, guard  # the process that must stay alive
    node.kill()  # so that its last verdict is ok
    node.wait()
    until_share(0)

    live.advertise('sse/verdict', DIAGNOSTICS)
    starting = Report(OK, '', '', '', {'status': 'ok', 'protection': 'starting'})
    message = diagnostics(KIT, [starting], 0)
    until_share(0.3, lambda: live.publishers['sse/verdict'].publish(message))
