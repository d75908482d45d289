"""The config as ROS parameters: read at start, and changed or refused at run time."""

import sys
from array import array
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from sse_ros.config.config import Config
from sse_ros.config.loading import ROS_OWN, SETTINGS, changed, parse_config, tunable
from sse_ros.errors import InputError


def _plain(parameter: Any) -> Any:
    value = parameter.value
    return list(value) if isinstance(value, array | tuple) else value


def read_config(node: Node) -> Config:
    """From `config_file` and the node's parameters, all of which it then declares."""
    # The public way to these, declaring them all at once, raises on a value of `[]`.
    values = {name: _plain(parameter) for name, parameter in node._parameter_overrides.items()}
    if all(map(ROS_OWN.fullmatch, values)):
        raise InputError(
            f'no parameters reached the node {node.get_fully_qualified_name()}; give '
            "--ros-args -p config_file:=FILE. If you gave --params-file, the file's top key names "
            'another node: make it /**'
        )
    files = [Path(path) for flag, path in pairwise(sys.argv) if flag == '--params-file']
    config = parse_config(values, [*(file.parent for file in reversed(files)), Path()])
    declared = {name: getattr(config, name) for name in SETTINGS} | config.parameters
    if config.files and 'config_file' in values:
        declared['config_file'] = str(config.files[0])
    for name, value in declared.items():
        loose = ParameterDescriptor(dynamic_typing=True)  # so that 1 may stand for 1.0
        node.declare_parameter(name, value, loose, ignore_override=True)
    return config


def accept_changes(
    node: Node, current: Callable[[], Config], apply: Callable[[Config], None]
) -> None:
    """Each change either reaches `apply` or is refused with the reason."""

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: _plain(p) for p in parameters if p.name != 'use_sim_time'}
        try:
            for name, value in changes.items():
                if not tunable(current(), name):
                    raise InputError(f'{name}: not a parameter that can change while the node runs')
                if value is None:
                    raise InputError(f'{name}: found nothing, expected a value')
                if name.startswith('sensors.') and name.rpartition('.')[0] not in (
                    sensor.key for sensor in current().sensors
                ):
                    raise InputError(f'{name}: there is no such sensor')
            if changes:
                apply(changed(current(), changes))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
