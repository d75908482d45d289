"""The paper's random systems, and attacked windows of them."""

from dataclasses import dataclass

import numpy as np

from sse_ros.core import Model, Solver
from sse_ros.core.arrays import Array
from sse_ros.core.model import observability

EPSILON = 1e-5
SAMPLE_NOISE = 0.01


@dataclass(frozen=True)
class Problem:
    model: Model
    O: Array  # (sensors, T, n)
    Y: Array  # (T, sensors)
    noise_bound: float
    max_attacked: int
    x0: Array
    attacked: tuple[int, ...]

    def solver(self, search: str = 'guided', time_limit: float | None = None) -> Solver:
        settings = len(self.Y), self.noise_bound, self.max_attacked, EPSILON
        return Solver(self.model, *settings, search=search, time_limit=time_limit)


def system(rng: np.random.Generator, n: int, p: int) -> Model:
    """Entries uniform on [0, 1] at density 0.3, and a stable A. No sensor is left blank."""
    A = rng.random((n, n)) * (rng.random((n, n)) < 0.3)
    used = rng.random((p, n)) < 0.3
    used[~used.any(axis=1), rng.integers(n)] = True
    return Model(A / (np.abs(np.linalg.eigvals(A)).max() + 0.1), rng.random((p, n)) * used)


def problem(
    rng: np.random.Generator,
    model: Model,
    *,
    attack: str,
    scheme: str | list[int],
    noisy: bool,
    window: int | None = None,
    max_attacked: int | None = None,
) -> Problem:
    """`attack` is 'white' noise or 'colluding'. By default T = n and s̄ = ⌈p/2⌉ - 1.

    `scheme` lists the attacked sensors, or takes 30% of them: the 'first' or 'random' ones.
    """
    p, n = model.C.shape
    O = observability(model, window or n)
    if isinstance(scheme, str):
        order = np.arange(p) if scheme == 'first' else rng.permutation(p)
        scheme = order[: round(0.3 * p)].tolist()
    attacked = sorted(map(int, scheme))
    x0 = rng.standard_normal((n,))
    y = O @ x0 + noisy * rng.uniform(-SAMPLE_NOISE, SAMPLE_NOISE, O.shape[:2])
    if attack == 'white':
        y[attacked] += 10 * rng.normal(size=y[attacked].shape)
    else:
        y[attacked] += O[attacked] @ (10 * rng.normal(size=n))
    bound = noisy * SAMPLE_NOISE * np.sqrt(O.shape[1])
    most = (p - 1) // 2 if max_attacked is None else max_attacked
    return Problem(model, O, y.T.copy(), bound, most, x0, tuple(attacked))
