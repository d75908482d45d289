"""A vehicle's raw readings side by side: each motion sensor with its like, and with each track.

No filter takes part, since a filter that has been fed a wrong signal is of no use as a yardstick.
Two fixes show the speed between them, and three show a turn.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.motion.fusion import BRISK, MotionRow, motion_rows
from sse_ros.vehicle.settings import Part, Vehicle

BRIEF = 1.0  # seconds over which two motion sensors are compared
CHORD_SECONDS = (2.0, 10.0)  # the least and the most over which a track is compared
CHORD_ERRORS = 15.0  # a chord should be this many times as long as its own error
DEVIATIONS = 3.0  # standard deviations that a healthy sensor stays within
REVERSAL = 2.5  # rad; a track that bends more than this has reversed
SPEED_SHARE, RATE_SHARE = 0.08, 0.15  # of a reading, by which a healthy one may be off as well
REFERENCES = 2  # the best sensors of each kind, which the rest are compared with
NO_ROW = -1  # for a receiver


class Stretch(NamedTuple):
    """What was heard over some steps."""

    values: Array  # (steps, motion rows), or NaN
    tracks: Mapping[int, Array]  # by receiver: its place at each step, or NaN


class Signal(NamedTuple):
    sensor: int
    row: int  # of the motion
    values: Array  # for each step; the last axis, if there are several versions


@dataclass(frozen=True)
class Comparison:
    """Two signals that should be equal."""

    own: Signal  # of a motion sensor
    other: Signal
    is_speed: bool
    is_signed: bool  # if not, only their sizes should be
    tolerance: Array  # for each step, on top of a share of the readings
    max_bias: float  # a steady difference up to this is healthy

    def at(self, steps: Array, lags: Mapping[int, Array]) -> 'Comparison':
        """At some steps only. A sensor with `lags`, in steps, gets one version for each."""
        lead = lags.get(self.own.sensor, 0) - lags.get(self.other.sensor, 0)
        own = self.own.values.take(steps + np.reshape(lead, (-1, 1)), mode='clip')
        return replace(
            self,
            own=self.own._replace(values=own),
            other=self.other._replace(values=self.other.values[steps]),
            tolerance=self.tolerance[steps],
        )

    def scaled(self, row: int, gain: float) -> 'Comparison':
        own, other = (
            signal._replace(values=signal.values * gain) if signal.row == row else signal
            for signal in (self.own, self.other)
        )
        return replace(self, own=own, other=other)

    def test_ratios(self) -> Array:
        """Their difference over what is healthy; 0 where one of them is missing."""
        own, other = self.own.values, self.other.values
        difference = own - other if self.is_signed else abs(own) - abs(other)
        is_heard = np.isfinite(difference)
        difference = np.where(is_heard, difference, 0.0)
        if self.max_bias:
            small = difference.clip(-2 * self.max_bias, 2 * self.max_bias)
            bias = small.sum(axis=-1, keepdims=True) / np.maximum(is_heard.sum(-1)[..., None], 1)
            difference -= bias.clip(-self.max_bias, self.max_bias)
        share = SPEED_SHARE if self.is_speed else RATE_SHARE
        limit = self.tolerance + share * np.minimum(abs(own), abs(other))
        return np.where(is_heard, abs(difference) / limit, 0.0)

    def sizes(self) -> Array:
        """The smaller of the two over the tolerance; 0 where one of them is missing."""
        smaller = np.minimum(abs(self.own.values), abs(self.other.values))
        return np.nan_to_num(smaller / (self.tolerance + self.max_bias))


def compare(stretch: Stretch, vehicle: Vehicle, dt: float) -> list[Comparison]:
    rows = motion_rows(vehicle)
    comparisons = list(_among_motion_sensors(stretch.values, rows, vehicle, dt))
    for receiver, places in stretch.tracks.items():
        comparisons += _with_track(stretch.values, receiver, places, vehicle, dt)
    return comparisons


def _among_motion_sensors(
    values: Array, rows: list[MotionRow], vehicle: Vehicle, dt: float
) -> Iterator[Comparison]:
    count = max(round(BRIEF / dt), 1)
    signals = [Signal(row.sensor, i, _means(values[:, i], count)) for i, row in enumerate(rows)]
    for is_speed in (True, False):
        alike = [index for index, row in enumerate(rows) if row.is_speed == is_speed]
        alike.sort(key=lambda index: rows[index].noise)
        for first, second in combinations(alike, 2):
            if first not in alike[:REFERENCES]:
                break
            one, other = rows[first], rows[second]
            tolerance = one.tolerance + other.tolerance + abs(one.left - other.left) * BRISK
            yield Comparison(
                signals[first],
                signals[second],
                is_speed,
                not is_speed or all(vehicle.parts[row.sensor].signed for row in (one, other)),
                np.full(len(values), tolerance),
                _max_bias(one, vehicle),
            )


def _with_track(
    values: Array, receiver: int, places: Array, vehicle: Vehicle, dt: float
) -> Iterator[Comparison]:
    part = vehicle.parts[receiver]
    half = _half_chord(places, part, dt)
    seconds = 2 * half * dt
    chords = _later(places, half) - _later(places, -half)
    before, after = _later(chords, -half), _later(chords, half)
    error = DEVIATIONS * _chord_error(part, seconds)
    unseen = DEVIATIONS * vehicle.current * seconds

    # A chord that is hardly longer than its error has no direction.
    turns = np.angle(after * before.conj())
    shorter = np.maximum(np.minimum(abs(before), abs(after)), error)
    turns[(shorter == error) | (abs(turns) > REVERSAL)] = np.nan
    turn_error = (sqrt(2) * error + unseen + abs(part.lever) * abs(turns)) / shorter

    # In a turn, the path is longer than the chord, and the antenna swings.
    halves = _later(places, half) - places, places - _later(places, -half)
    bend = 2 * abs(np.angle(halves[0] * halves[1].conj()))
    detour = 2 * (abs(halves[0]) + abs(halves[1]) - abs(chords))
    for index, row in enumerate(motion_rows(vehicle)):
        means = _means(values[:, index], 2 * half)
        if row.is_speed:
            shown = abs(chords)
            tolerance = error + unseen + detour + (abs(part.lever) + abs(row.left)) * bend
        else:
            means, shown, tolerance = _means(means, 2 * half), turns, turn_error
        yield Comparison(
            Signal(row.sensor, index, means),
            Signal(receiver, NO_ROW, shown / seconds),
            row.is_speed,
            not row.is_speed,
            np.nan_to_num(tolerance / seconds, nan=np.inf) + DEVIATIONS * row.noise / seconds**0.5,
            _max_bias(row, vehicle),
        )


def _max_bias(row: MotionRow, vehicle: Vehicle) -> float:
    return 0.0 if row.is_speed else DEVIATIONS * vehicle.gyro_bias


def _half_chord(places: Array, part: Part, dt: float) -> int:
    """In steps. A chord must stand out from the noise, and still follow the turns."""
    least, most = CHORD_SECONDS
    moves = abs(_later(places, round(least / dt)) - places)
    pace = np.quantile(np.nan_to_num(moves), 0.9) / least
    seconds = least
    while seconds < most and pace * seconds < CHORD_ERRORS * _chord_error(part, seconds):
        seconds += 1.0
    return max(round(seconds / 2 / dt), 1)


def _chord_error(part: Part, seconds: float) -> float:
    """The standard deviation of the difference of two healthy fixes."""
    wandered = part.wander**2 * (1 - exp(-seconds / part.wander_time))
    return sqrt(2 * (part.noise[0] ** 2 + wandered))


def _later(values: Array, count: int) -> Array:
    """What comes so many steps after each; NaN past the ends."""
    steps = np.arange(len(values)) + count
    is_within = (steps >= 0) & (steps < len(values))
    return np.where(is_within, values.take(steps, mode='clip'), np.nan)


def _means(values: Array, count: int) -> Array:
    """Over so many steps around each; NaN unless all are there."""
    is_missing = np.isnan(values)
    sums, gaps = np.cumsum(np.where(is_missing, 0.0, values)), np.cumsum(is_missing)
    first, last = -(count // 2), count - count // 2
    is_whole = _later(gaps, last) == _later(gaps, first)
    return np.where(is_whole, (_later(sums, last) - _later(sums, first)) / count, np.nan)
