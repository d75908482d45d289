"""From a file or from ROS's parameters to a Config, with every key checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from sse_ros.config import linear, vehicle
from sse_ros.config.config import Config
from sse_ros.config.document import read_parameters
from sse_ros.config.keys import REQUIRED, Keys, refuse
from sse_ros.config.shipped import find_config
from sse_ros.config.sources import MAX_SENSORS, check_shared_topics, read_datum
from sse_ros.core.solver import MAX_WINDOW, SEARCHES
from sse_ros.errors import InputError, suggest

SHARED = (
    *('dt', 'window', 'max_attacked', 'epsilon', 'search', 'time_limit', 'rate', 'latency'),
    *('gate', 'datum', 'input_order', 'publish_tf', 'odom_frame_id', 'transform_tolerance'),
    'state_file',
)
SETTINGS = ('max_attacked', 'epsilon', 'search', 'time_limit')  # of the search
TRANSFORM_TOLERANCE = 1.0  # seconds, as AMCL's default
NO_FILE = 'none'  # as state_file, to override a config's
MAX_FILES = 8  # in a chain of config_file
ROS_OWN = re.compile(r'use_sim_time|start_type_description_service|qos_overrides\..*')


def load_config(path: Path | str) -> Config:
    path = Path(path)
    config = parse_config(read_parameters(path), [path.parent])
    return replace(config, files=[path, *config.files])


def changed(
    config: Config, changes: Mapping[str, Any], folders: Sequence[Path] = (Path(),)
) -> Config:
    return parse_config(_override(config.parameters, changes), folders)


def _override(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `changes`, where either way to give a sensor's noise replaces the other."""
    rivals = {'noise_bound': 'sample_noise', 'sample_noise': 'noise_bound'}
    parts = (key.rpartition('.') for key in changes)
    replaced = {f'{head}.{rivals[last]}' for head, _, last in parts if last in rivals}
    return {key: value for key, value in values.items() if key not in replaced} | dict(changes)


def parse_config(values: Mapping[str, Any], folders: Sequence[Path] = (Path(),)) -> Config:
    """From dotted keys. Files that they name are looked for in `folders`."""
    return _parse(values, folders)[0]


def in_effect(config: Config) -> dict[str, Any]:
    """The value of each key, whether given or by default."""
    return _parse(config.parameters, ())[1].defaults | config.parameters


def _with_files(
    values: Mapping[str, Any], folders: Sequence[Path]
) -> tuple[dict[str, Any], list[Path]]:
    """`values` over those of their `config_file`, and the files that were read.

    A node's dump holds all that the file gave, and says so by `already_read`.
    """
    values, files = dict(values), list[Path]()
    while True:
        name, read = values.pop('config_file', None), values.pop('already_read', None)
        if not name or name == read:
            return values, files
        if len(files) == MAX_FILES:
            refuse('config_file', name, f'a chain of at most {MAX_FILES} files, and no circle')
        files.append(find_config(str(name), [*(file.parent for file in files[-1:]), *folders]))
        values = _override(read_parameters(files[-1]), values)


def _order_inputs(keys: Keys) -> None:
    """The order of the inputs is that of B's columns, and ROS's tools sort keys."""
    names = keys.children('inputs')
    order = keys.texts('input_order', MAX_SENSORS, names)
    if sorted(order) != sorted(names):
        refuse('input_order', order, f'each of the inputs once: {", ".join(names) or "none"}')
    for name in order if order != names else ():
        for key in [key for key in keys.values if key.startswith(f'inputs.{name}.')]:
            keys.values[key] = keys.values.pop(key)


