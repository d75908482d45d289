"""A bag's configured topics played to the estimator, in a domain of their own.

ros2 launch sse_ros replay.launch.py bag:=drive config:=robot.yaml
"""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch_ros.actions import SetRemap

from launch import Action, LaunchContext, LaunchDescription
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.ros.process.launching import estimator, stay_on_this_machine
from sse_ros.ros.replay.ros2_bag_play import own_domain, play_command, remappings


def start(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    config, namespace = load_config(find_config(given['config'])), given['namespace']
    play = play_command(Path(given['bag']).expanduser(), config, given['speed'], namespace)
    return [
        *stay_on_this_machine(),
        SetEnvironmentVariable('ROS_DOMAIN_ID', given['domain_id']),
        LogInfo(msg=f'To watch from another shell: export ROS_DOMAIN_ID={given["domain_id"]}'),
        *(SetRemap(old, new) for old, new in remappings(config, namespace).items()),
        # The bag's /tf is not played, so there is no odom frame to place. And a robot's
        # state file must neither shape a replay nor be overwritten by one.
        estimator(
            config=given['config'], use_sim_time='true', publish_tf='false', state_file='none'
        ),
        ExecuteProcess(cmd=play, output='screen', on_exit=Shutdown(reason='the bag has ended')),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([
        DeclareLaunchArgument('bag', description='The bag to play'),
        DeclareLaunchArgument('config', description='A config file, or the name of a shipped one'),
        DeclareLaunchArgument('namespace', default_value='', description="The node's namespace"),
        DeclareLaunchArgument('speed', default_value='1.0', description='Times real time'),
        DeclareLaunchArgument('domain_id', default_value=own_domain(), description='ROS_DOMAIN_ID'),
        OpaqueFunction(function=start),
    ])  # fmt: skip
