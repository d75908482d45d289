"""What a model guarantees before any data, with every sample of the window present.

An explanation leaves out at most s̄ sensors and at most s̄ others are attacked, so the explanation
and the truth share a healthy set that lacks at most 2s̄. The guarantees follow from what that set
sees. The paper's own quantities come after them.

Trusted sensors are never among those removed. A function that would have to try too many sets of
sensors raises `TooLarge` before it starts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb, sqrt

import numpy as np

from sse_ros.core.arrays import Array, Mask, members, whole
from sse_ros.core.fits import Fits, prepare
from sse_ros.core.hypotheses import removals
from sse_ros.core.solver import Solver

MAX_WORK = 25_000_000  # sets times the numbers in each: a second or two


class TooLarge(ValueError):
    """There are too many sets of sensors to try."""


def _afford(sets: int, numbers: int) -> None:
    if sets * (numbers + 100) > MAX_WORK:
        count = f'{sets:,}' if sets < 1e9 else f'over 1e{len(str(sets)) - 1}'
        raise TooLarge(f'too many sets of sensors to try ({count})')


@dataclass(frozen=True)
class Resilience:
    """How many attacked sensors one state can withstand."""

    withstands: int  # -1 if no sensor sees it; all the untrusted if the trusted see it
    exact: bool  # if not, there were too many sets to try, and it may withstand more
    weak_point: tuple[int, ...]  # a smallest set without which it is unseen, where one was found


class _Sets:
    """Fits of the sets that are left when free sensors are removed."""

    def __init__(self, solver: Solver) -> None:
        self.setup = solver._setup
        self.factors = self.setup.geometry.full
        self.newest = solver._newest
        self.free = ~self.setup.trusted
        self.count = len(members(self.free))
        self.cost = self.factors.cost

    def without(self, size: int, cost: int = 1) -> Iterator[tuple[Mask, Fits]]:
        size = min(size, self.count)
        _afford(comb(self.count, size), cost * self.cost)
        removed = removals(self.free, size)
        step = max(1, 500_000 // self.cost)
        for part in np.split(removed, range(step, len(removed), step)):
            yield part, prepare(self.factors, (~part).astype(float) @ self.setup.owns)

    def survival(
        self, functionals: Array, enough: int | None = None
    ) -> tuple[Array, Array, list[tuple[int, ...]]]:
        """Per functional: it survives any `low` removals and not some `high`, such as `weak`.

        With `enough`, stop once it is known whether each survives that many.
        """
        low = np.full(len(functionals), -1)
        high = np.full(len(functionals), self.count + 1)
        weak: list[tuple[int, ...]] = [()] * len(functionals)
        spent = 0
        # Removing few and keeping few are both cheap, and each closes the bracket from one side.
        for size in sorted(range(self.count + 1), key=lambda size: comb(self.count, size)):
            undecided = (low < size) & (size < high)
            if enough is not None:
                undecided &= (low < enough) & (enough < high)
            if not undecided.any():
                continue
            spent += comb(self.count, size)
            try:
                _afford(spent, self.cost)
            except TooLarge:
                break
            for removed, fits in self.without(size):
                if fits.blind:
                    unseen = np.isinf(fits.width(functionals)) & undecided
                    for j in unseen.any(axis=0).nonzero()[0]:
                        high[j], weak[j] = size, members(removed[unseen[:, j].argmax()])
                        undecided[j] = False
                if not undecided.any():
                    break
            low[undecided] = size
        return low, high, weak


def resilience(solver: Solver) -> list[Resilience]:
    """Per state: it withstands s attacked sensors if it stays seen without any 2s."""
    sets = _Sets(solver)
    return [
        Resilience(
            withstands=sets.count if low == sets.count else int(low) // 2,
            exact=bool(low // 2 == (high - 1) // 2),
            weak_point=weak if high == low + 1 else (),
        )
        for low, high, weak in zip(*sets.survival(sets.newest), strict=True)
    ]


def guaranteed(solver: Solver) -> Mask:
    """Per state: whether it withstands s̄ attacked sensors."""
    sets = _Sets(solver)
    needed = min(2 * solver.max_attacked, sets.count)
    low, high, _ = sets.survival(sets.newest, needed)
    if ((low < needed) & (needed < high)).any():
        raise TooLarge('too many sets of sensors to try')
    return low >= needed


def sparse_observability(solver: Solver) -> int:
    """The most sensors that can be removed with the model still observable; -1 if it is not."""
    sets = _Sets(solver)
    low, high, _ = sets.survival(sets.setup.geometry.basis)
    if low.min() + 1 < high.min():
        raise TooLarge(f'too many sets of sensors to try; it is {low.min()} to {high.min() - 1}')
    return int(low.min())


def worst_error(solver: Solver) -> Array:
    """Per state: the most that any s̄ attacked sensors can make the guided estimate err by.

    The explanation's feasible state and the truth both keep the shared healthy rows within one
    radius, so they differ there by two. The estimate is within the explanation's ellipsoid of that
    feasible state.
    """
    sets = _Sets(solver)

    def farthest(size: int) -> Array:
        return np.max(
            [
                (fits.width(sets.newest) * np.sqrt(fits.total[:, None] + 1e-12)).max(axis=0)
                for _, fits in sets.without(size)
            ],
            axis=0,
        )

    s = min(solver.max_attacked, sets.count)
    _afford(sum(comb(sets.count, size) for size in {*range(s + 1), 2 * s}), sets.cost)
    shared = 2 * farthest(2 * s)
    return shared + np.max([farthest(size) for size in range(s + 1)], axis=0) + solver._drift


def detectable_attack(solver: Solver) -> Array:
    """Per row: an attack of a greater 2-norm is always detected, whatever s̄ - 1 others do.

    A row that is kept is within one radius of the feasible state, and a healthy one within one of
    the truth. The shared healthy set limits how far those two can be apart. Trusted rows get inf.
    """
    sets = _Sets(solver)
    Q = sets.factors.Q
    rows, rank, _ = Q.shape
    gain = np.zeros(rows)
    for removed, fits in sets.without(max(1, 2 * solver.max_attacked), cost=2):
        which, row = (removed @ sets.setup.owns).nonzero()
        moved = Q[row] @ fits.root[which]
        norm = np.sqrt(np.linalg.eigvalsh(moved @ moved.transpose(0, 2, 1))[:, -1].clip(0))
        if fits.blind:
            width = fits.width(sets.factors.stack).reshape(-1, rows, rank)
            norm[np.isinf(width).any(axis=2)[which, row]] = np.inf
        np.maximum.at(gain, row, norm * np.sqrt(fits.total[which] + 1e-12))
    gain[sets.setup.trusted @ sets.setup.owns] = np.inf
    return solver.radius * (2 + 2 * gain)


def delta_s(solver: Solver) -> float:
    """Δs: the largest share of any direction that s̄ sensors hold among any p - s̄.

    It is 1 where the model is not 2s̄-sparse observable.
    """
    sets, s, O = _Sets(solver), solver.max_attacked, solver._O
    free, count, n = sets.free, sets.count, O.shape[2]
    out, among = min(s, max(count - s, 0)), min(s, count)
    _afford(comb(count, out) * comb(count - out, among), n * n)
    if sparse_observability(solver) < out + among:
        return 1.0
    # Δs is the same in every basis, and an orthonormal one keeps its digits.
    Q = np.linalg.qr(O.reshape(-1, n))[0].reshape(O.shape)
    grams = sets.setup.owns @ (Q.transpose(0, 2, 1) @ Q).reshape(len(Q), -1)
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
    O = solver._O.reshape(-1, len(solver.model.A))
    return float(state_norm * np.linalg.norm(O - O @ np.linalg.lstsq(O, O, rcond=None)[0], 2)) ** 2


def n_upper(sensors: int, max_attacked: int, attacked: int | None = None) -> int:
    """Theorem 3: the most iterations of Algorithm 1 with no noise. `attacked` defaults to s̄."""
    p, most = whole('sensors', sensors, 1), whole('max_attacked', max_attacked, 0)
    s, S = whole('attacked', most if attacked is None else attacked, 0), p - 2 * most
    if S < 1 or s > most:
        raise ValueError(f'n_upper: found p = {p}, s̄ = {most}, s = {s}, expected s ≤ s̄ < p / 2')
    paths = sum(comb(s, i) * comb(most + S - s, S - i) for i in range(1, S + 1))
    return paths * (most + S) + p
