"""The numbers of a vehicle and its sensors that suit a drive best."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from math import hypot
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.check import Finding
from sse_ros.vehicle.motion.fusion import motion_rows
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.fit.clean_run import fuse, signed
from sse_ros.vehicle_setup.fit.likelihood import NAMES, OF_VEHICLE, RECEIVER, Fit, Run, most_likely
from sse_ros.vehicle_setup.fit.recording import Recording
from sse_ros.vehicle_setup.fit.scales_and_lags import Trim, best_rows, to_each_other, to_track
from sse_ros.vehicle_setup.series import MIN_MESSAGES, Series, scatter, smoothed
from sse_ros.vehicle_setup.track import Track

MAX_FITTED = 900.0  # seconds; the thresholds come from all of a longer drive
STRAIGHT_WORTH = 0.05  # rad/s of turning that driving straight is worth, in choosing that stretch
LEAST_COVERED = 0.3  # of its fair share of the fixes, that the stretch must have
LEAST_NOISE = 0.02  # m; the fit of a receiver's noise starts from no less
CAUTIOUS_NOISE = 0.3  # m; and no less is assumed of a receiver that is not yet fitted
# How far a fitted sensor may be off at the next start.
SCALE_ERROR = 0.03
GYRO_BIASES = (0.01, 1.0)  # rad/s; within these, as much as its bias was
# One drive meets only the weather of one day.
CURRENT_MARGIN = 1.5
LEAST_CURRENT = 0.3  # m/s
# How far a fitted lever arm may be from the true one. The receiver's wander hides some of it, and
# at a steady speed an antenna further ahead looks just like a gyro that is late.
LEVER_ERROR, LEVER_WANDERS, UNSEEN_LAG = 0.15, 1.0, 0.1  # m, times the wander, s

Progress = Callable[[str], None]


@dataclass
class Guess:
    """The numbers so far."""

    vehicle: Vehicle
    trims: list[Trim]
    lags: dict[int, float] = field(default_factory=dict)  # of receivers
    fits: dict[int, dict[str, float]] = field(default_factory=dict)
    is_rate_confirmed: bool = False  # by the track's turns

    def readings(self, recording: Recording) -> Array:
        pairs = zip(self.trims, recording.rows.T, strict=True)
        columns = [trim.apply(column, recording.dt) for trim, column in pairs]
        return np.reshape(columns, recording.rows.shape[::-1]).T

    def sideways(self, recording: Recording) -> dict[int, Array]:
        """Each has the scale and the lag of its sensor's forward speed."""
        return {
            row.sensor: trim.apply(recording.sideways[row.sensor], recording.dt)
            for row, trim in zip(motion_rows(self.vehicle), self.trims, strict=True)
            if row.is_speed and row.sensor in recording.sideways
        }

    def findings(self, config: Config, recording: Recording) -> list[Finding]:
        return fuse(config, self.vehicle, self.readings(recording), self.sideways(recording))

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
    """The motion sensors are fitted together with the best receiver, and then the others to them.

    `before` is a fit to a part of the same drive.
    """
    rows = motion_rows(config.require_vehicle())
    guess = Guess(config.require_vehicle(), to_each_other(rows, recording.rows, config.dt))
    for row, trim in zip(rows, guess.trims, strict=True):
        if guess.vehicle.parts[row.sensor].role == 'speed':
            guess.set(row.sensor, lever=trim.left * 1j)
    speed, rate = best_rows(rows)
    one_lag = speed is not None and (rate is None or rows[speed].sensor == rows[rate].sensor)
    noises = _rough_noises(config, guess.vehicle, recording)
    best, *others = sorted(noises, key=lambda i: noises[i] / len(recording.fixes(i).times))
    track = Track(recording.fixes(best), len(recording.rows) * config.dt)
    _trim_roughly(guess, recording, track, one_lag)
    rough = replace(guess.vehicle.parts[best], noise=(max(noises[best], CAUTIOUS_NOISE),) * 2)
    steps = signed(guess.vehicle, rough, guess.findings(config, recording), recording.fixes(best))

    def fit(receiver: int, known: dict[str, float], free: Collection[str], one_lag: bool) -> Fit:
        start = {'noise': max(noises[receiver], LEAST_NOISE)}
        start |= before.fits[receiver] if before else {}
        start |= known | {'speed_lag': 0.0, 'rate_lag': 0.0}  # what the trims have left
        measured = _measured_lever(config, track, before, receiver)
        start |= measured
        free = [name for name in free if name not in measured]
        fixes = _most_telling(recording.fixes(receiver), steps)
        tick = partial(progress, f'fitting {config.sensors[receiver].name}')
        run = Run(steps, fixes, one_lag, has_current=guess.vehicle.current > 0)
        found = most_likely(run, guess.vehicle, start, free, tick)
        _take_receiver(guess, receiver, found)
        return found

    has_no_current = config.parameters.get('vehicle.current') == 0  # as the user says
    first = fit(best, {}, {*NAMES} - {'current'} if has_no_current else NAMES, one_lag)
    _take_motion(guess, first)
    if others:
        findings = guess.findings(config, recording)
        steps = signed(guess.vehicle, rough, findings, recording.fixes(best))
    of_motion = {name: value for name, value in first.values.items() if name not in RECEIVER}
    for receiver in others:
        later = fit(receiver, of_motion, (*RECEIVER, 'speed_lag'), one_lag=True)
        guess.lags[receiver] = -later.values['speed_lag']
    return guess


