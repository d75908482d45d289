"""The numbers of a vehicle and its sensors that suit a drive best."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import hypot
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.vehicle.fusion import motion_rows
from sse_ros.vehicle.motion import Finding
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup import agreement
from sse_ros.vehicle_setup.agreement import Trim
from sse_ros.vehicle_setup.clean_run import directions, fuse
from sse_ros.vehicle_setup.course import SURE_OF_RATE, Course
from sse_ros.vehicle_setup.likelihood import NAMES, RECEIVER, Fit, Run, most_likely
from sse_ros.vehicle_setup.recording import Recording
from sse_ros.vehicle_setup.series import Series, scatter, smoothed

MAX_FITTED = 900.0  # seconds; the thresholds come from all of a longer drive

Progress = Callable[[str], None]


@dataclass
class Guess:
    """The numbers so far."""

    vehicle: Vehicle
    trims: list[Trim]
    lags: dict[int, float] = field(default_factory=dict)  # of receivers
    fits: dict[int, dict[str, float]] = field(default_factory=dict)
    unconfirmed: int | None = None  # a sensor whose yaw rate the track's turns do not bear out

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


def fit_drive(
    config: Config, recording: Recording, before: Guess | None, progress: Progress
) -> Guess:
    assert config.vehicle
    rows = motion_rows(config.vehicle)
    guess = Guess(config.vehicle, agreement.align(rows, recording.rows, config.dt))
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
    one_lag = speed is not None and (rate is None or rows[speed].sensor == rows[rate].sensor)
    _trim_roughly(guess, recording, tracks[first], one_lag)
    findings = fuse(config, guess.vehicle, guess.readings(recording))
    signs = np.ones(len(findings))
    if any(finding.step.stopped for finding in findings):
        part = replace(guess.vehicle.parts[first], noise=(max(rough[first], 0.3),) * 2)
        signs = directions(guess.vehicle, part, findings, recording.fixes(first))
    fitted = None
    for sensor in (first, *others):
        start = {'noise': max(rough[sensor], 0.02)}
        start |= (before.fits[sensor] if before else {}) | _shared(fitted)
        run = _run(config.dt, findings, signs, rate is not None, recording.fixes(sensor))
        free = NAMES if fitted is None else (*RECEIVER, 'speed_lag')
        start |= {'speed_lag': 0.0, 'rate_lag': 0.0}  # what the trims have left
        tick = partial(progress, f'fitting {config.sensors[sensor].name}')
        run = run._replace(one_lag=one_lag or bool(fitted))
        fit = most_likely(run, guess.vehicle, start, free, tick)
        values = guess.fits[sensor] = fit.values
        slow = {name: values[name] for name in ('wander', 'wander_time', 'jitter')}
        lever = complex(values['forward'], values['left'])
        guess.set(sensor, noise=(values['noise'],) * 2, lever=lever, leap=0.0, **slow)
        if fitted:
            guess.lags[sensor] = -values['speed_lag']
        else:
            _take_motion(guess, fitted := fit)
            findings = fuse(config, guess.vehicle, guess.readings(recording))
    return guess


def _trim_roughly(guess: Guess, recording: Recording, fixes: Series, one_lag: bool) -> None:
    """Signs, units and lags that are too far off for the likelihood to find."""
    rows, readings = motion_rows(guess.vehicle), guess.readings(recording)
    course, ends = Course(fixes, len(readings) * recording.dt), np.arange(len(readings)) + 1
    lags, gains = [0.0, 0.0], [1.0, 1.0]
    for kind, best in enumerate(agreement.best_rows(rows)):
        if best is not None:
            steps = np.interp(course.edges[1:], ends * recording.dt, readings[:, best])
            lags[kind] = course.lag(steps, of_speed=not kind)
            match, share = (course.as_rate(steps)[0], 0.0) if kind else course.as_speed(steps)
            sure = match.certainty >= SURE_OF_RATE if kind else share < 0.25
            room = 0.15 + (3 / match.certainty if kind and sure else share)
            if sure and not (match.scale > 0 and abs(np.log(match.scale)) < room):
                gains[kind] = match.scale if abs(np.log(abs(match.scale))) > room else -1.0
            if kind and not sure and course.has_turns:
                guess.unconfirmed = rows[best].sensor
    lags = [lags[0] or lags[1]] * 2 if one_lag else lags
    kinds = (not row.is_speed for row in rows)
    guess.trims = [t.then(gains[k], 0.0, lags[k]) for t, k in zip(guess.trims, kinds, strict=True)]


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


def _take_motion(guess: Guess, fit: Fit) -> None:
    values, rows = fit.values, motion_rows(guess.vehicle)
    own = {name: values[name] for name in ('slip', 'turn_noise', 'scale_drift', 'bias_drift')}
    own |= {'scale_error': 0.03, 'gyro_bias': min(max(0.01, abs(fit.bias)), 1.0)}  # now trimmed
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
        role = guess.vehicle.parts[row.sensor].role
        if role in ('odometry', 'heading') and not row.is_speed:
            lag = guess.trims[index - (role == 'odometry')].lag
            gain = guess.trims[index].gain if role == 'odometry' else 1.0
            guess.trims[index] = replace(guess.trims[index], gain=gain, bias=0.0, lag=lag)
