"""One window of samples, and the test of whether a set of sensors can all be honest in it.

A set is consistent if one state keeps every row of it within that row's radius. Everything here is
in units of the radii, so a row is inside when its misfit, the squared residual, is at most 1.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask, squares
from sse_ros.core.factors import Factors, Geometry
from sse_ros.core.fits import Fits, join, prepare
from sse_ros.core.limits import Cache, Deadline
from sse_ros.core.minimax import find_conflict

ROUNDING = 1e-13  # of the size of the data, granted to every radius
RANGE = 1e12  # radii; a double cannot hold a much larger reading to within its noise bound
CHUNK = 100_000  # numbers that are factored between two looks at the clock


@dataclass(frozen=True, eq=False)
class Setup:
    """What all windows of one solver share."""

    geometry: Geometry
    states: Array  # the states at the newest and then the oldest sample, as functionals of z
    owns: Mask  # (sensors, rows)
    kinds: Array  # per sensor: equal for sensors that read the same states
    trusted: Mask
    max_attacked: int
    cache: Cache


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
        self._gaps = b'' if sampled is None else np.packbits(sampled).tobytes()
        self.factors: Factors = (
            setup.geometry.full
            if sampled is None
            else setup.cache.get(self._gaps, lambda: setup.geometry.with_gaps(sampled))
        )
        self._energy = squares(y)
        self._size = float(self._energy.max()) ** 0.5
        wild = self._drop_wild(y) if self._size > RANGE else None
        U = self.factors.U
        inside = y[:, None] @ U
        self._c = inside[:, 0]
        self._floor = squares(y - (inside @ U.transpose(0, 2, 1))[:, 0])
        self._slopes = (inside @ self.factors.Q)[:, 0]
        broken = np.sqrt(self._floor) > 1 + ROUNDING * np.sqrt(self._energy)
        # Sensors that the model alone refutes are attacked, with no search.
        self.screened: Mask = setup.owns @ (broken if wild is None else broken | wild)
        self.heard: Mask = setup.owns @ self.factors.present
        self.standing: Mask = self.heard & ~self.screened
        self.free: Mask = self.standing & ~setup.trusted  # those that a search may remove
        self.spare = setup.max_attacked - np.count_nonzero(self.screened)

    def _drop_wild(self, y: Array) -> Mask:
        """Zero the rows that are out of range, unless an honest sensor is about as large."""
        setup = self.setup
        sizes = np.sqrt(np.where(setup.owns, self._energy, 0).max(axis=1))
        honest = np.append(np.sort(sizes)[: -setup.max_attacked or None], sizes[setup.trusted])
        ceiling = min(max(RANGE, 1e3 * honest.max(initial=0)), 1e100)
        wild = self._energy > ceiling**2
        y[wild] = self._energy[wild] = 0.0
        self._size = float(self._energy.max()) ** 0.5
        return wild

    def weights(self, sensors: Array) -> Array:
        """Weights per row from weights, or a mask, per sensor."""
        return (sensors.astype(float) @ self.setup.owns) * self.factors.present

    def cached(self, key: Hashable) -> bool:
        return (self._gaps, key) in self.setup.cache

    def fit_sets(self, key: Hashable, sets: Callable[[], Mask]) -> Solved:
        """Fit each set of kept sensors. The factors serve later windows with the same `key`."""
        cache = self.setup.cache

        def chunk(weights: Array) -> Fits:
            self.deadline.check()
            return prepare(self.factors, weights)

        def build() -> Fits:
            weights = self.weights(sets())
            step = max(1, CHUNK // self.factors.cost)
            if len(weights) <= step:
                return prepare(self.factors, weights)
            # Cached one by one, so that a window that runs out of time helps the next.
            return join([
                cache.get((self._gaps, key, at), lambda at=at: chunk(weights[at : at + step]))  # type: ignore[misc]
                for at in range(0, len(weights), step)
            ])  # fmt: skip

        return self._solve(cache.get((self._gaps, key), build))

    def fit_set(self, kept: Mask) -> Solved:
        return self.fit_sets(kept.tobytes(), lambda: kept[None])

    def fit(self, weights: Array) -> Solved:
        """Fit each row of `weights`, which are not expected again."""
        return self._solve(prepare(self.factors, weights))

    def residual(self, z: Array) -> Array:
        """(..., rows, rank). Formed outright, since yᵀy - zᵀz cancels at map coordinates."""
        return self._c - (z @ self.factors.stack.T).reshape(*z.shape[:-1], *self._c.shape)

    def _solve(self, fits: Fits) -> Solved:
        z = fits.apply(fits.weights @ self._slopes)
        residual = self.residual(z)
        # Where rounding would show, refine to full precision. Each pass gains as many digits again.
        error = fits.error if fits.error * self._size > 1e-7 else 0.0
        while error > 1e-15:
            pull = (residual * fits.weights[:, :, None]).reshape(len(z), -1)
            z = z + fits.apply(pull @ self.factors.stack)
            residual = self.residual(z)
            error *= min(1e3 * fits.error, 0.05)
        misfit = squares(residual) + self._floor
        limit = (1 + 1e-9 + ROUNDING * np.sqrt(np.sign(fits.weights) @ self._energy)) ** 2
        room = limit * fits.total - np.einsum('hr,hr->h', misfit, fits.weights)
        return Solved(fits, z, misfit, limit, room)

    def consistent(self, solved: Solved, candidates: list[int]) -> list[int]:
        """Those of the `candidates`, which are sets in `solved`, that are consistent."""
        found: list[int] = []
        undecided: list[int] = []
        for index in candidates:
            if solved.room[index] >= 0:
                worst = (solved.misfit[index] * solved.fits.weights[index]).max()
                (found if worst <= solved.limit[index] else undecided).append(index)
        while undecided:
            index = undecided.pop()
            certificate = self._settle(solved, index)
            if certificate is None:
                found.append(index)
            elif len(undecided) > 2:
                # The same weights refute most other sets that keep the rows in conflict.
                weights = solved.fits.weights[undecided] * (certificate + 1e-6)
                step = max(1, CHUNK // self.factors.cost)
                refuted: list[bool] = []
                for at in range(0, len(weights), step):
                    self.deadline.check()
                    refuted.extend(self.fit(weights[at : at + step]).room < 0)
                undecided = [i for i, out in zip(undecided, refuted, strict=True) if not out]
        return found

    def _settle(self, solved: Solved, index: int) -> Array | None:
        """Weights per row that refute a set, or None if it is consistent."""
        rows = solved.fits.weights[index] > 0
        Q = self.factors.Q[rows]
        whitened = (Q.reshape(-1, Q.shape[2]) @ solved.fits.root[index]).reshape(Q.shape)
        residual = self.residual(solved.z[index])[rows]
        found = find_conflict(
            whitened, residual, self._floor[rows], solved.limit[index], self.deadline
        )
        if found is None:
            return None
        certificate = np.zeros(len(rows))
        certificate[rows] = found
        return certificate
