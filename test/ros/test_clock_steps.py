"""A clock that is set while the node runs. The machine's own is never touched."""

import time
from pathlib import Path

import pytest

pytest.importorskip('rclpy')

from driving import POINT, rig
from live import steady

from sse_ros.messages.stamps import SECOND, header_stamp

FAKETIME = next(Path('/usr/lib').glob('*/faketime/libfaketimeMT.so.1'), None)


def clock_set_by(offset):
    """The environment of a process whose system clock is off by what this file says."""
    return {
        'LD_PRELOAD': str(FAKETIME),
        'FAKETIME_TIMESTAMP_FILE': str(offset),
        'FAKETIME_NO_CACHE': '1',
        'FAKETIME_DONT_FAKE_MONOTONIC': '1',
    }


@pytest.mark.skipif(not FAKETIME, reason='needs the system package libfaketime')
def test_verdicts_and_the_gate_outlive_a_step_back_of_the_system_clock(live, tmp_path):
    (offset := tmp_path / 'offset').write_text('+0')
    environment = clock_set_by(offset)
    live.listen({'sse/trusted/a': POINT})
    values = live.start_five(rig(gate=True), environment=environment)
    live.until(lambda: live.heard['sse/trusted/a'])
    step, before = 600 * SECOND, time.time_ns()  # far longer than the test will wait
    (tmp_path / 'next').write_text('-600')
    (tmp_path / 'next').replace(offset)
    live.feed(values, now=lambda: time.time_ns() - step)
    live.until(lambda: header_stamp(live.heard['sse/trusted/a'][-1]) < before - step / 2)
    values['/b'] = 9.0
    assert header_stamp(live.until_verdict(attacked='b')) < before - step / 2
    assert 'the clock jumped by about -' in live.log


def test_they_outlive_a_step_back_of_the_simulated_clock(live):
    for name in 'abcde':
        live.advertise(f'/{name}', POINT)
    live.advertise('clock', 'rosgraph_msgs/msg/Clock')
    live.listen({'sse/trusted/a': POINT})
    live.start(rig(gate=True), sim_time=True)
    live.matched()
    for begin in (8, 1):
        live.play(steady(1.5, start=begin), speed=2)
        live.until(lambda: live.heard['sse/trusted/a'])
        assert 2 * begin < live.heard['sse/trusted/a'][-1].point.x < 2 * begin + 3.1
