"""Signs that a supposedly clean bag has a delayed, mis-scaled or faulty sensor, or a wrong model.

Each row is set against what the other sensors say that it should read, r. A delay d makes it read
r - d r', and a wrong scale k r, so both fall out of one lagged regression.
"""

from collections.abc import Iterator
from itertools import compress
from math import sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress_lagged
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.estimate import Samples, column_norms
from sse_ros.stream.linear.least_squares import PlainFit

SPIKE = 25  # a worst residual this many times the usual one is more than a bump in the road
CLEAR = 3  # a finding of this strength stands even beside a spike
MAX_WINDOWS = 400  # that are examined
MIN_WINDOWS = 20  # with a sample, for a regression
MIN_DELAY = 0.75  # steps of the grid; a shorter delay is lost in resampling
MIN_GAIN = 0.02  # a smaller error of scale is not worth a warning
MAX_DELAY = 100.0  # s
STUCK = 0.05  # a sensor that follows less than this of the others' changes is stuck
REPEATS = 0.4  # a true term comes out within this share of itself in each half of the bag


class SensorWarning(NamedTuple):
    text: str
    is_delay: bool = False  # which only widens a bound


class _Symptom(NamedTuple):
    strength: float  # its effect, over the scatter that it leaves
    sensor: Sensor
    text: str  # that follows the sensor's name
    is_delay: bool = False


class _Series(NamedTuple):
    """Of one row, in each window."""

    time: Array  # in windows
    error: Array
    level: Array  # what it should read
    slope: Array
    noise: float  # the usual step of the error from one sample to the next
    floor: float  # an error too small to speak of


class Peaks(NamedTuple):
    """Per row, the largest residual in the bag."""

    size: Array
    time: Array  # s into the bag


