"""Each motion sensor against the best of its kind, and that against the track."""

from dataclasses import dataclass, replace
from math import copysign, log

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress_lagged
from sse_ros.vehicle.motion.fusion import LASTING, MotionRow
from sse_ros.vehicle_setup.series import shifted, smoothed, usual
from sse_ros.vehicle_setup.track import STANDARD_ERRORS, SURE_OF_RATE, Track

TURNING = 0.05  # rad/s; slower turns tell neither a gain nor which side a wheel is on
LEAST_SLOPE = 1e-6  # of one sensor against another, if they have anything in common
CLEAR_LAG = 0.9  # the share of the miss between two sensors that a true lag leaves at most
OFF_CENTRE = 0.06  # m; a wheel that seems nearer to the centre than this is at it
SURE_OF_SPEED = 0.25  # of the pace, that a speed leaves unexplained
FINDABLE_GAIN = 0.15  # the logarithm of the largest error of scale that the likelihood finds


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

    def then(self, later: 'Trim') -> 'Trim':
        gain, bias = self.gain * later.gain, self.bias * later.gain + later.bias
        return replace(self, gain=gain, bias=bias, lag=self.lag + later.lag)


def best_rows(rows: list[MotionRow]) -> tuple[int | None, int | None]:
    """Of speed, and of yaw rate."""
    by_noise = sorted(range(len(rows)), key=lambda index: rows[index].noise)
    speed = next((index for index in by_noise if rows[index].is_speed), None)
    rate = next((index for index in by_noise if not rows[index].is_speed), None)
    return speed, rate


def to_each_other(rows: list[MotionRow], readings: Array, dt: float) -> list[Trim]:
    """Without a yaw rate, wheels on different sides are left as they are."""
    speed, rate = best_rows(rows)
    means = [smoothed(column, round(1 / dt)) for column in readings.T]
    turning = np.zeros(len(readings)) if rate is None else means[rate] - np.nanmedian(means[rate])
    turns = usual(turning, 0.98) >= TURNING
    trims = [Trim(left=row.left) for row in rows]
    for index, row in enumerate(rows):
        best = speed if row.is_speed else rate
        if best is None or index == best or (rate is None and row.left != rows[best].left):
            continue
        own, other = means[index], means[best]
        if row.is_speed:  # how it differs from the best wheel in turns tells where it is
            trim = _trim(abs(own), abs(other), turning * np.sign(other) * turns, dt)
            left = rows[best].left - trim.bias if turns else row.left
            trims[index] = replace(trim, bias=0.0, left=left)
        elif turns:
            trims[index] = _trim(own, other, np.ones(len(own)), dt)
        else:
            bias = float(np.nanmedian(own - other))
            trims[index] = Trim(bias=bias, noise=_lasting_noise(own - other - bias, dt))
    return _centred(rows, trims) if turns else trims


def _trim(own: Array, best: Array, added: Array, dt: float) -> Trim:
    """Its `bias` is how much of `added` there is in `own`."""
    fit = regress_lagged(own, lambda lag: [shifted(x, lag / dt) for x in (best, added)])
    slope, share = fit.terms.tolist()
    if not abs(slope) > LEAST_SLOPE:
        return Trim()
    noise = _lasting_noise(fit.residual / slope, dt)
    return Trim(1 / slope, share / slope, fit.lag_if_clear(CLEAR_LAG), noise=noise)


def _lasting_noise(residual: Array, dt: float) -> float:
    """The white noise that would add up to as much over some seconds."""
    noise = usual(smoothed(residual, round(LASTING / dt)), 0.8) * LASTING**0.5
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


def to_track(track: Track, velocity: Array, rate: Array) -> tuple[Trim, Trim, bool]:
    """For the speed and for the yaw rate; and whether the track's turns bear that out."""
    track.allow_for_crabbing(velocity, rate)
    of_speed, of_rate = track.as_speed(velocity), track.as_rate(rate)
    speed_gain = rate_gain = 1.0
    if of_speed.error < SURE_OF_SPEED:
        speed_gain = _rough_gain(of_speed.scale, of_speed.error)
    is_sure = of_rate.certainty >= SURE_OF_RATE
    if is_sure:
        rate_gain = _rough_gain(of_rate.scale, STANDARD_ERRORS * of_rate.error)
    trims = Trim(speed_gain, lag=of_speed.lag), Trim(rate_gain, lag=of_rate.lag)
    return *trims, is_sure and track.has_turns


def _rough_gain(scale: float, uncertainty: float) -> float:
    """Only the sign of a scale that is near 1, since the likelihood finds the rest better."""
    return scale if abs(log(abs(scale))) > FINDABLE_GAIN + uncertainty else copysign(1.0, scale)
