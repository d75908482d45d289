"""The guided search: the paper's graph with a sharper test, a better order and a proof.

At robot sizes one cached product fits every path through the graph, which settles everything.
Beyond them, a robust fit orders the levels so that the first dive ends at a feasible set, and the
graph is only walked when it does not. Each removed sensor that fits is then given back. The answer
is proven if the removed sensors conflict with disjoint groups of the kept ones, or if the sets of
its size are few enough to try.
"""

from itertools import pairwise

import numpy as np

from sse_ros.core.arrays import Array, Mask, members, squares
from sse_ros.core.hypotheses import Table, deal
from sse_ros.core.limits import Timeout
from sse_ros.core.paper import GraphSearch
from sse_ros.core.result import Answer
from sse_ros.core.window import Solved, Window

# A row's weight is its misfit to the power of minus these: ℓ1 first, which has no false minimum,
# and then penalties that let go of the outliers altogether.
REWEIGHTING = (0.5,) * 3 + (0.75,) * 2 + (1.0,) * 8 + (2.0,) * 4


def _lower_quartile(values: Array) -> float:
    """np.quantile takes as long as a whole fit."""
    ordered, (below, share) = sorted(values.tolist()), divmod(len(values) - 1, 4)
    return ordered[below] + share / 4 * (ordered[below + (share > 0)] - ordered[below])


