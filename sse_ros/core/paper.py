"""Algorithms 1 and 2 of Luo, Pajic and Zavlanos, as written.

Level l of the graph is sensor l, and a node's value is 1 where that sensor is taken to be attacked.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count

import numpy as np
from scipy.linalg import lstsq

from sse_ros.core.arrays import Array, Mask

Test = Callable[[tuple[int, ...]], bool]  # can the sensors at these levels, from 0, all be healthy?


@dataclass(frozen=True, order=True)
class Node:
    """Sorts by priority: fewest attacked, then highest level, then first made."""

    priority: tuple[int, int, int]
    level: int = field(compare=False)
    value: int = field(compare=False)
    kept: tuple[int, ...] = field(compare=False)  # the paper's set I


class GraphSearch:
    def __init__(
        self, levels: int, max_attacked: int, test: Test, trusted: Collection[int] = ()
    ) -> None:
        self._levels, self._max_attacked = levels, max_attacked
        self._test, self._trusted = test, trusted
        self._made = count()
        self.frontier = [self._node(0, 1, ())]
        self.explored: list[Node] = []
        self.repo: list[Node] = []
        self.solution: tuple[int, ...] | None = None

    def __iter__(self) -> Iterator[Node]:
        """Algorithm 1. Yields after each iteration, and ends with `solution` set or failure."""
        # The (level, value) of the nodes in frontier or explored: equivalent nodes share it.
        active = {(0, 1)}
        while self.frontier or self.repo:
            if not self.frontier:
                self.frontier.append(heappop(self.repo))
                self.explored.clear()
                active = {(self.frontier[0].level, self.frontier[0].value)}
            node = heappop(self.frontier)
            self.explored.append(node)
            if node.level == self._levels:
                self.solution = node.kept
                yield node
                return
            for child in self._children(node):
                if child.level - len(child.kept) > self._max_attacked:
                    continue
                if (child.level, child.value) in active:
                    heappush(self.repo, child)
                else:
                    heappush(self.frontier, child)
                    active.add((child.level, child.value))
            yield node

    def _children(self, parent: Node) -> Iterator[Node]:
        """Algorithm 2, for both values, less the child whose residual is 1."""
        kept = (*parent.kept, parent.level)
        if self._test(kept):
            yield self._node(parent.level + 1, 0, kept)
        if parent.level not in self._trusted:
            yield self._node(parent.level + 1, 1, parent.kept)

    def _node(self, level: int, value: int, kept: tuple[int, ...]) -> Node:
        return Node((level - len(kept), -level, next(self._made)), level, value, kept)


def pooled_test(O: Array, y: Array, rows: list[list[int]], noise: Array, epsilon: float) -> Test:
    """min ‖Y_I - O_I x‖ ≤ w̄_I + √ε, by a fresh fit. `rows` lists each level's rows of O and y."""
    sampled: Mask = np.isfinite(y)
    gaps = not sampled.all()

    def test(kept: tuple[int, ...]) -> bool:
        I = [row for level in kept for row in rows[level]]
        O_I, Y_I = O[I].reshape(-1, O.shape[2]), y[I].ravel()
        if gaps:
            O_I, Y_I = O_I[sampled[I].ravel()], Y_I[sampled[I].ravel()]
        x = lstsq(O_I, Y_I, check_finite=False)[0]
        return bool(np.linalg.norm(Y_I - O_I @ x) <= np.linalg.norm(noise[I]) + epsilon**0.5)

    return test
