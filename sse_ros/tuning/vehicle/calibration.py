"""Everything in a vehicle's config that a clean drive can measure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil, hypot
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config, Sensor
from sse_ros.config.loading import changed
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Selection
from sse_ros.messages.angles import wrap
from sse_ros.tuning.vehicle import agreement
from sse_ros.tuning.vehicle.agreement import MAX_LAG, Trim
from sse_ros.tuning.vehicle.likelihood import NAMES, RECEIVER, Fit, Run, most_likely
from sse_ros.tuning.vehicle.recording import Recording, record
from sse_ros.tuning.vehicle.series import Series, scatter, smoothed, usual
from sse_ros.tuning.vehicle.trial import Trial, follow, fuse
from sse_ros.vehicle.motion import Finding, motion_rows
from sse_ros.vehicle.settings import Part, Vehicle

FITTED_SHARE = 0.7
LEAST_THRESHOLD = 4.5  # a short drive has few independent stretches, and none may be a bad one
BURST = 8.0, 0.03  # fixes past this many deviations are left out, if they are under this share
MAX_FITTED = 900.0  # seconds; the thresholds come from all of a longer drive

Progress = Callable[[str], None]


@dataclass
class Calibration:
    config: Config
    checks: dict[str, float]  # by sensor: how near the unfitted part came to being named
    warnings: list[str]


@dataclass
class _Guess:
    """The numbers so far."""

    vehicle: Vehicle
    trims: list[Trim]
    lags: dict[int, float] = field(default_factory=dict)  # of receivers
    fits: dict[int, dict[str, float]] = field(default_factory=dict)

    def readings(self, recording: Recording) -> Array:
        pairs = zip(self.trims, recording.rows.T, strict=True)
        columns = [trim.apply(column, recording.dt) for trim, column in pairs]
        return np.reshape(columns, recording.rows.shape[::-1]).T

    def fixes(self, recording: Recording, sensor: int) -> Series:
        times, places = recording.fixes(sensor)
        return Series(times - self.lags.get(sensor, 0.0), places)

    def set(self, sensor: int, **values: Any) -> None:
        parts = list(self.vehicle.parts)
        parts[sensor] = replace(parts[sensor], **values)
        self.vehicle = replace(self.vehicle, parts=tuple(parts))


def calibrate(
    bag: Bag, config: Config, selection: Selection, margin: float, progress: Progress
) -> Calibration:
    """Fit the first part and try that on the rest; then fit it all."""
    assert config.vehicle
    recording = record(bag, config, config.vehicle, selection)
    warnings = [*recording.warnings, *_judge_drive(config.vehicle, recording)]
    early = recording.until(_split(config.vehicle, recording))
    guess = _fit(config, early, None, progress)
    progress('checking on the rest of the drive')
    scores = _scores(config, recording, guess)[0]
    checks = _check(config, guess, scores, len(early.rows) * config.dt, margin)
    guess = _fit(config, recording, guess, progress)
    progress('setting the thresholds')
    scores, trial = _scores(config, recording, guess)
    for sensor, (times, values) in scores.items():
        name = config.sensors[sensor].name
        limits, bursts = _limits(config, guess, sensor, Series(times, values), margin)
        role = guess.vehicle.parts[sensor].role
        guess.set(sensor, **{'threshold' if role == 'position' else 'tolerance': tuple(limits)})
        if len(bursts):
            start = selection.start or 0
            starts = bursts[np.diff(bursts, prepend=-np.inf) > 10] + start
            at = ', '.join(f'{time:.0f}' for time in starts[:8]) + ', ...' * (len(starts) > 8)
            warnings.append(
                f'{name} was far off at {at} s, as under multipath. Those {len(bursts)} fixes were '
                'left out of its thresholds, so bursts like them will be named'
            )
    warnings += [
        f'{name} failed the check: late in the drive it reached {ratio:.2f} times a limit fitted '
        'to the rest. Its limit now covers that; a longer drive is safer'
        for name, ratio in checks.items()
        if ratio > 1
    ]
    return Calibration(changed(config, _changes(config, recording, guess, trial)), checks, warnings)


def _judge_drive(vehicle: Vehicle, recording: Recording) -> Iterator[str]:
    """Refuse a drive that cannot be fitted, and warn of one that says little."""
    advice = 'record five minutes of normal driving, with left and right turns and a stop'
    seconds, dt = len(recording.rows) * recording.dt, recording.dt
    if seconds < 25:
        raise InputError(f'the drive lasts {seconds:.0f} s, which is too short; {advice}')
    speed, rate = agreement.best_rows(motion_rows(vehicle))
    if speed is not None:
        moving = abs(np.nan_to_num(recording.rows[:, speed])) > 0.02 * vehicle.max_speed
        if (seconds := moving.sum() * dt) < 15:
            raise InputError(f'the vehicle is parked for all but {seconds:.0f} s; {advice}')
    if seconds < 120:
        yield f'the drive is short, {seconds:.0f} s in motion, so expect false alarms; {advice}'
    if rate is not None:
        turning = smoothed(recording.rows[:, rate], round(2 / dt))
        turning = abs(np.nan_to_num(turning - np.nanmedian(turning)))
        if turning[turning > 0.02].sum() * dt < 1:
            yield (
                "the drive has hardly any turns, so the yaw rate's sign and scale and the "
                f"antenna's place are guesses, and a turn may raise an alarm; {advice}"
            )


def _split(vehicle: Vehicle, recording: Recording) -> float:
    """The share of the recording that holds the fitted share of the driving."""
    speed = agreement.best_rows(motion_rows(vehicle))[0]
    if speed is None:
        return FITTED_SHARE
    moving = np.cumsum(abs(np.nan_to_num(recording.rows[:, speed])) > 0.02 * vehicle.max_speed)
    return float(np.mean(moving <= FITTED_SHARE * moving[-1]))


def _fit(config: Config, recording: Recording, before: _Guess | None, progress: Progress) -> _Guess:
    assert config.vehicle
    rows = motion_rows(config.vehicle)
    guess = _Guess(config.vehicle, agreement.align(rows, recording.rows, config.dt))
    speed, rate = agreement.best_rows(rows)
    for row, trim in zip(rows, guess.trims, strict=True):
        if guess.vehicle.parts[row.sensor].role == 'speed':
            guess.set(row.sensor, lever=trim.left * 1j)
    tracks = {sensor: recording.fixes(sensor) for sensor in guess.vehicle.having('position')}
    for sensor, fixes in tracks.items():
        if len(fixes.times) < 10:
            raise InputError(f'{config.sensors[sensor].key}: too few fixes early in the drive')
    rough = {sensor: scatter(fixes) for sensor, fixes in tracks.items()}
    first, *others = sorted(rough, key=lambda s: rough[s] / len(tracks[s].times))
    findings = fuse(config, guess.vehicle, guess.readings(recording))
    signs = np.ones(len(findings))
    if any(finding.stopped for finding in findings):
        part = replace(guess.vehicle.parts[first], noise=(max(rough[first], 0.3),) * 2)
        signs = follow(guess.vehicle, part, findings, recording.fixes(first)).directions
    one_lag = speed is not None and (rate is None or rows[speed].sensor == rows[rate].sensor)
    fitted = None
    for sensor in (first, *others):
        start = {'noise': max(rough[sensor], 0.02)}
        start |= (before.fits[sensor] if before else {}) | _shared(fitted)
        run = _run(config.dt, findings, signs, rate is not None, recording.fixes(sensor))
        free = NAMES if fitted is None else (*RECEIVER, 'speed_lag')
        if fitted:  # the motion is trimmed by now, so this receiver's lag is all that is left
            start |= {'speed_lag': 0.0, 'rate_lag': 0.0}
        tick = partial(progress, f'fitting {config.sensors[sensor].name}')
        fit = most_likely(run, guess.vehicle, start, free, one_lag or bool(fitted), tick)
        values = guess.fits[sensor] = fit.values
        slow = {name: values[name] for name in ('wander', 'wander_time', 'jitter')}
        lever = complex(values['forward'], values['left'])
        guess.set(sensor, noise=(values['noise'],) * 2, lever=lever, **slow)
        if fitted:
            guess.lags[sensor] = -values['speed_lag']
        else:
            _take_motion(guess, fitted := fit)
            findings = fuse(config, guess.vehicle, guess.readings(recording))
    return guess


def _shared(fit: Fit | None) -> dict[str, float]:
    return {k: v for k, v in fit.values.items() if k not in RECEIVER} if fit else {}


def _run(dt: float, findings: list[Finding], signs: Array, gyro: bool, fixes: Series) -> Run:
    """Of a long drive, the stretch with the most turning on the move."""
    speed, rate = np.array([finding.reading[:2] for finding in findings]).T
    count = round(MAX_FITTED / dt)
    if len(speed) > count:
        worth = (abs(np.nan_to_num(speed)) > 0) * (0.05 + abs(np.nan_to_num(rate)))
        end = int(np.nanargmax(smoothed(worth, count))) + 1
        kept = (fixes.times > (end - count) * dt) & (fixes.times <= end * dt)
        if kept.mean() > 0.3 * count / len(speed):
            fixes = Series(fixes.times[kept], fixes.values[kept])
    return Run(dt, speed * signs, rate, gyro, fixes)


def _take_motion(guess: _Guess, fit: Fit) -> None:
    values, rows = fit.values, motion_rows(guess.vehicle)
    own = {name: values[name] for name in ('slip', 'turn_noise', 'scale_drift', 'bias_drift')}
    guess.vehicle = replace(guess.vehicle, **own)  # type: ignore[arg-type]
    lefts = [row.left for row in rows if row.is_speed]
    by_wheels = all(row.is_speed for row in rows) and len(set(lefts)) > 1
    noises: dict[int, list[float]] = {}
    for index, row in enumerate(rows):
        kind, trim = 'speed' if row.is_speed else 'rate', guess.trims[index]
        gain, bias = (fit.scale, 0.0) if row.is_speed else (fit.gain, fit.bias)
        guess.trims[index] = trim.then(gain, bias, values[f'{kind}_lag'])
        noise = hypot(values[f'{kind}_noise'], trim.noise * (not row.is_speed or not row.left))
        if by_wheels:
            noise = values['rate_noise'] * (max(lefts) - min(lefts)) / 2**0.5
            guess.set(row.sensor, lever=row.left * fit.scale / fit.gain * 1j)
        noises.setdefault(row.sensor, []).append(noise)
    for sensor, noise_of_rows in noises.items():
        guess.set(sensor, noise=tuple(noise_of_rows))
    # A pose or a compass has one lag, and no key for a bias.
    for index, row in enumerate(rows):
        if (role := guess.vehicle.parts[row.sensor].role) in (
            'odometry',
            'heading',
        ) and not row.is_speed:
            lag = guess.trims[index - (role == 'odometry')].lag
            gain = guess.trims[index].gain if role == 'odometry' else 1.0
            guess.trims[index] = replace(guess.trims[index], gain=gain, bias=0.0, lag=lag)


def _scores(config: Config, recording: Recording, guess: _Guess) -> tuple[dict[int, Series], Trial]:
    """By sensor, how far it strayed over time, in the units of its thresholds or tolerances."""
    vehicle, readings = guess.vehicle, guess.readings(recording)
    findings, scores = fuse(config, vehicle, readings), {}
    for sensor in reversed(guess.fits):
        fixes = guess.fixes(recording, sensor)
        trial = follow(vehicle, vehicle.parts[sensor], findings, fixes)
        scores[sensor] = Series(fixes.times, trial.scores)
    if rows := motion_rows(vehicle):
        fused = np.array([finding.reading[:2] for finding in findings])
        misses = agreement.misses(rows, readings, fused, vehicle, config.window)
        for sensor in {row.sensor for row in rows}:
            own = [row.sensor == sensor for row in rows]
            scores[sensor] = Series(config.dt * np.arange(len(misses)), misses[:, own])
    return scores, trial


def _limits(
    config: Config, guess: _Guess, sensor: int, scores: Series, margin: float
) -> tuple[Array, Array]:
    """A sensor's thresholds or tolerances, and the times of the bursts that they leave out."""
    times, values = scores
    if guess.vehicle.parts[sensor].role != 'position':
        rows = [row for row in motion_rows(guess.vehicle) if row.sensor == sensor]
        least = [agreement.least_tolerance(row, guess.vehicle) for row in rows]
        return np.maximum(margin**2 * values.max(axis=0), least), times[:0]
    far = values.max(axis=1) > BURST[0]
    far &= far.mean() <= BURST[1]
    return np.maximum(margin * values[~far].max(axis=0), LEAST_THRESHOLD), times[far]


