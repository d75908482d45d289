"""The quantities of the paper, for a solver's model and settings.

Trusted sensors are never among those removed. A function that would have to try too many sets of
sensors raises `TooLarge` before it starts.
"""

from math import comb, sqrt

import numpy as np

from sse_ros.core.arrays import members, selection, whole
from sse_ros.core.hypotheses import removals
from sse_ros.core.model import observability, ownership
from sse_ros.core.resilience import (
    Resilience,
    TooLarge,
    afford,
    detectable_attack,
    guaranteed,
    resilience,
    sparse_observability,
    worst_error,
)
from sse_ros.core.solver import Solver

__all__ = [
    'Resilience',
    'TooLarge',
    'attack_threshold',
    'delta_s',
    'detectable_attack',
    'epsilon_star',
    'guaranteed',
    'n_upper',
    'resilience',
    'sparse_observability',
    'worst_error',
]


def delta_s(solver: Solver) -> float:
    """Δs: the largest share of any direction that s̄ sensors hold among any p - s̄.

    It is 1 where the model is not 2s̄-sparse observable.
    """
    model, s = solver.model, solver.max_attacked
    n = len(model.A)
    free = ~selection('trusted', solver.trusted, len(model.sensors))
    count = len(members(free))
    out, among = min(s, max(count - s, 0)), min(s, count)
    afford(comb(count, out) * comb(count - out, among), n * n)
    if sparse_observability(solver) < out + among:
        return 1.0
    O = observability(model, solver.window)
    # Δs is the same in every basis, and an orthonormal one keeps its digits.
    Q = np.linalg.qr(O.reshape(-1, n))[0].reshape(O.shape)
    grams = ownership(model) @ (Q.transpose(0, 2, 1) @ Q).reshape(len(Q), -1)
    largest = 0.0
    for removed in removals(free, out):
        sizes, V = np.linalg.eigh((~removed @ grams).reshape(n, n))
        root = V / np.sqrt(np.maximum(sizes, 1e-300))
        held = (removals(free & ~removed, among) @ grams).reshape(-1, n, n)
        largest = max(largest, np.linalg.eigvalsh(root.T @ held @ root).max())
    return min(float(largest), 1.0)


def attack_threshold(solver: Solver, delta: float | None = None) -> float:
    """Proposition 1: attacks of a greater 2-norm are flagged exactly. `delta` is Δs, if known."""
    delta = delta_s(solver) if delta is None else delta
    noise = 2 * float(np.linalg.norm(solver.noise_bound)) + sqrt(solver.epsilon)
    return noise / sqrt(1 - delta) if delta < 1 else np.inf


def epsilon_star(solver: Solver, state_norm: float = 1.0) -> float:
    """ε*: the squared residual that rounding leaves in a noiseless fit, up to that size of x."""
    O = observability(solver.model, solver.window).reshape(-1, len(solver.model.A))
    return float(state_norm * np.linalg.norm(O - O @ np.linalg.lstsq(O, O, rcond=None)[0], 2)) ** 2


def n_upper(sensors: int, max_attacked: int, attacked: int | None = None) -> int:
    """Theorem 3: the most iterations of Algorithm 1 with no noise. `attacked` defaults to s̄."""
    p, most = whole('sensors', sensors, 1), whole('max_attacked', max_attacked, 0)
    s, S = whole('attacked', most if attacked is None else attacked, 0), p - 2 * most
    if S < 1 or s > most:
        raise ValueError(f'n_upper: found p = {p}, s̄ = {most}, s = {s}, expected s ≤ s̄ < p / 2')
    paths = sum(comb(s, i) * comb(most + S - s, S - i) for i in range(1, S + 1))
    return paths * (most + S) + p
