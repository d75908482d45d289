"""The error bound: how far from the estimate the truth can be, whatever the attack.

Some set in a covering family holds only honest sensors. The true state keeps that set's rows within
their radii, so it lies in the ellipsoid Σ misfit ≤ rows about that set's fit. The bound is the
farthest reach of any ellipsoid that the data has not emptied.
"""

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.core.hypotheses import Table, deal
from sse_ros.core.limits import Timeout
from sse_ros.core.window import Solved, Window


def reach(window: Window, table: Table, kept: Mask, states: Array, z: Array) -> Array:
    """The most by which the true `states`, as functionals, can differ from their values at z."""
    if (family := _covering_family(window, table, kept)) is not None:
        (fits, centres, _, _, room), start = family
        if max(room[start:].tolist(), default=-1) >= 0:
            width = fits.remember('width', start, lambda: fits.width(states)[start:])
            # An emptied ellipsoid has the radius NaN, which fmax passes over.
            radius = np.sqrt(room[start:, None] + 1e-12)
            return np.fmax.reduce(abs((centres[start:] - z).dot(states.T)) + radius * width)
    return np.full(len(states), np.inf)


def _covering_family(window: Window, table: Table, kept: Mask) -> tuple[Solved, int] | None:
    """Fits, and where in them the family starts."""
    if window.roles.spare < 0:
        return None
    try:
        if table.affordable:  # every way to remove as many sensors as may still lie
            solved, layers = table.solve()
            return solved, layers[-1].start
        if (groups := deal(window, kept, window.roles.spare + 1)) is None:
            return None
        return window.solve(window.prepare(('groups', groups.tobytes()), lambda: groups)), 0
    except Timeout:
        return None
