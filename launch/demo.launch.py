"""The simulated robot and the estimator, on this machine alone and in a domain of their own."""

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription
from sse_ros.ros.process.launching import estimator, program, share, stay_on_this_machine
from sse_ros.sim.demos import ROBOTS, load_demo


def _robot(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    config = load_demo(given['robot'], given['config']).config
    path = str(config.files[0].absolute())
    return [
        program('sse_simulator', parameters=[{'config': ParameterValue(path, value_type=str)}]),
        estimator(config=path),
        Node(
            package='rviz2',
            executable='rviz2',
            arguments=['-d', share('config', 'sse.rviz' if config.vehicle else 'close_up.rviz')],
            condition=IfCondition(LaunchConfiguration('rviz')),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    domain = LaunchConfiguration('domain_id')
    return LaunchDescription([
        DeclareLaunchArgument('domain_id', default_value='87', description='ROS_DOMAIN_ID'),
        DeclareLaunchArgument('rviz', default_value='false', description='Open RViz too'),
        DeclareLaunchArgument('robot', default_value='five_sensors', choices=list(ROBOTS)),
        DeclareLaunchArgument(
            'config', default_value='', description='A linear config, in place of robot'
        ),
        *stay_on_this_machine(),
        SetEnvironmentVariable('ROS_DOMAIN_ID', domain),
        LogInfo(msg=['To watch from another shell: export ROS_DOMAIN_ID=', domain]),
        OpaqueFunction(function=_robot),
    ])  # fmt: skip
