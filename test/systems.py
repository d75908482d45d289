"""Simulated truth and brute force: the independent answers that the solver is held to."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize


def paper_system(rng, n, p):
    A = rng.random((n, n)) * (rng.random((n, n)) < 0.3)
    A /= max(abs(np.linalg.eigvals(A))) + 0.1
    return A, rng.random((p, n)) * (rng.random((p, n)) < 0.3)


def rotating_system(rng, n, rows, growth=1.0):
    """A dense system that any one row can see whole."""
    return growth * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(rows, n))


def trajectory(A, x0, T, pushes=None):
    states = [np.asarray(x0, float)]
    for t in range(T - 1):
        states.append(A @ states[-1] + (0 if pushes is None else pushes[t]))
    return np.array(states)


def noise(rng, T, norms):
    """(T, rows), each column of exactly the given 2-norm."""
    columns = rng.normal(size=(T, len(norms)))
    return columns * norms / np.linalg.norm(columns, axis=0)


def blocks(A, C, T):
    return np.stack([C @ np.linalg.matrix_power(A, t) for t in range(T)], axis=1)


def least_worst_residual(O, Y, radius, rows):
    """min over x of max over rows of residual / radius, by a general-purpose optimiser."""
    parts = []
    for r in rows:
        seen = np.isfinite(Y[:, r])
        if seen.any():
            parts.append((O[r][seen] / radius[r], Y[seen, r] / radius[r]))
    if not parts:
        return 0.0
    stack, y = (np.concatenate(side) for side in zip(*parts, strict=True))
    left, sizes, _ = np.linalg.svd(stack, full_matrices=False)
    left = left[:, sizes > 1e-11 * sizes[0]]
    splits = np.cumsum([len(part[1]) for part in parts])[:-1]
    Qs, es = np.split(left, splits), np.split(y - left @ (left.T @ y), splits)

    def residuals(z):
        return [e - Q @ z for Q, e in zip(Qs, es, strict=True)]

    def misfits(z):
        return np.array([r @ r for r in residuals(z)])

    plain = misfits(np.zeros(left.shape[1]))
    if plain.max() < 0.9 or plain.mean() > 1.1:
        return np.sqrt(plain.max())  # on the right side of 1, which is all that is asked
    best = minimize(
        lambda v: v[0],
        np.append(plain.max(), np.zeros(left.shape[1])),
        jac=lambda v: np.eye(len(v))[0],
        constraints={
            'type': 'ineq',
            'fun': lambda v: v[0] - misfits(v[1:]),
            'jac': lambda v: np.array(
                [[1, *(2 * r @ Q)] for Q, r in zip(Qs, residuals(v[1:]), strict=True)]
            ),
        },
        method='SLSQP',
        options={'ftol': 1e-12, 'maxiter': 200},
    )
    return np.sqrt(misfits(best.x[1:]).max())


@dataclass
class Verdict:
    status: str
    attacked: tuple = ()
    suspects: tuple = ()


def verdict_of(result):
    return Verdict(result.status, result.attacked, result.suspects)


def brute_force(solver, Y):
    """Try every set of sensors, smallest first."""
    model = solver.model
    O = blocks(model.A, model.C, len(Y))
    radius = solver.noise_bound + np.sqrt(solver.epsilon / len(model.C))
    free = [i for i in range(len(model.sensors)) if i not in solver.trusted]
    for size in range(solver.max_attacked + 1):
        found = []
        for removed in combinations(free, size):
            rows = [r for i, own in enumerate(model.sensors) if i not in removed for r in own]
            if least_worst_residual(O, Y, radius, rows) <= 1:
                found.append(set(removed))
        if found:
            sure = set.intersection(*found)
            status = 'ambiguous' if len(found) > 1 else 'attacked' if size else 'ok'
            return Verdict(status, tuple(sorted(sure)), tuple(sorted(set.union(*found) - sure)))
    return Verdict('inconsistent')
