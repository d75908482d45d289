"""From a window of samples to a verdict, an estimate and its bound."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from math import isfinite
from numbers import Real
from operator import and_, or_

import numpy as np
from numpy.typing import ArrayLike

from sse_ros.core.arrays import Array, Mask, bounds, members, ones, selection, squares, whole
from sse_ros.core.batch import settle, suits
from sse_ros.core.bound import reach
from sse_ros.core.factors import Geometry
from sse_ros.core.fits import Fits
from sse_ros.core.guided import GuidedSearch
from sse_ros.core.hypotheses import Table
from sse_ros.core.limits import Cache, Deadline, Timeout
from sse_ros.core.model import InputResponse, Model, drift, observability, ownership, transition
from sse_ros.core.paper import GraphSearch, pooled_test
from sse_ros.core.result import Answer, Result, Status
from sse_ros.core.window import ROUNDING, Setup, Window

SEARCHES = ('guided', 'paper')
MAX_WINDOW = 2000
MAX_SIZE = 30_000_000  # rows × window × states: 240 MB


def check_size(model: Model, window: int) -> None:
    if (most := min(MAX_WINDOW, MAX_SIZE // model.C.size)) < window:
        raise ValueError(f'window: found {window}, expected at most {most} for this model')


class Solver:
    """Finds the fewest sensors whose removal leaves a window consistent, and the state.

    `noise_bound` is w̄, one number or one per row of C: a bound on the 2-norm of a row's noise over
    the window, process noise included. `trusted` sensors are never labelled attacked. `time_limit`
    is in seconds per window. A solver caches factors, so use it from one thread at a time.
    """

    def __init__(
        self,
        model: Model,
        window: int,
        noise_bound: ArrayLike,
        max_attacked: int,
        epsilon: float = 1e-5,
        trusted: Iterable[int] = (),
        search: str = 'guided',
        time_limit: float | None = None,
    ) -> None:
        rows = len(model.C)
        self.model = model
        self.window = whole('window', window, 1)
        check_size(model, self.window)
        self.noise_bound = bounds('noise_bound', noise_bound, rows)
        self.max_attacked = whole('max_attacked', max_attacked, 0)
        self.epsilon = float(bounds('epsilon', epsilon, 1)[0])
        is_trusted = selection('trusted', trusted, len(model.sensors))
        self.trusted = members(is_trusted)
        if search not in SEARCHES:
            raise ValueError(f'search: found {search!r}, expected {" or ".join(SEARCHES)}')
        self.search = search
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
            raise ValueError(f'time_limit: found {time_limit!r}, expected seconds or None')
        self.time_limit = time_limit

        self._O = observability(model, self.window)
        self.radius = self.noise_bound + (self.epsilon / rows) ** 0.5  # per row
        if np.count_nonzero(exact := self.radius <= 1e-30):
            # With no tolerance at all, rounding is the only noise, and any small unit will do.
            self.radius[exact] = 1e-9 * np.sqrt(squares(self._O[exact]).sum(axis=1)) + 1e-30
        geometry = Geometry(self._O, self.radius)
        self._newest = transition(model, self.window).dot(geometry.basis)
        states = np.concatenate([self._newest, geometry.basis])
        self._setup = Setup(
            geometry, states, model.C, ownership(model), is_trusted, self.max_attacked, Cache()
        )
        self._radius_column = self.radius[:, None]
        self._drift = drift(model, self.window)
        self._response = InputResponse(model, self.window) if model.B.size else None
        self._hint: Mask | None = None

    def solve(self, Y: ArrayLike, U: ArrayLike | None = None) -> Result:
        """Y is (T, rows), oldest first, and not finite where a sample is missing.

        U is (T, inputs) or (T - 1, inputs): row t acts between samples t and t + 1.
        """
        return self._solve(Y, U, Deadline(self.time_limit))

    def solve_recorded(self, Ys: Sequence[Array], Us: Sequence[Array | None]) -> list[Result]:
        """As `solve` on each in turn, but quicker. Only this thread's work counts as time."""
        together = self.search == 'guided' and suits(len(Ys), *self._O.shape)
        settled = dict(self._settle(np.array(Ys), Us)) if together else {}
        return [
            settled.get(index) or self._solve(Y, U, Deadline(self.time_limit, in_cpu_time=True))
            for index, (Y, U) in enumerate(zip(Ys, Us, strict=True))
        ]

    def _settle(self, Y: Array, Us: Sequence[Array | None]) -> Iterator[tuple[int, Result]]:
        """The windows that need no search, by their index."""
        n, C, reads = len(self.model.A), self.model.C, self._O @ self._setup.geometry.basis
        forced = np.zeros((len(Y), self.window, n))
        found = None
        with np.errstate(all='ignore'), suppress(np.linalg.LinAlgError):
            if self._response:
                forced = np.array([self._forced(U) for U in Us])
            sampled = np.isfinite(Y).transpose(0, 2, 1)
            y = np.where(sampled, ((Y - forced @ C.T) / self.radius).transpose(0, 2, 1), 0)
            y[~np.isfinite(forced).all(axis=(1, 2))] = np.nan  # with no input, there is no verdict
            found = settle(self._setup, reads / self.radius[:, None, None], y, sampled)
        if not found:
            return
        states = found.z @ self._setup.states.T
        states[:, :n] += forced[found.indices, -1]
        error_bounds = found.reach + self._drift + ROUNDING * abs(states[:, :n])
        expected = (reads @ found.z.T).T + forced[found.indices] @ C.T
        for at, index in enumerate(found.indices):
            attacked = members(found.removed[at])
            yield index, Result(
                'attacked' if attacked else 'ok', attacked, (), (), True,
                states[at, :n], states[at, n:], error_bounds[at], 1, expected[at].copy,
            )  # fmt: skip

    def _solve(self, Y: ArrayLike, U: ArrayLike | None, deadline: Deadline) -> Result:
        Y = np.asarray(Y, dtype=float)
        if Y.shape != (shape := (self.window, len(self.model.C))):
            raise ValueError(f'Y: found shape {Y.shape}, expected {shape}')
        with np.errstate(over='ignore', invalid='ignore'):  # a reading may be 1e308
            forced = self._forced(U)
            y = Y.T if forced is None else (Y - forced.dot(self.model.C.T)).T
            scaled, sampled = np.divide(y, self._radius_column, order='C'), None
            if not isfinite(scaled.ravel().dot(ones(scaled.size))):
                sampled = np.isfinite(Y.T)
                count = np.count_nonzero(sampled)
                if not count or (forced is not None and not np.isfinite(forced).all()):
                    silent = members(~(self._setup.owns @ sampled.any(axis=1)))
                    return self._unexplained('no_data', silent, Answer())
                scaled[~sampled] = 0.0
                sampled = None if count == sampled.size else sampled
            window = Window(self._setup, scaled, sampled, deadline)
            table = Table(window, window.roles.spare)
            if self.search == 'paper':
                answer = self._paper(window, y)
            else:
                search = GuidedSearch(window, table, self._hint)
                answer, table = search.run(), search.table
            return self._conclude(window, table, answer, forced)

    def _forced(self, U: ArrayLike | None) -> Array | None:
        """(T, n): the part of the states that is due to the inputs."""
        T, m = self.window, self.model.B.shape[1]
        if U is None and self._response is None:
            return None
        inputs = np.empty((T, 0)) if U is None else np.asarray(U, dtype=float)
        if inputs.ndim == 1:
            inputs = inputs[:, None]
        if inputs.shape not in ((T, m), (T - 1, m)):
            found = 'none' if U is None else f'shape {inputs.shape}'
            raise ValueError(f'U: found {found}, expected ({T}, {m}), a column per column of B')
        return None if self._response is None else self._response(inputs[: T - 1])

    def _paper(self, window: Window, y: Array) -> Answer:
        heard = members(window.roles.heard)
        rows = [[r for r in self.model.sensors[i] if window.factors.present[r]] for i in heard]
        search = GraphSearch(
            len(heard),
            self.max_attacked,
            pooled_test(self._O, y, rows, self.noise_bound, self.epsilon),
            trusted={level for level, sensor in enumerate(heard) if sensor in self.trusted},
        )
        answer = Answer()
        with suppress(Timeout):
            for _ in search:
                answer.iterations += 1
                if search.solution is None:
                    window.deadline.check()
            # It returns its first full path, so only failure and an empty set are proof.
            answer.proven = search.solution is None or len(search.solution) == len(heard)
        if search.solution is not None:
            kept = np.zeros_like(window.roles.heard)
            kept[[heard[level] for level in search.solution]] = True
            unscaled = (self.radius / self.radius.max()) ** 2  # the paper's fit is unweighted
            answer.solved = window.fit(window.weights(kept[None]) * unscaled)
            answer.explanations = [0]
        return answer

    def _conclude(
        self, window: Window, table: Table, answer: Answer, forced: Array | None
    ) -> Result:
        if answer.solved is None:
            status: Status = 'inconsistent' if answer.proven else 'timeout'
            return self._unexplained(status, window.roles.silent, answer)
        fits, chosen, n = answer.solved.fits, answer.explanations, len(self.model.A)
        kept, attacked, suspects, unseen = fits.remember(
            'labels', tuple(chosen), lambda: self._label(fits, chosen, window.roles.heard)
        )
        self._hint = kept
        # With several explanations the estimate lies between them, and the bound reaches them all.
        z = answer.solved.z[chosen].mean(axis=0) if suspects else answer.solved.z[chosen[0]]
        states = self._setup.states.dot(z)
        state = states[:n]
        if forced is not None:
            state += forced[-1]
        bound = reach(window, table, kept, self._newest, z) + self._drift + ROUNDING * abs(state)
        if unseen is not None:
            states[unseen], bound[unseen[:n]] = np.nan, np.inf
        return Result(
            status='ambiguous' if suspects else 'attacked' if attacked else 'ok',
            attacked=attacked,
            suspects=suspects,
            silent=window.roles.silent,
            proven=answer.proven,
            state=state,
            initial_state=states[n:],
            error_bound=bound,
            iterations=answer.iterations,
            _expected=partial(self._expected, z, forced, fits, chosen),
        )

    def _label(
        self, fits: Fits, chosen: list[int], heard: Mask
    ) -> tuple[Mask, tuple[int, ...], tuple[int, ...], Mask | None]:
        """The sensors that all explanations keep, none and some, and the states that one misses."""
        each = [self._setup.owns.dot(fits.weights[index] > 0) for index in chosen]
        always, sometimes = reduce(and_, each), reduce(or_, each)
        unseen = None
        if fits.blind and (explanations := fits.take(chosen)).blind:
            unseen = np.isinf(explanations.width(self._setup.states)).any(axis=0)
        return always, members(heard & ~sometimes), members(sometimes & ~always), unseen

    def _unexplained(self, status: Status, silent: tuple[int, ...], answer: Answer) -> Result:
        bound = np.full(len(self.model.A), np.inf)
        return Result(status, (), (), silent, answer.proven, None, None, bound, answer.iterations)

    def _expected(self, z: Array, forced: Array | None, fits: Fits, chosen: list[int]) -> Array:
        basis = self._setup.geometry.basis
        expected = (self._O @ (basis @ z)).T
        if fits.blind:
            samples = self._O.reshape(-1, len(z)) @ basis
            unseen = np.isinf(fits.take(chosen).width(samples)).any(axis=0)
            expected[unseen.reshape(-1, self.window).T] = np.nan
        return expected if forced is None else expected + forced @ self.model.C.T
