"""The simulated robot and the estimator, on this machine alone and in a domain of their own."""

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from sse_ros.ros.launching import estimator, program, share, stay_on_this_machine
from sse_ros.sim.demos import DEMOS


def _robot(context: LaunchContext) -> list[Action]:
    robot = LaunchConfiguration('robot').perform(context)
    return [
        program('sse_simulator', parameters=[{'robot': robot}]),
        estimator(config=share('config', f'{DEMOS[robot].config}.yaml')),
    ]


def generate_launch_description() -> LaunchDescription:
    domain = LaunchConfiguration('domain_id')
    return LaunchDescription([
        DeclareLaunchArgument('domain_id', default_value='87', description='ROS_DOMAIN_ID'),
        DeclareLaunchArgument('rviz', default_value='false', description='Open RViz too'),
        DeclareLaunchArgument('robot', default_value='five_sensors', choices=list(DEMOS)),
        *stay_on_this_machine(),
        SetEnvironmentVariable('ROS_DOMAIN_ID', domain),
        LogInfo(msg=['To watch from another shell: export ROS_DOMAIN_ID=', domain]),
        OpaqueFunction(function=_robot),
        Node(
            package='rviz2',
            executable='rviz2',
            arguments=['-d', share('config', 'sse.rviz')],
            condition=IfCondition(LaunchConfiguration('rviz')),
        ),
    ])  # fmt: skip
