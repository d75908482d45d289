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

from sse_ros.core.arrays import Array, Mask, ones, squares, upper

EPS = float(np.finfo(float).eps)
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
        columns = ones(Q.shape[1]) @ (Q * Q)
        self.trace = columns.dot(ones(len(scale)))  # ‖Q_r‖²
        self.gain = columns.dot(scale * scale)  # ‖F_r‖²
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
        blocks = O / radius[:, None, None]
        self._columns = np.sqrt(squares(blocks.reshape(-1, O.shape[2]).T))
        self._columns[self._columns == 0] = 1.0
        blocks /= self._columns
        U, F = _factor(blocks)
        stack = F.reshape(-1, O.shape[2])
        # Any rotation is a sound basis, so the Gram matrix may blur the directions below STRETCH.
        energy, turn, _ = dsyevd(stack.T.dot(stack))
        scale = np.sqrt(np.maximum(energy, max(energy[-1], 1.0) / STRETCH**2))
        self._turn = turn / scale
        self.basis = self._turn / self._columns[:, None]
        self.full = Factors(U, stack.dot(self._turn).reshape(F.shape), scale, radius > 0)

    def with_gaps(self, sampled: Mask) -> Factors:
        """The factors where only `sampled` (rows, T) is known. Whole rows keep theirs."""
        U, Q, T = self.full.U.copy(), self.full.Q.copy(), sampled.shape[1]
        counts = sampled.dot(ones(T))
        rows = (counts < T).nonzero()[0]
        gains = (sampled / self._radius[:, None]).take(rows, 0)
        left, F = _factor(self._O.take(rows, 0) * gains[:, :, None] / self._columns)
        rank = min(U.shape[2], left.shape[2])  # fewer samples span no more than all of them
        if rank < U.shape[2]:
            U[rows] = Q[rows] = 0.0
        U[rows, :, :rank], Q[rows, :rank] = left[:, :, :rank], F[:, :rank] @ self._turn
        return Factors(U, Q, self.full.scale, counts > 0)


def _factor(blocks: Array) -> tuple[Array, Array]:
    """U and F of each block, padded with zeros to the largest rank among them."""
    _, T, n = blocks.shape
    tolerance = 2 * EPS * max(T, n) ** 0.5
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
    _, T, n = blocks.shape
    # Each block in Fortran's order, so that LAPACK overwrites it: first with R, and then with U.
    packed = blocks.transpose(0, 2, 1).copy().transpose(0, 2, 1)
    reflectors = [dgeqp3(block, 3 * n + 3, 1)[2] for block in packed]
    sizes = squares(packed[:, :n] * upper(min(T, n), n))
    sizes = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]
    real = sizes > tolerance**2 * sizes[:, :1]
    rank = max(1, *map(sum, real.tolist()))
    packed = packed[:, :, :rank]
    for block, tau in zip(packed, reflectors, strict=True):
        dorgqr(block, tau[:rank], 3 * rank, 1)
    U = packed * real[:, None, :rank]
    return U, U.transpose(0, 2, 1) @ blocks