def _check(
    config: Config, guess: _Guess, scores: dict[int, Series], split: float, margin: float
) -> dict[str, float]:
    checks = {}
    for sensor, (times, values) in sorted(scores.items()):
        early = times < split
        limits = _limits(config, guess, sensor, Series(times[early], values[early]), margin)[0]
        bursts = _limits(config, guess, sensor, Series(times, values), margin)[1]
        late = values[~early & ~np.isin(times, bursts)]
        if len(late) and (late.any() or guess.vehicle.parts[sensor].role == 'position'):
            checks[config.sensors[sensor].name] = float((late / limits).max())
    return checks


def _changes(config: Config, recording: Recording, guess: _Guess, trial: Trial) -> dict[str, Any]:
    vehicle, rows = guess.vehicle, motion_rows(guess.vehicle)
    names = ('slip', 'turn_noise', 'scale_drift', 'bias_drift')
    changes: dict[str, Any] = {f'vehicle.{name}': _round(getattr(vehicle, name)) for name in names}
    trims: dict[int, list[Trim]] = {}
    for row, trim in zip(rows, guess.trims, strict=True):
        trims.setdefault(row.sensor, []).append(trim)
    lags = [
        trims[i][0].lag if i in trims else guess.lags.get(i, 0.0) for i in range(len(vehicle.parts))
    ]
    # Stamps may lead the clock by only so much. Past that, it is the receiver that is late.
    lead = max(-lag - delay for lag, delay in zip(lags, recording.delays, strict=True))
    lags = [lag + max(0.0, lead - MAX_LAG) for lag in lags]
    latency = 0.0
    for index, (sensor, part) in enumerate(zip(config.sensors, vehicle.parts, strict=True)):
        series = recording.series[index]
        own = (
            _receiver(part)
            if part.role == 'position'
            else _motion(config, sensor, part, trims[index])
        )
        if part.role == 'heading':
            own |= _compass(
                sensor.offset, recording, Series(series.times - lags[index], series.values), trial
            )
        own['timeout'] = _round(max(series.timeout, 3.0 * (part.role == 'position')), 2)
        if offset := round(sensor.time_offset - lags[index], 3):
            own['time_offset'] = offset
        elif sensor.time_offset:
            own['time_offset'] = 0.0
        changes |= {f'{sensor.key}.{key}': value for key, value in own.items()}
        wait = 0.0 if part.role == 'position' else min(1.2 * series.period, 1.0)
        latency = max(latency, recording.delays[index] + lags[index] + wait)
    changes['latency'] = min(ceil(max(latency, 0.05) * 20) / 20, 10.0)
    if recording.datum and not config.datum:
        latitude, longitude, altitude = recording.datum.geodetic([0.0, 0.0, 0.0])
        changes['datum'] = [round(latitude, 9), round(longitude, 9), round(altitude, 2)]
    return changes


