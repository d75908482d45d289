"""`sse topics` on topics that are shared, or stamped in their own way."""

import json
import struct

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import KIT, at, point, steady, write_bag
from mcap_files import CDR, write_mcap

from sse_ros.bags.bag import Record


def test_the_joints_of_every_publisher(sse, tmp_path):
    events = []
    for time, names in enumerate([['steering'], ['left', 'right'], ['steering'], ['7']]):
        message = KIT.new('sensor_msgs/msg/JointState')
        message.name, message.position = names, KIT.floats([0.0] * len(names))
        message.velocity = KIT.floats([0.0, 0.0] if 'left' in names else [])
        events.append((at(time), '/joint_states', message))
    (topic,) = json.loads(sse('topics', write_bag(tmp_path / 'bag', events), '--json')[1])
    assert topic['fields'] == [
        *(f'position[{name}]' for name in ('steering', 'left', 'right', "'7'")),
        *('velocity[left]', 'velocity[right]'),
    ]


@pytest.mark.parametrize(
    ('definition', 'data', 'advice'),
    [
        ('uint64 timestamp', struct.pack('<Q', at(0) // 1000), 'timestamp and stamp_scale: 1e-06'),
        ('int64 id\nint64 time_ms', struct.pack('<2q', 1, at(0) // 10**6), 'stamp_scale: 0.001'),
        ('builtin_interfaces/Time when', struct.pack('<2i', at(0) // 10**9, 0), 'stamp: when\n'),
        ('uint64 timestamp', struct.pack('<Q', 5_000_000), 'none, so receive times are used'),
    ],
    ids=['microseconds', 'milliseconds', 'a Time', 'since boot'],
)
def test_a_time_in_a_field_is_found(sse, tmp_path, definition, data, advice):
    records = [Record('/a', 'acme/msg/A', at(0.1), CDR + data)]
    assert (
        advice in sse('topics', write_mcap(tmp_path / 'a', records, {'acme/msg/A': definition}))[1]
    )


def test_receive_times_of_zero_spoil_neither_rate_nor_lag(sse, tmp_path):
    events = [(at(i / 10 + 0.02) if i > 2 else 0, '/a', point(at(i / 10), 0)) for i in range(20)]
    (topic,) = json.loads(sse('topics', write_bag(tmp_path / 'bag', events), '--json')[1])
    assert (topic['count'], topic['rate']) == (20, pytest.approx(10))
    assert topic['stamp_lag'] == pytest.approx({'median': 0.02, 'min': 0.02, 'max': 0.02})


def test_topics_counts_every_public_bag(sse, data):
    for name, counts in json.loads((data / 'bags' / 'counts.json').read_text()).items():
        status, output, _ = sse('topics', data / 'bags' / name, '--json')
        assert (status, {t['topic']: t['count'] for t in json.loads(output)}) == (0, counts)


def test_topics_gives_what_a_config_needs(sse, tmp_path):
    joints = KIT.new('sensor_msgs/msg/JointState')
    joints.name, joints.velocity = ['left', 'right'], np.ones(2)
    events = steady(5, lambda name, t, x: [(t, t - 0.25, x)], names='a')
    bag = write_bag(tmp_path / 'bag', [*events, (at(6), '/joints', joints)])
    a, wheels = json.loads(sse('topics', bag, '--json')[1])
    assert (a['rate'], a['stamp_lag']['median']) == pytest.approx((20, 0.25))
    assert a['fields'] == ['point.x', 'point.y', 'point.z']
    assert wheels['fields'] == ['velocity[left]', 'velocity[right]']
    assert 'all zero, so set stamp: receive' in sse('topics', bag)[1]
