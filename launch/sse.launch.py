"""The estimator: ros2 launch sse_ros sse.launch.py config:=robot.yaml"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from sse_ros.config.shipped import find_config
from sse_ros.ros.launching import program

OVERRIDES = (
    *('max_attacked', 'epsilon', 'search', 'time_limit', 'latency'),
    *('gate', 'publish_tf', 'state_file'),
)


def start(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    # As text, which the node reads by the rules of the config: launch's YAML would guess types.
    texts = {name: given[name] for name in OVERRIDES if given[name]}
    texts['config_file'] = str(find_config(given['config']).absolute())
    parameters = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    sim_time = {'use_sim_time': given['use_sim_time'].lower() == 'true'}
    return [
        program(
            'sse_lifecycle_node' if given['lifecycle'].lower() == 'true' else 'sse_node',
            namespace=given['namespace'] or None,
            parameters=[parameters | sim_time],
        )
    ]


def switch(name: str, description: str) -> DeclareLaunchArgument:
    choices = ['true', 'false', 'True', 'False']
    return DeclareLaunchArgument(
        name, default_value='false', choices=choices, description=description
    )


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([
        DeclareLaunchArgument('config', description='A config file, or the name of a shipped one'),
        DeclareLaunchArgument('namespace', default_value='', description="The node's namespace"),
        switch('use_sim_time', 'Follow /clock'),
        switch('lifecycle', 'Start unconfigured, for a lifecycle manager'),
        *(
            DeclareLaunchArgument(name, default_value='', description="Overrides the config's")
            for name in OVERRIDES
        ),
        OpaqueFunction(function=start),
    ])  # fmt: skip
