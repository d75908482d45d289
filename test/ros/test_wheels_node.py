"""Bare encoder counts and a bare steering angle through the node, over DDS."""

from cmath import rect
from math import tan

import numpy as np
import pytest

pytest.importorskip('rclpy')

from driving import at
from live import FIX, ODOMETRY

from sse_ros.messages.stamps import set_stamp
from sse_ros.ros.interfaces import KIT

TYPES = {'/fix': FIX, '/ticks': 'std_msgs/msg/UInt8', '/steer': 'std_msgs/msg/Float32'}
SENSORS = {
    'gnss': {'role': 'position', 'topic': '/fix'},
    'ticks': {'role': 'encoder', 'topic': '/ticks', 'scale': 0.005, 'rollover': 256},
    'steer': {'role': 'steering', 'topic': '/steer', 'wheelbase': 2},
}
RATE = tan(0.2) / 2


def one_metre_a_second(seconds):
    for step in range(10 * seconds):
        now, (fix, ticks, steer) = at(step / 10), map(KIT.new, TYPES.values())
        place = (rect(1, RATE * step / 10) - 1) / (1j * RATE) / 111e3  # degrees, at the equator
        set_stamp(fix, now)
        fix.status.status, fix.latitude, fix.longitude = 0, place.imag, 8 + place.real
        ticks.data, steer.data = 20 * step % 256, 0.2
        yield from zip([now] * 3, TYPES, (fix, ticks, steer), strict=True)


def test_the_odometry_has_their_speed_and_yaw_rate(live):
    config = {'vehicle.max_speed': 3.0}
    for name, keys in SENSORS.items():
        keys = keys | {'type': TYPES[keys['topic']], 'trusted': True}
        config |= {f'sensors.{name}.{key}': value for key, value in keys.items()}
    for topic, kind in (TYPES | {'clock': 'rosgraph_msgs/msg/Clock'}).items():
        live.advertise(topic, kind)
    live.listen({'sse/odometry': ODOMETRY})
    live.start(config, sim_time=True)
    live.matched()
    live.play(list(one_metre_a_second(6)), speed=2)
    twists = [odometry.twist.twist for odometry in live.heard['sse/odometry'][20:]]
    assert np.median([twist.linear.x for twist in twists]) == pytest.approx(1, abs=0.1)
    assert np.median([twist.angular.z for twist in twists]) == pytest.approx(RATE, abs=0.02)
