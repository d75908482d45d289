"""Recorded signals as arrays on a grid of steps. Step k runs from k dt to (k + 1) dt."""

from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.messages.stamps import nanoseconds
from sse_ros.stream.vehicle.signals import PoseSignal

ABSURD = 1e12  # no reading is this large, and sums of squares stay finite below it
RESET = 5.0  # times the highest usual rate; a total that changes faster has been reset
MIN_MESSAGES = 10  # of a sensor


class Series(NamedTuple):
    times: Array  # seconds, rising
    values: Array  # one, or one row, for each

    @classmethod
    def of(cls, times: Array, values: Array) -> 'Series':
        """In order, and without what is not finite or repeats a time."""
        usable = (abs(values) < ABSURD).all(axis=tuple(range(1, values.ndim)))
        times, first = np.unique(times[usable], return_index=True)
        return cls(times, values[usable][first])

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def timeout(self) -> float:
        """A silence longer than this is an outage."""
        longest_gap = float(np.diff(self.times).max())
        return max(1.0, 4 * self.period, min(2 * longest_gap, 3.0))

    def without(self, times: Array, reach: float) -> 'Series':
        """Less whatever is within `reach` seconds of those times, which must be rising."""
        before = np.searchsorted(times, self.times - reach)
        far = before == np.searchsorted(times, self.times + reach)
        return Series(self.times[far], self.values[far])

    def heard(self, edges: Array) -> Array:
        """For each step between the edges."""
        after = np.searchsorted(self.times, edges).clip(1, len(self.times) - 1)
        bridged = self.times[after] - self.times[after - 1] <= self.timeout
        bridged &= (edges >= self.times[0]) & (edges <= self.times[-1])
        return bridged[1:] & bridged[:-1]

    def means(self, edges: Array) -> Array:
        """Of the line through the values, over each step; NaN in an outage."""
        knots = np.union1d(self.times, edges)
        values = np.interp(knots, self.times, self.values)
        area = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
        return Series(knots, area).slopes(edges) + np.where(self.heard(edges), 0, np.nan)

    def slopes(self, edges: Array) -> Array:
        slopes = np.diff(np.interp(edges, self.times, self.values)) / np.diff(edges)
        return np.where(self.heard(edges), slopes, np.nan)

    def slopes_between_resets(self, edges: Array) -> Array:
        """Of a running total. The slope across a reset is taken from either side of it."""
        steps, gaps = np.diff(self.values), np.diff(self.times)
        rates = abs(steps) / np.maximum(gaps, self.period)  # messages may come in bursts
        is_reset = rates > RESET * usual(rates[rates > 0], 0.98)
        middles = self.times[1:] - gaps / 2
        around = np.interp(middles, middles[~is_reset], (steps / gaps)[~is_reset])
        steps = np.where(is_reset, around * gaps, steps)
        return Series(self.times, np.append(0, np.cumsum(steps))).slopes(edges)

    def turning(self, edges: Array) -> Array:
        """The rate of an angle."""
        return Series(self.times, np.unwrap(self.values)).slopes(edges)

    def pose_rates(self, edges: Array, max_speed: float = np.inf) -> tuple[Array, Array]:
        """Of rows of x, y and yaw: the velocity as forward + i left, and the yaw rate."""
        dt = nanoseconds(edges[1] - edges[0])
        signal = PoseSignal(dt, nanoseconds(self.timeout), max_speed, 1.0)
        for time, pose in zip(self.times.tolist(), self.values.tolist(), strict=True):
            signal.add(nanoseconds(time), pose)
        forward, rate, left = np.transpose([signal.over(nanoseconds(end)) for end in edges[1:]])
        return forward + 1j * left, rate


def shifted(steps: Array, count: float) -> Array:
    """Later by this many steps."""
    at = np.arange(len(steps))
    return np.interp(at - count, at, steps)


def smoothed(steps: Array, count: int) -> Array:
    """Each step's mean with those before it; NaN unless all are there."""
    missing = np.isnan(steps)
    sums = np.cumsum([np.append(0, np.where(missing, 0, steps)), np.append(0, missing)], axis=1)
    total, gaps = sums[:, count:] - sums[:, :-count]
    means = np.where(gaps, np.nan, total / count)
    return np.append(np.full(count - 1, np.nan), means)[: len(steps)]


def usual(values: Array, share: float = 0.68) -> float:
    """A size that this share of the values stay within; inf if there are none."""
    known = abs(values[np.isfinite(values)])
    return float(np.quantile(known, share)) if len(known) else np.inf


def scatter(fixes: Series) -> float:
    """About the noise of one fix, from how the track bends between neighbours."""
    times, places = fixes
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    off_line = places[1:-1] - places[:-2] - share * (places[2:] - places[:-2])
    return usual(off_line, 0.5) / 1.4  # which is that median for a noise of 1 on each axis
