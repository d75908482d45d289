"""`sse play`, and the frame that RViz follows."""

import os
import re
import subprocess
import sys

import pytest

pytest.importorskip('rclpy')
pytest.importorskip('rosbags')

import built_types
from driving import rig
from rosbags.highlevel import AnyReader
from rosbags.rosbag1 import Writer

from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.markers import MARKERS


def test_the_live_node_detects_a_jump_in_a_ros_1_bag(sse, fitted, data, tmp_path):
    husky, short = data / 'bags' / 'husky_ros1.bag', tmp_path / 'short.bag'
    with AnyReader([husky]) as reader, Writer(short) as writer:
        links = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=reader.typestore)
            for c in reader.connections
        }
        for link, time, raw in reader.messages(stop=reader.start_time + 40 * SECOND):
            writer.write(links[link.id], time, raw)
    config = ['--config', fitted(husky, 197)]
    attack = ['--sensors', 'gnss', '--jump', 50, '--start', 25, '--end', 32]
    assert sse('inject', short, *config, *attack, '--out', tmp_path / 'spoofed.bag')[0] == 0
    line = ['play', tmp_path / 'spoofed.bag', *config, '--speed', 100]
    line += ['--domain', 216 + os.getpid() % 16]
    played = subprocess.run(
        [sys.executable, '-m', 'sse_ros.cli', *map(str, line)],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert played.stdout.endswith('The bag has ended.\n')
    verdicts = re.findall(r'\[sse\]: (no attack seen|attacked: \w+)', played.stderr)
    assert verdicts[-3:] == ['no attack seen', 'attacked: gnss', 'no attack seen']


@pytest.mark.parametrize('publish_tf', [False, True])
def test_the_view_has_a_frame_of_its_own_only_while_it_is_watched(live, publish_tf):
    environment = built_types.provide('tf2_msgs')
    live.listen({'tf': 'tf2_msgs/msg/TFMessage'})
    config = rig(odometry__x='p', odometry__y='p', odometry__yaw='p', publish_tf=publish_tf)
    live.start_five(config, '-r', '/tf:=tf', environment=environment)
    live.until(lambda: len(live.heard['sse/verdict']) > 10)
    assert publish_tf or not live.probe.count_publishers(f'{live.namespace}/tf')
    assert not live.heard['tf']
    live.listen({'sse/markers': MARKERS})
    (view,) = live.until(lambda: live.heard['tf'])[-1].transforms
    assert (view.header.frame_id, view.child_frame_id) == ('map', f'{live.namespace[1:]}/sse/view')
    place = view.transform.translation
    assert (place.x, place.y) == pytest.approx((5, 5)) and header_stamp(view)
