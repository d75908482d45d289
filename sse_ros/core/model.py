"""The linear system, and what it implies over a window of T samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sse_ros.core.arrays import Array, Mask, bounds, numbers, whole


class Model:
    """x(t+1) = A x(t) + B u(t) + v(t) and y(t) = C x(t) + e(t) + w(t).

    `sensors` lists the rows of C that belong to each sensor; by default each row is a sensor.
    `process_noise` bounds |v|, per state and step.
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        B: ArrayLike | None = None,
        sensors: Sequence[Sequence[int]] | None = None,
        process_noise: ArrayLike | None = None,
    ) -> None:
        self.A = np.atleast_2d(numbers('A', A))
        n = len(self.A)
        if self.A.shape != (n, n) or not n:
            raise ValueError(f'A: found shape {self.A.shape}, expected a square matrix')
        self.C = np.atleast_2d(numbers('C', C))
        rows = len(self.C)
        if self.C.shape != (rows, n) or not rows:
            raise ValueError(f'C: found shape {self.C.shape}, expected (rows, {n})')
        self.B = np.zeros((n, 0)) if B is None else _input_matrix(B, n)
        self.process_noise = bounds(
            'process_noise', 0.0 if process_noise is None else process_noise, n
        )
        self.sensors = _groups(sensors, rows)

    def window_noise(self, window: int, sample_noise: ArrayLike) -> Array:
        """w̄ per row, from a bound on each sample's noise and from the process noise.

        Sample t is off by at most its own noise plus the sum over k < t of |C Aᵏ| v̄.
        """
        own = bounds('sample_noise', sample_noise, len(self.C))
        steps = np.abs(observability(self, window)) @ self.process_noise
        return np.linalg.norm(own[:, None] + np.cumsum(steps, axis=1) - steps, axis=1)


def _input_matrix(B: ArrayLike, n: int) -> Array:
    matrix = numbers('B', B)
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1)
    if matrix.ndim != 2 or len(matrix) != n:
        raise ValueError(f'B: found shape {matrix.shape}, expected ({n}, inputs)')
    return matrix


def _groups(sensors: Sequence[Sequence[int]] | None, rows: int) -> tuple[tuple[int, ...], ...]:
    groups = tuple(
        tuple(whole('sensors', row, 0) for row in np.atleast_1d(group).tolist())
        for group in (range(rows) if sensors is None else sensors)
    )
    listed = sorted(row for group in groups for row in group)
    if listed != list(range(rows)) or not all(groups):
        raise ValueError(f'sensors: expected each of the {rows} rows of C in one sensor')
    return groups


def _powers(start: Array, A: Array, count: int) -> Array:
    """start, start A, start A², ... along the second axis."""
    powers = np.empty((len(start), count, len(A)))
    powers[:, 0] = start
    with np.errstate(over='ignore', invalid='ignore'):
        for step in range(1, count):
            powers[:, step] = start = start.dot(A)
    if not _moderate(powers):
        for step in range(count):
            if not _moderate(powers[:, step]):
                raise ValueError(f'window: the model passes 1e100 in {step} steps, expected fewer')
    return powers


def _moderate(array: Array) -> bool:
    return bool(np.vdot(array, array) < 1e200)


def observability(model: Model, window: int) -> Array:
    """Each row's T×n block of the observability matrix, as (rows, T, n)."""
    return _powers(model.C, model.A, window)


def transition(model: Model, window: int) -> Array:
    """From the state at the oldest sample to that at the newest."""
    with np.errstate(over='ignore', invalid='ignore'):
        power = np.linalg.matrix_power(model.A, window - 1)
    # The slow way says at which step the powers grow too large.
    return power if _moderate(power) else _powers(np.eye(len(power)), model.A, window)[:, -1]


def ownership(model: Model) -> Mask:
    """(sensors, rows): true where the row is the sensor's."""
    owns = np.zeros((len(model.sensors), len(model.C)), bool)
    for sensor, rows in enumerate(model.sensors):
        for row in rows:
            owns[sensor, row] = True
    return owns


def drift(model: Model, window: int) -> Array:
    """The most that process noise moves each state from the oldest sample to the newest."""
    total = np.zeros(len(model.A))
    if np.count_nonzero(model.process_noise):
        push = np.diag(model.process_noise)
        for _ in range(window - 1):
            total += np.abs(push).sum(axis=1)
            push = model.A @ push
    return total


class InputResponse:
    """The states that the inputs alone produce over a window, from x = 0."""

    def __init__(self, model: Model, window: int) -> None:
        self._impulse = np.concatenate(_powers(model.B.T, model.A.T, window).swapaxes(0, 1))
        # Sample t feels u(t-1-k) through Aᵏ B. Index -1 is a row of zeros, for before the window.
        steps = np.arange(window)
        self._lags = np.maximum(steps[:, None] - 1 - steps, -1)

    def __call__(self, U: Array) -> Array:
        padded = np.concatenate([U, np.zeros((1, U.shape[1]))])
        return padded[self._lags].reshape(len(self._lags), -1) @ self._impulse


def discretise(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The exact discrete form of dx/dt = A x + B u, with u held over each step."""
    from scipy.linalg import expm

    n, m = B.shape
    with np.errstate(all='ignore'):  # Model refuses what overflows
        step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]
