"""A bag played to the estimator, on this machine alone.

ros2 launch sse_ros replay.launch.py bag:=drive config:=robot.yaml
"""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from sse_ros.ros.launching import estimator, stay_on_this_machine


def generate_launch_description() -> LaunchDescription:
    play = ['ros2', 'bag', 'play', LaunchConfiguration('bag'), '--clock', '200']
    # The delay gives discovery time, so that the node hears the first messages.
    play += ['--rate', LaunchConfiguration('speed'), '--delay', '4']
    return LaunchDescription([
        DeclareLaunchArgument('bag', description='The bag to play'),
        DeclareLaunchArgument('speed', default_value='1.0', description='Times real time'),
        *stay_on_this_machine(),
        estimator(config=LaunchConfiguration('config'), use_sim_time='true'),
        ExecuteProcess(cmd=play, output='screen', on_exit=Shutdown(reason='the bag has ended')),
    ])  # fmt: skip
