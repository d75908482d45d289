"""The scale, the sign and the lag that make one signal follow another. NaN is a missing sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array

REWEIGHTINGS = 5
LONGEST_LAG, LAG_STEP = 2.4, 0.6  # s; they suit a vehicle's motion, as means over a second or more
REFINEMENTS = 2  # of a lag


class Regression(NamedTuple):
    terms: Array  # a factor for each column
    residual: Array
    miss: float  # its weighted root mean square, in which outliers count for little
    lag: float = 0.0
    miss_on_time: float = np.inf  # with no lag

    def lag_if_clear(self, share: float) -> float:
        """0 unless it leaves less than this share of the miss."""
        return self.lag if self.miss < share * self.miss_on_time else 0.0


def regress(target: Array, columns: list[Array], weights: Array | None = None) -> Regression:
    """Least squares that outliers cannot steer."""
    A = np.column_stack(columns)
    weights = np.ones(len(target)) if weights is None else weights
    used = np.isfinite(target + A.sum(axis=1)) & (weights > 0)
    if used.sum() <= A.shape[1]:
        return Regression(np.zeros(A.shape[1]), np.full(len(target), np.nan), np.inf)
    B, b = A[used] * weights[used, None], target[used] * weights[used]
    sizes = abs(B).max(axis=0) + 1e-300  # so that the units play no part
    B, trust, rank = B / sizes, np.ones(len(b)), int(0.8 * (len(b) - 1))
    rounding = 1e-12 * abs(b).max() + 1e-100
    for _ in range(REWEIGHTINGS):
        terms = np.linalg.lstsq(B * trust[:, None], b * trust, rcond=None)[0]
        errors = abs(b - B @ terms)
        usual_error = np.partition(errors, rank)[rank] + rounding
        trust = 1 / np.hypot(1, errors / (2 * usual_error))
    miss = np.sqrt(np.mean(np.minimum(errors, 3 * usual_error) ** 2)) + rounding
    terms = np.where(B.any(axis=0), terms, 0.0) / sizes
    return Regression(terms, np.where(used, target - A @ terms, np.nan), float(miss))


def regress_lagged(
    target: Array,
    columns_at: Callable[[float], list[Array]],
    weights: Array | None = None,
    longest: float = LONGEST_LAG,
    step: float = LAG_STEP,
) -> Regression:
    """At the best lag, which is tried in steps and then refined by the first column's slope."""

    def at(lag: float) -> Regression:
        return regress(target, columns_at(lag), weights)._replace(lag=lag)

    on_time = at(0.0)
    others = [at(sign * lag) for lag in np.arange(step, longest, step).tolist() for sign in (1, -1)]
    best = min([on_time, *others], key=lambda fit: fit.miss)
    for _ in range(REFINEMENTS):
        earlier, later = (columns_at(best.lag + sign * step / 4)[0] for sign in (-1, 1))
        slope = (later - earlier) / (step / 2)
        scale, *_, by_slope = regress(target, [*columns_at(best.lag), slope], weights).terms
        if not abs(best.lag * scale + by_slope) < longest * abs(scale):
            break
        refined = at(best.lag + float(by_slope / scale))
        if not refined.miss < best.miss:
            break
        best = refined
    return best._replace(miss_on_time=on_time.miss)
