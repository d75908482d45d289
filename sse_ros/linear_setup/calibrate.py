"""`sse calibrate`: noise bounds measured from a clean bag. The config's own are never used."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed
from sse_ros.core import analysis
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.linear_setup.check import detectable_bias, samples
from sse_ros.linear_setup.sensor_errors import Peaks, sensor_warnings, typical
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.units import units_of
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimate import Samples, column_norms
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear.least_squares import PlainFit
from sse_ros.stream.linear.warnings import model_warnings

FITTED_SHARE = 0.7
HELD_OUT = f'the last {1 - FITTED_SHARE:.0%} of the data'
MAX_SAMPLE = 1200  # windows kept for weighing the rows and for diagnosis
MIN_WINDOWS = 5  # lengths of the window that a bag must last
MAX_NOISE = 1e100  # a larger residual would overflow when it is squared
ROUNDING = 1e-9  # of a reading: the least noise, as where a simulation has no other
ROUND_UP = 1.005  # so that three figures never round a bound down


@dataclass(frozen=True)
class Calibration:
    config: Config  # with the new bounds
    margin: float
    held_out: Array  # per row: the largest residual in the unfitted part, over the fitted bound
    warnings: list[str]
    is_inconclusive: bool  # whether it warns of anything but a delay, which only widens a bound


def calibrate(bag: Bag, config: Config, selection: Selection, margin: float) -> Calibration:
    """A bound is the row's largest residual from a fit to all sensors, times the margin.

    That fit then explains every window of the bag, so none of them raises an alarm.
    """
    playback, fit = Playback(bag, config, selection), PlainFit(config.model, config.window)
    first, length = playback.timeline.first, playback.timeline.last - playback.timeline.first
    split = first + FITTED_SHARE * length

    # Only the samples are wanted, so under these settings the search has nothing to do.
    lax = changed(
        config, {'max_attacked': 0} | {f'{s.key}.noise_bound': 1e9 for s in config.sensors}
    )

    def windows() -> Iterator[Samples]:
        estimator = Estimator(lax, bag.describe, bag.definitions.decode)
        for estimate in playback.estimates(estimator, ahead=32):
            window = estimate.samples
            if np.isfinite(window.Y).any() and (window.U is None or np.isfinite(window.U).all()):
                yield window._replace(stamp=window.stamp - playback.origin)

    every = max(1, int(length / SECOND * config.rate / MAX_SAMPLE))
    sample = [window for index, window in enumerate(windows()) if index % every == 0]
    fitted = [window for window in sample if window.stamp < split]
    _require_data(config, playback, fitted, length)
    scale = _typical_residuals(fit, fitted)
    peaks, times = _peak_residuals(fit, windows(), scale, split)
    np.fmax(peaks[0], ROUNDING * typical([window.Y for window in sample], 1), out=peaks[0])
    tolerance = sqrt(config.parameters.get('epsilon', 0) / len(scale))
    held_out = peaks[1] / (margin * peaks[0] + tolerance + 1e-300)
    largest = Peaks(np.fmax.reduce(peaks), times)
    new = changed(config, _bounds(config, margin * largest.size) | _rates(config, sample))
    of_sensors = list(sensor_warnings(config, fit, sample, scale, largest))
    remarks = [*model_warnings(new), *_failures(config, held_out)]
    warnings = [*playback.warnings, *(warning.text for warning in of_sensors), *remarks]
    delays = [warning for warning in of_sensors if warning.is_delay]
    return Calibration(new, margin, held_out, warnings, is_inconclusive=len(warnings) > len(delays))


def _peak_residuals(
    fit: PlainFit, windows: Iterable[Samples], scale: Array, split: float
) -> tuple[Array, Array]:
    """Each row's largest residual before and after `split`, and the time of the larger in s."""
    peaks = np.full((2, len(scale)), np.nan)
    times = np.zeros(len(scale))
    for window in windows:
        norms = column_norms(window.Y - fit(window, scale)[1])
        times[norms > np.fmax.reduce(peaks, initial=0)] = window.stamp / SECOND
        part = peaks[0] if window.stamp < split else peaks[1]
        np.fmax(part, norms, out=part)
    if not (np.isfinite(peaks[0]).all() and np.nanmax(peaks) < MAX_NOISE):
        raise InputError('the bag has readings too large to be noise; calibrate on a clean one')
    return peaks, times


def _bounds(config: Config, sizes: Array) -> dict[str, list[float]]:
    bounds = [float(f'{ROUND_UP * size:.3g}') for size in sizes]
    return {f'{sensor.key}.noise_bound': bounds[sensor.columns] for sensor in config.sensors}


