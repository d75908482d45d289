"""Factor each row once, so that no later fit touches the T×n blocks again.

Row r's block, divided by its radius, is U_r F_r with orthonormal U_r of the block's numerical
rank. With x = basis @ z and Q_r = F_r @ basis, the misfit of the row's samples y is

    ‖y - U_r Q_r z‖² = ‖U_rᵀ y - Q_r z‖² + ‖y - U_r U_rᵀ y‖²

and the last term, the floor, does not depend on the state.
"""

from functools import cached_property

import numpy as np

from sse_ros.core.arrays import Array, Mask, squares

EPS = np.finfo(float).eps
SKETCH = 32  # the rank that is tried first for a large block
STRETCH = 1e3  # the basis magnifies weak directions, and their rounding, by no more than this


class Factors:
    """The factors of all rows for one pattern of missing samples."""

    def __init__(self, U: Array, Q: Array, scale: Array, present: Mask) -> None:
        self.U = U  # (rows, T, rank)
        self.Ut = U.transpose(0, 2, 1)
        self.Q = Q  # (rows, rank, n)
        self.stack = Q.reshape(-1, Q.shape[2])
        self.scale = scale  # Q * scale is F but for a rotation: rank is decided there
        self.gain = squares(Q * scale).sum(axis=1)  # ‖F_r‖²
        self.present = present  # rows with a sample
        self.cost = len(self.stack) + Q.shape[2] ** 2  # numbers that one fit in a batch touches
        self.nbytes = U.nbytes + Q.nbytes * (1 + Q.shape[2] // Q.shape[1])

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
        n = O.shape[2]
        _, sizes, Vt = np.linalg.svd(np.linalg.qr(F.reshape(-1, n), mode='r'))
        scale = np.maximum(np.pad(sizes, (0, n - len(sizes))), max(sizes[0], 1.0) / STRETCH)
        self._turn = Vt.T / scale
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
    span = None
    if min(T, n) > 2 * SKETCH:
        # Long windows have far lower rank than size: find the range first, and check it after.
        sketch = blocks @ np.random.default_rng(0).standard_normal((n, SKETCH))
        span = np.stack([np.linalg.qr(block)[0] for block in sketch])
        U, sizes, Vt = np.linalg.svd(span.transpose(0, 2, 1) @ blocks, full_matrices=False)
        if (sizes[:, -6] <= tolerance * sizes[:, 0]).all():
            U = span @ U
        else:
            span = None
    if span is None:
        U, sizes, Vt = np.linalg.svd(blocks, full_matrices=False)
    real = sizes > tolerance * sizes[:, :1]
    rank = max(1, real.sum(axis=1).max())
    real, sizes = real[:, :rank], sizes[:, :rank]
    return U[:, :, :rank] * real[:, None], (sizes * real)[:, :, None] * Vt[:, :rank]
