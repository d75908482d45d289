"""The result of `sse check` on a linear model, in words."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from sse_ros.outputs.units import amount
from sse_ros.outputs.wording import assumes_healthy, counted

Json = dict[str, Any]

VERDICTS = {True: 'secure', False: 'NOT GUARANTEED', None: 'unknown'}


def in_words(report: Json) -> Iterator[str]:
    yield from _result(report)
    yield '\nStates'
    for state in report['states']:
        yield from _state(state, report)
    yield '\nSensors'
    for sensor in report['sensors']:
        yield from _sensor(sensor, report)
    yield '  Each bias is constant over the window. The 2-norm is for an attack of any shape.'
    if all(sensor['samples'] == report['window'] for sensor in report['sensors']):
        yield '  If a sensor is slower than 1 / dt, these are too low: set its rate.'
    yield "\nThe paper's quantities"
    yield from _quantities(report)
    for warning in report['warnings']:
        yield f'Warning: {warning}.'
    yield f'\nNext: {_next_step(report["states"])}.'


def _is_secure(state: Json) -> bool:
    return bool(state['guaranteed']) and not state['rests_on_trust']


def _result(report: Json) -> Iterator[str]:
    states, sensors = report['states'], counted(len(report['sensors']), 'sensor')
    yield (
        f'Secure states: {sum(map(_is_secure, states))} of {len(states)}, with up to '
        f'{report["max_attacked"]} of {sensors} attacked and no message lost.'
    )
    if report['inputs']:
        yield assumes_healthy(report['inputs'], 'input')


def _next_step(states: list[Json]) -> str:
    weak = [state for state in states if not _is_secure(state)]
    if any(state['is_position'] for state in weak):
        return (
            'to protect a position with wheels and a gyro, use the vehicle model: '
            'see sse init and docs/vehicle.md'
        )
    if weak:
        return 'add sensors for the states that are not secure, or run sse drill to try the rest'
    return 'run sse drill on a clean bag, to try this config against attacks'


def _state(state: Json, report: Json) -> Iterator[str]:
    name, count = state['name'], state['withstands']
    if count < 0:
        yield f'  {name}: NOT GUARANTEED; no sensor observes it. Add sensors that do.'
        return
    verdict, trusted = VERDICTS[state['guaranteed']], state['rests_on_trust']
    if trusted and state['guaranteed']:
        verdict = f'ONLY ON TRUST in {", ".join(trusted)}'
    at_least = '' if state['withstands_is_exact'] else 'at least '
    line = f'  {name}: {verdict}; withstands {at_least}{counted(count, "attacked sensor")}'
    if state['worst_error'] is not None:
        line += f'; worst error {amount(state["worst_error"], state["unit"])}'
    yield line
    if trusted:
        yield f'    {assumes_healthy(trusted)}'
    yield from _weak_point(state, len(report['sensors']))
    if state['weak_point'] and state['guaranteed'] is False:
        yield from _fixes(state, report['max_attacked'])


def _weak_point(state: Json, sensors: int) -> Iterator[str]:
    weak = state['weak_point']
    if state['withstands'] == sensors:
        yield '    The model alone determines it. If that is not meant, check A and continuous.'
    if state['guaranteed'] and len(weak) == sensors:
        yield '    No weak point: any one sensor observes it.'
    elif weak:
        yield f'    Weak point: it cannot be observed without {", ".join(weak)}.'


def _fixes(state: Json, max_attacked: int) -> Iterator[str]:
    by_trusting, by_another = state['mended_by_trusting'], state['mended_by_another']
    if by_trusting is None or by_another is None:
        yield '    There are too many sensors to try each possible fix.'
        return
    if by_another:
        yield f'    One more sensor like {" or ".join(by_another)} would make it secure.'
    else:
        needed = max(2 * max_attacked + 1 - len(state['weak_point']), 2)
        yield f'    It needs at least {needed} more such sensors to be secure.'
    if by_trusting:
        yield (
            f'    Trusting {" or ".join(by_trusting)} would only hide the risk: '
            'an attack on it would pass.'
        )


def _sensor(sensor: Json, report: Json) -> Iterator[str]:
    name = sensor['name']
    if sensor['trusted']:
        yield f'  {name}: trusted, so assumed healthy and never flagged'
        return
    for index, field in enumerate(sensor['fields']):
        unit, norm = sensor['units'][index], sensor['detectable_attack'][index]
        if 'detectable_attack' in report['not_computed']:
            detection = 'detectable attack not computed'
        elif norm is None:
            detection = 'no size of attack is always detected'
        else:
            bias = amount(sensor['detectable_bias'][index], unit)
            detection = f'a bias above {bias} is always detected (2-norm {norm:.3g})'
        limit = amount(sensor['noise_bound'][index], unit)
        yield f'  {name}, {field}: noise limit {limit}; {detection}'


def _quantities(report: Json) -> Iterator[str]:
    skipped = report['not_computed']
    for name, value in report['paper'].items():
        if name in skipped or (name == 'attack_threshold' and 'delta_s' in skipped):
            yield f'  {name}: not computed'
        elif value is None:
            yield f'  {name}: none, as it is infinite or undefined'
        else:
            yield f'  {name}: {Decimal(value):.6g}'  # n_upper can pass the largest float
    for name, reason in skipped.items():
        yield f'Not computed: {name}, as there are {reason}.'
