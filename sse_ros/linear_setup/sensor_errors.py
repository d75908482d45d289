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
from sse_ros.forensics.least_squares import PlainFit
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.estimate import Samples, column_norms

SPIKE = 25  # a worst residual this many times the usual one is more than a bump in the road
DELAY_ADVICE = 'try time_offset'


class _Finding(NamedTuple):
    strength: float  # its effect, over the scatter that it leaves
    sensor: Sensor
    text: str


class _Series(NamedTuple):
    """Of one row, in each window."""

    time: Array  # in windows
    error: Array
    level: Array  # what it should read
    slope: Array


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
    # Per row, an error too small to speak of, in that row's own units.
    floor = 1e-2 * typical([window.Y - np.fmin.reduce(window.Y) for window in windows])
    floor += 1e-9 * np.fmax.reduce(abs(readings)) + 1e-300
    misfits = sum(_defies_model(fit, windows, scale, floor, sensor) for sensor in config.sensors)
    if 2 * misfits > len(config.sensors):
        yield (
            f'the model looks wrong, so these bounds are far too wide: {misfits} sensors, each by '
            'itself, fit it worse than a constant; check model.A, model.B and model.continuous'
        )
    else:
        yield from _culprits(config, fit, windows, scale.copy(), floor, peaks)


def typical(deviations: list[Array], quantile: float = 0.5) -> Array:
    """Per row, a quantile over the windows of a deviation's 2-norm; NaN if it was never heard."""
    norms = np.transpose([column_norms(deviation) for deviation in deviations])
    heard = (row[row >= 0] for row in norms)
    return np.array([np.quantile(row, quantile) if len(row) else np.nan for row in heard])


def _defies_model(
    fit: PlainFit, windows: list[Samples], scale: Array, floor: Array, sensor: Sensor
) -> bool:
    alone, rows = np.full(len(scale), np.inf), sensor.columns
    alone[rows] = scale[rows]
    windows = windows[:: 1 + len(windows) // 50]
    by_model = typical([(w.Y - fit(w, alone)[1])[:, rows] for w in windows])
    by_constant = typical([(w.Y - np.fmin.reduce(w.Y))[:, rows] for w in windows])
    return bool((by_model > 3 * by_constant + floor[rows]).any())


def _culprits(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, floor: Array, peaks: Peaks
) -> Iterator[str]:
    """One bad sensor makes the others look a little bad, so the worst is set aside first."""
    usual = typical([window.Y - fit(window, scale)[1] for window in windows])
    ratios = np.fmax(peaks.size / (usual + floor), 0)  # 0 if never heard
    spikes = {sensor: ratios[sensor.columns].max() for sensor in config.sensors}
    while len(spikes) > 1 and config.window > 2:
        findings = [
            finding
            for sensor, spike in spikes.items()
            for finding in _examine(config, fit, windows, scale, floor, sensor)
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
    config: Config,
    fit: PlainFit,
    windows: list[Samples],
    scale: Array,
    floor: Array,
    sensor: Sensor,
) -> Iterator[_Finding]:
    others = scale.copy()
    others[sensor.columns] = np.inf
    if not fit.sees(np.isfinite(others), sensor.columns):
        return
    expected = np.array([fit(window, others)[1][:, sensor.columns] for window in windows])
    measured = np.array([window.Y[:, sensor.columns] for window in windows])
    slopes = np.gradient(expected, config.dt, axis=1)
    # Means over each window: slow errors stay, and noise that would bias the slopes goes.
    known = np.isfinite(measured - expected)
    errors, levels, slopes = (
        np.where(known, values, 0).sum(axis=1) / known.sum(axis=1).clip(1)
        for values in (measured - expected, expected, slopes)
    )
    times = np.array([window.stamp for window in windows]) / nanoseconds(config.window * config.dt)
    for index in range(len(sensor.fields)):
        if (used := known[..., index].any(axis=1)).sum() < 20:
            continue
        steps = abs(np.diff(measured[..., index] - expected[..., index]))
        noise = np.nanmedian(steps) if np.isfinite(steps).any() else 0
        series = _Series(times[used], errors[used, index], levels[used, index], slopes[used, index])
        for strength, text in _diagnose(config, sensor, index, series, noise, floor):
            yield _Finding(strength, sensor, text)


def _diagnose(
    config: Config, sensor: Sensor, index: int, series: _Series, noise: float, floor: Array
) -> Iterator[tuple[float, str]]:
    (time, error, level, slope), field = series, sensor.fields[index]
    columns = np.column_stack([np.ones(len(error)), level - level.mean(), slope - slope.mean()])
    offset, gain, lead = terms = _regress(columns, error)
    rest = error - columns @ terms
    scatter = rest.std() + floor[sensor.columns][index] / 10
    # Windows overlap, so a short bag has few independent ones, and they fit anything.
    chance = max(1, 6 / sqrt(max(np.ptp(time) - 3, 1)))
    # Level and slope each count only as far as the other cannot stand in for it.
    shared = np.mean(columns[:, 1] * columns[:, 2]) / (level.std() * slope.std() + 1e-300)
    doubt = scatter * chance / sqrt(max(1 - shared**2, 1e-12))
    # A drift fits anything too. But a true delay or scale also shows from one window to the next,
    # and in both halves of the bag.
    apart = int(np.clip(np.searchsorted(time, time[0] + 1), 1, len(time) // 4))
    changes = (columns[apart:] - columns[:-apart]) + [1, 0, 0], error[apart:] - error[:-apart]
    halves = zip(*(np.array_split(part, 2) for part in changes), strict=True)
    again = np.array([_regress(*half) for half in halves])
    _, true_gain, true_lead = (abs(again - terms) < 0.4 * abs(terms)).all(axis=0)
    # A noisy reference, or a turned frame, also fits a gain. A true one leaves little unexplained,
    # and holds for the mean as well.
    stuck = abs(1 + gain) < 0.05
    true_gain &= stuck or abs(1 + gain) * level.std() > 4 * rest.std()
    true_gain &= (
        abs(offset - gain * level.mean()) < abs(gain) * (abs(level.mean()) + level.std()) / 2
    )
    found = False
    if true_lead and abs(lead) > 0.75 * config.dt and (size := abs(lead) * slope.std() / doubt) > 1:
        how, found = 'delayed' if lead < 0 else 'early', True
        advice = f'{DELAY_ADVICE}: {sensor.time_offset + lead:.3f}'
        yield size, f'looks {how} by {abs(lead):.3f} s; {advice}'
    if true_gain and abs(gain) > 0.02 and (size := abs(gain) * level.std() / doubt) > 2:
        if stuck:
            yield size, f'looks faulty: {field} does not follow the others'
        else:
            advice = f'try scale: {sensor.scale[index] / (1 + gain):.4g}'
            yield size, f'looks mis-scaled: {field} reads {1 + gain:.3g} times the others; {advice}'
    elif abs(offset) > max(10 * (error.std() + scatter - rest.std()), 3 * noise):
        text = f'looks faulty or offset: {field} reads {offset:+.3g} from the others'
        yield abs(offset) / scatter / 5, text
    elif not found and error.std() > max(4 * changes[1].std(), 10 * noise, scatter / 2):
        yield (
            1,
            f'looks adrift: {field} wanders up to {abs(error).max():.3g} from the others, which no '
            'time_offset or scale explains; odometry needs the vehicle model, see sse init',
        )


def _regress(columns: Array, values: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.lstsq(columns / sizes, values, rcond=None)[0] / sizes