def _measured_lever(
    config: Config, track: Track, before: Guess | None, receiver: int
) -> dict[str, float]:
    """The lever arm that the config gives, unless a free fit to enough turns has refuted it."""
    if not before or f'{config.sensors[receiver].key}.lever' not in config.parameters:
        return {}
    lever = config.require_vehicle().parts[receiver].lever
    if track.surely_turns and not lever_agrees(lever, before.vehicle, receiver):
        return {}
    return {'forward': lever.real, 'left': lever.imag}


def lever_agrees(measured: complex, fitted: Vehicle, sensor: int) -> bool:
    """Whether a drive's fit is as near to a measured lever arm as that drive can tell."""
    part = fitted.parts[sensor]
    sideways = LEVER_ERROR + LEVER_WANDERS * part.wander
    lengthwise = sideways + UNSEEN_LAG * fitted.max_speed / 2
    error = part.lever - measured
    return abs(error.real) <= lengthwise and abs(error.imag) <= sideways


def _rough_noises(config: Config, vehicle: Vehicle, recording: Recording) -> dict[int, float]:
    noises = {}
    for receiver in vehicle.having('position'):
        fixes = recording.fixes(receiver)
        if len(fixes.times) < MIN_MESSAGES:
            raise InputError(f'{config.sensors[receiver].key}: too few fixes early in the drive')
        noises[receiver] = scatter(fixes)
    return noises


def _trim_roughly(guess: Guess, recording: Recording, track: Track, one_lag: bool) -> None:
    """Signs, units and lags that are too far off for the likelihood to find."""
    rows, readings = motion_rows(guess.vehicle), guess.readings(recording)
    speed, rate = best_rows(rows)
    velocities, rates = np.full((2, len(readings)), np.nan)
    if speed is not None:
        velocities = readings[:, speed] + 1j * guess.sideways(recording).get(rows[speed].sensor, 0)
    if rate is not None:
        rates = readings[:, rate]
    ends = (np.arange(len(readings)) + 1) * recording.dt
    on_track = (np.interp(track.edges[1:], ends, signal) for signal in (velocities, rates))
    of_speed, of_rate, guess.is_rate_confirmed = to_track(track, *on_track)
    if one_lag:
        lag = of_speed.lag or of_rate.lag
        of_speed, of_rate = replace(of_speed, lag=lag), replace(of_rate, lag=lag)
    for index, row in enumerate(rows):
        guess.trims[index] = guess.trims[index].then(of_speed if row.is_speed else of_rate)


def _most_telling(fixes: Series, steps: list[Step]) -> Series:
    """Of a long drive, those of the stretch with the most turning on the move."""
    dt = steps[0].dt
    count = round(MAX_FITTED / dt)
    if len(steps) <= count:
        return fixes
    worth = [STRAIGHT_WORTH * dt + abs(step.turn) if step.length else 0.0 for step in steps]
    end = int(np.nanargmax(smoothed(np.array(worth), count))) + 1
    kept = (fixes.times > (end - count) * dt) & (fixes.times <= end * dt)
    is_covered = kept.mean() > LEAST_COVERED * count / len(steps)
    return Series(fixes.times[kept], fixes.values[kept]) if is_covered else fixes


def _take_receiver(guess: Guess, receiver: int, fit: Fit) -> None:
    values = guess.fits[receiver] = fit.values
    slow = {name: values[name] for name in ('wander', 'wander_time', 'jitter')}
    lever = complex(values['forward'], values['left'])
    guess.set(receiver, noise=(values['noise'],) * 2, lever=lever, leap=0.0, **slow)


def _take_motion(guess: Guess, fit: Fit) -> None:
    values, rows = fit.values, motion_rows(guess.vehicle)
    own = {name: values[name] for name in OF_VEHICLE}
    own |= {'scale_error': SCALE_ERROR, 'gyro_bias': float(np.clip(abs(fit.bias), *GYRO_BIASES))}
    if fit.has_current:
        fitted = max(CURRENT_MARGIN * values['current'], LEAST_CURRENT)
        own['current'] = max(fitted, guess.vehicle.current)
    guess.vehicle = replace(guess.vehicle, **own)  # type: ignore[arg-type]
    _take_noises(guess, fit)
    for index, row in enumerate(rows):
        trim, role = guess.trims[index], guess.vehicle.parts[row.sensor].role
        if row.is_speed:
            trim = trim.then(Trim(fit.scale, 0.0, values['speed_lag']))
        else:
            trim = trim.then(Trim(fit.gain, fit.bias, values['rate_lag']))
        # A compass has no key for a gain or a bias. A pose has none for a bias, and only one lag.
        if role == 'heading':
            trim = replace(trim, gain=1.0, bias=0.0)
        elif role == 'odometry' and not row.is_speed:
            trim = replace(trim, bias=0.0, lag=guess.trims[index - 1].lag)
        guess.trims[index] = trim


def _take_noises(guess: Guess, fit: Fit) -> None:
    """If the wheels' difference is the only yaw rate, that gives their noise and places."""
    rows = motion_rows(guess.vehicle)
    lefts = [row.left for row in rows if row.is_speed]
    turns_by_wheels = all(row.is_speed for row in rows) and len(set(lefts)) > 1
    noises: dict[int, list[float]] = {}
    for row, trim in zip(rows, guess.trims, strict=True):
        if turns_by_wheels:
            noise = fit.values['rate_noise'] * (max(lefts) - min(lefts)) / 2**0.5
            guess.set(row.sensor, lever=row.left * fit.scale / fit.gain * 1j)
        elif not row.is_speed:
            noise = hypot(fit.values['rate_noise'], trim.noise)
        elif row.left:
            noise = fit.values['speed_noise']
        else:
            noise = hypot(fit.values['speed_noise'], trim.noise)
        noises.setdefault(row.sensor, []).append(noise)
    for sensor, of_rows in noises.items():
        guess.set(sensor, noise=tuple(of_rows))
