"""Motion sensors set against each other: their scales, lags, places and tolerances."""

from dataclasses import dataclass, replace

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.fusion import Fusion, Row
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.series import regress, shifted, smoothed, usual

MAX_LAG = 1.8  # s
TURNING = 0.05  # rad/s; slower turns tell neither a gain nor which side a wheel is on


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


def best_rows(rows: list[Row]) -> tuple[int | None, int | None]:
    """Of speed, and of yaw rate."""
    speed, rate = (
        min(
            (i for i, row in enumerate(rows) if row.is_speed == kind),
            key=lambda i: rows[i].noise,
            default=None,
        )
        for kind in (True, False)
    )
    return speed, rate


def align(rows: list[Row], readings: Array, dt: float) -> list[Trim]:
    """Trim each row to the best of its kind. Without a yaw rate, wheels are left as they are."""
    speed, rate = best_rows(rows)
    second = max(1, round(1 / dt))
    means = [smoothed(column, second) for column in readings.T]
    turning = None if rate is None else means[rate] - np.nanmedian(means[rate])
    if turning is not None and usual(turning, 0.98) < TURNING:
        turning = None
    trims = [Trim(left=row.left) for row in rows]
    for index, row in enumerate(rows):
        best = speed if row.is_speed else rate
        if best is None or index == best or (rate is None and row.left != rows[best].left):
            continue
        own, truth = means[index], means[best]
        if row.is_speed:
            own, truth = abs(own), abs(truth)
            extra = [] if turning is None else [turning * np.sign(means[best])]
        else:
            extra = [np.ones(len(own))]
        lag, (slope, *rest), residual = _lagged(own, [truth, *extra], dt)
        if not row.is_speed and turning is None:
            lag, slope, rest = 0.0, 1.0, [np.nanmedian(own - truth)]
        if not abs(slope) > 1e-6:
            continue
        noise = usual(smoothed(residual / slope, 10 * second), 0.8) * 10**0.5
        trim = Trim(1 / slope, lag=lag, left=row.left, noise=noise if noise < np.inf else 0.0)
        if rest and row.is_speed:
            trim = replace(trim, left=rows[best].left - rest[0] / slope)
        trims[index] = trim if row.is_speed else replace(trim, bias=rest[0] / slope)
    if speeds := [i for i, row in enumerate(rows) if row.is_speed and turning is not None]:
        centre = float(np.median([trims[i].left for i in speeds])) if len(speeds) > 1 else 0.0
        for i in speeds:
            left = trims[i].left - centre
            trims[i] = replace(trims[i], left=left if abs(left) > 0.06 else 0.0)
    return trims


def _lagged(own: Array, columns: list[Array], dt: float) -> tuple[float, Array, Array]:
    """The lag at which `own` is best explained, if that is clearly better than none."""
    every = 1 + len(own) // 3000

    def miss(lag: float) -> float:
        moved = shifted(own, -lag / dt)[::every]
        residual = regress(moved, [column[::every] for column in columns])[1]
        return usual(residual, 0.9) + usual(residual, 0.98)

    lag = min(np.arange(-MAX_LAG, MAX_LAG + 0.01, 0.2), key=miss)
    lag = min(lag + np.arange(-0.15, 0.16, 0.025), key=miss)
    lag = float(lag) if miss(lag) < 0.9 * miss(0.0) else 0.0
    return lag, *regress(shifted(own, -lag / dt), columns)


def misses(rows: list[Row], readings: Array, fused: Array, vehicle: Vehicle, window: int) -> Array:
    """(steps, rows): each one's distance from the `fused` speed and rate, as the search sees it."""
    means = np.array([smoothed(column, window) for column in readings.T]).T
    speed, rate = (smoothed(column, window)[:, None] for column in fused.T)
    kinds, lefts = np.array([row.is_speed for row in rows]), [row.left for row in rows]
    fusion = Fusion(rows)
    room = [[fusion.leeway(some, vehicle.max_speed)] for some in means.tolist()]
    found = np.where(kinds, abs(means) - abs(speed - lefts * np.nan_to_num(rate)), means - rate)
    return np.nan_to_num(abs(found) / room)


def least_tolerance(row: Row, vehicle: Vehicle) -> float:
    """Tyres wear, and a gyro starts with another bias each time."""
    return 0.03 + 0.004 * vehicle.max_speed if row.is_speed else max(2 * vehicle.gyro_bias, 0.01)
