"""The estimator: ros2 launch sse_ros sse.launch.py config:=robot.yaml"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction, TimerAction
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from sse_ros.config.shipped import find_config
from sse_ros.ros.process.launching import program

OVERRIDES = (
    *('max_attacked', 'epsilon', 'search', 'time_limit', 'latency'),
    *('gate', 'publish_tf', 'state_file'),
)
GLOBAL_NAMES = ('/tf', '/tf_static')
BAD_CONFIG = 2  # the node's exit status
RESPAWN_DELAY = 0.5  # seconds


def start(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    # As text, which the node reads by the rules of the config: launch's YAML would guess types.
    texts = {name: given[name] for name in OVERRIDES if given[name]}
    texts['config_file'] = str(find_config(given['config']).absolute())
    parameters = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    sim_time = {'use_sim_time': is_on(context, 'use_sim_time')}
    options = {
        'namespace': given['namespace'] or None,
        'parameters': [parameters | sim_time],
        'remappings': [(name, name[1:]) for name in GLOBAL_NAMES if is_on(context, 'remap_tf')],
    }
    executable = 'sse_lifecycle_node' if is_on(context, 'lifecycle') else 'sse_node'

    def after_exit(event: ProcessExited, context: LaunchContext) -> list[TimerAction]:
        """A lifecycle manager activates a node only once, so the new one does that itself."""
        if context.is_shutdown or event.returncode in (0, BAD_CONFIG):
            return []
        again = program(executable, arguments=active, on_exit=after_exit, **options)
        return [TimerAction(period=RESPAWN_DELAY, actions=[again])]

    active = ['--active'] if is_on(context, 'lifecycle') else []
    return [
        program(executable, on_exit=after_exit if is_on(context, 'respawn') else None, **options)
    ]


def is_on(context: LaunchContext, name: str) -> bool:
    return context.launch_configurations[name].lower() == 'true'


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
        switch('respawn', 'Start the node again after a crash, and then active'),
        switch('remap_tf', "Use the namespace's tf and tf_static, as Nav2 does"),
        *(
            DeclareLaunchArgument(name, default_value='', description="Overrides the config's")
            for name in OVERRIDES
        ),
        OpaqueFunction(function=start),
    ])  # fmt: skip
