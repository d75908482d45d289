"""The config as ROS parameters: read, described, and changed or refused at run time."""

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
from sse_ros.config.loading import ROS_OWN, SETTINGS, changed, in_effect, parse_config, tunable
from sse_ros.config.meanings import meaning
from sse_ros.config.vehicle import KNOWN
from sse_ros.errors import InputError

ORIGIN = ('config_file', 'already_read')
# Declared even at their defaults, for tools to show.
LISTED = (*SETTINGS, 'dt', 'window', 'latency', 'gate', 'publish_tf')
FIXED = 'not a parameter that can change while the node runs'


def _plain(parameter: Any) -> Any:
    value = parameter.value
    return list(value) if isinstance(value, array | tuple) else value


def _whole(config: Config) -> dict[str, Any]:
    """Parameters that give this config again, in whichever order they are read."""
    values = {name: getattr(config, name) for name in LISTED}
    if config.vehicle:
        values |= {f'vehicle.{name}': getattr(config.vehicle, name) for name in KNOWN['vehicle']}
    values |= config.parameters
    if len(config.inputs) > 1:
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
        self._given = {name: _plain(value) for name, value in given if not ROS_OWN.fullmatch(name)}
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
        if name := self._given.get('config_file'):
            read = name == self._given.get('already_read')
            self._origin = dict.fromkeys(ORIGIN, name if read else str(config.files[0].absolute()))
        self._declare_anew(_whole(config) | self._origin)

    def release(self) -> None:
        """Go back to what was given."""
        self._config = None
        self._declare_anew({'config_file': ''} | self._given)

    def _declare_anew(self, values: dict[str, Any]) -> None:
        self._declare({})
        self._declare(values)

    def _declare(self, values: dict[str, Any]) -> None:
        """Drop the parameters that are not among these, and add those that are missing."""
        node, self._declaring = self._node, True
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
        if self._declaring:
            return SetParametersResult(successful=True)
        old = {p.name: _plain(self._node.get_parameter(p.name)) for p in parameters}
        asked = {p.name: _plain(p) for p in parameters if _plain(p) != old[p.name]}
        try:
            lines = self._own(asked, old)
            asked = {name: value for name, value in asked.items() if not ROS_OWN.fullmatch(name)}
            if self._config is None:
                self._given = {k: v for k, v in (self._given | asked).items() if v is not None}
                lines += [_line(name, old[name], value) for name, value in asked.items()]
            else:
                lines += self._change(self._config, asked)
                # rclpy stores what this list holds. `param load` sends 1e-05 as text, for one.
                clean = _whole(self._config)
                parameters[:] = [
                    Parameter(p.name, value=clean[p.name]) if p.name in clean else p
                    for p in parameters
                    if self._node.has_parameter(p.name)
                ]
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for line in lines:
            self._node.get_logger().info(line)
        return SetParametersResult(successful=True)

    def _own(self, asked: dict[str, Any], old: dict[str, Any]) -> list[str]:
        """Check the changes to ROS's own parameters, which rclpy carries out."""
        names = list(filter(ROS_OWN.fullmatch, asked))
        for name in names:
            if name != 'use_sim_time':
                raise InputError(f'{name}: {FIXED}')
            if not isinstance(asked[name], bool):
                raise InputError(f'{name}: found {asked[name]!r}, expected true or false')
        return [_line(name, old[name], asked[name]) for name in names]

    def _change(self, config: Config, asked: dict[str, Any]) -> list[str]:
        """Carry out what was asked, or none of it. Returns a line for each value that changed."""
        origin = self._origin | {name: asked.pop(name) for name in ORIGIN if name in asked}
        if origin.get('config_file') not in (
            self._origin.get('config_file'),
            origin.get('already_read'),
        ):
            raise InputError(f'config_file: {FIXED}')
        lines = []
        if asked:
            new, differences = self._compare(config, asked)
            if lines := [_line(name, *values) for name, values in differences.items()]:
                self._apply(new)
            self._config = config = new
        self._origin = origin
        values = _whole(config) | origin
        for name in SETTINGS:  # a default may follow from what was changed
            if name not in asked and _plain(self._node.get_parameter(name)) != values[name]:
                self._node.undeclare_parameter(name)
        self._declare(values)
        return lines

    def _compare(
        self, config: Config, asked: dict[str, Any]
    ) -> tuple[Config, dict[str, tuple[Any, Any]]]:
        """The config that was asked for, and the old and new value of each key that differs."""
        before, sources = in_effect(config), [source.key for source in config.sources]
        for name, value in asked.items():
            if value in (None, []):
                raise InputError(f'{name}: found nothing, expected a value')
            if name.count('.') > 1 and name.rpartition('.')[0] not in sources:
                raise InputError(f'{name}: there is no such sensor or input')
        try:
            new = changed(config, asked, [*(f.parent for f in config.files[:1]), *self._folders])
        except InputError:
            if fixed := [name for name in asked if name in before and not tunable(config, name)]:
                raise InputError(f'{fixed[0]}: {FIXED}') from None
            raise
        differences = {
            name: (before.get(name), new.parameters[name])
            for name in asked
            if new.parameters[name] != before.get(name)
        }
        for name in differences:
            if not tunable(config, name):
                raise InputError(f'{name}: {FIXED}')
        return new, differences


def _line(name: str, old: Any, new: Any) -> str:
    old, new = ('unset' if value is None else value for value in (old, new))
    return f'{name} changed from {old} to {new}'
