"""What the launch files share."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from sse_ros.ros.process.loopback import LOOPBACK


def share(*parts: str) -> str:
    return str(Path(get_package_share_directory('sse_ros'), *parts))


def program(executable: str, **options: Any) -> Node:
    """One of our nodes. colcon installs it under lib/sse_ros, and pip under bin."""
    prefix = Path(get_package_prefix('sse_ros'))
    if (prefix / 'lib' / 'sse_ros' / executable).exists():
        return Node(package='sse_ros', executable=executable, output='screen', **options)
    return Node(executable=str(prefix / 'bin' / executable), output='screen', **options)


def estimator(**arguments: Any) -> IncludeLaunchDescription:
    source = PythonLaunchDescriptionSource(share('launch', 'sse.launch.py'))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def stay_on_this_machine() -> list[SetEnvironmentVariable]:
    return [SetEnvironmentVariable(name, value) for name, value in LOOPBACK.items()]
