"""The error bound: how far from the estimate the truth can be, whatever the attack.

Some set in a covering family holds only honest sensors. The true state keeps that set's rows within
their radii, so it lies in the ellipsoid Σ misfit ≤ rows about that set's fit. The bound is the
farthest reach of any ellipsoid that the data has not emptied.
"""

from contextlib import suppress

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.core.fits import Fits
from sse_ros.core.hypotheses import Table, deal
from sse_ros.core.limits import Timeout
from sse_ros.core.window import Solved, Window


def widths(fits: Fits, states: Array) -> Array:
    """`fits.width(states)`, remembered with the fits: a solver has only one set of `states`."""
    if fits.widths is None:
        fits.widths = fits.width(states)
    return fits.widths


def reach(window: Window, table: Table, kept: Mask, estimate: Array) -> Array:
    """The most by which each of the setup's `states` can differ from its `estimate`."""
    states = window.setup.states
    if (family := _covering_family(window, table, kept)) is not None:
        solved, start = family
        possible = (solved.room[start:] >= 0).nonzero()[0] + start
        if len(possible):
            radius = np.sqrt(solved.room[possible, None] + 1e-12)
            offset = np.abs(solved.z[possible] @ states.T - estimate)
            return (offset + radius * widths(solved.fits, states)[possible]).max(axis=0)
    return np.full(len(states), np.inf)


def _covering_family(window: Window, table: Table, kept: Mask) -> tuple[Solved, int] | None:
    """Fits, and where in them the family starts."""
    if window.spare >= 0:
        with suppress(Timeout):
            if table.affordable:  # every way to remove as many sensors as may still lie
                return table.solve(), table.starts[-2]
            if (groups := deal(window, kept, window.spare + 1)) is not None:
                return window.fit_sets(('groups', groups.tobytes()), lambda: groups), 0
    return None