def _receiver(part: Part) -> dict[str, Any]:
    return {
        'lever': [round(part.lever.real, 2), round(part.lever.imag, 2)],
        'noise': _round(part.noise[0]),
        'wander': _round(part.wander),
        'wander_time': _round(part.wander_time),
        'jitter': _round(part.jitter),
        'threshold': [ceil(10 * x) / 10 for x in part.threshold],
    }


def _motion(config: Config, sensor: Sensor, part: Part, trims: list[Trim]) -> dict[str, Any]:
    own: dict[str, Any] = {}
    if part.role != 'heading':
        gains = [trims[0].gain] * len(sensor.scale)
        if part.role == 'odometry':
            gains[2] = trims[1].gain * part.gain
        own['scale'] = [_round(x * gain, 5) for x, gain in zip(sensor.scale, gains, strict=True)]
    if part.role == 'yaw_rate':
        offset = sum(sensor.offset) * trims[0].gain - trims[0].bias
        own['offset'] = [round(offset, 5)] + [0.0] * (len(sensor.offset) - 1)
    if part.role == 'speed' and (part.lever or f'{sensor.key}.lever' in config.parameters):
        own['lever'] = [0.0, round(part.lever.imag, 3)]
    return own | {'noise': [*map(_round, part.noise)], 'tolerance': [*map(_round, part.tolerance)]}


def _compass(
    offset: list[float], recording: Recording, series: Series, trial: Trial
) -> dict[str, Any]:
    ends = recording.dt * np.arange(1, len(trial.yaws) + 1)
    error = np.interp(ends, series.times, np.unwrap(series.values[:, 0])) - trial.yaws
    if not len(error := error[np.isfinite(error) & series.heard(np.append(0, ends))]):
        return {}
    middle = float(np.angle(np.exp(1j * error).mean()))
    return {
        'offset': [round(wrap(sum(offset) - middle), 4)] + [0.0] * (len(offset) - 1),
        'wander': _round(max(usual(wrap(error - middle), 0.99) / 2, 0.03)),
    }


def _round(number: float, digits: int = 3) -> float:
    return float(f'{number:.{digits}g}')
