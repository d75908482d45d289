"""Motion sensors set against each other: their scales, lags, places and tolerances."""

from dataclasses import dataclass, replace

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.motion.fusion import Fusion, MotionRow
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.series import regress, shifted, smoothed, usual

MAX_LAG = 1.8  # s
TURNING = 0.05  # rad/s; slower turns tell neither a gain nor which side a wheel is on
LEAST_SLOPE = 1e-6  # of one sensor against another, if they have anything in common
LASTING = 10  # s
OFF_CENTRE = 0.06  # m; a wheel that seems nearer to the centre than this is at it
MAX_SAMPLES = 3000  # that a lag is searched on
# How far a fitted lever arm may be from the true one. The receiver's wander hides some of it, and
# at a steady speed an antenna further ahead looks just like a gyro that is late.
LEVER_ERROR, LEVER_WANDERS, UNSEEN_LAG = 0.15, 1.0, 0.1  # m, times the wander, s


@dataclass(frozen=True)
class Trim:
    """What makes a row true: it is gain × reading - bias, at its stamp less the lag."""

    gain: float = 1.0
    bias: float = 0.0
    lag: float = 0.0
    left: float = 0.0
    noise: float = 0.0  # beyond that of the best row of its kind

    def apply(self, readings: Array, dt: float) -> Array:
        return shifted(readings, -self.lag / dt) * self.gain - self.bias

    def then(self, gain: float, bias: float, lag: float) -> 'Trim':
        return replace(
            self, gain=self.gain * gain, bias=self.bias * gain + bias, lag=self.lag + lag
        )


def best_rows(rows: list[MotionRow]) -> tuple[int | None, int | None]:
    """Of speed, and of yaw rate."""
    by_noise = sorted(range(len(rows)), key=lambda index: rows[index].noise)
    speed = next((index for index in by_noise if rows[index].is_speed), None)
    rate = next((index for index in by_noise if not rows[index].is_speed), None)
    return speed, rate


def align(rows: list[MotionRow], readings: Array, dt: float) -> list[Trim]:
    """Trim each row to the best of its kind. Without a yaw rate, wheels are left as they are."""
    speed, rate = best_rows(rows)
    means = [smoothed(column, _steps_a_second(dt)) for column in readings.T]
    turning = None if rate is None else _turning(means[rate])
    trims = [Trim(left=row.left) for row in rows]
    for index, row in enumerate(rows):
        best = speed if row.is_speed else rate
        if best is None or index == best:
            continue
        trim = None
        if not row.is_speed:
            trim = _trim_rate(means[index], means[best], dt, turns=turning is not None)
        elif turning is not None:
            trim = _trim_wheel(means[index], means[best], turning, rows[best].left, dt)
        elif rate is not None or row.left == rows[best].left:
            trim = _trim_speed(means[index], means[best], row.left, dt)
        trims[index] = trim or trims[index]
    return trims if turning is None else _centred(rows, trims)


def _steps_a_second(dt: float) -> int:
    return max(1, round(1 / dt))


def _turning(rate: Array) -> Array | None:
    """The yaw rate less its bias; None if the drive hardly turns."""
    turning = rate - np.nanmedian(rate)
    return None if usual(turning, 0.98) < TURNING else turning


def _trim_rate(own: Array, best: Array, dt: float, *, turns: bool) -> Trim | None:
    lag, (slope, offset), residual = _lagged(own, [best, np.ones(len(own))], dt)
    if not turns:
        lag, slope, offset = 0.0, 1.0, np.nanmedian(own - best)
    if not abs(slope) > LEAST_SLOPE:
        return None
    return Trim(1 / slope, offset / slope, lag, noise=_lasting_noise(residual / slope, dt))


def _trim_speed(own: Array, best: Array, left: float, dt: float) -> Trim | None:
    lag, (slope,), residual = _lagged(abs(own), [abs(best)], dt)
    if not abs(slope) > LEAST_SLOPE:
        return None
    return Trim(1 / slope, 0.0, lag, left, _lasting_noise(residual / slope, dt))


def _trim_wheel(own: Array, best: Array, turning: Array, left: float, dt: float) -> Trim | None:
    """How it differs in turns from the best wheel, which is at `left`, tells where it is."""
    lag, (slope, per_turn), residual = _lagged(abs(own), [abs(best), turning * np.sign(best)], dt)
    if not abs(slope) > LEAST_SLOPE:
        return None
    return Trim(1 / slope, 0.0, lag, left - per_turn / slope, _lasting_noise(residual / slope, dt))


def _lasting_noise(residual: Array, dt: float) -> float:
    """The white noise that would add up to as much over some seconds."""
    means = smoothed(residual, LASTING * _steps_a_second(dt))
    noise = usual(means, 0.8) * LASTING**0.5
    return noise if noise < np.inf else 0.0


def _centred(rows: list[MotionRow], trims: list[Trim]) -> list[Trim]:
    """With the centre of the vehicle in the middle of its wheels."""
    wheels = [index for index, row in enumerate(rows) if row.is_speed]
    centre = float(np.median([trims[index].left for index in wheels])) if len(wheels) > 1 else 0.0
    centred = list(trims)
    for index in wheels:
        left = trims[index].left - centre
        centred[index] = replace(trims[index], left=left if abs(left) > OFF_CENTRE else 0.0)
    return centred


def _lagged(own: Array, columns: list[Array], dt: float) -> tuple[float, Array, Array]:
    """The lag at which `own` is best explained, if that is clearly better than none."""
    every = 1 + len(own) // MAX_SAMPLES

    def miss(lag: float) -> float:
        moved = shifted(own, -lag / dt)[::every]
        residual = regress(moved, [column[::every] for column in columns])[1]
        return usual(residual, 0.9) + usual(residual, 0.98)

    lag = min(np.arange(-MAX_LAG, MAX_LAG + 0.01, 0.2), key=miss)
    lag = min(lag + np.arange(-0.15, 0.16, 0.025), key=miss)
    lag = float(lag) if miss(lag) < 0.9 * miss(0.0) else 0.0
    return lag, *regress(shifted(own, -lag / dt), columns)


def misses(
    rows: list[MotionRow], readings: Array, fused: Array, vehicle: Vehicle, window: int
) -> Array:
    """(steps, rows): each one's distance from the `fused` speed and rate, as the search sees it."""
    means = np.array([smoothed(column, window) for column in readings.T]).T
    speed, rate = (smoothed(column, window)[:, None] for column in fused.T)
    kinds, lefts = np.array([row.is_speed for row in rows]), [row.left for row in rows]
    fusion = Fusion(rows)
    room = [[fusion.leeway(some, vehicle.max_speed)] for some in means.tolist()]
    found = np.where(kinds, abs(means) - abs(speed - lefts * np.nan_to_num(rate)), means - rate)
    return np.nan_to_num(abs(found) / room)


def least_tolerance(row: MotionRow, vehicle: Vehicle) -> float:
    """Tyres wear, and a gyro starts with another bias each time."""
    return 0.03 + 0.004 * vehicle.max_speed if row.is_speed else max(2 * vehicle.gyro_bias, 0.01)


def lever_agrees(measured: complex, fitted: Vehicle, sensor: int) -> bool:
    """Whether a drive's fit is as near to a measured lever arm as that drive can tell."""
    part = fitted.parts[sensor]
    sideways = LEVER_ERROR + LEVER_WANDERS * part.wander
    lengthwise = sideways + UNSEEN_LAG * fitted.max_speed / 2
    error = part.lever - measured
    return abs(error.real) <= lengthwise and abs(error.imag) <= sideways
