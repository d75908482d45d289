"""Other ways to solve the problem, written from their descriptions.

All start from each sensor's block, cut by an SVD to its numerical rank. They return the attacked
sensors, or None if their CPU time ran out, and the state is then fitted to the rest.
"""

from collections.abc import Iterable, Sequence
from time import process_time

import cvxpy
import numpy as np
import pyscipopt
from pysat.card import CardEnc
from pysat.solvers import Glucose4

from bench.problems import EPSILON, Problem
from sse_ros.core.arrays import Array

Found = Sequence[int] | None


class Blocks:
    """‖Y_i - O_i x‖² = ‖c_i - F_i x‖² + floor_i²."""

    def __init__(self, case: Problem) -> None:
        self.p, _, self.n = case.O.shape
        self.noise, self.most = case.noise_bound, case.max_attacked
        self.radius = self.noise + EPSILON**0.5
        self.F, self.c, self.floor = [], [], []
        for O, y in zip(case.O, case.Y.T, strict=True):
            U, sizes, Vt = np.linalg.svd(O, full_matrices=False)
            real = sizes > 1e-9 * sizes[0]
            self.F.append(sizes[real, None] * Vt[real])
            self.c.append(U[:, real].T @ y)
            self.floor.append(float(np.linalg.norm(y - U[:, real] @ self.c[-1])))

    def fit(self, kept: Iterable[int]) -> Array:
        F, c = zip(*((self.F[i], self.c[i]) for i in kept), strict=True)
        return np.linalg.lstsq(np.vstack(F), np.concatenate(c), rcond=None)[0]

    def residuals(self, x: Array) -> Array:
        inside = [np.linalg.norm(c - F @ x) for F, c in zip(self.F, self.c, strict=True)]
        return np.hypot(inside, self.floor)

    def consistent(self, kept: list[int]) -> bool:
        residual = np.linalg.norm(self.residuals(self.fit(kept))[kept])
        return bool(residual <= self.noise * len(kept) ** 0.5 + EPSILON**0.5)

    def outliers(self, x: Array) -> list[int]:
        return np.flatnonzero(self.residuals(x) > 2 * self.radius).tolist()


def plain_fit(blocks: Blocks, limit: float) -> Found:
    return blocks.outliers(blocks.fit(range(blocks.p)))


def relaxation(blocks: Blocks, limit: float) -> Found:
    """min Σ ‖Y_i - O_i x‖ on Clarabel, then a refit to the better half, which removes its bias."""
    x = cvxpy.Variable(blocks.n)
    parts = zip(blocks.F, blocks.c, blocks.floor, strict=True)
    cost = sum(cvxpy.norm(cvxpy.hstack([c - F @ x, [floor]])) for F, c, floor in parts)
    try:
        cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL)  # its limit is by the wall clock
    except cvxpy.SolverError:
        return None
    if x.value is None:
        return None
    return blocks.outliers(
        blocks.fit(np.argsort(blocks.residuals(x.value))[: blocks.p - blocks.most])
    )


def miqcp(blocks: Blocks, limit: float) -> Found:
    """min Σ b_i with ‖Y_i - O_i x‖ ≤ M b_i + w̄_i + √ε, on SCIP.

    M is taken from the data. The paper's 1e8, times the solver's tolerance, would hide attacks.
    """
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({'limits/time': limit, 'timing/clocktype': 1, 'numerics/feastol': 1e-7})
    big = 3 * blocks.residuals(np.zeros(blocks.n)).max()
    x = [model.addVar(lb=None) for _ in range(blocks.n)]
    attacked = [model.addVar(vtype='B', lb=int(floor > blocks.radius)) for floor in blocks.floor]
    for F, c, floor, b in zip(blocks.F, blocks.c, blocks.floor, attacked, strict=True):
        if floor > blocks.radius:
            continue
        reach, parts = model.addVar(), [model.addVar(lb=None) for _ in c]
        model.addCons(reach == (blocks.radius**2 - floor**2) ** 0.5 + big * b)
        for row, value, part in zip(F, c, parts, strict=True):
            model.addCons(
                part + pyscipopt.quicksum(a * v for a, v in zip(row, x, strict=True)) == value
            )
            model.addCons(part <= reach)  # implied by the cone, but they tighten the first LPs
            model.addCons(-part <= reach)
        model.addCons(pyscipopt.quicksum(part * part for part in parts) <= reach * reach)
    model.addCons(pyscipopt.quicksum(attacked) <= blocks.most)
    model.setObjective(pyscipopt.quicksum(attacked))
    try:
        model.optimize()
    except Exception:  # SCIP reports numerical trouble in its LPs as a bare Exception
        return None
    if not model.getNSols():
        return None
    return [i for i, b in enumerate(attacked) if model.getVal(b) > 0.5]


def smt(blocks: Blocks, limit: float) -> Found:
    """The lazy loop: Glucose proposes an assignment, and each failed fit adds a conflict clause."""
    end, sensors = process_time() + limit, range(blocks.p)
    at_most = CardEnc.atmost([i + 1 for i in sensors], blocks.most)
    with Glucose4(bootstrap_with=at_most.clauses) as sat:
        for i in sensors:
            if blocks.floor[i] > blocks.radius:
                sat.add_clause([i + 1])
        while process_time() < end:
            sat.set_phases([-i - 1 for i in sensors])
            if not sat.solve():
                return None
            kept = [i for i in sensors if sat.get_model()[i] < 0]
            if blocks.consistent(kept):  # a feasible assignment may blame too many: give them back
                return [i for i in blocks.outliers(blocks.fit(kept)) if i not in kept]
            sat.add_clause([i + 1 for i in _conflict(blocks, kept)])
    return None


def _conflict(blocks: Blocks, kept: list[int]) -> list[int]:
    """The worst sensor with as few of the best ones as contradict it."""
    scale = np.array([np.linalg.norm(F) for F in blocks.F])
    residuals = blocks.residuals(blocks.fit(kept)) / scale
    *rest, worst = sorted(kept, key=lambda i: residuals[i])
    low, high = 0, len(rest)
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high) if blocks.consistent([worst, *rest[:middle]]) else (low, middle)
        )
    return [worst, *rest[:high]]


RIVALS = {'MIQCP': miqcp, 'SMT': smt, 'ℓ1/ℓ2': relaxation, 'plain fit': plain_fit}
