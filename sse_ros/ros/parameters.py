"""The config as ROS parameters: read, described, and changed or refused at run time."""

import sys
from array import array
from collections.abc import Callable
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from sse_ros.config.config import Config
from sse_ros.config.loading import ROS_OWN, SETTINGS, changed, in_effect, parse_config, tunable
from sse_ros.config.meanings import meaning
from sse_ros.config.vehicle import KNOWN
from sse_ros.errors import InputError

ORIGIN = ('config_file', 'already_read')  # the keys that say which file a config came from
# Declared even at their defaults, for tools to show.
LISTED = (*SETTINGS, 'dt', 'window', 'latency', 'gate', 'publish_tf')
FIXED = 'not a parameter that can change while the node runs'

Changes = dict[str, tuple[Any, Any]]  # the old and the new value, by key


def _value(parameter: Any) -> Any:
    value = parameter.value
    return list(value) if isinstance(value, array | tuple) else value


def _as_given(values: dict[str, Any]) -> dict[str, Any]:
    """A config has an infinite limit as text."""
    return {key: '.inf' if value == inf else value for key, value in values.items()}


def _all_parameters(config: Config) -> dict[str, Any]:
    """Parameters that give this config again, in whichever order they are read."""
    values = {name: getattr(config, name) for name in LISTED}
    if config.vehicle:
        own = {f'vehicle.{name}': getattr(config.vehicle, name) for name in KNOWN['vehicle']}
        values |= _as_given(own)
    values |= config.parameters
    if len(config.inputs) > 1 and not config.vehicle:
        values['input_order'] = [source.name for source in config.inputs]
    return values


