"""Families of sets of kept sensors: every removal up to a size, or a few disjoint groups."""

from bisect import bisect_left
from functools import lru_cache
from itertools import accumulate, combinations
from math import comb

import numpy as np

from sse_ros.core.arrays import Mask, members
from sse_ros.core.fits import Fits
from sse_ros.core.window import CHUNK, Solved, Window

MAX_SETS = 10_000
MAX_NUMBERS = 4_000_000  # in one table: about 30 MB, and some tens of milliseconds
MAX_GROUP_NUMBERS = 1_000_000  # small groups see little, so each needs a QR, or even an SVD
SHALLOW = 3  # up to this many removals, as on a robot, an affordable table is always used


def removals(removable: Mask, *sizes: int) -> Mask:
    """One mask for each way to choose so many of the `removable` sensors, for each size in turn."""
    width = len(removable)
    bits = [1 << 8 * sensor for sensor in members(removable)]  # a byte each, as NumPy's booleans
    chosen = (sum(some) for size in sizes for some in combinations(bits, size))
    masks = b''.join([number.to_bytes(width, 'little') for number in chosen])
    return np.frombuffer(masks, bool).reshape(-1, width)


class Table:
    """Every way to remove up to `depth` free sensors, fewest first.

    With `kept`, only the ways that remove all the other sensors, which count toward `depth`.
    """

    def __init__(self, window: Window, depth: int, kept: Mask | None = None) -> None:
        roles = window.roles
        self._window, self._kept = window, roles.standing if kept is None else kept
        gone = 0 if kept is None else np.count_nonzero(roles.standing & ~kept)
        self._starts = _layer_starts(roles.free_count - gone, max(depth - gone, 0))
        self._key = window.key, len(self._starts), self._kept.tobytes()
        self._numbers = self._starts[-1] * window.factors.cost
        self._deep = depth > SHALLOW and self._numbers > CHUNK
        self.affordable = self._starts[-1] <= MAX_SETS and self._numbers <= MAX_NUMBERS
        self._survivors: tuple[Solved, tuple[int, ...]] | None = None

    @property
    def last_resort(self) -> bool:
        """Whether it costs so many fits that a few groups are worth trying first."""
        return self._deep and self._survivors is None

    @property
    def slow(self) -> bool:
        """Whether it is large and still has to be factored."""
        return self._numbers > CHUNK and not self._window.prepared(self._key)

    def solve(self) -> tuple[Solved, tuple[int, ...]]:
        """The fits that a sieve leaves; where those with 0, 1, ... removed begin, and the end."""
        if self._survivors is None:
            fits = self._window.prepare(self._key, self._sets)
            starts = self._starts
            if starts[-1] > 24:
                left = self._window.plausible(fits)
                fits, starts = fits.remember('left', left.tobytes(), lambda: self._take(fits, left))
            self._survivors = self._window.solve(fits), starts
        return self._survivors

    def _sets(self) -> Mask:
        free, sizes = self._window.roles.free, range(len(self._starts) - 1)
        return self._window.setup.cache.get(  # the same for every pattern of gaps
            self._key, lambda: self._kept ^ removals(free & self._kept, *sizes)
        )

    def _take(self, fits: Fits, left: Mask) -> tuple[Fits, tuple[int, ...]]:
        which = members(left)
        return fits.take(which), tuple(bisect_left(which, start) for start in self._starts)


@lru_cache(maxsize=256)
def _layer_starts(free: int, depth: int) -> tuple[int, ...]:
    return tuple(accumulate((comb(free, size) for size in range(min(depth, free) + 1)), initial=0))


def deal(window: Window, kept: Mask, count: int) -> Mask | None:
    """Deal the free sensors among `kept` into `count` groups, and the trusted ones into all.

    Fewer than `count` attacks leave one group wholly healthy. None if that is too much work.
    """
    if count * window.factors.cost > MAX_GROUP_NUMBERS:
        return None
    # Like sensors are dealt one after another, so that each group gets some of each kind.
    order = window.setup.alike
    order = order[(kept & window.roles.free)[order]]
    groups = (kept & ~window.roles.free)[None].repeat(count, axis=0)
    groups[np.arange(len(order)) % count, order] = True
    return groups
