"""The plain Kalman filters that the estimator is compared with: one ungated, and one per gate.

They are given every advantage but ours: the same messages, the same calibration, and afterwards
the gate that did best.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import hypot, inf, nan
from typing import Protocol

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle import VehicleJudge
from sse_ros.vehicle.filters import Filters, distance
from sse_ros.vehicle.navigator import Fix
from sse_ros.vehicle.reckoner import Reckoner
from sse_ros.vehicle.settings import Part, Vehicle
from sse_ros.vehicle_setup.clean_run import credulous

GATES = (5.0, 3.0, 4.0, 7.0, 10.0, 20.0)  # standard deviations


class Kalman(Protocol):
    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        """Go through what the estimate was made from. A row for the ungated, then one per gate."""


class _Follower(Reckoner):
    """Filters that each take every fix that is within their gate."""

    def __init__(self, vehicle: Vehicle, part: Part, gates: tuple[float, ...]) -> None:
        super().__init__(vehicle, part)
        self._gates = np.array(gates)

    def see(self, fix: Fix, other: Part | None) -> None:
        part = other or self.part
        if not self.started:
            self.start(Filters.at(fix.place, self.vehicle, self.part, len(self._gates)))
        if other or self.wants_fix():
            offset, S, H = self.filters.offset(self.path.sight(*fix, part.lever), part)
            widened = S + part.leap**2 * np.eye(2)
            refused = distance(offset, widened) > self._gates
            S = S + 1e12 * refused[:, None, None] * np.eye(2)
            self.follow(slice(None), offset * ~refused, S, H, leap=inf)

    def places(self) -> Array:
        return self.all_places() if self.started else np.full(len(self._gates), complex(nan, nan))


class VehicleKalman:
    """The vehicle's own filter. With a gate, it also gets the motion that the search cleared."""

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        first, *others = vehicle.having('position')
        self._parts: dict[int, Part] = {}
        for index in others:  # only one wander is a state
            part = vehicle.parts[index]
            self._parts[index] = replace(
                part, noise=(hypot(part.noise[0], part.wander),) * 2, wander=0
            )
        self._motion = credulous(config, vehicle)
        self._ungated = _Follower(vehicle, vehicle.parts[first], (inf,))
        self._gated = _Follower(vehicle, vehicle.parts[first], GATES)

    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        assert isinstance(estimator.judge, VehicleJudge)
        for values, fixes, cleared in estimator.judge.given:
            believed = self._motion.judge(values.copy())
            for follower, finding in ((self._ungated, believed), (self._gated, cleared)):
                follower.advance(finding.step, finding.stopped)
                for index, some in fixes.items():
                    for fix in some:
                        follower.see(fix, self._parts.get(index))
        return np.append(self._ungated.places(), self._gated.places()).view(float).reshape(-1, 2)


class LinearKalman:
    """Its noises are those that the estimates of the clean bag show. A gate acts on each row."""

    def __init__(self, config: Config, clean: Iterable[Estimate]) -> None:
        self._model, n = config.model, len(config.states)
        self._stride = min(config.window, config.stride)
        self._gates = np.array([inf, *GATES])
        self._angles = np.zeros(len(config.model.C), bool)
        noises, moves, before = _Spread(), _Spread(), np.full(n, nan)
        for estimate in clean:
            noises.add(estimate.deviation[-1])
            for _, u in self._steps(estimate):
                before = self._model.A @ before + u
            moves.add(estimate.state - before)
            before, radius = estimate.state, estimate.radius
        self._R = np.fmax(noises.variance(), (radius / config.window) ** 2 / 100)
        self._Q = np.diag(np.nan_to_num(moves.variance()) / self._stride)
        self._x = np.zeros((len(self._gates), n))
        self._P = np.tile(1e8 * (self._Q + self._R.min() * np.eye(n)), (len(self._gates), 1, 1))
        self._started = False

    def _steps(self, estimate: Estimate) -> Iterable[tuple[Array, Array]]:
        """The new samples, each with what the inputs added to the state."""
        Y, U = estimate.samples.Y, estimate.samples.U
        for back in range(self._stride, 0, -1):
            u = np.zeros(self._model.B.shape[1]) if U is None or back > len(U) else U[-back]
            yield Y[-back], self._model.B @ np.nan_to_num(u)

    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        A, C = self._model.A, self._model.C
        if not self._started:
            self._started = bool(np.isfinite(estimate.state).any())
            self._x[:] = np.nan_to_num(estimate.state)
            self._angles = angle_rows(estimator)
            return self._x.copy()
        for y, u in self._steps(estimate):
            x, P = self._x @ A.T + u, A @ self._P @ A.T + self._Q
            for row in np.flatnonzero(np.isfinite(y)).tolist():
                shared, miss = P @ C[row], y[row] - x @ C[row]
                miss = wrap(miss) if self._angles[row] else miss
                variance = shared @ C[row] + self._R[row]
                gain = shared * ((miss**2 <= self._gates**2 * variance) / variance)[:, None]
                x, P = x + gain * miss[:, None], P - gain[:, :, None] * shared[:, None]
            self._x, self._P = x, (P + P.transpose(0, 2, 1)) / 2
        return self._x.copy()


def angle_rows(estimator: Estimator) -> Array:
    sensors = estimator.channels[: len(estimator.config.sensors)]
    return np.array([angle for channel in sensors for angle in channel.reader.angles])


class _Spread:
    """The mean square of each number, over the times at which it is known."""

    def __init__(self) -> None:
        self._sum, self._count = np.zeros(1), np.zeros(1)

    def add(self, values: Array) -> None:
        known = np.isfinite(values)
        self._sum, self._count = self._sum + np.where(known, values, 0) ** 2, self._count + known

    def variance(self) -> Array:
        return self._sum / np.where(self._count, self._count, nan)
