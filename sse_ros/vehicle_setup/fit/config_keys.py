"""Fitted numbers as the keys of a config."""

from math import ceil, copysign
from typing import Any

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.vehicle.motion.fusion import motion_rows
from sse_ros.vehicle.settings import Part
from sse_ros.vehicle_setup.fit.parameters import Guess
from sse_ros.vehicle_setup.fit.recording import Recording
from sse_ros.vehicle_setup.fit.scales_and_lags import Trim, best_rows
from sse_ros.vehicle_setup.series import Series, usual

MIN_FIX_TIMEOUT = 3.0  # s; a healthy receiver may miss a few fixes
WAIT_PERIODS, MAX_WAIT = 1.2, 1.0  # a step waits so many periods for a motion sensor, or seconds
LATENCY_STEPS = 20  # a second has so many; the latency is rounded up to one
MAX_LATENCY, MAX_LEAD = 10.0, 1.8  # s


def as_keys(config: Config, recording: Recording, guess: Guess, yaws: Array) -> dict[str, Any]:
    vehicle, rows = guess.vehicle, motion_rows(guess.vehicle)
    names = ['min_lie', 'slip', 'turn_noise', 'scale_error', 'scale_drift']
    names += ['gyro_bias', 'bias_drift']
    names += ['current'] if vehicle.current else []
    changes: dict[str, Any] = {f'vehicle.{name}': _round(getattr(vehicle, name)) for name in names}
    trims: dict[int, list[Trim]] = {}
    for row, trim in zip(rows, guess.trims, strict=True):
        trims.setdefault(row.sensor, []).append(trim)
    lags = _lags(recording, guess, trims)
    for index, (sensor, part) in enumerate(zip(config.sensors, vehicle.parts, strict=True)):
        series = recording.series[index]
        if part.role == 'position':
            own = _receiver(part)
        else:
            own = _motion(config, sensor, part, trims[index])
        if sensor.wheelbase:
            own |= _steering(sensor, trims[index][0], recording, guess)
        if part.role == 'heading':
            on_time = Series(series.times - lags[index], series.values)
            own |= _compass(sensor.offset, recording, on_time, yaws)
        own |= _timing(sensor, part, series, lags[index])
        changes |= {f'{sensor.key}.{key}': value for key, value in own.items()}
    changes['latency'] = _latency(vehicle.parts, recording, lags)
    if recording.datum and not config.datum:
        latitude, longitude, altitude = recording.datum.geodetic([0.0, 0.0, 0.0])
        changes['datum'] = [round(latitude, 9), round(longitude, 9), round(altitude, 2)]
    return changes


def _lags(recording: Recording, guess: Guess, trims: dict[int, list[Trim]]) -> list[float]:
    """Seconds by which each sensor's stamps are late."""
    sensors = range(len(guess.vehicle.parts))
    lags = [trims[i][0].lag if i in trims else guess.lags.get(i, 0.0) for i in sensors]
    # Stamps may lead the clock by only so much. Past that, it is the receiver that is late.
    lead = max(-lag - delay for lag, delay in zip(lags, recording.delays, strict=True))
    return [lag + max(0.0, lead - MAX_LEAD) for lag in lags]


def _timing(sensor: Sensor, part: Part, series: Series, lag: float) -> dict[str, float]:
    least_timeout = MIN_FIX_TIMEOUT if part.role == 'position' else 0.0
    keys = {'timeout': _round(max(series.timeout, least_timeout), 2)}
    offset = round(sensor.time_offset - lag, 3)
    if offset or sensor.time_offset:
        keys['time_offset'] = offset or 0.0  # and not -0.0
    return keys


def _latency(parts: tuple[Part, ...], recording: Recording, lags: list[float]) -> float:
    """How long a step must wait for its messages."""
    latency = 1 / LATENCY_STEPS
    for index, part in enumerate(parts):
        period = recording.series[index].period
        wait = 0.0 if part.role == 'position' else min(WAIT_PERIODS * period, MAX_WAIT)
        latency = max(latency, recording.delays[index] + lags[index] + wait)
    return min(ceil(latency * LATENCY_STEPS) / LATENCY_STEPS, MAX_LATENCY)


def _receiver(part: Part) -> dict[str, Any]:
    keys = {
        'lever': [round(part.lever.real, 2), round(part.lever.imag, 2)],
        'noise': _round(part.noise[0]),
        'wander': _round(part.wander),
        'wander_time': _round(part.wander_time),
        'jitter': _round(part.jitter),
        'leap': _round(part.leap),
        'threshold': [ceil(10 * x) / 10 for x in part.threshold],
    }
    if part.reported_noise:
        keys['reported_noise'] = _round(part.reported_noise)
    return keys


def _motion(config: Config, sensor: Sensor, part: Part, trims: list[Trim]) -> dict[str, Any]:
    own: dict[str, Any] = {}
    if part.role != 'heading' and not sensor.wheelbase:
        gains = [trims[0].gain] * len(sensor.scale)
        if part.role == 'odometry':
            gains[2] = trims[1].gain * part.gain
        own['scale'] = [_round(x * gain, 5) for x, gain in zip(sensor.scale, gains, strict=True)]
    if part.role == 'yaw_rate' and not sensor.wheelbase:
        offset = sum(sensor.offset) * trims[0].gain - trims[0].bias
        own['offset'] = [round(offset, 5)] + [0.0] * (len(sensor.offset) - 1)
    if part.role == 'speed' and (part.lever or f'{sensor.key}.lever' in config.parameters):
        own['lever'] = [0.0, round(part.lever.imag, 3)]
    return own | {'noise': [*map(_round, part.noise)], 'tolerance': [*map(_round, part.tolerance)]}


def _steering(sensor: Sensor, trim: Trim, recording: Recording, guess: Guess) -> dict[str, Any]:
    """Its yaw rate is speed × tan(angle) / wheelbase, and the speed has a new scale too."""
    assert sensor.wheelbase
    speed = best_rows(motion_rows(guess.vehicle))[0]
    assert speed is not None
    gain = trim.gain / guess.trims[speed].gain
    wheelbase, sign = sensor.wheelbase / abs(gain), copysign(1.0, gain)
    speeds = np.nan_to_num(guess.readings(recording)[:, speed])
    angle_per_rate = wheelbase * speeds.sum() / (speeds @ speeds)  # by least squares
    offset = sign * sum(sensor.offset) - trim.bias * angle_per_rate
    return {
        'scale': [_round(sign * scale, 5) for scale in sensor.scale],
        'offset': [round(float(offset), 5)] + [0.0] * (len(sensor.offset) - 1),
        'wheelbase': _round(wheelbase, 4),
    }


def _compass(
    offset: list[float], recording: Recording, series: Series, yaws: Array
) -> dict[str, Any]:
    ends = recording.dt * np.arange(1, len(yaws) + 1)
    error = np.interp(ends, series.times, np.unwrap(series.values[:, 0])) - yaws
    if not len(error := error[np.isfinite(error) & series.heard(np.append(0, ends))]):
        return {}
    middle = float(np.angle(np.exp(1j * error).mean()))
    return {
        'offset': [round(wrap(sum(offset) - middle), 4)] + [0.0] * (len(offset) - 1),
        'wander': _round(max(usual(wrap(error - middle), 0.99) / 2, 0.03)),
    }


def _round(number: float, digits: int = 3) -> float:
    return float(f'{number:.{digits}g}')
