"""The simulated robot and the estimator, on this machine alone and in a domain of their own."""

from launch.actions import DeclareLaunchArgument, LogInfo, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from sse_ros.ros.launching import estimator, program, share, stay_on_this_machine


def generate_launch_description() -> LaunchDescription:
    domain = LaunchConfiguration('domain_id')
    return LaunchDescription([
        DeclareLaunchArgument('domain_id', default_value='87', description='ROS_DOMAIN_ID'),
        DeclareLaunchArgument('rviz', default_value='false', description='Open RViz too'),
        *stay_on_this_machine(),
        SetEnvironmentVariable('ROS_DOMAIN_ID', domain),
        LogInfo(msg=['To watch from another shell: export ROS_DOMAIN_ID=', domain]),
        program('sse_simulator'),
        estimator(config=share('config', 'demo.yaml')),
        Node(
            package='rviz2',
            executable='rviz2',
            arguments=['-d', share('config', 'sse.rviz')],
            condition=IfCondition(LaunchConfiguration('rviz')),
        ),
    ])  # fmt: skip
