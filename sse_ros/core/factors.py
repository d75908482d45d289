"""Factor each row once, so that no later fit touches the T×n blocks again.

Row r's block, divided by its radius, is U_r F_r with orthonormal U_r of the block's numerical
rank. With x = basis @ z and Q_r = F_r @ basis, the misfit of the row's samples y is

    ‖y - U_r Q_r z‖² = ‖U_rᵀ y - Q_r z‖² + ‖y - U_r U_rᵀ y‖²

and the last term, the floor, does not depend on the state. A row whose floor passes its radius
contradicts the model by itself. The basis makes the stack of all Q_r orthonormal.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqp3, dgeqrf, dorgqr, dsyevd

from sse_ros.core.arrays import Array, Mask, squares, upper

EPS = np.finfo(float).eps
SKETCH = 32  # the rank that is tried first for a large block
FAINT = 1e-7  # of a row of Q, where the whole stack has columns of length 1
STRETCH = 1e3  # the basis magnifies weak directions, and their rounding, by no more than this


class Factors:
    """The factors of all rows for one pattern of missing samples."""

    def __init__(self, U: Array, Q: Array, scale: Array, present: Mask) -> None:
        self.U = U  # (rows, T, rank)
        self.Ut = U.transpose(0, 2, 1)
        self.Q = Q  # (rows, rank, n)
        self.stack = Q.reshape(-1, Q.shape[2])
        self.scale = scale  # Q * scale is F but for a rotation: rank is decided there
        columns = np.einsum('rkn,rkn->rn', Q, Q)
        self.trace, self.gain = columns.sum(axis=1), columns.dot(scale * scale)  # ‖Q_r‖², ‖F_r‖²
        self.present = present  # rows with a sample
        self.cost = len(self.stack) + Q.shape[2] ** 2  # numbers that one fit in a batch touches
        self.nbytes = U.nbytes + Q.nbytes * (1 + Q.shape[2] // Q.shape[1])

    @cached_property
    def faint(self) -> Mask:
        """(rows, rank): the parts of a reading that only an enormous state could move."""
        return squares(self.Q) < FAINT**2

    @cached_property
    def grams(self) -> Array:
        """Q_rᵀ Q_r for each row, flattened."""
        return (self.Q.transpose(0, 2, 1) @ self.Q).reshape(len(self.Q), -1)


class Geometry:
    """The observability blocks in units of each row's radius, in a basis that conditions them."""

    def __init__(self, O: Array, radius: Array) -> None:
        self._O, self._radius = O, radius
        # Equal columns first, so that rank decisions do not depend on the units of the states.
        columns = np.sqrt(radius**-2.0 @ np.einsum('rtn,rtn->rn', O, O))
        self._columns = np.where(columns > 0, columns, 1.0)
        U, F = _factor(self._scaled(slice(None)))
        stack = F.reshape(-1, O.shape[2])
        # Any rotation is a sound basis, so the Gram matrix may blur the directions below STRETCH.
        energy, turn, _ = dsyevd(stack.T.dot(stack))
        scale = np.sqrt(np.maximum(energy, max(energy[-1], 1.0) / STRETCH**2))
        self._turn = turn / scale
        self.basis = self._turn / self._columns[:, None]
        self.full = Factors(U, F @ self._turn, scale, np.ones(len(O), bool))

    def with_gaps(self, sampled: Mask) -> Factors:
        """The factors where only `sampled` (rows, T) is known. Whole rows keep theirs."""
        rows = ~sampled.all(axis=1)
        U, Q = self.full.U.copy(), self.full.Q.copy()
        left, F = _factor(self._scaled(rows) * sampled[rows, :, None])
        rank = min(U.shape[2], left.shape[2])  # fewer samples span no more than all of them
        U[rows] = Q[rows] = 0.0
        U[rows, :, :rank], Q[rows, :rank] = left[:, :, :rank], F[:, :rank] @ self._turn
        return Factors(U, Q, self.full.scale, sampled.any(axis=1))

    def _scaled(self, rows: Mask | slice) -> Array:
        return self._O[rows] / (self._radius[rows, None, None] * self._columns)


def _factor(blocks: Array) -> tuple[Array, Array]:
    """U and F of each block, padded with zeros to the largest rank among them."""
    _, T, n = blocks.shape
    tolerance = 2 * EPS * np.sqrt(max(T, n))
    if min(T, n) > 2 * SKETCH:
        # Long windows have far lower rank than size: find the range first, and check it after.
        sketch = blocks @ np.random.default_rng(0).standard_normal((n, SKETCH))
        span = np.stack([dorgqr(*dgeqrf(block)[:2])[0] for block in sketch])
        U, F = _reveal(span.transpose(0, 2, 1) @ blocks, tolerance)
        if F.shape[1] <= SKETCH - 6:
            return span @ U, F
    return _reveal(blocks, tolerance)


def _reveal(blocks: Array, tolerance: float) -> tuple[Array, Array]:
    """QR with pivoting, which shows the rank as an SVD does, in a fifth of the time.

    The rank is read from the whole rows of R, so all that is dropped is known to be small.
    """
    count, T, n = blocks.shape
    packed, pivots, reflectors, *_ = zip(*map(dgeqp3, blocks), strict=True)
    R = np.array([block[:n] for block in packed]) * upper(min(T, n), n)
    sizes = np.maximum.accumulate(squares(R)[:, ::-1], axis=1)[:, ::-1]
    real = sizes > tolerance**2 * sizes[:, :1]
    rank = max(1, real.sum(axis=1).max())
    U = [dorgqr(a[:, :rank], tau[:rank])[0] for a, tau in zip(packed, reflectors, strict=True)]
    F, real = np.empty((count, rank, n)), real[:, :rank]
    F[np.arange(count)[:, None], :, np.array(pivots) - 1] = R[:, :rank].transpose(0, 2, 1)
    return np.array(U) * real[:, None], F * real[:, :, None]
