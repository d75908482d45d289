"""One window of samples, and the test of whether a set of sensors can all be healthy in it.

A set is consistent if one state keeps every row of it within that row's radius. Everything here is
in units of the radii, so a row is inside when its misfit, the squared residual, is at most 1.
That implies the paper's pooled test, so its Proposition 1 carries over.

A weighted fit gives a feasible state, with every row inside, or a certificate that no state has
them all inside. Least squares nearly always decides, and otherwise minimax.py adjusts the weights.
Only a certificate flags a sensor.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from sse_ros.core.arrays import Array, Mask, members, ones, squares
from sse_ros.core.factors import FAINT, Factors, Geometry
from sse_ros.core.fits import Fits, join, prepare
from sse_ros.core.limits import Cache, Deadline
from sse_ros.core.minimax import find_conflict

ROUNDING = 1e-13  # of the size of the data, granted to every radius
LEAST_LIMIT = (1 + ROUNDING * 1e6) ** 2  # 1e-7 of a radius; it serves all smaller data too
PRECISION = 1e-7  # radii; a fit that may be further off than this is refined
RANGE = 1e12  # radii; a double cannot hold a much larger reading to within its noise bound
CHUNK = 100_000  # numbers that are factored between two looks at the clock


@dataclass(eq=False)
class Setup:
    """What all windows of one solver share."""

    geometry: Geometry
    states: Array  # the states at the newest and then the oldest sample, as functionals of z
    C: Array
    owns: Mask  # (sensors, rows)
    trusted: Mask
    max_attacked: int
    cache: Cache

    @cached_property
    def alike(self) -> Array:
        """The sensors, with those that read the same states side by side."""
        return np.lexsort(self.owns.dot(self.C != 0).T[::-1])


class Roles:
    """Where each sensor stands before the search."""

    def __init__(self, setup: Setup, present: Mask, broken: Mask) -> None:
        screened = setup.owns.dot(broken)  # refuted by the model alone: attacked, with no search
        self.heard: Mask = setup.owns.dot(present)
        self.standing: Mask = self.heard & ~screened
        self.free: Mask = self.standing & ~setup.trusted  # those that a search may remove
        self.free_count = len(members(self.free))
        self.silent = members(~self.heard)
        # How many more may be attacked; negative if the screen alone leaves no explanation.
        self.spare = setup.max_attacked - len(members(screened))
        if screened.dot(setup.trusted):
            self.spare = -1
        self.nbytes = 3 * screened.nbytes


class Solved(NamedTuple):
    """A batch of fits to one window."""

    fits: Fits
    z: Array  # (fits, n)
    misfit: Array  # (fits, rows), of the rows left out too
    limit: Array  # per fit: 1, plus rounding
    room: Array  # per fit: Σ weight (limit - misfit). Below 0, it is a certificate of conflict


class Window:
    def __init__(self, setup: Setup, y: Array, sampled: Mask | None, deadline: Deadline) -> None:
        """`y` is (rows, T), in radii, and zero where `sampled` is false; None means no gaps."""
        self.setup, self.deadline = setup, deadline
        self.factors: Factors = setup.geometry.full
        self._gaps = b''
        if sampled is not None:
            self._gaps = np.packbits(sampled).tobytes()
            self.factors = setup.cache.get(self._gaps, lambda: setup.geometry.with_gaps(sampled))
        self._energy = squares(y)
        self._size = sum(self._energy.tolist()) ** 0.5
        wild = self._drop_wild(y) if self._size > RANGE else None
        y = y[:, None]
        inside = y @ self.factors.U
        self._c = inside[:, 0]
        self._floor = squares((y - inside @ self.factors.Ut)[:, 0])
        self._slopes = (inside @ self.factors.Q)[:, 0]
        broken = self._floor > (_limit(self._energy) if self._size > 1e6 else LEAST_LIMIT)
        if wild is not None:
            broken |= wild
        self.key = 'roles', self.factors.present.tobytes(), broken.tobytes()
        self.roles = setup.cache.get(self.key, lambda: Roles(setup, self.factors.present, broken))

    def _drop_wild(self, y: Array) -> Mask:
        """Zero the rows that are out of range, unless a healthy sensor is about as large."""
        setup = self.setup
        sizes = np.sqrt(np.where(setup.owns, self._energy, 0).max(axis=1))
        healthy = np.append(np.sort(sizes)[: -setup.max_attacked or None], sizes[setup.trusted])
        ceiling = min(max(RANGE, 1e3 * healthy.max(initial=0)), 1e100)
        wild = self._energy > ceiling**2
        y[wild] = self._energy[wild] = 0.0
        self._size = float(self._energy.sum()) ** 0.5
        return wild

    def weights(self, sensors: Array) -> Array:
        """Weights per row from weights, or a mask, per sensor."""
        return sensors.astype(float).dot(self.setup.owns) * self.factors.present

    def prepared(self, key: Hashable) -> bool:
        return (self._gaps, key) in self.setup.cache

    def prepare(self, key: Hashable, sets: Callable[[], Mask]) -> Fits:
        """Factor the fit of each set of kept sensors, once for all windows with this `key`."""
        return self.setup.cache.get((self._gaps, key), lambda: self._prepare(key, sets()))

    def _prepare(self, key: Hashable, sets: Mask) -> Fits:
        chunks = self._chunks(self.weights(sets))
        if len(chunks) == 1:
            return prepare(self.factors, chunks[0])
        parts = []
        for index, chunk in enumerate(chunks):
            # Cached one by one, so that a window that runs out of time helps the next.
            self.deadline.check()
            make = partial(prepare, self.factors, chunk)
            parts.append(self.setup.cache.get((self._gaps, key, index), make))
        return join(parts)

    def _chunks(self, weights: Array) -> list[Array]:
        step = max(1, CHUNK // self.factors.cost)
        return [weights[at : at + step] for at in range(0, len(weights), step)]

    def fit_set(self, kept: Mask) -> Solved:
        return self.solve(self.prepare(kept.tobytes(), lambda: kept[None]))

    def fit(self, weights: Array) -> Solved:
        """Fit each row of `weights`, which are not expected again."""
        return self.solve(prepare(self.factors, weights))

    def residual(self, z: Array) -> Array:
        """(fits, rows, rank). Formed outright, since yᵀy - zᵀz cancels at map coordinates."""
        return self._c - z.dot(self.factors.stack.T).reshape(len(z), *self._c.shape)

    def strained(self) -> Mask:
        """The sensors that no state of about the data's size can suit. A guess, and no proof."""
        faint = squares(self._c * self.factors.faint) + self._floor
        return self.setup.owns @ (faint > (1 + FAINT * self._size) ** 2)

    def reweigh(self, weights: Array, residual: Array) -> tuple[Array, Array]:
        """The residual and the misfit of one fit, from another's: quick, and fit only for ranking.

        Each step starts from the last residual, so it corrects the last one's rounding.
        """
        scale = np.sqrt(weights)[:, None]
        stack = (self.factors.Q * scale[:, None]).reshape(self.factors.stack.shape)
        gram = stack.T.dot(stack)
        gram.flat[:: len(gram) + 1] += 1e-14 * gram.trace()  # for a state that no row sees
        _, step, failed = dposv(gram, (residual * scale).ravel().dot(stack))
        if not failed:
            residual = residual - self.factors.stack.dot(step).reshape(residual.shape)
        return residual, squares(residual) + self._floor

    def plausible(self, fits: Fits) -> Mask:
        """False for the sets that yᵀy - zᵀz refutes by more than it can be off: a cheap sieve."""
        weights, root = fits.by_column
        excess = self._energy * (1 - 1e-12 - 1e3 * fits.error) - 1.001
        half = np.einsum('ih,ijh->jh', self._slopes.T.dot(weights), root)
        return excess.dot(weights) <= ones(len(half)).dot(half * half)

    def solve(self, fits: Fits) -> Solved:
        z = fits.apply(fits.weights.dot(self._slopes))
        residual = self.residual(z)
        if fits.error * self._size > PRECISION:
            z, residual = self._refine(fits, z, residual)
        misfit = squares(residual) + self._floor
        limit = LEAST_LIMIT * ones(len(z))
        if self._size > 1e6:
            limit = _limit((fits.weights > 0) @ self._energy)
        room = limit * fits.total - (misfit * fits.weights).dot(ones(len(self._floor)))
        return Solved(fits, z, misfit, limit, room)

    def _refine(self, fits: Fits, z: Array, residual: Array) -> tuple[Array, Array]:
        """Each pass gains as many digits again, while the steps shrink."""
        error, last, going = fits.error, np.full(len(z), np.inf), np.ones(len(z), bool)
        while error > 1e-15:
            pull = (residual * fits.weights[:, :, None]).reshape(len(z), self._c.size)
            step = (pull.dot(self.factors.stack)[:, None] @ fits.root)[:, 0]  # in radii
            size = squares(step)
            going &= size < last / 16
            if not np.count_nonzero(going) or max(size.tolist()) < (PRECISION / 100) ** 2:
                break
            z, last = z + (fits.root @ step[:, :, None])[:, :, 0], size
            residual = self.residual(z)
            error *= min(1e3 * fits.error, 0.05)
            if max(size.tolist()) < PRECISION**2:
                break
        return z, residual

    def consistent(self, solved: Solved, candidates: range) -> list[int]:
        """Those of the `candidates`, which are sets in `solved`, that are consistent."""
        found: list[int] = []
        undecided: list[int] = []
        for index in candidates:
            if solved.room[index] >= 0:
                worst = max((solved.misfit[index] * solved.fits.weights[index]).tolist())
                (found if worst <= solved.limit[index] else undecided).append(index)
        while undecided:
            index = undecided.pop()
            certificate = self._settle(solved, index)
            if certificate is None:
                found.append(index)
            elif len(undecided) > 2:
                # The same weights refute most other sets that keep the rows in conflict.
                refuted: list[bool] = []
                for chunk in self._chunks(solved.fits.weights[undecided] * (certificate + 1e-6)):
                    self.deadline.check()
                    refuted.extend(self.fit(chunk).room < 0)
                undecided = [i for i, out in zip(undecided, refuted, strict=True) if not out]
        return found

    def _settle(self, solved: Solved, index: int) -> Array | None:
        """Weights per row that refute a set, or None if it is consistent."""
        rows = solved.fits.weights[index] > 0
        Q = self.factors.Q[rows]
        whitened = (Q.reshape(-1, Q.shape[2]) @ solved.fits.root[index]).reshape(Q.shape)
        residual = self.residual(solved.z[index, None])[0, rows]
        found = find_conflict(
            whitened, residual, self._floor[rows], solved.limit[index], self.deadline
        )
        if found is None:
            return None
        certificate = np.zeros(len(rows))
        certificate[rows] = found
        return certificate


def _limit(energy: Array) -> Array:
    """The misfit that rounding makes of 1, for data of this squared size."""
    return np.maximum((1 + ROUNDING * np.sqrt(energy)) ** 2, LEAST_LIMIT)
