"""A real drive through the node, with the config that `sse init` writes for it."""

import numpy as np
import pytest

pytest.importorskip('rclpy')
pytest.importorskip('rosbags')

from live import FIX, verdict
from pyproj import Geod
from rclpy.qos import qos_profile_sensor_data
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from sse_ros.config.loading import load_config
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.ros.interfaces import message_class

JUMP, DRIFT, LAST = (90, 110), (140, 175), 185  # seconds
EARTH, STORE = Geod(ellps='WGS84'), get_typestore(Stores.ROS2_JAZZY)


def test_a_jump_and_a_drift_are_kept_from_navsat_transform(live, fitted, data):
    bag = data / 'bags' / 'husky_ros1.bag'
    config = fitted(bag, 197)
    events, honest = [], []
    with AnyReader([bag]) as reader:
        start = reader.start_time
        for link, received, raw in reader.messages(stop=start + LAST * SECOND):
            if link.topic not in live.publishers:
                live.advertise(link.topic, link.msgtype)
            message, time = reader.deserialize(raw, link.msgtype), (received - start) / SECOND
            if link.msgtype == FIX:
                honest.append((header_stamp(message), message.longitude, message.latitude))
                east = 30 * (JUMP[0] <= time < JUMP[1]) + 2 * (time - DRIFT[0]) * (
                    DRIFT[0] <= time < DRIFT[1]
                )
                message.longitude, message.latitude, _ = EARTH.fwd(*honest[-1][1:], 90, east)
            events.append((received, link.topic, bytes(STORE.serialize_cdr(message, link.msgtype))))
    live.advertise('clock', 'rosgraph_msgs/msg/Clock')
    fixes = {'sse/fix': [], 'sse/trusted/gnss': []}
    for topic, heard in fixes.items():  # as navsat_transform subscribes
        live.probe.create_subscription(
            message_class(FIX), topic, heard.append, qos_profile_sensor_data
        )
    live.start(config, '-p', 'gate:=true', sim_time=True)
    live.matched()
    live.play(events, speed=15, latency=load_config(config).latency)

    def named(first, last):
        span = range(start + first * SECOND, start + last * SECOND)
        return {
            verdict(m)['attacked'] for m in live.heard['sse/verdict'] if header_stamp(m) in span
        }

    assert named(JUMP[0] + 1, JUMP[1]) == named(DRIFT[0] + 12, DRIFT[1]) == {'gnss'}
    assert (
        named(5, JUMP[0] - 1) == named(JUMP[1] + 3, DRIFT[0]) == named(DRIFT[1] + 3, LAST) == {''}
    )
    stamps, *degrees = np.array(honest).T
    for heard in fixes.values():
        times, *claimed = np.array([(header_stamp(m), m.longitude, m.latitude) for m in heard]).T
        errors = EARTH.inv(*claimed, *(np.interp(times, stamps, x) for x in degrees))[2]
        assert len(heard) > 200 and errors.max() < 20
        assert all(m.status.status >= 0 and np.isfinite(m.altitude) for m in heard)