def sensor_warnings(
    config: Config, fit: PlainFit, windows: list[Samples], scale: Array, peaks: Peaks
) -> Iterator[SensorWarning]:
    windows = windows[:: 1 + len(windows) // MAX_WINDOWS]
    readings = np.concatenate([window.Y for window in windows])
    constant = np.fmin.reduce(readings) == np.fmax.reduce(readings)
    for sensor in config.sensors:
        fields = ', '.join(compress(sensor.fields, constant[sensor.columns]))
        if fields:
            yield SensorWarning(
                f'{sensor.name} never changes in {fields}; is that the right field?'
            )
    # Per row, an error too small to speak of, in that row's own units.
    floor = 1e-2 * typical([window.Y - np.fmin.reduce(window.Y) for window in windows])
    floor += 1e-9 * np.fmax.reduce(abs(readings)) + 1e-300
    misfits = sum(_defies_model(fit, windows, scale, floor, sensor) for sensor in config.sensors)
    if 2 * misfits > len(config.sensors):
        yield SensorWarning(
            f'the model looks wrong, so these noise limits are far too wide: {misfits} sensors, '
            'each by itself, fit it worse than a constant; check model.A, model.B and '
            'model.continuous'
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
) -> Iterator[SensorWarning]:
    """One bad sensor makes the others look a little bad, so the worst is set aside first."""
    usual = typical([window.Y - fit(window, scale)[1] for window in windows])
    ratios = np.fmax(peaks.size / (usual + floor), 0)  # 0 if never heard
    spikes = {sensor: ratios[sensor.columns].max() for sensor in config.sensors}
    while len(spikes) > 1 and config.window > 2:
        findings = [
            finding
            for sensor, spike in spikes.items()
            for finding in _examine(config, fit, windows, scale, floor, sensor)
            if spike <= SPIKE or finding.strength > CLEAR  # a brief attack half fits a delay
        ]
        if not findings:
            break
        worst = max(findings, key=lambda finding: finding.strength)
        remark = ' (or the other is: two sensors cannot tell)' if len(spikes) == 2 else ''
        yield SensorWarning(f'{worst.sensor.name} {worst.text}{remark}', worst.is_delay)
        del spikes[worst.sensor]
        scale[worst.sensor.columns] = np.inf
    yield from _spiky(spikes, ratios, peaks)


def _spiky(spikes: dict[Sensor, float], ratios: Array, peaks: Peaks) -> Iterator[SensorWarning]:
    """`ratios` are each row's worst residual over its usual one, and `spikes` each sensor's."""
    for sensor, spike in spikes.items():
        if spike > max(SPIKE, max(spikes.values()) / 2):
            time = peaks.time[sensor.columns][ratios[sensor.columns].argmax()]
            yield SensorWarning(
                f'{sensor.name} looks faulty or attacked: at {time:.1f} s it is {spike:.0f} times '
                'as far off as usual, and its noise limit now allows that; leave that part out '
                'with --start or --end'
            )


def _examine(
    config: Config,
    fit: PlainFit,
    windows: list[Samples],
    scale: Array,
    floor: Array,
    sensor: Sensor,
) -> Iterator[_Symptom]:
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
        used = known[..., index].any(axis=1)
        if used.sum() < MIN_WINDOWS:
            continue
        steps = abs(np.diff(measured[..., index] - expected[..., index]))
        noise = np.nanmedian(steps) if np.isfinite(steps).any() else 0
        error, level, slope = errors[used, index], levels[used, index], slopes[used, index]
        series = _Series(times[used], error, level, slope, noise, floor[sensor.columns][index])
        yield from _diagnose(_Regression(series), sensor, index, config.dt)


class _Regression:
    """reading = offset + (1 + gain) (level + lead · slope), with those two about their means."""

    def __init__(self, series: _Series) -> None:
        time, level, slope = series.time, series.level, series.slope
        signals = np.array([series.error, level - level.mean(), slope - slope.mean()])
        self.series = series
        self.offset, self.gain, self.lead, self._unexplained = _regress(*signals)
        self.scatter = self._unexplained + series.floor / 10
        # Windows overlap, so a short bag has few independent ones, and they fit anything.
        chance = max(1, 6 / sqrt(max(np.ptp(time) - 3, 1)))
        # Level and slope each count only as far as the other cannot stand in for it.
        shared = np.mean(signals[1] * signals[2]) / (level.std() * slope.std() + 1e-300)
        self._uncertainty = self.scatter * chance / sqrt(max(1 - shared**2, 1e-12))
        # A drift fits anything too. But a true delay or scale also shows from one window to the
        # next, and in both halves of the bag.
        apart = int(np.clip(np.searchsorted(time, time[0] + 1), 1, len(time) // 4))
        changes = signals[:, apart:] - signals[:, :-apart]
        self._error_changes, terms = changes[0], np.array([self.gain, self.lead])
        again = np.array([_regress(*half)[1:3] for half in np.array_split(changes, 2, axis=1)])
        self._gain_repeats, self._lead_repeats = (abs(again - terms) < REPEATS * abs(terms)).all(0)

    def delay_strength(self, dt: float) -> float:
        if not (self._lead_repeats and abs(self.lead) > MIN_DELAY * dt):
            return 0
        return float(abs(self.lead * (1 + self.gain)) * self.series.slope.std() / self._uncertainty)

    def gain_strength(self) -> float:
        """A noisy reference, or a turned frame, also fits a gain, so a true one must do more."""
        gain, mean, spread = self.gain, self.series.level.mean(), self.series.level.std()
        explains_most = self.is_stuck() or abs(1 + gain) * spread > 4 * self._unexplained
        holds_for_mean = abs(self.offset - gain * mean) < abs(gain) * (abs(mean) + spread) / 2
        if not (self._gain_repeats and explains_most and holds_for_mean and abs(gain) > MIN_GAIN):
            return 0
        return float(abs(gain) * spread / self._uncertainty)

    def is_stuck(self) -> bool:
        return bool(abs(1 + self.gain) < STUCK)

    def is_offset(self) -> bool:
        """Whether the mean error dwarfs both its own changes and the noise."""
        series = self.series
        return bool(
            abs(self.offset) > max(10 * series.error.std() + series.floor, 3 * series.noise)
        )

    def is_drifting(self) -> bool:
        """Whether the error moves far more over the bag than from one window to the next."""
        least = max(4 * self._error_changes.std(), 10 * self.series.noise, self.scatter / 2)
        return bool(self.series.error.std() > least)


def _diagnose(fit: _Regression, sensor: Sensor, index: int, dt: float) -> Iterator[_Symptom]:
    field, delay, gain = sensor.fields[index], fit.delay_strength(dt), fit.gain_strength()
    is_delayed, is_scaled = delay > 1, gain > 2
    if is_delayed:
        how = 'delayed' if fit.lead < 0 else 'early'
        advice = f'try time_offset: {sensor.time_offset + fit.lead:.3f}'
        text = f'looks {how} by {abs(fit.lead):.3f} s; {advice}'
        yield _Symptom(delay, sensor, text, is_delay=True)
    if is_scaled and fit.is_stuck():
        yield _Symptom(gain, sensor, f'looks faulty: {field} does not follow the others')
    elif is_scaled:
        factor = 1 + fit.gain
        advice = f'try scale: {sensor.scale[index] / factor:.4g}'
        text = f'looks mis-scaled: {field} reads {factor:.3g} times the others; {advice}'
        yield _Symptom(gain, sensor, text)
    elif fit.is_offset():
        text = f'looks faulty or offset: {field} reads {fit.offset:+.3g} from the others'
        yield _Symptom(abs(fit.offset) / fit.scatter / 5, sensor, text)
    elif not is_delayed and fit.is_drifting():
        text = (
            f'looks adrift: {field} drifts up to {abs(fit.series.error).max():.3g} from the '
            'others, which no time_offset or scale explains; odometry needs the vehicle model, '
            'see sse init'
        )
        yield _Symptom(1, sensor, text)


def _regress(error: Array, level: Array, slope: Array) -> tuple[float, float, float, float]:
    """The offset, the gain, the lead, and the scatter that they leave."""

    def columns_at(lead: float) -> list[Array]:
        return [level + lead * slope, np.ones(len(level))]

    fit = regress_lagged(level + error, columns_at, longest=MAX_DELAY, step=MAX_DELAY)
    return fit.terms[1], fit.terms[0] - 1, fit.lag, fit.residual.std()