def _failures(config: Config, held_out: Array) -> Iterator[str]:
    for sensor in config.sensors:
        worst = np.fmax.reduce(held_out[sensor.columns])
        if worst > 1:
            yield (
                f'{sensor.name} failed the check: late in the bag it reaches {worst:.2f} times its '
                'fitted noise limit. Its limit now covers that; a longer bag or a larger --margin '
                'is safer'
            )


def _rates(config: Config, windows: list[Samples]) -> dict[str, float]:
    """Of the sensors that do not fill the grid, so that `sse check` counts their true samples."""
    counts = np.median([np.isfinite(window.Y).sum(axis=0) for window in windows], axis=0).clip(1)
    rates = {}
    for sensor in config.sensors:
        key, count = f'{sensor.key}.rate', counts[sensor.columns].min()
        if count < config.window or key in config.parameters:
            rates[key] = float(f'{count / (config.window * config.dt):.4g}')
    return rates


def _require_data(config: Config, playback: Playback, fitted: list[Samples], length: int) -> None:
    needed = MIN_WINDOWS * config.window * config.dt
    if not fitted or length / SECOND < needed:
        raise InputError(f'too little data to calibrate on: expected at least {needed:.3g} s')
    heard = np.any([np.isfinite(window.Y).any(axis=0) for window in fitted], axis=0)
    for sensor in config.sensors:
        if not heard[sensor.columns].all():
            causes = playback.warnings_about(sensor)
            causes = causes or [f'{sensor.key}: no sample in the first part of the bag']
            raise InputError(causes[0])


def _typical_residuals(fit: PlainFit, windows: list[Samples]) -> Array:
    """A scale for each row, in its own units, found by refitting with the last one."""
    windows = windows[:: 1 + len(windows) // 300]
    with np.errstate(over='ignore', invalid='ignore'):
        scale = typical([window.Y - np.fmin.reduce(window.Y) for window in windows], 0.9)
        scale = np.where(scale > 0, scale, np.fmax.reduce(scale, initial=0) or 1.0)
        for _ in range(3):
            found = typical([window.Y - fit(window, scale)[1] for window in windows], 0.9)
            scale = np.fmax(found, scale / 30)  # or a smooth sensor would take all the weight
    return scale


def in_words(calibration: Calibration) -> Iterator[str]:
    config = calibration.config
    try:
        sure = detectable_bias(config)
    except analysis.TooLarge:
        sure = np.full(len(config.model.C), np.nan)
    yield from _check_in_words(calibration, sure)
    solver = config.solver()
    names = [f'{sensor.name}, {field}' for sensor in config.sensors for field in sensor.fields]
    units = units_of(config).rows
    rows = [f'{name} ({unit})' if unit else name for name, unit in zip(names, units, strict=True)]
    width = max(map(len, rows))
    yield '\nFor each field, in its own units: the noise limit, and the sizes of a constant bias.'
    yield f'{"":{width}}  noise_bound  may go undetected  always detected'
    for row, bound, hidden, caught in zip(
        rows, solver.noise_bound, solver.radius / np.sqrt(samples(config)), sure, strict=True
    ):
        yield f'{row:{width}}  {bound:11.3g}  {hidden:17.3g}  {_size_in_words(caught):>15}'


def _size_in_words(size: float) -> str:
    if np.isnan(size):
        return 'unknown'
    return 'none' if np.isinf(size) else f'{size:.3g}'


def _check_in_words(calibration: Calibration, sure: Array) -> Iterator[str]:
    """It passes only if the bounds hold, were all tried, and can flag every sensor."""
    gaps = list(_gaps_in_check(calibration, sure))
    worst = np.fmax.reduce(calibration.held_out, initial=0)
    if worst > 1:
        result = 'FAILED'
    elif gaps or calibration.is_inconclusive:
        result = 'inconclusive'
    else:
        result = 'passed'
    yield (
        f'Check {result}: {HELD_OUT} reaches {worst:.0%} of a noise limit fitted to the rest '
        f'(margin {calibration.margin:g}).'
    )
    yield from gaps
    if calibration.warnings:
        yield 'Read the warnings before you use these noise limits.'


def _gaps_in_check(calibration: Calibration, sure: Array) -> Iterator[str]:
    sensors = calibration.config.sensors
    untried = [s.name for s in sensors if np.isnan(calibration.held_out[s.columns]).any()]
    if untried:
        yield f'Not checked, as they have no samples in {HELD_OUT}: {", ".join(untried)}.'
    untrusted = [sensor for sensor in sensors if not sensor.trusted] or sensors
    exposed = [s.name for s in untrusted if not np.isfinite(sure[s.columns]).all()]
    if exposed:
        yield f'No size of attack is always detected on {", ".join(exposed)}; see sse check.'
