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
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle import state
from sse_ros.vehicle.detector import SPACING, Fix
from sse_ros.vehicle.filters import Filters, Innovation, Observation, distance
from sse_ros.vehicle.odometer import Odometer
from sse_ros.vehicle.prediction import predict
from sse_ros.vehicle.settings import Part, Vehicle, with_sway
from sse_ros.vehicle.step import Step
from sse_ros.vehicle_setup.clean_run import credulous

GATES = (5.0, 3.0, 4.0, 7.0, 10.0, 20.0)  # standard deviations


class Kalman(Protocol):
    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        """Go through what the estimate was made from. A row for the ungated, then one per gate."""


class _Follower:
    """Filters that each take every fix that is within their gate."""

    def __init__(self, vehicle: Vehicle, part: Part, gates: tuple[float, ...]) -> None:
        self._vehicle, self._part = vehicle, with_sway(vehicle, part)
        self._gates = np.array(gates)
        self._filters: Filters | None = None
        self._odometer = Odometer()
        self._pending: Step | None = None  # the steps since the filters last moved
        self._followed = -inf

    def advance(self, step: Step) -> None:
        if self._pending and not self._pending.joins(step):
            self._predict()
        self._pending = self._pending.then(step) if self._pending else step
        self._odometer.advance(step, 1.0, self._vehicle)

    def see(self, fix: Fix, other: Part | None) -> None:
        """`other` is the receiver that the fix is from, if that is not the first."""
        part, odometer = other or self._part, self._odometer
        if self._filters is None:
            self._filters = Filters.near(fix.place, self._vehicle, self._part, len(self._gates))
            self._pending = None
        if other is None:
            if odometer.time - self._followed < SPACING:
                return
            self._followed = odometer.time
        self._predict()
        arm = odometer.arm(fix.age, part.lever)
        observation = Observation(fix.place, arm, odometer.speed, fix.age)
        value, covariance, cross_covariance = self._filters.innovation(observation, part)
        is_taken = distance(value, covariance, part.leap**2) <= self._gates
        cross_covariance *= is_taken[:, None, None]
        self._filters.update(Innovation(value, covariance, cross_covariance), leap=inf)
        self._filters.constrain()

    def places(self) -> Array:
        if self._filters is None:
            return np.full(len(self._gates), complex(nan, nan))
        point, x, step = self._filters.point, self._filters.x, self._pending or Step(0.0)
        place = point(state.POSITION) + self._part.sway_share * point(state.WANDER)
        driven = step.chord * x[:, state.SPEED_SCALE] * x[:, state.DIRECTION]
        return place + point(state.HEADING) * driven + point(state.VELOCITY) * step.dt

    def _predict(self) -> None:
        if self._pending and self._filters:
            predict(self._filters, self._pending, self._vehicle, self._part)
        self._pending = None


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
        for values, sideways, fixes, cleared in estimator.judge.given:
            is_contested = cleared.result is not None or cleared.attacked
            believed = cleared
            if is_contested:
                believed = self._motion.judge(values.copy(), sideways=sideways)
            for follower, finding in ((self._ungated, believed), (self._gated, cleared)):
                follower.advance(finding.step)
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
