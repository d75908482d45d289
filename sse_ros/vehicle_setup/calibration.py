"""Everything in a vehicle's config that a clean drive can measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import hypot

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Selection
from sse_ros.vehicle.fusion import motion_rows
from sse_ros.vehicle.reckoner import allowed_wander
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup import agreement
from sse_ros.vehicle_setup.fitting import Progress, fit_drive
from sse_ros.vehicle_setup.keys import as_keys
from sse_ros.vehicle_setup.limits import check, limits, measure
from sse_ros.vehicle_setup.recording import Recording, record
from sse_ros.vehicle_setup.series import smoothed, usual

FITTED_SHARE = 0.7
ADVICE = 'record five minutes of normal driving, with left and right turns and a stop'


@dataclass
class Calibration:
    config: Config
    checks: dict[str, float]  # by sensor: how near the unfitted part came to being named
    warnings: list[str]


def calibrate(
    bag: Bag, config: Config, selection: Selection, margin: float, progress: Progress
) -> Calibration:
    """Fit the first part and try that on the rest; then fit it all."""
    assert config.vehicle
    recording = record(bag, config, config.vehicle, selection)
    warnings = [*recording.warnings, *_judge_drive(config, config.vehicle, recording)]
    early = recording.until(_split(config.vehicle, recording))
    guess, split = fit_drive(config, early, None, progress), len(early.rows) * config.dt
    progress('checking on the rest of the drive')
    strays = measure(config, recording, guess, margin, split)
    ratios = check(guess.vehicle, strays, split, margin)
    checks = {config.sensors[sensor].name: ratio for sensor, ratio in ratios.items()}
    guess = fit_drive(config, recording, guess, progress)
    progress('setting the thresholds')
    strays = measure(config, recording, guess, margin, np.inf)
    for sensor, scores in strays.scores.items():
        key = 'threshold' if sensor in strays.bursts else 'tolerance'
        guess.set(sensor, **{key: tuple(limits(guess.vehicle, sensor, scores, margin))})
    for sensor, times in strays.bursts.items():
        if len(times):
            starts = times[np.diff(times, prepend=-np.inf) > 10] + (selection.start or 0)
            at = ', '.join(f'{time:.0f}' for time in starts[:8]) + ', ...' * (len(starts) > 8)
            warnings.append(
                f'{config.sensors[sensor].name} was far off at {at} s, as under multipath. That '
                'was left out of its thresholds, so such bursts will be named'
            )
    warnings += [
        f'{name} failed the check: late in the drive it reached {ratio:.2f} times a limit fitted '
        'to the rest. The whole drive then set its limits; a longer drive is safer'
        for name, ratio in checks.items()
        if ratio > 1
    ]
    fitted = changed(config, as_keys(config, recording, guess, strays.trial.yaws))
    for one, other in combinations(guess.fits, 2):
        a, b = (guess.fixes(recording, sensor) for sensor in (one, other))
        levers = sum(abs(guess.vehicle.parts[sensor].lever) for sensor in (one, other))
        gap = usual(a.values - np.interp(a.times, *b), 0.5) - levers
        wanders = (allowed_wander(guess.vehicle, guess.vehicle.parts[i]) for i in (one, other))
        if gap > 3 * hypot(*wanders):
            names = ' and '.join(config.names([one, other]))
            warnings.append(f'{names} stay about {gap:.0f} m apart, so expect alarms; drop one')
    if guess.unconfirmed is not None:
        name = config.sensors[guess.unconfirmed].name
        warnings.append(f"the track's turns do not bear out {name}; check its axis and its sign")
    return Calibration(
        fitted, checks, [*warnings, *_oddities(config, fitted, guess.readings(recording))]
    )


def _oddities(given: Config, fitted: Config, readings: Array) -> Iterator[str]:
    assert fitted.vehicle
    vehicle, rows = fitted.vehicle, motion_rows(fitted.vehicle)
    for old, new in zip(given.sensors, fitted.sensors, strict=True):
        if not 0.8 < (factor := new.scale[-1] / old.scale[-1]) < 1.25:
            yield f"{new.name}'s scale had to be multiplied by {factor:.3g}"
    if (speed := agreement.best_rows(rows)[0]) is not None:
        fastest = usual(smoothed(readings[:, speed], round(1 / fitted.dt)), 0.999)
        if vehicle.max_speed < fastest < np.inf:
            yield f'the drive reaches {fastest:.3g} m/s; raise max_speed'
    motion = [fitted.sensors[row.sensor] for row in rows]
    if len({s.topic for s in motion}) > 1 and (lead := min(s.time_offset for s in motion)) > 0.5:
        yield (
            f'all the motion sensors are {lead:.1f} s early, so the position may be late, and '
            'the estimate with it. If so, take that from every time_offset and add it to latency'
        )


def _judge_drive(config: Config, vehicle: Vehicle, recording: Recording) -> Iterator[str]:
    """Refuse a drive that cannot be fitted, and warn of one that says little."""
    seconds, dt = len(recording.rows) * recording.dt, recording.dt
    if seconds < 25:
        raise InputError(f'the drive lasts {seconds:.0f} s, which is too short; {ADVICE}')
    speed, rate = agreement.best_rows(motion_rows(vehicle))
    for sensor, series in zip(config.sensors, recording.series, strict=True):
        if not np.ptp(series.values, axis=0).any():
            raise InputError(f'{sensor.key}.fields: never change; choose others, or {ADVICE}')
    if speed is not None:
        moving = _moving(vehicle, recording, speed)
        if (seconds := moving.sum() * dt) < 15:
            raise InputError(f'the vehicle is parked for all but {seconds:.0f} s; {ADVICE}')
    if seconds < 120:
        yield f'the drive is short, {seconds:.0f} s in motion, so expect false alarms; {ADVICE}'
    if rate is not None:
        turning = smoothed(recording.rows[:, rate], round(2 / dt))
        turning = abs(np.nan_to_num(turning - np.nanmedian(turning)))
        if turning[turning > 0.02].sum() * dt < 1:
            yield (
                "the drive has hardly any turns, so the yaw rate's sign and scale and the "
                f"antenna's place are guesses, and a turn may raise an alarm; {ADVICE}"
            )


def _split(vehicle: Vehicle, recording: Recording) -> float:
    """The share of the recording that holds the fitted share of the driving."""
    speed = agreement.best_rows(motion_rows(vehicle))[0]
    if speed is None:
        return FITTED_SHARE
    moving = np.cumsum(_moving(vehicle, recording, speed))
    return float(np.mean(moving <= FITTED_SHARE * moving[-1]))


def _moving(vehicle: Vehicle, recording: Recording, speed: int) -> Array:
    return abs(np.nan_to_num(recording.rows[:, speed])) > 0.02 * vehicle.max_speed
