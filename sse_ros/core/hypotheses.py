"""Families of sets of kept sensors: every removal up to a size, or a few disjoint groups."""

from functools import lru_cache
from itertools import accumulate, combinations
from math import comb

import numpy as np

from sse_ros.core.arrays import Mask
from sse_ros.core.window import Solved, Window

MAX_SETS = 10_000
MAX_NUMBERS = 4_000_000  # in one table: about 30 MB, and some tens of milliseconds
MAX_GROUP_NUMBERS = 1_000_000  # small groups see little, so each needs an SVD


def removals(removable: Mask, size: int) -> Mask:
    """One mask for each way to choose `size` of the `removable` sensors."""
    chosen = np.array(list(combinations(removable.nonzero()[0].tolist(), size)), dtype=int)
    chosen = chosen.reshape(len(chosen), size)
    masks = np.zeros((len(chosen), len(removable)), bool)
    np.put_along_axis(masks, chosen, True, axis=1)
    return masks


@lru_cache(maxsize=256)
def _layer_starts(free: int, depth: int) -> tuple[int, ...]:
    return tuple(accumulate((comb(free, size) for size in range(min(depth, free) + 1)), initial=0))


class Table:
    """Every way to remove up to `depth` free sensors, fewest first."""

    def __init__(self, window: Window, depth: int) -> None:
        self._window = window
        self.starts = _layer_starts(int(np.count_nonzero(window.free)), int(depth))
        self.numbers = self.starts[-1] * window.factors.cost
        self.affordable = self.starts[-1] <= MAX_SETS and self.numbers <= MAX_NUMBERS
        self.key = window.screened.tobytes(), len(self.starts)
        self._solved: Solved | None = None

    def solve(self) -> Solved:
        if self._solved is None:
            self._solved = self._window.fit_sets(self.key, self._sets)
        return self._solved

    def _sets(self) -> Mask:
        layers = [removals(self._window.free, size) for size in range(len(self.starts) - 1)]
        return self._window.standing & ~np.concatenate(layers)


def deal(window: Window, kept: Mask, count: int) -> Mask | None:
    """Deal the free sensors among `kept` into `count` groups, and the trusted ones into all.

    Fewer than `count` liars leave one group wholly honest. None if that is too much work.
    """
    if count * window.factors.cost > MAX_GROUP_NUMBERS:
        return None
    # Like sensors are dealt one after another, so that each group gets some of each kind.
    order = np.argsort(window.setup.kinds, kind='stable')
    order = order[(kept & window.free)[order]]
    groups = np.tile(kept & ~window.free, (count, 1))
    groups[np.arange(len(order)) % count, order] = True
    return groups
