"""Weighted least squares for many weightings of the rows at once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sse_ros.core.arrays import Array, squares
from sse_ros.core.factors import Factors
from sse_ros.core.limits import Item

RIDGE = 1e-14  # gets a batch's Cholesky past a singular Gram matrix, which is then redone by SVD
MAX_CONDITION = 1e8  # of a Gram matrix whose Cholesky factor is believed
RANK_CUT = 1e-14


@dataclass(eq=False)
class Fits:
    """All of a batch of fits that does not depend on the data. The first axis is the fit."""

    weights: Array  # (fits, rows)
    root: Array  # root rootᵀ is the pseudo-inverse of Σ weight Q_rᵀ Q_r
    null: Array  # a basis of what the fit cannot see, padded with zeros
    cut: Array  # singular values below this count as zero
    error: float  # about the worst fit's error in one pass, relative to the size of the data

    def __post_init__(self) -> None:
        self.total = self.weights.sum(axis=1)
        self.blind = bool(self.null.any())
        self.nbytes = 3 * self.weights.nbytes + 6 * self.root.nbytes  # with all that it remembers
        self._root_t = self.root.transpose(0, 2, 1)
        self._last: dict[str, tuple[Hashable, Any]] = {}

    @cached_property
    def by_column(self) -> tuple[Array, Array]:
        """`weights` and `root` with the fit as the last axis, which suits many small fits."""
        return self.weights.T.copy(), self.root.transpose(1, 2, 0).copy()

    def remember(self, name: str, key: Hashable, make: Callable[[], Item]) -> Item:
        """`make()`, unless the last call for this name had the same key, as it mostly has."""
        last = self._last.get(name)
        if last is None or last[0] != key:
            last = self._last[name] = key, make()
        return last[1]

    def take(self, which: Sequence[int]) -> 'Fits':
        parts = self.weights[which], self.root[which], self.null[which], self.cut[which]
        return Fits(*parts, self.error)

    def apply(self, gradient: Array) -> Array:
        """Each fit's pseudo-inverse times its gradient, in two steps that square no error."""
        return (gradient[:, None] @ self.root @ self._root_t)[:, 0]

    def width(self, functionals: Array) -> Array:
        """(fits, functionals): how far each moves as the fit's misfit grows by 1; inf if unseen."""
        width = np.sqrt(squares(functionals @ self.root)) * (1 + RIDGE * MAX_CONDITION)
        if self.blind:
            # A perturbation of the size of the cut turns the null space by about this much.
            noise = 10 * self.cut[:, None] * width
            width[np.sqrt(squares(functionals @ self.null)) > noise] = np.inf
        return width


def prepare(factors: Factors, weights: Array) -> Fits:
    """Factor the fit for each row of `weights`: by Cholesky where that is safe, else by SVD."""
    n = factors.stack.shape[1]
    if len(weights) > 1:
        gram = (weights @ factors.grams).reshape(-1, n, n)
    else:
        used = weights[0] > 0
        stack = factors.Q[used]
        stack *= np.sqrt(weights[0, used])[:, None, None]
        stack = stack.reshape(-1, n)
        gram = (stack.T @ stack)[None]
    diagonal = np.einsum('hii->hi', gram)
    trace = diagonal.sum(axis=1)
    ridge = RIDGE if len(weights) > 1 else 0.0
    diagonal += ridge * trace[:, None] + 1e-200
    root = _inverse_root(gram)
    spread = squares(root).sum(axis=1)
    cut = RANK_CUT * np.sqrt(weights @ factors.gain)
    null = np.zeros(root.shape)
    safe = (trace * spread <= MAX_CONDITION) & (trace > 0)
    if not safe.all():
        root[~safe], null[~safe] = _by_svd(factors, weights[~safe], cut[~safe])
        spread = squares(root).sum(axis=1)
    condition = float((trace * spread).max())
    error = ridge * min(condition, MAX_CONDITION) + 1e-15 * condition**0.5
    return Fits(weights, root, null, cut, error)


def join(parts: Sequence[Fits]) -> Fits:
    weights, root, null, cut = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ('weights', 'root', 'null', 'cut')
    )
    return Fits(weights, root, null, cut, max(part.error for part in parts))


def _inverse_root(gram: Array) -> Array:
    """L⁻ᵀ for each gram = L Lᵀ; NaN where there is none."""
    if len(gram) == 1:
        upper, failed = dpotrf(gram[0])
        return np.full_like(gram, np.nan) if failed else dtrtri(upper)[0][None]
    try:
        return np.linalg.inv(np.linalg.cholesky(gram).transpose(0, 2, 1))
    except np.linalg.LinAlgError:
        return np.full_like(gram, np.nan)


def _by_svd(factors: Factors, weights: Array, cut: Array) -> tuple[Array, Array]:
    n = factors.stack.shape[1]
    # Only rows with weight enter, each fit's own, so that small sets stay cheap.
    rows = np.argsort(weights == 0, axis=1)[:, : max(1, (weights > 0).sum(axis=1).max())]
    share = np.sqrt(np.take_along_axis(weights, rows, axis=1))
    stacks = (factors.Q[rows] * share[:, :, None, None]).reshape(len(weights), -1, n)
    stacks *= factors.scale
    _, found, Vt = np.linalg.svd(stacks, full_matrices=stacks.shape[1] < n)
    sizes = np.zeros((len(weights), 1, n))
    sizes[:, 0, : found.shape[1]] = found
    seen = sizes > cut[:, None, None]
    V = Vt.transpose(0, 2, 1) * factors.scale[:, None]
    return V * (seen / np.where(seen, sizes, 1.0)), V * ~seen
