"""`sse calibrate`: noise bounds measured from a clean bag. The config's own are never used."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed
from sse_ros.core import analysis
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.least_squares import PlainFit
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.forensics.units import units_of
from sse_ros.linear_setup.check import detectable_bias, samples
from sse_ros.linear_setup.sensor_errors import DELAY_ADVICE, Peaks, suspicions, typical
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Samples, column_norms
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear_warnings import caveats

FITTED_SHARE = 0.7
MAX_SAMPLE = 1200  # windows kept for weighing the rows and for diagnosis
MIN_WINDOWS = 5  # lengths of the window that a bag must last


@dataclass(frozen=True)
class Calibration:
    config: Config  # with the new bounds
    margin: float
    held_out: Array  # per row: the largest residual in the unfitted part, over the fitted bound
    warnings: list[str]


def calibrate(bag: Bag, config: Config, selection: Selection, margin: float) -> Calibration:
    """A bound is the row's largest residual from a fit to all sensors, times the margin.

    That fit is then a witness for every window of the bag, so none of them raises an alarm.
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
    peaks = np.full((2, len(scale)), np.nan)  # in the fitted part, and in the rest
    times = np.zeros(len(scale))
    for window in windows():
        norms = column_norms(window.Y - fit(window, scale)[1])
        times[norms > np.fmax.reduce(peaks, initial=0)] = window.stamp / SECOND
        part = peaks[int(window.stamp >= split)]
        np.fmax(part, norms, out=part)
    if not (np.isfinite(peaks[0]).all() and np.nanmax(peaks) < 1e100):
        raise InputError('the bag has readings too large to be noise; calibrate on a clean one')
    # Rounding is noise too, where a simulation has no other.
    np.fmax(peaks[0], 1e-9 * typical([window.Y for window in sample], 1), out=peaks[0])
    tolerance = sqrt(config.parameters.get('epsilon', 0) / len(scale))
    held_out = peaks[1] / (margin * peaks[0] + tolerance + 1e-300)
    largest = Peaks(np.fmax.reduce(peaks), times)
    bounds = [float(f'{1.005 * margin * peak:.3g}') for peak in largest.size]  # rounded up
    changes = {f'{sensor.key}.noise_bound': bounds[sensor.columns] for sensor in config.sensors}
    new = changed(config, changes | _rates(config, sample))
    warnings = [*playback.warnings, *suspicions(config, fit, sample, scale, largest), *caveats(new)]
    warnings += [
        f'{sensor.name} failed the check: late in the bag it reaches {worst:.2f} times its fitted '
        'bound. Its bound now covers that; a longer bag or a larger --margin is safer'
        for sensor in config.sensors
        if (worst := np.fmax.reduce(held_out[sensor.columns])) > 1
    ]
    return Calibration(new, margin, held_out, warnings)


def _rates(config: Config, windows: list[Samples]) -> dict[str, float]:
    """Of the sensors that do not fill the grid, so that `sse check` counts their true samples."""
    counts = np.median([np.isfinite(window.Y).sum(axis=0) for window in windows], axis=0).clip(1)
    return {
        f'{sensor.key}.rate': float(f'{count / (config.window * config.dt):.4g}')
        for sensor in config.sensors
        if (count := counts[sensor.columns].min()) < config.window
        or f'{sensor.key}.rate' in config.parameters
    }


def _require_data(config: Config, playback: Playback, fitted: list[Samples], length: int) -> None:
    needed = MIN_WINDOWS * config.window * config.dt
    if not fitted or length / SECOND < needed:
        raise InputError(f'too little data to calibrate on: expected at least {needed:.3g} s')
    heard = np.any([np.isfinite(window.Y).any(axis=0) for window in fitted], axis=0)
    for sensor in config.sensors:
        if not heard[sensor.columns].all():
            known = (
                line
                for line in playback.warnings
                if line.startswith((f'{sensor.key}.', f'{sensor.key}:'))
            )
            raise InputError(next(known, f'{sensor.key}: no sample in the first part of the bag'))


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
    yield '\nThe smallest detectable bias, in the units of each field, lies between these two:'
    yield f'{"":{width}}  noise_bound  can pass for noise  surely named'
    for row, bound, hidden, caught in zip(
        rows, solver.noise_bound, solver.radius / np.sqrt(samples(config)), sure, strict=True
    ):
        words = f'{caught:.3g}'.replace('inf', 'none').replace('nan', 'unknown')
        yield f'{row:{width}}  {bound:11.3g}  {hidden:18.3g}  {words:>12}'


def _check_in_words(calibration: Calibration, sure: Array) -> Iterator[str]:
    """It passes only if the bounds hold, were all tried, and can name every sensor."""
    sensors, held_out = calibration.config.sensors, calibration.held_out
    rest, doubts = f'the last {1 - FITTED_SHARE:.0%} of the data', []
    if untried := [s.name for s in sensors if np.isnan(held_out[s.columns]).any()]:
        doubts.append(f'Untried, for want of samples in {rest}: {", ".join(untried)}.')
    doubted = [sensor for sensor in sensors if not sensor.trusted] or sensors
    if safe := [s.name for s in doubted if not np.isfinite(sure[s.columns]).all()]:
        doubts.append(f'No size of attack is sure to be named on {", ".join(safe)}; see sse check.')
    # A delay only widens a bound, and the table shows how far.
    unsound = doubts or any(DELAY_ADVICE not in warning for warning in calibration.warnings)
    worst = np.fmax.reduce(held_out, initial=0)
    result = 'FAILED' if worst > 1 else 'inconclusive' if unsound else 'passed'
    if calibration.warnings:
        doubts.append('Read the warnings before you use these bounds.')
    yield (
        f'Check {result}: {rest} reaches {worst:.0%} of a bound fitted to the rest '
        f'(margin {calibration.margin:g}).'
    )
    yield from doubts
