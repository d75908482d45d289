"""The keys of a linear model, its sensors and its inputs."""

import re
from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np

from sse_ros.config.config import COLUMNS, POSE, TWIST, Input, Sensor
from sse_ros.config.keys import Keys, refuse
from sse_ros.config.sources import MAX_FIELDS, SOURCE_KEYS, read_source, sensor_names
from sse_ros.core import Model
from sse_ros.core.arrays import Array
from sse_ros.core.model import discretise
from sse_ros.core.solver import check_size
from sse_ros.errors import InputError

MAX_STATES = 256
DEFAULTS: dict[str, Any] = {}
KNOWN = {
    'model': ('states', 'A', 'B', 'C', 'process_noise', 'continuous'),
    'odometry': (*POSE, *TWIST, 'frame_id', 'child_frame_id'),
    'sensors': (
        *SOURCE_KEYS,
        *('C', 'rows', 'noise_bound', 'sample_noise', 'trusted', 'angle', 'rate'),
    ),
    'inputs': (*SOURCE_KEYS, 'timeout', 'idle'),
}
SYMBOLS = {  # the key for each of the paper's symbols, as people type them
    **{symbol: f'model.{symbol.upper()}' for symbol in 'abc'},
    't': 'window',
    **dict.fromkeys(('s', 's̄', 'sbar', 's_bar', 's_max'), 'max_attacked'),
    **dict.fromkeys(('w', 'w̄', 'wbar', 'w_bar'), 'sensors.NAME.noise_bound'),
    'v': 'model.process_noise',
    **dict.fromkeys(('ε', 'eps'), 'epsilon'),
}
TUNABLE = r'model\.process_noise|sensors\.[^.]+\.(noise_bound|sample_noise|trusted)'


def read(keys: Keys, dt: float, window: int) -> dict[str, Any]:
    """This kind's arguments of a Config."""
    states = _states(keys)
    sensors, inputs = _sensors(keys, len(states)), _inputs(keys)
    return {
        'epsilon': keys.number('epsilon', _epsilon(sensors)),
        'states': states,
        'model': _model(keys, dt, window, len(states), sensors, inputs),
        'sensors': sensors,
        'inputs': inputs,
        'odometry': {
            part: states.index(name)
            for part in POSE + TWIST
            if (name := keys.text(f'odometry.{part}', None, among=states))
        },
    }


def refuse_symbols(keys: Iterable[str]) -> None:
    """Names the key for each of the paper's symbols, wherever it stands."""
    wrong = {}
    for key in keys:
        found = re.fullmatch(r'(model\.|sensors\.[^.]+\.)?([^.]+)', key)
        right = found and SYMBOLS.get(found[2].lower())
        if found and right and found[2] not in KNOWN.get(key.partition('.')[0], ()):
            if key.startswith('sensors.'):
                right = right.replace('sensors.NAME.', found[1]).replace('model.C', f'{found[1]}C')
            wrong[key] = right
    if wrong:
        advice = ', '.join(f'{right} for {key}' for key, right in list(wrong.items())[:8])
        raise InputError(f'{next(iter(wrong))}: unknown key; write {advice}')


def _epsilon(sensors: list[Sensor]) -> float:
    """None, as any other has units. But a bound of zero needs some, and it must swamp no other."""
    bounds = [x for sensor in sensors for x in sensor.noise_bound or sensor.sample_noise or ()]
    if all(bounds):
        return 0.0
    return min(1e-5, len(bounds) * (0.01 * min([1, *filter(None, bounds)])) ** 2)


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


def _sensors(keys: Keys, n: int) -> list[Sensor]:
    sources: list[dict[str, Any]] = []
    for name in sensor_names(keys):
        start = sources[-1]['columns'].stop if sources else 0
        sources.append(read_source(keys, 'sensors', name, start))
    sensors, blocks = [], _blocks_of_whole_c(keys, sources, n)
    for source in sources:
        key, rows = source['key'], len(source['fields'])
        sensor = Sensor(
            **source,
            quantities=source['fields'],
            C=blocks[key] if key in blocks else keys.matrix(f'{key}.C', (rows, n)),
            noise_bound=keys.numbers(f'{key}.noise_bound', rows, None),
            sample_noise=keys.numbers(f'{key}.sample_noise', rows, None),
            trusted=keys.flag(f'{key}.trusted'),
            angle=keys.flags(f'{key}.angle', rows, None),
        )
        keys.number(f'{key}.rate', inf, least=1e-4)  # only the analysis uses it
        if sensor.noise_bound and sensor.sample_noise:
            raise InputError(f'{key}: found noise_bound and sample_noise, expected one of them')
        sensors.append(sensor)
    return sensors


def _blocks_of_whole_c(keys: Keys, sources: list[dict[str, Any]], n: int) -> dict[str, Array]:
    """By the key of each sensor that names its `rows` of model.C.

    Every row must be named, so that a header in a file or a count from 1 cannot shift them.
    """
    has_whole, named = 'model.C' in keys.values, {}
    for source in sources:
        key = source['key']
        has_own = f'{key}.C' in keys.values
        if f'{key}.rows' in keys.values and (has_own or not has_whole):
            found = 'C and rows' if has_own else 'rows and no model.C'
            raise InputError(f'{key}: found {found}, expected its own C, or rows of model.C')
        if has_whole and not has_own:
            named[key] = keys.indices(f'{key}.rows', len(source['fields']))
    if not has_whole:
        return {}
    used = {row for rows in named.values() for row in rows}
    unused = min(set(range(len(used) + 1)) - used)
    if unused < len(used) or not used:
        raise InputError(
            f'model.C: found no sensor with row {unused} in its rows, '
            'expected one for each row, counted from 0'
        )
    C = keys.matrix('model.C', (len(used), n), "by the sensors' rows and model.states")
    return {key: C[rows] for key, rows in named.items()}


def _inputs(keys: Keys) -> list[Input]:
    inputs: list[Input] = []
    for name in keys.children('inputs'):
        source = read_source(keys, 'inputs', name, inputs[-1].columns.stop if inputs else 0)
        timeout = keys.number(f'inputs.{name}.timeout', inf, least=1e-4, most=1e6)
        idle = keys.numbers(f'inputs.{name}.idle', len(source['fields']), None, least=-inf)
        inputs.append(Input(**source, timeout=timeout, idle=idle))
    if inputs and inputs[-1].columns.stop > MAX_FIELDS:
        refuse('inputs', inputs[-1].columns.stop, f'at most {MAX_FIELDS} fields in all')
    return inputs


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
