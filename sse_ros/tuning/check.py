"""`sse check`: what a configured robot can withstand, as data and in plain words."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache
from math import isfinite, sqrt
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core import Model, Solver, analysis
from sse_ros.core.arrays import Mask

MAX_TO_MEND = 20  # sensors; each possible mend is an analysis of its own


def assess(config: Config) -> dict[str, Any]:
    """As JSON. A figure is null where it is infinite, or is named in `not_computed`."""
    solver = config.solver()
    skipped: dict[str, str] = {}

    def attempt(name: str, compute: Callable[[], Any], otherwise: Any = np.nan) -> Any:
        try:
            return compute()
        except analysis.TooLarge as error:
            skipped[name] = str(error)
            return otherwise

    p, s = len(config.sensors), config.max_attacked
    worst = attempt('worst_error', lambda: analysis.worst_error(solver))
    caught = attempt('detectable_attack', lambda: analysis.detectable_attack(solver))
    delta = attempt('delta_s', lambda: analysis.delta_s(solver))
    caught = np.broadcast_to(caught, len(config.model.C))
    return {
        'max_attacked': s,
        'states': _states(config, solver, np.broadcast_to(worst, len(config.states))),
        'sensors': [
            {
                'name': sensor.name,
                'trusted': sensor.trusted,
                'fields': sensor.fields,
                'noise_bound': solver.noise_bound[sensor.columns].tolist(),
                'detectable_attack': [_finite(size) for size in caught[sensor.columns]],
                'detectable_bias': [
                    _finite(x / sqrt(config.window)) for x in caught[sensor.columns]
                ],
            }
            for sensor in config.sensors
        ],
        'paper': {
            'sparse_observability': attempt(
                'sparse_observability', lambda: analysis.sparse_observability(solver), None
            ),
            'delta_s': _finite(delta),
            'attack_threshold': _finite(analysis.attack_threshold(solver, delta)),
            'epsilon_star': analysis.epsilon_star(solver),
            'n_upper': analysis.n_upper(p, s) if 2 * s < p else None,
        },
        'not_computed': skipped,
    }


def _finite(number: float) -> float | None:
    return float(number) if isfinite(number) else None


def _states(config: Config, solver: Solver, worst: Any) -> list[dict[str, Any]]:
    @cache
    def mended(sensor: int, trust: bool) -> Mask:
        """Which states are guaranteed with this sensor trusted, or with a second one like it."""
        model, rows = solver.model, [] if trust else list(solver.model.sensors[sensor])
        order = [*range(len(model.C)), *rows]
        groups = [*model.sensors, range(len(model.C), len(order))] if rows else model.sensors
        other = Model(model.A, model.C[order], sensors=groups)
        trusted = [*solver.trusted, sensor] if trust else solver.trusted
        settings = solver.window, solver.noise_bound[order], solver.max_attacked, solver.epsilon
        return analysis.guaranteed(Solver(other, *settings, trusted))

    def mends(state: int, weak: tuple[int, ...], trust: bool) -> list[str] | None:
        try:
            if len(config.sensors) <= MAX_TO_MEND:
                return config.names([sensor for sensor in weak if mended(sensor, trust)[state]])
        except analysis.TooLarge:
            pass
        return None

    states = []
    untrusted = len(config.sensors) - len(solver.trusted)
    for index, found in enumerate(analysis.resilience(solver)):
        secure = found.withstands >= min(config.max_attacked, untrusted)
        weak = () if secure else found.weak_point
        states.append({
            'name': config.states[index],
            'withstands': found.withstands,
            'withstands_is_exact': found.exact,
            'guaranteed': secure if secure or found.exact else None,
            'worst_error': _finite(worst[index]),
            'weak_point': config.names(found.weak_point),
            'mended_by_trusting': mends(index, weak, True),
            'mended_by_another': mends(index, weak, False),
        })  # fmt: skip
    return states


def in_words(report: dict[str, Any]) -> Iterator[str]:
    most, skipped = report['max_attacked'], report['not_computed']
    yield f'With up to {most} of {len(report["sensors"])} sensors attacked, and no sample missing:'
    yield '\nStates'
    for state in report['states']:
        yield from _state_in_words(state, most, len(report['sensors']))
    yield '\nSensors'
    for sensor in report['sensors']:
        if sensor['trusted']:
            yield f'  {sensor["name"]}: trusted, so never named'
            continue
        keys = 'fields', 'noise_bound', 'detectable_attack', 'detectable_bias'
        for field, bound, norm, bias in zip(*map(sensor.get, keys), strict=True):
            catch = 'no size of attack is sure to be named'
            if 'detectable_attack' in skipped:
                catch = 'detectable attack not computed'
            elif norm is not None:
                catch = f'surely named above a bias of {bias:.3g} (2-norm {norm:.3g})'
            yield f'  {sensor["name"]}, {field}: noise bound {bound:.3g}; {catch}'
    yield "\nThe paper's quantities"
    for name, value in report['paper'].items():
        unknown = name in skipped or (name == 'attack_threshold' and 'delta_s' in skipped)
        figure = 'none' if value is None else f'{Decimal(value):.6g}'  # N_upper can pass 1e308
        yield f'  {name}: {"not computed" if unknown else figure}'
    for name, reason in skipped.items():
        yield f'Not computed: {name}, as there are {reason}.'


def _state_in_words(state: dict[str, Any], most: int, sensors: int) -> Iterator[str]:
    name, count, weak = state['name'], state['withstands'], state['weak_point']
    if count < 0:
        yield f'  {name}: NOT GUARANTEED; no sensor sees it. Add sensors that do.'
        return
    verdict = {True: 'secure', False: 'NOT GUARANTEED', None: 'unknown'}[state['guaranteed']]
    least = '' if state['withstands_is_exact'] else 'at least '
    error = '' if state['worst_error'] is None else f'; worst error {state["worst_error"]:.3g}'
    yield f'  {name}: {verdict}; withstands {least}{count} attacked{error}'
    if count == sensors:
        yield '    the model alone fixes it; if that is not meant, check A and continuous'
    if state['guaranteed'] and len(weak) == sensors:
        yield '    no weak point: any one sensor sees it'
    elif weak:
        yield f'    weak point: nothing sees it without {", ".join(weak)}'
    if weak and state['guaranteed'] is False:
        trust, another = state['mended_by_trusting'], state['mended_by_another']
        if trust is None or another is None:
            yield '    too many sensors to try each mend'
            return
        yield (
            f'    trusting {" or ".join(trust)} would mend it'
            if trust
            else '    trusting one would not mend it'
        )
        if another:
            yield f'    one more sensor like {" or ".join(another)} would mend it'
        else:
            needed = max(2 * most + 1 - len(weak), 2)
            yield f'    adding one such sensor would not: it takes at least {needed} more'
