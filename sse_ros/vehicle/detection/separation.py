"""Solution separation, as in aviation: the estimate is tested against its own coasting copies.

It needs no model of the fault. If the fixes since a copy was made were healthy, the estimate
differs from that copy by d, whose covariance is S = P_copy − P_estimate.
The test ratio is √(dᵀ S⁻¹ d).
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
    copies, made = search.copies, search.copies.table['time']
    is_tested = copies.table['is_tested'] & copies.table['has_heading']
    is_tested &= (time - made >= YOUNGEST_TESTED) & copies.filters.is_on_circle()
    if not is_tested.any() or not search.filters[:1].is_on_circle()[0]:
        return NONE
    rows = np.flatnonzero(is_tested)
    ratios = separation(search.filters[:1], copies.filters[rows], search.vehicle)
    if ratios.max() <= search.part.threshold[BY_BOUND]:
        return NONE
    ages = time - made[rows]
    row = rows[abs(ages - EARLIER * ages[ratios.argmax()]).argmin()]
    return int(copies.table['serial'][row])


def separation(one: Filters, copies: Filters, vehicle: Vehicle, leeway: float = 0.0) -> Array:
    """The test ratio for each copy, if the vehicle may have been carried by `leeway` metres."""
    difference = copies.x[:, SLOTS] - one.x[:, SLOTS]
    difference[:, YAW] = np.angle(copies.point(HEADING) * one.point(HEADING).conj())

    floors = np.array([max(vehicle.min_lie, leeway) / 2] * 2 + [*FLOORS.values()])
    S = (_covariance(copies) - _covariance(one)) / np.outer(floors, floors)
    variances, axes = np.linalg.eigh(S)  # the model is not linear, so some can be negative
    along_axes = ((difference / floors)[:, None] @ axes)[:, 0]
    return np.sqrt((along_axes**2 / (abs(variances) + 1)).sum(axis=1))


def _covariance(filters: Filters) -> Array:
    """Of the SLOTS, with the heading as an angle."""
    J = np.tile(state.IDENTITY[SLOTS], (len(filters), 1, 1))
    J[:, YAW, HEADING], J[:, YAW, HEADING + 1] = -filters.x[:, HEADING + 1], filters.x[:, HEADING]
    return J @ filters.P @ J.transpose(0, 2, 1)