class GuidedSearch:
    def __init__(self, window: Window, table: Table, hint: Mask | None) -> None:
        """`table` is that of all removals within s̄, and `hint` the sensors kept last time."""
        self._window, self._hint = window, hint
        self.table = table  # the search may narrow it, and it still holds a set of healthy sensors
        self._answer = Answer()

    def run(self) -> Answer:
        window, table, answer = self._window, self.table, self._answer
        if window.roles.spare < 0:
            answer.proven = True
            return answer
        try:
            # Under a time limit, have an answer in hand before factoring a large table.
            hurried = window.deadline.limited and table.slow
            if table.affordable and not (hurried or table.last_resort):
                self._enumerate(table)
            else:
                self._search()
        except Timeout:
            answer.proven = False
        return answer

    def _enumerate(self, table: Table) -> None:
        """Find every smallest explanation in the table, or that it holds none."""
        solved, starts = table.solve()
        self._answer.iterations += 1
        for start, end in pairwise(starts):
            if found := self._window.consistent(solved, range(start, end)):
                self._answer.solved, self._answer.explanations = solved, found
                break
        self._answer.proven = True

    def _search(self) -> None:
        window, answer = self._window, self._answer
        kept = self._dive()
        if kept is not None and (kept == window.roles.standing).all():
            answer.proven = True
        elif self.table.affordable:
            if kept is not None and self.table.last_resort and self._convicted(kept):
                answer.proven, self.table = True, Table(window, window.roles.spare, kept)
            else:
                self._enumerate(self.table)
        elif kept is None or self._alone(kept):
            answer.proven = True
        elif (table := Table(window, int((window.roles.standing & ~kept).sum()))).affordable:
            self._enumerate(table)

    def _offer(self, kept: Mask) -> bool:
        return self._accept(self._window.fit_set(kept))

    def _accept(self, solved: Solved) -> bool:
        """Test a fitted set, and make it the answer so far if it is consistent."""
        self._answer.iterations += 1
        if consistent := bool(self._window.consistent(solved, range(1))):
            self._answer.solved, self._answer.explanations = solved, [0]
        return consistent

    def _dive(self) -> Mask | None:
        """A feasible set that can give no sensor back. None only if there is none or a table."""
        window = self._window
        # The guesses, cheapest first: wild sensors, none, the last window's, a robust fit's.
        if (kept := self._without(window.strained())) is not None:
            solved = window.fit_set(kept)
            removed = window.roles.standing & ~kept
            if self._out_of_reach(solved)[removed].all() and self._accept(solved):
                return kept
        everyone = window.fit_set(window.roles.standing)
        if self._accept(everyone):
            return window.roles.standing
        kept = None if self._hint is None else self._without(~self._hint)
        if kept is not None and self._offer(kept):
            return self._give_back(kept)
        misfit = self._robust_fit(everyone)
        ranked = [i for i in np.argsort(misfit, kind='stable') if window.roles.free[i]]
        outliers = int((misfit[window.roles.free] > 1).sum())
        kept = window.roles.standing.copy()
        kept[ranked[len(ranked) - min(outliers, window.roles.spare) :]] = False
        if self._offer(kept):
            return self._give_back(kept)
        return None if self.table.affordable else self._walk(ranked)

    def _without(self, attacked: Mask) -> Mask | None:
        """The sensors that a guess keeps, unless it removes none or too many."""
        roles = self._window.roles
        removed = roles.free & attacked
        return roles.standing & ~removed if 0 < np.count_nonzero(removed) <= roles.spare else None

    def _worst_rows(self, misfit: Array) -> Array:
        return (self._window.setup.owns * misfit).max(axis=1)

    def _robust_fit(self, everyone: Solved) -> Array:
        """Each sensor's misfit at a state that suits most of them."""
        window = self._window
        few = min(window.roles.spare, (int(window.roles.standing.sum()) - 1) // 2)
        residual, misfit = window.residual(everyone.z)[0], self._worst_rows(everyone.misfit[0])
        for power in REWEIGHTING:
            outliers = window.roles.standing & (misfit > 1)
            if np.count_nonzero(outliers) <= few and window.roles.free[outliers].all():
                break
            window.deadline.check()
            self._answer.iterations += 1
            excess = np.maximum(misfit, 1)
            excess = np.maximum(excess / _lower_quartile(excess[window.roles.standing]), 1)
            weights = np.where(window.roles.free, excess**-power, window.roles.standing)
            residual, rows = window.reweigh(window.weights(weights), residual)
            misfit = self._worst_rows(rows)
        return misfit

    def _walk(self, ranked: list[int]) -> Mask | None:
        """Algorithm 1 with the best sensors first and the per-row test. It is complete."""
        window = self._window
        base = window.roles.standing & ~window.roles.free
        order = np.array(ranked, dtype=int)
        inside = np.zeros_like(base)  # the sensors that the last feasible state suits

        def chosen(levels: tuple[int, ...]) -> Mask:
            kept = base.copy()
            kept[order[list(levels)]] = True
            return kept

        def test(levels: tuple[int, ...]) -> bool:
            kept = chosen(levels)
            if inside[kept].all():
                return True
            solved = window.fit(window.weights(kept[None]))
            if consistent := bool(window.consistent(solved, range(1))):
                inside[:] = self._worst_rows(solved.misfit[0]) <= solved.limit[0]
            return consistent

        search = GraphSearch(len(order), window.roles.spare, test)
        for _ in search:
            self._answer.iterations += 1
            window.deadline.check()
        if search.solution is None or not self._offer(chosen(search.solution)):
            return None
        return self._give_back(chosen(search.solution))

    def _give_back(self, kept: Mask) -> Mask:
        """Return to `kept`, the answer so far, each removed sensor that it has room for."""
        assert self._answer.solved is not None
        solved = self._answer.solved
        misfit = self._worst_rows(solved.misfit[0])
        removed = (self._window.roles.standing & ~kept & ~self._out_of_reach(solved)).nonzero()[0]
        batches = [removed[np.argsort(misfit[removed], kind='stable')]]
        while batches:
            batch = batches.pop()
            if not len(batch):
                break
            self._window.deadline.check()
            wider = kept.copy()
            wider[batch] = True
            if self._offer(wider):
                kept = wider
            elif len(batch) > 1:
                batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        return kept

    def _out_of_reach(self, solved: Solved) -> Mask:
        """The sensors that no state consistent with a fitted set comes within a radius of.

        Such states lie in an ellipsoid about the fit. Along a row's residual e, it can close
        the gap by at most its width in the direction Qᵀe / ‖e‖.
        """
        window = self._window
        residual = window.residual(solved.z)[0]
        size = np.sqrt(squares(residual))
        slopes = (residual[:, None] @ window.factors.Q)[:, 0] / np.maximum(size, 1)[:, None]
        reach = solved.fits.width(slopes)[0] * np.sqrt(solved.room[0] + 1e-12)
        return window.setup.owns @ (size - reach > solved.limit[0])

    def _alone(self, kept: Mask) -> bool:
        """Prove, by disjoint conflicts, that removing k sensors has no rival of k or fewer.

        Deal the kept sensors into k + 1 groups. If each removed sensor conflicts with a group of
        its own, a rival spends one removal on each pair and leaves the last group whole. If each
        conflicts with that group too, the rival removes them all.
        """
        k = len(members(self._window.roles.standing & ~kept))
        return self._all_conflict(kept, k + 1, np.append(np.arange(k), [k] * k))

    def _convicted(self, kept: Mask) -> bool:
        """Prove more: that every explanation within s̄, of any size, removes these sensors too.

        It leaves one of s̄ + 1 groups whole, so it cannot keep a sensor that conflicts with each.
        """
        roles = self._window.roles
        k = np.count_nonzero(roles.standing & ~kept)
        return self._all_conflict(kept, roles.spare + 1, np.arange(roles.spare + 1).repeat(k))

    def _all_conflict(self, kept: Mask, count: int, partners: Array) -> bool:
        """Deal `count` groups. The removed sensors take turns to join each of the `partners`."""
        window = self._window
        groups = deal(window, kept, count)
        if groups is None:
            return False
        sets, removed = groups[partners], (window.roles.standing & ~kept).nonzero()[0]
        sets[np.arange(len(sets)), np.resize(removed, len(sets))] = True
        fits = window.prepare(('sets', sets.tobytes()), lambda: sets)
        self._answer.iterations += 1
        if not (left := members(window.plausible(fits))):
            return True
        solved = window.solve(fits)
        return not any(window.consistent(solved, range(i, i + 1)) for i in left)
