"""Everything in a vehicle's config that a clean drive can measure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import hypot

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.playback.playback import Selection
from sse_ros.stream.vehicle.accuracy import NORMAL_REPORT
from sse_ros.vehicle.motion.fusion import motion_rows
from sse_ros.vehicle.settings import Vehicle, with_sway
from sse_ros.vehicle_setup.fit.config_keys import as_keys
from sse_ros.vehicle_setup.fit.parameters import Guess, Progress, fit_drive
from sse_ros.vehicle_setup.fit.recording import Recording, record
from sse_ros.vehicle_setup.fit.scales_and_lags import best_rows
from sse_ros.vehicle_setup.fit.thresholds import check, fit_min_lie, limits, measure
from sse_ros.vehicle_setup.series import Series, smoothed, usual
from sse_ros.vehicle_setup.track import ADVICE, LEAST_SECONDS

FITTED_SHARE = 0.7  # of the driving; the rest is for the check
APART = 3.0  # wanders by which two receivers may usually differ
BURST_GAP = 10.0  # seconds between two bursts
MAX_LISTED = 8  # bursts
EARLY = 0.5  # s
LEAST_DRIVING, ENOUGH_DRIVING = 15.0, 120.0  # s in motion
MOVING = 0.02  # of max_speed


@dataclass
class Calibration:
    config: Config
    checks: dict[str, float]  # by sensor: how near the unfitted part came to being flagged
    warnings: list[str]
    is_short: bool  # the drive, for its thresholds to be trusted
    is_rate_unconfirmed: bool  # by the track's turns


def calibrate(
    bag: Bag,
    config: Config,
    selection: Selection,
    margin: float,
    progress: Progress,
    *,
    lower_min_lie: bool = False,
) -> Calibration:
    """Fit the first part and try that on the rest; then fit it all."""
    vehicle = config.require_vehicle()
    recording = record(bag, config, vehicle, selection)
    driven = _seconds_of_driving(config, vehicle, recording)
    reported_noises = _reported_noises(recording)
    recording = _without_poor_fixes(recording, reported_noises)

    def fit(part: Recording, before: Guess | None) -> Guess:
        guess = fit_drive(config, part, before, progress)
        if lower_min_lie:
            fit_min_lie(guess, len(part.rows) * config.dt)
        return guess

    early = recording.until(float(np.mean(driven <= FITTED_SHARE * driven[-1])))
    guess, split = fit(early, None), len(early.rows) * config.dt
    progress('checking on the rest of the drive')
    ratios = check(guess.vehicle, measure(config, recording, guess, margin, split), split, margin)
    checks = {config.sensors[sensor].name: ratio for sensor, ratio in ratios.items()}

    guess = fit(recording, guess)
    progress('setting the thresholds')
    strays = measure(config, recording, guess, margin, np.inf)
    for sensor, scores in strays.scores.items():
        key = 'threshold' if sensor in strays.bursts else 'tolerance'
        guess.set(sensor, **{key: tuple(limits(guess.vehicle, sensor, scores, margin))})
    for receiver, noise in reported_noises.items():
        guess.set(receiver, reported_noise=noise)
    fitted = changed(config, as_keys(config, recording, guess, strays.yaws))

    warnings, is_short = list(recording.warnings), bool(driven[-1] < ENOUGH_DRIVING)
    if is_short:
        warnings.append(f'the drive is short, {driven[-1]:.0f} s in motion, so expect false alarms')
    unconfirmed = list(_unconfirmed(config, guess))
    warnings += unconfirmed
    warnings += _bursts_in_words(config, strays.bursts, selection.start or 0)
    warnings += [
        f'{name} failed the check: late in the drive it reached {ratio:.2f} times a limit fitted '
        'to the rest. The whole drive then set its limits; a longer drive is safer'
        for name, ratio in checks.items()
        if ratio > 1
    ]
    warnings += _disagreements(config, recording, guess)
    warnings += _oddities(fitted, guess.readings(recording))
    return Calibration(fitted, checks, warnings, is_short, bool(unconfirmed))


def _reported_noises(recording: Recording) -> dict[int, float]:
    """For each receiver that reports its accuracy: the most that still counts as normal."""
    medians = {i: float(np.median(series.values)) for i, series in recording.reported.items()}
    return {i: NORMAL_REPORT * median for i, median in medians.items() if median > 0}


def _without_poor_fixes(recording: Recording, reported_noises: dict[int, float]) -> Recording:
    """The detector gives them little weight, so they must not set its thresholds."""
    series = list(recording.series)
    for receiver, normal in reported_noises.items():
        times, places = series[receiver]
        is_normal = np.interp(times, *recording.reported[receiver]) <= normal
        series[receiver] = Series(times[is_normal], places[is_normal])
    return replace(recording, series=series)


def _unconfirmed(config: Config, guess: Guess) -> Iterator[str]:
    rows = motion_rows(guess.vehicle)
    rate = best_rows(rows)[1]
    if rate is not None and not guess.is_rate_confirmed:
        sensor = config.sensors[rows[rate].sensor]
        yield (
            f"the track's turns do not bear out {sensor.name}, so its sign and scale are guesses. "
            f'If the drive has turns, check {sensor.key}.fields'
        )


def _bursts_in_words(config: Config, bursts: dict[int, Array], start: float) -> Iterator[str]:
    for receiver, times in bursts.items():
        starts = times[np.diff(times, prepend=-np.inf) > BURST_GAP] + start
        listed = [f'{time:.0f}' for time in starts[:MAX_LISTED]]
        if len(starts) > MAX_LISTED:
            listed.append('...')
        if listed:
            yield (
                f'{config.sensors[receiver].name} was far off at {", ".join(listed)} s, as under '
                'multipath. That was left out of its thresholds, so such bursts will be flagged'
            )


def _disagreements(config: Config, recording: Recording, guess: Guess) -> Iterator[str]:
    for pair in combinations(guess.fits, 2):
        one, other = (guess.fixes(recording, receiver) for receiver in pair)
        parts = [with_sway(guess.vehicle, guess.vehicle.parts[receiver]) for receiver in pair]
        apart = usual(one.values - np.interp(one.times, *other), 0.5)
        apart -= sum(abs(part.lever) for part in parts)
        if apart > APART * hypot(*(part.wander for part in parts)):
            names = ' and '.join(config.names(list(pair)))
            yield f'{names} stay about {apart:.0f} m apart, so expect alarms; drop one'


def _oddities(fitted: Config, readings: Array) -> Iterator[str]:
    assert fitted.vehicle
    rows = motion_rows(fitted.vehicle)
    speed = best_rows(rows)[0]
    if speed is not None:
        fastest = usual(smoothed(readings[:, speed], round(1 / fitted.dt)), 0.999)
        if fitted.vehicle.max_speed < fastest < np.inf:
            yield f'the drive reaches {fastest:.3g} m/s; raise max_speed'
    motion = [fitted.sensors[row.sensor] for row in rows]
    lead = min((sensor.time_offset for sensor in motion), default=0.0)
    if len({sensor.topic for sensor in motion}) > 1 and lead > EARLY:
        yield (
            f'all the motion sensors are {lead:.1f} s early, so the position may be late, and '
            'the estimate with it. If so, take that from every time_offset and add it to latency'
        )


def _seconds_of_driving(config: Config, vehicle: Vehicle, recording: Recording) -> Array:
    """Up to each step. It refuses a drive that cannot be fitted."""
    seconds = len(recording.rows) * recording.dt
    if seconds < LEAST_SECONDS:
        raise InputError(f'the drive lasts {seconds:.0f} s, which is too short; {ADVICE}')
    for sensor, series in zip(config.sensors, recording.series, strict=True):
        if not np.ptp(series.values, axis=0).any():
            raise InputError(f'{sensor.key}.fields: never change; choose others, or {ADVICE}')
    speed = best_rows(motion_rows(vehicle))[0]
    is_moving = np.ones(len(recording.rows))
    if speed is not None:
        is_moving = abs(np.nan_to_num(recording.rows[:, speed])) > MOVING * vehicle.max_speed
    driven = np.cumsum(is_moving) * recording.dt
    if driven[-1] < LEAST_DRIVING:
        raise InputError(f'the vehicle is parked for all but {driven[-1]:.0f} s; {ADVICE}')
    return driven
