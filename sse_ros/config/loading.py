"""From a file or from ROS's parameters to a Config, with every key checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from sse_ros.config.config import COLUMNS, POSE, TWIST, Config, Input, Sensor, Source
from sse_ros.config.document import read_parameters
from sse_ros.config.keys import Keys, refuse
from sse_ros.config.shipped import find_config
from sse_ros.core import Model
from sse_ros.core.model import discretise
from sse_ros.core.solver import MAX_WINDOW, SEARCHES, check_size
from sse_ros.errors import InputError, suggest
from sse_ros.messages.geodesy import Datum

MAX_STATES = MAX_SENSORS = 256
MAX_FIELDS = 64
SOURCE_KEYS = ('topic', 'type', 'fields', 'scale', 'offset', 'stamp', 'time_offset', 'qos')
KNOWN = {
    '': (
        *('dt', 'window', 'max_attacked', 'epsilon', 'search', 'time_limit', 'rate', 'latency'),
        *('gate', 'datum', 'model', 'sensors', 'inputs', 'odometry'),
    ),
    'model': ('states', 'A', 'B', 'process_noise', 'continuous'),
    'odometry': (*POSE, *TWIST, 'frame_id', 'child_frame_id'),
    'sensors': (*SOURCE_KEYS, 'C', 'noise_bound', 'sample_noise', 'trusted', 'angle'),
    'inputs': (*SOURCE_KEYS, 'timeout', 'idle'),
}
ROS_OWN = re.compile(r'use_sim_time|start_type_description_service|qos_overrides\..*')
TOKEN = r'[A-Za-z_][A-Za-z0-9_]*'


def load_config(path: Path | str) -> Config:
    path = Path(path)
    config = parse_config(read_parameters(path), [path.parent])
    return replace(config, files=[path, *config.files])


def changed(config: Config, changes: Mapping[str, Any]) -> Config:
    return parse_config(_override(config.parameters, changes))


def _override(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `changes`, where either way to give a sensor's noise replaces the other."""
    rivals = {'noise_bound': 'sample_noise', 'sample_noise': 'noise_bound'}
    parts = (key.rpartition('.') for key in changes)
    replaced = {f'{head}.{rivals[last]}' for head, _, last in parts if last in rivals}
    return {key: value for key, value in values.items() if key not in replaced} | dict(changes)


def parse_config(values: Mapping[str, Any], folders: Sequence[Path] = (Path(),)) -> Config:
    """From dotted keys. Files that they name are looked for in `folders`."""
    values, files = dict(values), []
    if name := values.pop('config_file', None):
        files.append(find_config(str(name), folders))
        values, folders = _override(read_parameters(files[0]), values), [files[0].parent, *folders]
    values = {key: value for key, value in values.items() if not ROS_OWN.fullmatch(key)}
    for key, value in values.items():
        _check_known(key, value)
    keys = Keys(values, folders)
    dt = keys.number('dt', least=1e-4, most=3600)
    window = keys.whole('window', least=1, most=MAX_WINDOW)
    rate = keys.number('rate', 1 / dt, least=1e-4, most=1e4)
    settings: dict[str, Any] = {
        'max_attacked': keys.whole('max_attacked', least=0, most=MAX_SENSORS),
        'epsilon': keys.number('epsilon', 1e-5),
        'search': keys.text('search', 'guided', among=SEARCHES),
        'time_limit': keys.number('time_limit', max(0.25, 1 / rate), least=1e-6),
        'latency': keys.number('latency', 0.1, most=10),
        'gate': keys.flag('gate'),
        'datum': _datum(keys),
    }
    states = _states(keys)
    sensors, inputs = _sensors(keys, len(states), settings['gate']), _inputs(keys)
    _check_shared_topics([*sensors, *inputs])
    return Config(
        dt=dt,
        window=window,
        rate=rate,
        states=states,
        model=_model(keys, dt, window, len(states), sensors, inputs),
        sensors=sensors,
        inputs=inputs,
        odometry={
            part: states.index(name)
            for part in POSE + TWIST
            if (name := keys.text(f'odometry.{part}', None, among=states))
        },
        frame_id=keys.text('odometry.frame_id', 'map'),
        child_frame_id=keys.text('odometry.child_frame_id', 'base_link'),
        parameters={key: keys.clean[key] for key in keys.values},
        files=files + keys.files,
        **settings,
    )


def _check_known(key: str, value: Any) -> None:
    head, *rest = key.split('.')
    if head not in KNOWN['']:
        raise InputError(f'{head}: unknown key; {suggest(head, KNOWN[""])}')
    depth = 2 if head in ('sensors', 'inputs') else int(head in KNOWN)
    if len(rest) < depth:
        if value not in (None, []) or (rest and head == 'sensors'):
            refuse(
                key,
                value,
                f'keys below it, such as {"NAME." * (depth - len(rest) - 1)}{KNOWN[head][0]}',
            )
    elif len(rest) > depth:
        raise InputError(f'{key}: unknown key; names take no dots, and values no keys below them')
    elif depth and rest[-1] not in KNOWN[head]:
        raise InputError(f'{key}: unknown key; {suggest(rest[-1], KNOWN[head])}')


def _datum(keys: Keys) -> Datum | None:
    datum = keys.numbers('datum', 3, None, least=-inf)
    if datum is not None and (
        len(keys.clean['datum']) < 3 or abs(datum[0]) > 90 or abs(datum[1]) > 360
    ):
        refuse(
            'datum', keys.clean['datum'], '[latitude, longitude, altitude] in degrees and metres'
        )
    return None if datum is None else Datum(*datum)


