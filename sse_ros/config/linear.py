"""The keys of a linear model, its sensors and its inputs."""

from math import inf
from typing import Any

import numpy as np

from sse_ros.config.config import COLUMNS, POSE, TWIST, Input, Sensor
from sse_ros.config.keys import Keys, refuse
from sse_ros.config.sources import MAX_FIELDS, SOURCE_KEYS, read_source, sensor_names
from sse_ros.core import Model
from sse_ros.core.model import discretise
from sse_ros.core.solver import check_size
from sse_ros.errors import InputError

MAX_STATES = 256
DEFAULTS: dict[str, Any] = {}
KNOWN = {
    'model': ('states', 'A', 'B', 'process_noise', 'continuous'),
    'odometry': (*POSE, *TWIST, 'frame_id', 'child_frame_id'),
    'sensors': (*SOURCE_KEYS, 'C', 'noise_bound', 'sample_noise', 'trusted', 'angle', 'rate'),
    'inputs': (*SOURCE_KEYS, 'timeout', 'idle'),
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
    sensors: list[Sensor] = []
    for name in sensor_names(keys):
        source = read_source(keys, 'sensors', name, sensors[-1].columns.stop if sensors else 0)
        key, rows = source['key'], len(source['fields'])
        sensor = Sensor(
            **source,
            quantities=source['fields'],
            C=keys.matrix(f'{key}.C', (rows, n)),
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
