"""The one change to one sensor's config that would make a vehicle's readings agree.

A wrong config is wrong all the time. So a change must remove the disagreement at several different
times, and must not cause one at any time when the sensors agreed. An attack fails that test.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.config_errors.comparisons import NO_ROW, Comparison

SAMPLING = 0.5  # seconds between the steps that are compared
SPELL = 10.0  # seconds; each spell counts once, as agreeing or not
LEAST_SPELLS = 3  # whose disagreement a change must remove
LEAST_SPELLS_FOR_AXIS = 5  # since leaving a sensor out removes a disagreement of any shape
LEFT_OVER = 0.25  # spells that may still disagree, for each that no longer does
SPOILT = 0.05  # and spells that may have agreed before the change
CLEARLY = 1.5  # a factor between two test ratios that is no chance
EARLY_COST, SPARE_COST = 1.25, 2.0  # a factor and a sum by which chance may raise a cost
OUTLIER = 3.0  # a test ratio counts as no more than this
TIE = 0.05  # of what the best change gains; another that is this near may as well be the one
STRONGEST = 0.7  # the quantile of its size, above which a signal shows its gain
GAINS = (1e-4, 1e4)  # no mistake of units is larger
SAME_GAIN = 0.1  # the logarithm of a gain that the filters learn by themselves
LAGS = np.arange(-3.0, 3.01, 0.2)  # seconds


class Correction(NamedTuple):
    sensor: int
    key: Literal['scale', 'time_offset', 'fields']
    size: float = 0.0  # the factor for `scale`, or the seconds to add to `time_offset`
    row: int = NO_ROW  # of the motion, for `scale` and `fields`


class _Outcome(NamedTuple):
    worst: Array  # the test ratio of each spell
    costs: Array  # from the start up to the end of each spell

    @property
    def cost(self) -> float:
        return float(self.costs[-1])


class CorrectionSearch:
    """Changes to the config, tried on some comparisons."""

    def __init__(self, comparisons: list[Comparison], dt: float) -> None:
        self._whole, self._dt = comparisons, dt
        stride = max(round(SAMPLING / dt), 1)
        self._steps = np.arange(0, len(comparisons[0].tolerance), stride)
        self._spells = np.arange(0, len(self._steps), round(SPELL / (stride * dt)))
        self._comparisons = [one.at(self._steps, {}) for one in comparisons]
        self._ratios = [one.test_ratios()[0] for one in self._comparisons]
        self._before = self._outcome(self._ratios)

    def best(self) -> list[Correction]:
        """Usually one or none. Several if the readings cannot tell which sensor is wrong."""
        if np.sum(self._before.worst > 1) < LEAST_SPELLS:
            return []
        pairs = zip(self._comparisons, self._ratios, strict=True)
        disputed = [one for one, ratios in pairs if ratios.max() > 1]
        rows = {signal.row: signal.sensor for one in disputed for signal in (one.own, one.other)}
        sensors = {signal.sensor for one in disputed for signal in (one.own, one.other)}
        rows.pop(NO_ROW, None)
        steady = [one for row, sensor in rows.items() for one in self._scales(sensor, row)]
        steady += [self._lag(sensor) for sensor in sorted(sensors)]
        axes = [Correction(sensor, 'fields', row=row) for row, sensor in rows.items()]
        return self._cheapest(steady, LEAST_SPELLS) or self._cheapest(
            [one for one in axes if self._is_unrelated(one.row)], LEAST_SPELLS_FOR_AXIS
        )

    def refutes(self, correction: Correction) -> bool:
        if correction.key == 'fields':
            return self._agreeing_spells(correction.row) >= LEAST_SPELLS
        return self._spoilt_spells(self._after(correction)) >= LEAST_SPELLS

    def _cheapest(self, corrections: list[Correction], least_spells: int) -> list[Correction]:
        outcomes = {one: self._after(one) for one in corrections}
        explaining = [one for one in corrections if self._explains(outcomes[one], least_spells)]
        if not explaining:
            return []
        explaining.sort(key=lambda one: outcomes[one].cost)
        least = outcomes[explaining[0]].cost
        by_sensor: dict[int, Correction] = {}
        for one in explaining:
            if outcomes[one].cost <= least + TIE * (self._before.cost - least):
                by_sensor.setdefault(one.sensor, one)
        return list(by_sensor.values())

    def _explains(self, after: _Outcome, least_spells: int) -> bool:
        before = self._before.worst
        removed = np.sum((before > 1) & (after.worst < np.minimum(before / CLEARLY, 1)))
        is_rest_small = np.sum(after.worst > CLEARLY) <= LEFT_OVER * removed
        is_harmless = self._spoilt_spells(after) <= SPOILT * removed
        # A noisy track hides a small harm in each spell, but not in many.
        is_right_early = np.all(after.costs <= EARLY_COST * self._before.costs + SPARE_COST)
        return bool(removed >= least_spells and is_rest_small and is_harmless and is_right_early)

    def _spoilt_spells(self, after: _Outcome) -> int:
        return int(np.sum(after.worst > np.maximum(CLEARLY * self._before.worst, 1)))

    def _after(self, correction: Correction) -> _Outcome:
        sensor, key, size, row = correction
        ratios = []
        for index, one in enumerate(self._comparisons):
            if key == 'time_offset' and _has_sensor(one, sensor):
                lags = {sensor: np.array([round(-size / self._dt)])}
                ratios.append(self._whole[index].at(self._steps, lags).test_ratios()[0])
            elif key == 'time_offset' or not _has_row(one, row):
                ratios.append(self._ratios[index])
            elif key == 'scale':
                ratios.append(one.scaled(row, size).test_ratios()[0])
        return self._outcome(ratios)

    def _outcome(self, ratios: list[Array]) -> _Outcome:
        table = np.array([np.zeros(len(self._steps)), *ratios])
        costs = _cost(table.T)
        return _Outcome(
            self._by_spell(table.max(axis=0)), np.add.reduceat(costs, self._spells).cumsum()
        )

    def _by_spell(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._spells)

    def _scales(self, sensor: int, row: int) -> Iterator[Correction]:
        """One for each signal that this row is compared with."""
        for one in self._comparisons:
            if _has_row(one, row):
                gain = _gain(one, row)
                is_possible = GAINS[0] < abs(gain) < GAINS[1]
                if is_possible and (gain < 0 or abs(np.log(gain)) > SAME_GAIN):
                    yield Correction(sensor, 'scale', gain, row)

    def _lag(self, sensor: int) -> Correction:
        lags = {sensor: np.round(LAGS / self._dt).astype(int)}
        own = [one for one in self._whole if _has_sensor(one, sensor)]
        costs = np.sum([_cost(one.at(self._steps, lags).test_ratios()) for one in own], axis=0)
        return Correction(sensor, 'time_offset', -float(LAGS[costs.argmin()]))

    def _is_unrelated(self, row: int) -> bool:
        """Whether it never shows the motion, though some other sensor bears a track out."""
        others = {one.own.row for one in self._comparisons} - {row}
        is_track_true = any(self._agreeing_spells(other, without=row) for other in others)
        return is_track_true and not self._agreeing_spells(row)

    def _agreeing_spells(self, row: int, without: int | None = None) -> int:
        """Those in which it and another signal showed the same motion, and not just rest."""
        agrees = np.zeros(len(self._spells), bool)
        for one, ratios in zip(self._comparisons, self._ratios, strict=True):
            if _has_row(one, row) and not _has_row(one, without):
                agrees |= (self._by_spell(one.sizes()[0]) > 1) & (self._by_spell(ratios) < 1)
        return int(agrees.sum())


def _has_row(comparison: Comparison, row: int | None) -> bool:
    return row in (comparison.own.row, comparison.other.row)


def _has_sensor(comparison: Comparison, sensor: int) -> bool:
    return sensor in (comparison.own.sensor, comparison.other.sensor)


def _cost(ratios: Array) -> Array:
    return np.square(np.minimum(ratios, OUTLIER)).sum(axis=-1)


def _gain(comparison: Comparison, row: int) -> float:
    """That makes this row equal to the other signal; 0 if the two do not tell."""
    own, other = comparison.own.values[0], comparison.other.values
    if comparison.other.row == row:
        own, other = other, own
    is_heard = np.isfinite(own + other)
    own, other, tolerance = own[is_heard], other[is_heard], comparison.tolerance[is_heard]
    if not comparison.is_signed:
        own, other = abs(own), abs(other)
    if not own.any():
        return 0.0
    is_strong = (abs(own) >= np.quantile(abs(own), STRONGEST)) & (own != 0)
    gain = _weighted_median(other[is_strong] / own[is_strong], own[is_strong] ** 2)
    # A frozen track is no speed that reads too much, and a vehicle mostly drives forward.
    shows_motion = np.any(abs(gain * own) > tolerance)
    is_backwards = comparison.is_speed and gain * own.sum() < 0
    return gain if shows_motion and not is_backwards else 0.0


def _weighted_median(values: Array, weights: Array) -> float:
    order = values.argsort()
    totals = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(totals, totals[-1] / 2)])
