"""Weighted least squares for many weightings of the rows at once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesdd, dlange, dpotrf, dtrtri

from sse_ros.core.arrays import Array, ones, squares, upper
from sse_ros.core.factors import Factors
from sse_ros.core.limits import Item

RIDGE = 1e-14  # gets a batch's Cholesky past a singular Gram matrix, which is then redone by QR
MAX_CONDITION = 1e8  # of a Gram matrix whose Cholesky factor is believed
RANK_CUT = 1e-14
SQUAT = 3  # a stack of no more than this many times n rows is rarely well conditioned


@dataclass(eq=False)
class Fits:
    """All of a batch of fits that does not depend on the data. The first axis is the fit."""

    weights: Array  # (fits, rows)
    root: Array  # root rootᵀ is the pseudo-inverse of Σ weight Q_rᵀ Q_r
    null: Array  # a basis of what the fit cannot see, padded with zeros
    cut: Array  # singular values below this count as zero
    error: float  # about the worst fit's error in one pass, relative to the size of the data

    def __post_init__(self) -> None:
        self.total = self.weights.dot(ones(self.weights.shape[1]))
        self.blind = bool(np.count_nonzero(self.null))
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
        at = np.array(which, int)
        weights, root, null, cut = (
            part.take(at, 0) for part in (self.weights, self.root, self.null, self.cut)
        )
        return Fits(weights, root, null, cut, self.error)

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
    """Factor the fit for each row of `weights`: by Cholesky where that is safe, else by QR."""
    _, rank, n = factors.Q.shape
    cut = RANK_CUT * np.sqrt(weights.dot(factors.gain))
    trace, ridge = weights.dot(factors.trace), 0.0
    if np.count_nonzero(weights) * rank <= SQUAT * n * len(weights):
        root, null = _by_qr(factors, weights, cut)
        condition = trace * _size(root)
    else:
        ridge = RIDGE if len(weights) > 1 else 0.0
        root = _by_cholesky(factors, weights, ridge * trace + 1e-200)
        null, condition = np.zeros(root.shape), trace * _size(root)
        safe = (condition <= MAX_CONDITION) & (trace > 0)
        if np.count_nonzero(safe) < len(safe):
            root[~safe], null[~safe] = _by_qr(factors, weights[~safe], cut[~safe])
            condition = trace * _size(root)
    worst = max(condition.tolist())
    return Fits(weights, root, null, cut, ridge * min(worst, MAX_CONDITION) + 1e-15 * worst**0.5)


def join(parts: Sequence[Fits]) -> Fits:
    weights, root, null, cut = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ('weights', 'root', 'null', 'cut')
    )
    return Fits(weights, root, null, cut, max(part.error for part in parts))


def _size(matrices: Array) -> Array:
    """Squared Frobenius norms."""
    return squares(matrices.reshape(len(matrices), -1))


def _by_cholesky(factors: Factors, weights: Array, ridge: Array) -> Array:
    """L⁻ᵀ for each fit's Gram matrix L Lᵀ; NaN where there is none."""
    n = factors.stack.shape[1]
    if len(weights) > 1:
        gram = weights.dot(factors.grams)
    else:
        stack = (factors.Q * np.sqrt(weights[0, :, None, None])).reshape(-1, n)
        gram = stack.T.dot(stack).reshape(1, -1)
    gram[:, :: n + 1] += ridge[:, None]
    gram = gram.reshape(-1, n, n)
    # LAPACK's routines for triangles, one call at a time, beat NumPy's batched general inverse.
    for matrix in gram.transpose(0, 2, 1):  # in Fortran's order, so that they work in place
        if dpotrf(matrix, 1, 1, 1)[1] or dtrtri(matrix, 1, 0, 1)[1]:  # lower, and overwrite
            matrix[:] = np.nan
    return gram


def _by_qr(factors: Factors, weights: Array, cut: Array) -> tuple[Array, Array]:
    """Roots and null spaces. Only a fit that may have a singular value at its cut needs an SVD."""
    count, (_, rank, n) = len(weights), factors.Q.shape
    # Only rows with weight enter, each fit's own, so that small sets stay cheap.
    fit, row = weights.nonzero()
    parts = factors.Q.take(row, 0) * (np.sqrt(weights[fit, row])[:, None, None] * factors.scale)
    stack = parts.reshape(-1, n)
    ends = accumulate(np.bincount(fit, minlength=count).tolist(), initial=0)
    root, null = np.zeros((count, n, n)), np.zeros((count, n, n))
    for index, (start, end) in enumerate(pairwise(ends)):
        own = stack[start * rank : end * rank]
        if len(own) >= n:
            own = dgeqrf(own, 32 * n)[0][:n] * upper(n, n)
            inverse, singular = dtrtri(own)
            # 1 / ‖R⁻¹‖ is at most the least singular value.
            if not singular and dlange('F', inverse) * cut[index] < 0.5:
                root[index] = inverse
                continue
        root[index], unseen = _by_svd(own, cut[index])
        null[index] = unseen * factors.scale[:, None]
    return root * factors.scale[:, None], null


def _by_svd(stack: Array, cut: float) -> tuple[Array, Array]:
    height, n = stack.shape
    sizes, Vt = np.zeros(n), np.eye(n)
    if height:
        _, sizes[:height], Vt, failed = dgesdd(stack, 1, height < n)
        if failed:
            raise np.linalg.LinAlgError('SVD did not converge')
    seen = sizes > cut
    return Vt.T * (seen / np.where(seen, sizes, 1.0)), Vt.T * ~seen
