"""`sse check`: what a configured robot can withstand, as data."""

from collections.abc import Callable
from functools import cache
from math import inf, isfinite
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core import Model, Solver, analysis
from sse_ros.core.arrays import Array, Mask
from sse_ros.outputs.plane import Plane
from sse_ros.outputs.units import units_of
from sse_ros.stream.linear.warnings import blind_spots, resting_on_trust

MAX_TO_FIX = 20  # sensors; each possible fix is an analysis of its own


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
    worst = attempt('worst_error', lambda: analysis.worst_error(_as_sampled(config)))
    bias = attempt('detectable_attack', lambda: detectable_bias(config))
    delta = attempt('delta_s', lambda: analysis.delta_s(solver))
    bias, counts = np.broadcast_to(bias, len(config.model.C)), samples(config)
    caught, units = bias * np.sqrt(counts), units_of(config).rows
    return {
        'max_attacked': s,
        'states': _states(config, solver, np.broadcast_to(worst, len(config.states))),
        'sensors': [
            {
                'name': sensor.name,
                'trusted': sensor.trusted,
                'fields': sensor.fields,
                'units': units[sensor.columns],
                'samples': counts[sensor.columns.start],
                'noise_bound': solver.noise_bound[sensor.columns].tolist(),
                'detectable_attack': [_finite(size) for size in caught[sensor.columns]],
                'detectable_bias': [_finite(size) for size in bias[sensor.columns]],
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
        'window': config.window,
        'inputs': [source.name for source in config.inputs],
        'warnings': list(blind_spots(config)),
        'not_computed': skipped,
    }


def samples(config: Config) -> Array:
    """Per row, how many a window has, by its sensor's `rate`."""
    rates = [config.parameters.get(f'{s.key}.rate', inf) for s in config.sensors for _ in s.fields]
    return np.clip(np.array(rates) * config.dt * config.window, 1, config.window)


def _as_sampled(config: Config) -> Solver:
    """A row with a quarter of the samples tells as much as a full one with twice the radius."""
    solver = config.solver()
    counts = samples(config)
    if counts.min() == config.window:
        return solver
    radius = solver.radius * np.sqrt(config.window / counts)
    return Solver(config.model, config.window, radius, config.max_attacked, 0, solver.trusted)


def detectable_bias(config: Config) -> Array:
    """Per row, the constant offset above which its sensor is always detected."""
    if not config.max_attacked:
        return np.full(len(config.model.C), inf)
    return analysis.detectable_attack(_as_sampled(config)) / config.window**0.5


def _positions(config: Config) -> set[int]:
    """The states that say where the robot is on the ground."""
    found = set(Plane(config).states)
    for sensor in config.sensors:
        for path, row in zip(sensor.fields, sensor.C, strict=True):
            if path.endswith(('east', 'north', 'position.x', 'position.y')):
                found.update(np.flatnonzero(row).tolist())
    return found


def _finite(number: float) -> float | None:
    return float(number) if isfinite(number) else None


def _states(config: Config, solver: Solver, worst: Any) -> list[dict[str, Any]]:
    @cache
    def guaranteed_after(sensor: int, trust: bool) -> Mask:
        """Which states are guaranteed with this sensor trusted, or with a second one like it."""
        model, rows = solver.model, [] if trust else list(solver.model.sensors[sensor])
        order = [*range(len(model.C)), *rows]
        groups = [*model.sensors, range(len(model.C), len(order))] if rows else model.sensors
        other = Model(model.A, model.C[order], sensors=groups)
        trusted = [*solver.trusted, sensor] if trust else solver.trusted
        settings = solver.window, solver.noise_bound[order], solver.max_attacked, solver.epsilon
        return analysis.guaranteed(Solver(other, *settings, trusted))

    def fixes(state: int, weak: tuple[int, ...], trust: bool) -> list[str] | None:
        try:
            if len(config.sensors) <= MAX_TO_FIX:
                return config.names(
                    [sensor for sensor in weak if guaranteed_after(sensor, trust)[state]]
                )
        except analysis.TooLarge:
            pass
        return None

    states, units, place = [], units_of(config).states, _positions(config)
    resting = {s: names for names, own in resting_on_trust(config).items() for s in own}
    untrusted = len(config.sensors) - len(solver.trusted)
    for index, found in enumerate(analysis.resilience(solver)):
        secure = found.withstands >= min(config.max_attacked, untrusted)
        weak = () if secure else found.weak_point
        states.append({
            'name': config.states[index],
            'unit': units[index],
            'is_position': index in place,
            'rests_on_trust': list(resting.get(config.states[index], ())),
            'withstands': found.withstands,
            'withstands_is_exact': found.exact,
            'guaranteed': secure if secure or found.exact else None,
            'worst_error': _finite(worst[index]),
            'weak_point': config.names(found.weak_point),
            'mended_by_trusting': fixes(index, weak, True),
            'mended_by_another': fixes(index, weak, False),
        })  # fmt: skip
    return states