class Parameters:
    """While a config is adopted, the node's parameters are that config, so a dump is one too.

    Otherwise they are what was given, and any can be set. The node must allow undeclared ones.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        # The public way to these, declaring them all at once, raises on a value of `[]`.
        given = node._parameter_overrides.items()
        self._given = {name: _value(value) for name, value in given if not ROS_OWN.fullmatch(name)}
        files = [Path(path) for flag, path in pairwise(sys.argv) if flag == '--params-file']
        self._folders = [*(file.parent for file in reversed(files)), Path()]
        self._config: Config | None = None
        self._apply: Callable[[Config], None] = lambda config: None
        self._origin: dict[str, Any] = {}
        self._declaring = False
        for name in node.get_parameters_by_prefix(''):
            # rclpy would refuse a read-only parameter its own value, and so fail a `param load`.
            node.describe_parameter(name).read_only = False
        node.describe_parameter('use_sim_time').description = 'Whether the time is that of /clock'
        node.add_on_set_parameters_callback(self._on_set)

    def read(self) -> Config:
        if not self._given:
            raise InputError(
                f'no parameters reached the node {self._node.get_fully_qualified_name()}; give '
                "--ros-args -p config_file:=FILE. If you gave --params-file, the file's top key "
                'names another node: make it /**'
            )
        return parse_config(self._given, self._folders)

    def adopt(self, config: Config, apply: Callable[[Config], None]) -> None:
        """From now on, each change either reaches `apply` or is refused with the reason."""
        self._config, self._apply, self._origin = config, apply, {}
        file = self._given.get('config_file')
        if file:
            is_from_a_dump = file == self._given.get('already_read')
            path = file if is_from_a_dump else str(config.files[0].absolute())
            self._origin = dict.fromkeys(ORIGIN, path)
        self._declare({})
        self._declare(_all_parameters(config) | self._origin)

    def release(self) -> None:
        """Go back to what was given."""
        self._config = None
        self._declare({})
        self._declare({'config_file': ''} | self._given)

    def _declare(self, values: dict[str, Any]) -> None:
        """Drop the parameters that are not among these, and add those that are missing."""
        node = self._node
        self._declaring = True
        try:
            for name in node.get_parameters_by_prefix('').keys() - values.keys():
                if not ROS_OWN.fullmatch(name):
                    node.undeclare_parameter(name)
            for name, value in values.items():
                if value is not None and not node.has_parameter(name):
                    node.declare_parameter(name, value, self._describe(name), ignore_override=True)
        finally:
            self._declaring = False

    def _describe(self, name: str) -> ParameterDescriptor:
        fixed = self._config is not None and not tunable(self._config, name)
        return ParameterDescriptor(
            description=meaning(name, self._config),
            additional_constraints='Cannot change while the node runs' if fixed else '',
            dynamic_typing=True,  # so that 1 may stand for 1.0
        )

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if not self._declaring:
                self._set(parameters)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _set(self, parameters: list[Parameter]) -> None:
        old = {p.name: _value(self._node.get_parameter(p.name)) for p in parameters}
        asked = {p.name: _value(p) for p in parameters if _value(p) != old[p.name]}
        of_ros = {name: value for name, value in asked.items() if ROS_OWN.fullmatch(name)}
        ours = {name: value for name, value in asked.items() if name not in of_ros}
        _check_ros_parameters(of_ros)
        if self._config is None:
            given = self._given | ours
            self._given = {name: value for name, value in given.items() if value is not None}
            changes = {name: (old[name], value) for name, value in asked.items()}
        else:
            changes = {name: (old[name], value) for name, value in of_ros.items()}
            changes |= self._change(self._config, ours)
            self._clean_in_place(parameters, self._config)
        for name, values in changes.items():
            before, after = ('unset' if value is None else value for value in values)
            self._node.get_logger().info(f'{name} changed from {before} to {after}')

    def _clean_in_place(self, parameters: list[Parameter], config: Config) -> None:
        """rclpy stores what this list holds. `param load` sends 1e-05 as text, for one."""
        clean = _all_parameters(config)
        parameters[:] = [
            Parameter(p.name, value=clean[p.name]) if p.name in clean else p
            for p in parameters
            if self._node.has_parameter(p.name)
        ]

    def _change(self, config: Config, asked: dict[str, Any]) -> Changes:
        """Carry out what was asked, or none of it."""
        origin = self._origin | {name: asked[name] for name in ORIGIN if name in asked}
        asked = {name: value for name, value in asked.items() if name not in ORIGIN}
        files_not_to_read = (self._origin.get('config_file'), origin.get('already_read'))
        if origin.get('config_file') not in files_not_to_read:
            raise InputError(f'config_file: {FIXED}')
        differences: Changes = {}
        if asked:
            config, differences = self._compare(config, asked)
        if differences:
            self._apply(config)
        self._config, self._origin = config, origin
        values = _all_parameters(config) | origin
        for name in SETTINGS:  # a default may follow from what was changed
            if name not in asked and _value(self._node.get_parameter(name)) != values[name]:
                self._node.undeclare_parameter(name)
        self._declare(values)
        return differences

    def _compare(self, config: Config, asked: dict[str, Any]) -> tuple[Config, Changes]:
        """The config that was asked for, and how it differs."""
        _check_names_and_values(config, asked)
        before = _as_given(in_effect(config))
        folders = [file.parent for file in config.files[:1]] + self._folders
        try:
            new = changed(config, asked, folders)
        except InputError:
            # That a key cannot change at all matters more than what is wrong with its value.
            _require_tunable(config, [name for name in asked if name in before])
            raise
        differences = {
            name: (before.get(name), new.parameters[name])
            for name in asked
            if new.parameters[name] != before.get(name)
        }
        _require_tunable(config, list(differences))
        return new, differences


def _check_ros_parameters(asked: dict[str, Any]) -> None:
    """Changes to ROS's own parameters, which rclpy carries out."""
    for name, value in asked.items():
        if name != 'use_sim_time':
            raise InputError(f'{name}: {FIXED}')
        if not isinstance(value, bool):
            raise InputError(f'{name}: found {value!r}, expected true or false')


def _check_names_and_values(config: Config, asked: dict[str, Any]) -> None:
    sources = [source.key for source in config.sources]
    for name, value in asked.items():
        if value in (None, []):
            raise InputError(f'{name}: found nothing, expected a value')
        is_of_a_source = name.count('.') > 1  # as sensors.gnss.noise is
        if is_of_a_source and name.rpartition('.')[0] not in sources:
            raise InputError(f'{name}: there is no such sensor or input')


def _require_tunable(config: Config, names: list[str]) -> None:
    for name in names:
        if not tunable(config, name):
            raise InputError(f'{name}: {FIXED}') from None