def _parse(values: Mapping[str, Any], folders: Sequence[Path]) -> tuple[Config, Keys]:
    values, files = _with_files(values, folders)
    values = {key: value for key, value in values.items() if not ROS_OWN.fullmatch(key)}
    kind = _kind(values)
    if kind is linear:
        linear.refuse_symbols(values)
    for key, value in values.items():
        _check_known(key, value, kind.KNOWN)
    keys, usual = Keys(values, [*(file.parent for file in files), *folders]), kind.DEFAULTS.get
    _order_inputs(keys)
    dt = keys.number('dt', usual('dt', REQUIRED), least=1e-4, most=3600)
    window = keys.whole('window', usual('window', REQUIRED), least=1, most=MAX_WINDOW)
    rate = keys.number('rate', 1 / dt, least=1e-4, most=1e4)
    most = keys.whole('max_attacked', usual('max_attacked', REQUIRED), least=0, most=MAX_SENSORS)
    _check_state_file(keys, is_vehicle=kind is vehicle)
    latency = keys.number('latency', 0.1, most=10)
    # A transform must last until the next one comes, with time to spare.
    tolerance = max(TRANSFORM_TOLERANCE, 2 * (latency + 1 / rate))
    config = Config(
        dt=dt,
        window=window,
        rate=rate,
        max_attacked=most,
        search=keys.text('search', 'guided', among=SEARCHES),
        time_limit=keys.number('time_limit', max(0.25, 1 / rate), least=1e-6),
        latency=latency,
        gate=keys.flag('gate'),
        datum=read_datum(keys),
        **(own := kind.read(keys, dt, window)),
        frame_id=(frame := keys.text('odometry.frame_id', 'map')),
        child_frame_id=keys.text(
            'odometry.child_frame_id', frame if _has_world_twist(own) else 'base_link'
        ),
        publish_tf=keys.flag('publish_tf'),
        odom_frame_id=keys.text('odom_frame_id', 'odom'),
        transform_tolerance=keys.number('transform_tolerance', tolerance, most=3600),
        parameters={key: keys.clean[key] for key in keys.values},
        files=files + keys.files,
    )
    check_shared_topics(config.sources)
    if config.publish_tf:
        _check_transform(config)
    return config, keys


def state_file(config: Config) -> str | None:
    """As it was given. Only the node looks it up."""
    path = config.parameters.get('state_file', NO_FILE)
    return None if path.lower() == NO_FILE else path


def _check_state_file(keys: Keys, *, is_vehicle: bool) -> None:
    path = keys.text('state_file', NO_FILE)
    if path.lower() == NO_FILE:
        return
    if not is_vehicle:
        refuse('state_file', path, f'{NO_FILE}, since a linear model judges each window afresh')
    names_folder = path.endswith('/') or Path(path).name in ('', '..', '~')
    is_switch = path.lower() in ('true', 'false', 'on', 'off', 'yes', 'no', 'null')
    if names_folder or is_switch:
        refuse('state_file', path, f'the path of a file, or {NO_FILE}')


def _check_transform(config: Config) -> None:
    for part in ('x', 'y', 'yaw'):
        if part not in config.odometry:
            refuse(f'odometry.{part}', None, 'a state, since publish_tf is true')
    frames = [config.frame_id, config.odom_frame_id, config.child_frame_id]
    if len({frame.lstrip('/') for frame in frames}) < len(frames):
        keys = 'odometry.frame_id, odom_frame_id and odometry.child_frame_id'
        refuse(keys, frames, 'three different frames, since publish_tf is true')


def _has_world_twist(own: Mapping[str, Any]) -> bool:
    """Whether the model takes a velocity in ~/odometry for the rate of a position there.

    A level body shares the world's vertical, so that decides only where there is no other axis.
    """
    mapped, A = own['odometry'], own['model'].A
    axes = 'xy' if mapped.keys() & {'vx', 'vy'} else 'z'
    pairs = [(mapped.get(axis), mapped.get(f'v{axis}')) for axis in axes]
    return any(None not in pair and A[pair] != 0 for pair in pairs)


def tunable(config: Config, key: str) -> bool:
    """Whether a key can change while the estimator runs."""
    return key in SETTINGS or bool(re.fullmatch(_kind(config.parameters).TUNABLE, key))


def _kind(values: Mapping[str, Any]) -> ModuleType:
    heads = {key.partition('.')[0] for key in values}
    if {'model', 'vehicle'} <= heads:
        raise InputError('found both model and vehicle, expected one of them')
    has_roles = 'model' not in heads and any(key.endswith('.role') for key in values)
    return vehicle if 'vehicle' in heads or has_roles else linear


def _check_known(key: str, value: Any, known: Mapping[str, Sequence[str]]) -> None:
    head, *rest = key.split('.')
    if head not in (heads := [*SHARED, *known]):
        raise InputError(f'{head}: unknown key; {suggest(head, heads)}')
    depth = 2 if head in ('sensors', 'inputs') else int(head in known)
    if len(rest) < depth:
        if value not in (None, []) or (rest and head == 'sensors'):
            refuse(
                key,
                value,
                f'keys below it, such as {"NAME." * (depth - len(rest) - 1)}{known[head][0]}',
            )
    elif len(rest) == depth + 1 and rest[-2:-1] == ['spoofing_flag'] and rest[-2] in known[head]:
        if rest[-1] not in vehicle.FLAG_KEYS:
            raise InputError(f'{key}: unknown key; {suggest(rest[-1], vehicle.FLAG_KEYS)}')
    elif len(rest) > depth:
        raise InputError(f'{key}: unknown key; names take no dots, and values no keys below them')
    elif depth and rest[-1] not in known[head]:
        raise InputError(f'{key}: unknown key; {suggest(rest[-1], known[head])}')
