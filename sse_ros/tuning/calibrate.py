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
from sse_ros.forensics.plain import PlainFit
from sse_ros.forensics.playback import Playback, Selection
from sse_ros.stream.estimate import Samples, column_norms
from sse_ros.stream.estimator import Estimator
from sse_ros.tuning.suspicions import Peaks, suspicions, typical

FITTED_SHARE = 0.7
MAX_SAMPLE = 1200  # windows kept for weighing the rows and for diagnosis
MIN_WINDOWS = 5  # lengths of the window that a bag must last


@dataclass(frozen=True)
class Calibration:
    config: Config  # with the new bounds
    margin: float
    held_out: Array  # per row: the largest residual in the unfitted part, over the fitted bound
    samples: Array  # per row: how many a window usually has
    warnings: list[str]


def calibrate(bag: Bag, config: Config, selection: Selection, margin: float) -> Calibration:
    """A bound is the row's largest residual from a fit to all sensors, times the margin.

    That fit is then a witness for every window of the bag, so none of them raises an alarm.
    """
    playback, fit = Playback(bag, config, selection), PlainFit(config.model, config.window)
    split = playback.start + FITTED_SHARE * (playback.end - playback.start)

    # Only the samples are wanted, so under these settings the search has nothing to do.
    lax = changed(
        config, {'max_attacked': 0} | {f'{s.key}.noise_bound': 1e9 for s in config.sensors}
    )

    def windows() -> Iterator[Samples]:
        for estimate in playback.estimates(Estimator(lax, bag.describe, bag.definitions.decode)):
            samples = estimate.samples
            if np.isfinite(samples.Y).any() and (samples.U is None or np.isfinite(samples.U).all()):
                yield samples

    every = max(1, int((playback.end - playback.start) / 1e9 * config.rate / MAX_SAMPLE))
    sample = [window for index, window in enumerate(windows()) if index % every == 0]
    fitted = [window for window in sample if window.stamp < split]
    _require_data(config, playback, fitted)
    scale = _typical_residuals(fit, fitted)
    peaks = np.zeros((2, len(scale)))  # in the fitted part, and in the rest
    times = np.zeros(len(scale))
    for window in windows():
        norms = column_norms(window.Y - fit(window, scale)[1])
        times[norms > peaks.max(axis=0)] = (window.stamp - (bag.start or 0)) / 1e9
        part = peaks[int(window.stamp >= split)]
        np.fmax(part, norms, out=part)
    if not np.isfinite(peaks).all() or peaks.max() > 1e100:
        raise InputError('the bag has readings too large to be noise; calibrate on a clean one')
    tolerance = sqrt(config.epsilon / len(scale))
    held_out = peaks[1] / (margin * peaks[0] + tolerance + 1e-300)
    largest = Peaks(peaks.max(axis=0), times)
    bounds = [float(f'{1.005 * margin * peak:.3g}') for peak in largest.size]  # rounded up
    changes = {f'{sensor.key}.noise_bound': bounds[sensor.columns] for sensor in config.sensors}
    warnings = [*playback.warnings, *suspicions(config, fit, sample, scale, largest)]
    warnings += [
        f'{sensor.name} failed the check: late in the bag it reaches {worst:.2f} times its fitted '
        'bound. Its bound now covers that; a longer bag or a larger --margin is safer'
        for sensor in config.sensors
        if (worst := held_out[sensor.columns].max()) > 1
    ]
    samples = np.median([np.isfinite(window.Y).sum(axis=0) for window in sample], axis=0)
    return Calibration(changed(config, changes), margin, held_out, samples.clip(1), warnings)


def _require_data(config: Config, playback: Playback, fitted: list[Samples]) -> None:
    needed = MIN_WINDOWS * config.window * config.dt
    if not fitted or (playback.end - playback.start) / 1e9 < needed:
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
        scale = np.where(scale > 0, scale, np.fmax.reduce(scale, initial=1e-3))
        for _ in range(3):
            found = typical([window.Y - fit(window, scale)[1] for window in windows], 0.9)
            scale = np.fmax(found, scale / 30)  # or a smooth sensor would take all the weight
    return scale


def in_words(calibration: Calibration) -> Iterator[str]:
    config, worst = calibration.config, calibration.held_out.max()
    solver, root = config.solver(), np.sqrt(calibration.samples)
    yield (
        f'Check {"passed" if worst <= 1 else "FAILED"}: the last {1 - FITTED_SHARE:.0%} of the '
        f'data reaches {worst:.0%} of a bound fitted to the rest (margin {calibration.margin:g}).'
    )
    try:
        caught = [
            f'{x:.3g}'.replace('inf', 'none') for x in analysis.detectable_attack(solver) / root
        ]
    except analysis.TooLarge:
        caught = ['unknown'] * len(root)
    rows = [f'{sensor.name}, {field}' for sensor in config.sensors for field in sensor.fields]
    width = max(map(len, rows))
    yield '\nThe smallest detectable bias, in the units of each field, lies between these two:'
    yield f'{"":{width}}  noise_bound  can pass for noise  surely named'
    for row, bound, hidden, sure in zip(
        rows, solver.noise_bound, solver.radius / root, caught, strict=True
    ):
        yield f'{row:{width}}  {bound:11.3g}  {hidden:18.3g}  {sure:>12}'
