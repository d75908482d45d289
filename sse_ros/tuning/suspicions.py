"""Signs that a supposedly clean bag has a delayed, mis-scaled or faulty sensor, or a wrong model.

Each row is set against what the other sensors say that it should read, r. A delay d makes it read
r - d r', and a wrong scale (1 + k) r, so both fall out of one regression on 1, r and r'.
"""

from collections.abc import Iterator
from itertools import compress
from math import sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core.arrays import Array
from sse_ros.forensics.plain import PlainFit
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.estimate import Samples, column_norms

SPIKE = 25  # a worst residual this many times the usual one is more than a bump in the road


class _Finding(NamedTuple):
    strength: float  # its effect, over the scatter that it leaves
    sensor: Sensor
    text: str


class Peaks(NamedTuple):
    """Per row, the largest residual in the bag."""

    size: Array
    time: Array  # s into the bag


def suspicions(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, peaks: Peaks
) -> Iterator[str]:
    windows = windows[:: 1 + len(windows) // 400]
    readings = np.concatenate([window.Y for window in windows])
    constant = np.fmin.reduce(readings) == np.fmax.reduce(readings)
    for sensor in config.sensors:
        if fields := list(compress(sensor.fields, constant[sensor.columns])):
            yield f'{sensor.name} never changes in {", ".join(fields)}; is that the right field?'
    misfits = sum(_defies_model(config, fit, windows, scale, sensor) for sensor in config.sensors)
    if 2 * misfits > len(config.sensors):
        yield (
            f'the model looks wrong, so these bounds are far too wide: {misfits} sensors, each by '
            'itself, fit it worse than a constant; check model.A, model.B and model.continuous'
        )
    else:
        yield from _culprits(config, fit, windows, scale.copy(), peaks)


def typical(deviations: list[Array], quantile: float = 0.5) -> Array:
    """Per row, a quantile over the windows of a deviation's 2-norm; NaN if it was never heard."""
    norms = np.transpose([column_norms(deviation) for deviation in deviations])
    heard = (row[row >= 0] for row in norms)
    return np.array([np.quantile(row, quantile) if len(row) else np.nan for row in heard])


def _defies_model(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, sensor: Sensor
) -> bool:
    alone, rows = np.full(len(scale), np.inf), sensor.columns
    alone[rows] = scale[rows]
    windows = windows[:: 1 + len(windows) // 50]
    by_model = typical([(w.Y - fit(w, alone)[1])[:, rows] for w in windows])
    by_constant = typical([(w.Y - np.fmin.reduce(w.Y))[:, rows] for w in windows])
    return bool((by_model > 3 * by_constant + config.epsilon**0.5).any())


def _culprits(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, peaks: Peaks
) -> Iterator[str]:
    """One bad sensor makes the others look a little bad, so the worst is set aside first."""
    usual = typical([window.Y - fit(window, scale)[1] for window in windows])
    ratios = np.fmax(peaks.size / (usual + config.epsilon**0.5 + 1e-12), 0)  # 0 if never heard
    spikes = {sensor: ratios[sensor.columns].max() for sensor in config.sensors}
    while len(spikes) > 1 and config.window > 2:
        findings = [
            finding
            for sensor, spike in spikes.items()
            for finding in _examine(config, fit, windows, scale, sensor)
            if spike <= SPIKE or finding.strength > 3  # a spell of lying half fits a delay
        ]
        if not findings:
            break
        worst = max(findings, key=lambda finding: finding.strength)
        doubt = ' (or the other is: two sensors cannot tell)' if len(spikes) == 2 else ''
        yield f'{worst.sensor.name} {worst.text}{doubt}'
        del spikes[worst.sensor]
        scale[worst.sensor.columns] = np.inf
    for sensor, spike in spikes.items():
        if spike > max(SPIKE, 0.5 * max(spikes.values())):
            time = peaks.time[sensor.columns][ratios[sensor.columns].argmax()]
            yield (
                f'{sensor.name} looks faulty or attacked: at {time:.1f} s it is {spike:.0f} times '
                'as far off as usual, and its bound now allows that; see --start and --end'
            )


def _examine(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, sensor: Sensor
) -> Iterator[_Finding]:
    others = scale.copy()
    others[sensor.columns] = np.inf
    if not fit.sees(np.isfinite(others), sensor.columns):
        return
    expected = np.array([fit(window, others)[1][:, sensor.columns] for window in windows])
    measured = np.array([window.Y[:, sensor.columns] for window in windows])
    slopes = np.gradient(expected, config.dt, axis=1)
    # Windows overlap, so a short bag has few independent ones, and they fit anything.
    independent = (windows[-1].stamp - windows[0].stamp) / nanoseconds(config.window * config.dt)
    chance = max(1, 6 / sqrt(max(independent - 3, 1)))
    for index, field in enumerate(sensor.fields):
        error = measured[..., index] - expected[..., index]
        known, steps = np.isfinite(error), abs(np.diff(error))
        used = known.sum(axis=1) > 0
        if used.sum() < 20:
            continue
        # Means over each window: slow errors stay, and noise that would bias the slopes goes.
        error, level, slope = (
            np.where(known, values, 0)[used].sum(axis=1) / known[used].sum(axis=1)
            for values in (error, expected[..., index], slopes[..., index])
        )
        columns = np.column_stack([np.ones(len(error)), level - level.mean(), slope - slope.mean()])
        offset, gain, lead = terms = np.linalg.lstsq(columns, error, rcond=None)[0]
        scatter = np.std(error - columns @ terms) + config.epsilon**0.5 / 10 + 1e-12
        sample_noise = np.nanmedian(steps) if np.isfinite(steps).any() else 0
        # Level and slope each count only as far as the other cannot stand in for it.
        shared = np.mean(columns[:, 1] * columns[:, 2]) / (level.std() * slope.std() + 1e-300)
        doubt = scatter * chance / sqrt(max(1 - shared**2, 1e-12))
        if abs(lead) > 0.75 * config.dt and (strength := abs(lead) * slope.std() / doubt) > 1:
            how = 'delayed' if lead < 0 else 'early'
            advice = f'try time_offset: {sensor.time_offset + lead:.3f}'
            yield _Finding(strength, sensor, f'looks {how} by {abs(lead):.3f} s; {advice}')
        if abs(gain) > 0.02 and (strength := abs(gain) * level.std() / doubt) > 2:
            if abs(1 + gain) < 0.05:
                yield _Finding(
                    strength, sensor, f'looks faulty: {field} does not follow the others'
                )
            else:
                advice = f'try scale: {sensor.scale[index] / (1 + gain):.4g}'
                text = f'looks mis-scaled: {field} reads {1 + gain:.3g} times the others; {advice}'
                yield _Finding(strength, sensor, text)
        elif abs(offset) > max(10 * scatter, 3 * sample_noise):
            text = f'looks faulty or offset: {field} reads {offset:+.3g} from the others'
            yield _Finding(abs(offset) / scatter / 5, sensor, text)
