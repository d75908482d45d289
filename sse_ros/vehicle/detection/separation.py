"""Solution separation, as in aviation: the estimate is tested against its own coasting copies.

It needs no model of the fault. If the fixes since a copy was made were healthy, the estimate
differs from that copy by d, whose covariance is S = P_copy − P_estimate.
The test ratio is √(dᵀ S⁻¹ d), less what chance adds over so many states; or the heading's own if
that is more, since a bent track shows there alone.
"""

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.copies import NONE
from sse_ros.vehicle.detection.search import Search
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.state import HEADING, POSITION, VELOCITY
from sse_ros.vehicle.settings import BY_BOUND, Vehicle

YOUNGEST_TESTED = 30.0  # seconds; the search is the better test of what is younger
EARLIER = 1.5  # a fault shows best in a copy from after its onset. So one this much older is taken
LINEAR_HEADING = 0.3  # rad; the covariance of a copy that was ever less sure is not to be trusted
LEARNT_BIAS = 0.0025  # rad/s; nor is that of one which rests on a guess at the gyro's bias
MODEL_ERROR = 0.15  # of a copy's standard deviations. It keeps S from being near 0 by chance
# A threshold is for a point of the plane. These make chance pass it as seldom with other states.
BY_CHANCE = 8.0  # comes off the squared ratio of all of them
ONE_STATE = 1.1  # times the heading's ratio: one state passes 4.1 as seldom as two pass 4.5
# What is compared beside the position, each with a floor under its standard deviation.
FLOORS = {
    HEADING: 0.004,  # as an angle
    state.GYRO_BIAS: 5e-5,
    state.GYRO_GAIN: 0.001,
    state.SPEED_SCALE: 0.003,
    VELOCITY: 0.02,
    VELOCITY + 1: 0.02,
}
SLOTS = [POSITION, POSITION + 1, *FLOORS]
YAW = SLOTS.index(HEADING)


def separated_copy(search: Search, time: float) -> int:
    """The copy from before the leader was led away; or NONE if it has not been."""
    rows, ratios = tested_copies(search, time)
    if ratios.max(initial=0.0) <= search.part.threshold[BY_BOUND]:
        return NONE
    ages = time - search.copies.table['time'][rows]
    row = rows[abs(ages - EARLIER * ages[ratios.argmax()]).argmin()]
    apart = abs(search.copies.filters.point(POSITION)[row] - search.filters.point(POSITION)[0])
    return int(search.copies.table['serial'][row]) if apart > search.vehicle.min_lie else NONE


def tested_copies(search: Search, time: float) -> tuple[Array, Array]:
    """The rows of those that can be compared with the leader, and their test ratios."""
    table, copies, leader = search.copies.table, search.copies.filters, search.filters[:1]
    table['is_tested'] &= copies.variance(HEADING) < LINEAR_HEADING**2
    table['is_tested'] &= copies.P[:, state.GYRO_BIAS, state.GYRO_BIAS] < LEARNT_BIAS**2
    is_comparable = table['is_tested'] & table['has_heading'] & copies.is_on_circle()
    is_comparable &= (time - table['time'] >= YOUNGEST_TESTED) & leader.is_on_circle()
    is_comparable &= abs(copies.x[:, state.BACKUP] - leader.x[0, state.BACKUP]) < 0.5  # one gyro
    rows = np.flatnonzero(is_comparable)
    return rows, separation(leader, copies[rows], search.vehicle)


def separation(one: Filters, copies: Filters, vehicle: Vehicle, leeway: float = 0.0) -> Array:
    """The test ratio for each copy, if the vehicle may have been carried by `leeway` metres."""
    difference = copies.x[:, SLOTS] - one.x[:, SLOTS]
    difference[:, YAW] = np.angle(copies.point(HEADING) * one.point(HEADING).conj())

    floors = np.array([max(vehicle.min_lie, leeway) / 2] * 2 + [*FLOORS.values()])
    floors[YAW] += vehicle.compass.wander / 2  # a compass pins both, by a rough model of its error
    of_copies = _covariance(copies)
    floors = np.hypot(floors, MODEL_ERROR * np.sqrt(abs(of_copies.diagonal(0, 1, 2))))
    S = (of_copies - _covariance(one)) / (floors[:, :, None] * floors[:, None])
    difference /= floors
    of_heading = (ONE_STATE * difference[:, YAW]) ** 2 / (abs(S[:, YAW, YAW]) + 1)
    variances, axes = np.linalg.eigh(S)  # the model is not linear, so some can be negative
    of_all = ((difference[:, None] @ axes)[:, 0] ** 2 / (abs(variances) + 1)).sum(axis=1)
    return np.sqrt(np.maximum(of_heading, of_all - BY_CHANCE))


def _covariance(filters: Filters) -> Array:
    """Of the SLOTS, with the heading as an angle."""
    J = np.tile(state.IDENTITY[SLOTS], (len(filters), 1, 1))
    J[:, YAW, HEADING], J[:, YAW, HEADING + 1] = -filters.x[:, HEADING + 1], filters.x[:, HEADING]
    return J @ filters.P @ J.transpose(0, 2, 1)
