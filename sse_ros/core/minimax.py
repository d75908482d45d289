"""Settle a set of rows that least squares leaves open: is there a state with every row inside?

For weights λ ≥ 0 that sum to 1, the weighted fit brackets the answer:

    min_z Σ λ_r f_r(z)  ≤  min_z max_r f_r(z)  ≤  max_r f_r(z(λ))

where f_r is row r's misfit. The left side above the limit is a certificate of conflict, and the
right side below it is a feasible state. Lawson's reweighting closes the bracket slowly near the
limit, so the weights move by interior-point Newton steps instead.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from sse_ros.core.arrays import Array, squares
from sse_ros.core.limits import Deadline

MAX_STEPS = 60


def find_conflict(
    Q: Array, residual: Array, floor: Array, limit: float, deadline: Deadline
) -> Array | None:
    """Weights that prove that no z has all ‖residual_r - Q_r z‖² + floor_r ≤ limit, or None.

    Q is (rows, rank, n), stacked orthonormal but for zero columns, and `residual` is that of the
    least-squares fit. A bracket that rounding keeps from closing gives None: no proof, no blame.
    """
    rows, rank, n = Q.shape
    stack = Q.reshape(-1, n)
    weights = np.full(rows, 1 / rows)
    gram = np.eye(n) / rows
    conflict = None
    for _ in range(MAX_STEPS):
        misfit = squares(residual) + floor
        lower, upper = weights @ misfit, misfit.max()
        if lower > limit:
            conflict = weights
            if lower - limit > upper - lower:  # strong enough to serve for other sets too
                break
        if upper <= limit or upper - lower < 1e-11 * limit:
            break
        deadline.check()
        weights = _newton_step(weights, misfit, (residual[:, None] @ Q)[:, 0], gram)
        scale = np.sqrt(np.repeat(weights, rank))
        weighted = stack * scale[:, None]
        gram = weighted.T @ weighted
        gram.flat[:: n + 1] += 1e-15
        _, step, failed = dposv(gram, weighted.T @ (scale * residual.ravel()))
        if failed:
            break
        residual = residual - (stack @ step).reshape(rows, rank)
    return conflict


def _newton_step(weights: Array, misfit: Array, slopes: Array, gram: Array) -> Array:
    """Raise the lower bound, whose gradient in the weights is the misfit, within the simplex."""
    gap = misfit.max() - weights @ misfit
    slack = misfit.max() - misfit + gap / len(weights)
    barrier = 0.1 * gap / len(weights)
    curvature = 2 * slopes @ dposv(gram, slopes.T)[1]
    curvature.flat[:: len(weights) + 1] += slack / weights
    pulls = np.column_stack([misfit - misfit.max() + barrier / weights, np.ones(len(weights))])
    free, normal = dposv(curvature, pulls)[1].T
    step = free - normal * (free.sum() / normal.sum())
    shrink = (-step / weights).max()
    weights = weights + step * (0.9 / max(shrink, 0.9))
    return weights / weights.sum()