def _states(keys: Keys) -> list[str]:
    states = keys.texts('model.states', MAX_STATES)
    columns = [*COLUMNS, *(f'{state}_bound' for state in states)]
    for state in states:
        if states.count(state) > 1 or state in columns:
            refuse(
                'model.states',
                state,
                'names that differ from each other and from the columns of estimates.csv',
            )
    return states


def _source(keys: Keys, group: str, name: str, start: int) -> dict[str, Any]:
    key = f'{group}.{name}'
    if not name or ',' in name or not name.isprintable():
        refuse(group, name, 'a name with no comma')
    topic = keys.text(f'{key}.topic')
    if not re.fullmatch(rf'(~?/)?{TOKEN}(/{TOKEN})*', topic):
        refuse(f'{key}.topic', topic, 'a topic name such as /gnss/fix')
    kind = keys.text(f'{key}.type')
    if not (parts := re.fullmatch(rf'({TOKEN})(?:/msg/|/|::msg::|\.msg\.)({TOKEN})', kind)):
        refuse(f'{key}.type', kind, 'a message type such as sensor_msgs/msg/Imu')
    kind = keys.clean[f'{key}.type'] = f'{parts[1]}/msg/{parts[2]}'
    fields = keys.texts(f'{key}.fields', MAX_FIELDS)
    scale = keys.numbers(f'{key}.scale', len(fields), [1.0], least=-inf)
    if 0 in scale:
        refuse(f'{key}.scale', 0, 'a factor other than 0')
    return {
        'key': key,
        'name': name,
        'topic': topic,
        'type': kind,
        'fields': fields,
        'scale': scale,
        'offset': keys.numbers(f'{key}.offset', len(fields), [0.0], least=-inf),
        'stamp': keys.text(f'{key}.stamp', None, among=('header', 'receive')),
        'time_offset': keys.number(f'{key}.time_offset', 0.0, least=-1e10, most=1e10),
        'qos': keys.text(f'{key}.qos', 'best_effort', among=('best_effort', 'reliable')),
        'columns': slice(start, start + len(fields)),
    }


def _sensors(keys: Keys, n: int, gate: bool) -> list[Sensor]:
    names = keys.children('sensors')
    if not 0 < len(names) <= MAX_SENSORS:
        refuse('sensors', len(names), f'1 to {MAX_SENSORS} sensors')
    sensors: list[Sensor] = []
    for name in names:
        source = _source(keys, 'sensors', name, sensors[-1].columns.stop if sensors else 0)
        key, rows = source['key'], len(source['fields'])
        if gate and not re.fullmatch(TOKEN, name):
            refuse(key, name, 'letters, digits and _, since the gate makes it a topic name')
        sensor = Sensor(
            **source,
            C=keys.matrix(f'{key}.C', (rows, n)),
            noise_bound=keys.numbers(f'{key}.noise_bound', rows, None),
            sample_noise=keys.numbers(f'{key}.sample_noise', rows, None),
            trusted=keys.flag(f'{key}.trusted'),
            angle=keys.flags(f'{key}.angle', rows, None),
        )
        if sensor.noise_bound and sensor.sample_noise:
            raise InputError(f'{key}: found noise_bound and sample_noise, expected one of them')
        sensors.append(sensor)
    return sensors


def _inputs(keys: Keys) -> list[Input]:
    inputs: list[Input] = []
    for name in keys.children('inputs'):
        source = _source(keys, 'inputs', name, inputs[-1].columns.stop if inputs else 0)
        timeout = keys.number(f'inputs.{name}.timeout', inf, least=1e-4, most=1e6)
        idle = keys.numbers(f'inputs.{name}.idle', len(source['fields']), None, least=-inf)
        inputs.append(Input(**source, timeout=timeout, idle=idle))
    if inputs and inputs[-1].columns.stop > MAX_FIELDS:
        refuse('inputs', inputs[-1].columns.stop, f'at most {MAX_FIELDS} fields in all')
    return inputs


def _check_shared_topics(sources: list[Source]) -> None:
    first: dict[str, Source] = {}
    for source in sources:
        other = first.setdefault(source.topic, source)
        for name in ('type', 'qos'):
            if (found := getattr(source, name)) != (shared := getattr(other, name)):
                refuse(f'{source.key}.{name}', found, f'{shared}, as {other.key} has that topic')


def _model(
    keys: Keys, dt: float, window: int, n: int, sensors: list[Sensor], inputs: list[Input]
) -> Model:
    if 'model.B' in keys.values and not inputs:
        raise InputError('model.B: found a matrix, expected none while there are no inputs')
    A = keys.matrix('model.A', (n, n))
    B = keys.matrix('model.B', (n, inputs[-1].columns.stop)) if inputs else np.zeros((n, 0))
    if keys.flag('model.continuous'):
        A, B = discretise(A, B, dt)
    C = np.vstack([sensor.C for sensor in sensors])
    rows = [range(sensor.columns.start, sensor.columns.stop) for sensor in sensors]
    process_noise = keys.numbers('model.process_noise', n, [0.0])
    try:
        model = Model(A, C, B, rows, process_noise)
    except ValueError as error:
        raise InputError(f'model.{error}') from None
    try:
        check_size(model, window)
    except ValueError as error:
        raise InputError(str(error)) from None
    return model
