"""The error bound: how far from the estimate the truth can be, whatever the attack.

Some set in a covering family holds only healthy sensors. The true state keeps that set's rows
within their radii, so it lies in the ellipsoid Σ misfit ≤ rows about that set's fit. The bound is
the farthest reach of any ellipsoid that the data has not emptied. The solver adds the process noise
that the window gathers.

The tightest family is every way to remove s̄ sensors, and the cheapest is s̄ + 1 disjoint groups.
"""

from contextlib import suppress

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.core.hypotheses import Table, deal
from sse_ros.core.limits import Timeout
from sse_ros.core.window import Solved, Window

# Groups will do if they reach at most this many times as far as the kept sensors' own ellipsoid,
# which is what the bound would be if those were known to be healthy.
NEAR = 3.0


def reach(window: Window, table: Table, kept: Mask, states: Array, z: Array) -> Array:
    """The most by which the true `states`, as functionals, can differ from their values at z."""
    bound = None
    if window.roles.spare >= 0:
        with suppress(Timeout):
            if table.last_resort or not table.affordable:
                bound = _by_groups(window, kept, states, z)
            if table.affordable and (
                bound is None
                or (bound > NEAR * _farthest(window.fit_set(kept), 0, states, z)).any()
            ):
                solved, starts = table.solve()
                bound = _farthest(solved, starts[-2], states, z)
    return np.full(len(states), np.inf) if bound is None else bound


def _by_groups(window: Window, kept: Mask, states: Array, z: Array) -> Array | None:
    if (groups := deal(window, kept, window.roles.spare + 1)) is None:
        return None
    solved = window.solve(window.prepare(('groups', groups.tobytes()), lambda: groups))
    return _farthest(solved, 0, states, z)


def _farthest(family: Solved, start: int, states: Array, z: Array) -> Array:
    """Over the ellipsoids from `start` on."""
    fits, centres, _, _, room = family
    if not max(room[start:].tolist(), default=-1) >= 0:
        return np.full(len(states), np.inf)
    width = fits.remember('width', start, lambda: fits.width(states)[start:])
    # An emptied ellipsoid has the radius NaN, which fmax passes over.
    radius = np.sqrt(room[start:, None] + 1e-12)
    return np.fmax.reduce(abs((centres[start:] - z).dot(states.T)) + radius * width)
