"""Many windows judged at once, for a replay, which knows them all ahead.

Every removal within s̄ is fitted to every window in a few matrix products. That settles a window
if one removal is plainly consistent, and all others of its size or less are plainly not. The
answer is then the guided search's. Any other window is left to that search.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask, squares
from sse_ros.core.fits import MAX_CONDITION, RIDGE
from sse_ros.core.hypotheses import removals
from sse_ros.core.window import LEAST_LIMIT, Setup

MAX_WORK = 30_000  # numbers for one window; with more, the search is as quick
MIN_WINDOWS = 8
MAX_PRODUCTS = 500_000  # numbers in the Gram matrices of all samples
MAX_SIZE = 1e6  # radii; a larger reading has a limit of its own
ROUNDING = 1e-15
MAX_ERROR = 1e-7  # of a misfit
MARGIN = 1e-4  # a misfit this near to its limit is left to the search


class Settled(NamedTuple):
    """The first axis is the window."""

    indices: list[int]  # among those that were given
    removed: Mask  # by sensor
    z: Array  # the fit to the others
    reach: Array  # as bound.py gives it


def suits(windows: int, rows: int, T: int, n: int) -> bool:
    """Whether so many windows of a model of this size are worth trying together."""
    return windows >= MIN_WINDOWS and rows * T * n * n <= MAX_PRODUCTS


def settle(setup: Setup, blocks: Array, y: Array, sampled: Mask) -> Settled | None:
    """`blocks` (rows, T, n) read z. `y` is (windows, rows, T), and 0 where not `sampled`.

    Both are in radii. None if this would be no quicker than searching each window.
    """
    rows, T, n = blocks.shape
    free = int(np.count_nonzero(~setup.trusted))
    sizes = range(min(setup.max_attacked, free) + 1)
    patterns: dict[bytes, int] = {}  # windows with the same gaps share their inverses
    pattern = [patterns.setdefault(mask.tobytes(), len(patterns)) for mask in sampled]
    work = n * n + rows + n**3 * len(patterns) // len(y)
    if sum(comb(free, size) for size in sizes) > MAX_WORK // work:
        return None
    removed = removals(~setup.trusted, *sizes)
    weights, layer = (~removed).astype(float) @ setup.owns, removed.sum(axis=1)
    masks = np.frombuffer(b''.join(patterns), bool).reshape(-1, rows, T)
    inverses, condition = _inverses(blocks, masks, weights)
    newest = setup.states[:n]
    widths = np.sqrt(((newest @ inverses) * newest).sum(axis=-1)) * (1 + RIDGE * MAX_CONDITION)
    inverses = inverses[pattern] if len(masks) > 1 else inverses

    def residual(z: Array) -> Array:
        return (y - (z @ blocks.reshape(-1, n).T).reshape(y.shape)) * sampled

    def slopes(readings: Array) -> Array:
        return (readings.transpose(1, 0, 2) @ blocks).transpose(1, 0, 2)

    # The fits are steps from that of all sensors, so that little cancels in their misfits.
    common = (inverses[:, 0] @ slopes(y).sum(axis=1)[:, :, None])[:, :, 0]
    left = residual(common)
    energy, pulls = squares(left), weights @ slopes(left)
    steps = np.einsum('...ij,...j->...i', inverses, pulls)
    room = (LEAST_LIMIT - energy) @ weights.T + (pulls * steps).sum(axis=2)
    viable = room >= 0
    first, windows = viable.argmax(axis=1), np.arange(len(y))
    step = steps[windows, first]
    others = viable & (layer == layer[first, None])
    # The search screens out a sensor that contradicts the model. Here no viable set may hold one.
    keeps_flagged = viable & (removed[first] @ ~removed.T)
    is_plain = (
        (others.sum(axis=1) == 1)
        & ~keeps_flagged.any(axis=1)
        & ((squares(residual(common + step)) * weights[first]).max(axis=1) < 1 - MARGIN)
        & (abs(room).min(axis=1) > MARGIN)
        & (ROUNDING * condition[pattern] * (1 + energy.sum(axis=1)) < MAX_ERROR)
        & (squares(y).sum(axis=1) < MAX_SIZE**2)
        & sampled.any(axis=2).all(axis=1)
    )
    deepest = layer == sizes[-1]
    radius = np.sqrt(room[:, deepest, None] + 1e-12)  # NaN, which fmax passes over, if refuted
    offsets = abs((steps[:, deepest] - step[:, None]) @ newest.T)
    reach = np.fmax.reduce(offsets + radius * widths[:, deepest][pattern], axis=1)
    (plain,) = is_plain.nonzero()
    return Settled(plain.tolist(), removed[first[plain]], (common + step)[plain], reach[plain])


def _inverses(blocks: Array, masks: Mask, weights: Array) -> tuple[Array, Array]:
    """Of the Gram matrix of each pattern of gaps and set; and per pattern, the worst condition."""
    rows, T, n = blocks.shape
    products = (blocks[..., None] * blocks[..., None, :]).reshape(rows, T, n * n)
    by_row = (masks.transpose(1, 0, 2).astype(float) @ products).transpose(1, 0, 2)
    grams = (weights @ by_row).reshape(len(masks), len(weights), n, n)
    trace = grams.trace(axis1=2, axis2=3)
    ridge = ROUNDING * trace + 1e-100  # so that a set which misses a state is only ill-conditioned
    inverses = np.linalg.inv(grams + ridge[..., None, None] * np.eye(n))
    return inverses, (np.maximum(trace, 1) * np.linalg.norm(inverses, axis=(2, 3))).max(axis=1)
