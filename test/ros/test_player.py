"""What replay.launch.py asks of `ros2 bag play`."""

from itertools import takewhile

import pytest

pytest.importorskip('rosbags')

from driving import KIT, at, rig, steady, write_bag

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.ros.replay.ros2_bag_play import own_domain, play_command


def after(line, flag):
    return list(takewhile(lambda word: not word.startswith('--'), line[line.index(flag) + 1 :]))


@pytest.mark.parametrize('clock', [False, True])
def test_only_the_configured_topics_and_one_clock_are_played(tmp_path, clock):
    events = steady(0.2)
    events += [(at(1), '/cmd_vel', KIT.new('geometry_msgs/msg/Twist'))]
    events += [(at(1), '/clock', KIT.new('rosgraph_msgs/msg/Clock'))] * clock
    config = parse_config(rig('ab', sensors__b__topic='b'))
    line = play_command(write_bag(tmp_path / 'bag', events), config, '2')
    assert after(line, '--topics') == ['/a', '/b'] + ['/clock'] * clock
    assert ('--clock' in line) != clock and after(line, '--rate') == ['2']


def test_a_command_that_the_config_reads_is_played_under_another_name(tmp_path):
    given = {'topic': 'cmd_vel', 'type': 'geometry_msgs/msg/Twist', 'fields': ['linear.x']}
    config = parse_config(
        rig('a', model__B='0; 1', **{f'inputs__u__{k}': v for k, v in given.items()})
    )
    line = play_command(tmp_path, config, '1', 'rover')
    assert after(line, '--topics') == ['/a', '/rover/cmd_vel']
    assert after(line, '--remap') == ['/rover/cmd_vel:=/replayed/rover/cmd_vel']
    with pytest.raises(InputError, match='no such bag'):
        play_command(tmp_path / 'gone', config, '1')
    (tmp_path / 'old.bag').write_bytes(b'#ROSBAG V2.0\n')
    with pytest.raises(InputError, match='ROS 1'):
        play_command(tmp_path / 'old.bag', config, '1')


def test_its_domain_is_never_the_shells(monkeypatch):
    for domain in map(str, range(102)):
        monkeypatch.setenv('ROS_DOMAIN_ID', domain)
        assert own_domain() not in (domain, '0')
