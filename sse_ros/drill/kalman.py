"""The plain Kalman filters that the estimator is compared with.

One takes every reading, and the others each have an outlier test with one of the GATES. They get
every advantage but ours: the same messages, the same calibration, and afterwards the best gate.

On a vehicle they are the model's own filter, with all the receivers. Those with an outlier test use
only the motion sensors that the estimator accepts. Under a linear model, their noises are those
that the clean run shows, and each field is tested.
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
from sse_ros.vehicle.detection.detector import SPACING, Fix
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, Innovation, Observation, distance
from sse_ros.vehicle.kalman.odometer import Odometer
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle, with_sway
from sse_ros.vehicle_setup.clean_run import credulous

GATES = (5.0, 3.0, 4.0, 7.0, 10.0, 20.0)  # standard deviations
LEAST_NOISE = 100  # a row's variance is at least its squared limit for one sample, over this
UNKNOWN_START = 1e8  # the first covariance, as a multiple of the noises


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
        cross_covariance[~is_taken] = 0.0  # no gain, so no update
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
        for index in others:  # only the first one's wander is a state, so theirs counts as noise
            part = vehicle.parts[index]
            noise = hypot(part.noise[0], part.wander)
            self._parts[index] = replace(part, noise=(noise, noise), wander=0)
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
        places = np.append(self._ungated.places(), self._gated.places())
        return np.column_stack([places.real, places.imag])


class LinearKalman:
    """Its noises are those that the estimates of the clean bag show. A gate acts on each row."""

    def __init__(self, config: Config, clean: Iterable[Estimate]) -> None:
        self._model, n = config.model, len(config.states)
        self._stride = min(config.window, config.stride)
        self._gates = np.array([inf, *GATES])
        self._angles = np.zeros(len(config.model.C), bool)
        self._Q, self._R = self._noises(config, clean)
        self._x = np.zeros((len(self._gates), n))
        first_covariance = UNKNOWN_START * (self._Q + self._R.min() * np.eye(n))
        self._P = np.tile(first_covariance, (len(self._gates), 1, 1))
        self._started = False

    def _noises(self, config: Config, clean: Iterable[Estimate]) -> tuple[Array, Array]:
        """The process noise's covariance, and the variance of each row's measurement noise."""
        residuals, prediction_errors = _MeanSquare(), _MeanSquare()
        predicted = np.full(len(config.states), nan)
        for estimate in clean:
            residuals.add(estimate.deviation[-1])
            for _, u in self._steps(estimate):
                predicted = self._model.A @ predicted + u
            prediction_errors.add(estimate.state - predicted)
            predicted, radius = estimate.state, estimate.radius
        Q = np.diag(np.nan_to_num(prediction_errors.value()) / self._stride)
        R = np.fmax(residuals.value(), (radius / config.window) ** 2 / LEAST_NOISE)
        return Q, R

    def _steps(self, estimate: Estimate) -> Iterable[tuple[Array, Array]]:
        """The new samples, each with what the inputs added to the state."""
        Y, U = estimate.samples.Y, estimate.samples.U
        for back in range(self._stride, 0, -1):
            u = np.zeros(self._model.B.shape[1]) if U is None or back > len(U) else U[-back]
            yield Y[-back], self._model.B @ np.nan_to_num(u)

    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        A = self._model.A
        if not self._started:
            self._started = bool(np.isfinite(estimate.state).any())
            self._x[:] = np.nan_to_num(estimate.state)
            self._angles = angle_rows(estimator)
            return self._x.copy()
        for y, u in self._steps(estimate):
            x, P = self._x @ A.T + u, A @ self._P @ A.T + self._Q
            for row in np.flatnonzero(np.isfinite(y)).tolist():
                x, P = self._update(x, P, row, y[row])
            self._x, self._P = x, (P + P.transpose(0, 2, 1)) / 2
        return self._x.copy()

    def _update(self, x: Array, P: Array, row: int, value: float) -> tuple[Array, Array]:
        """Of all the filters, by one row's reading."""
        c = self._model.C[row]
        innovation = value - x @ c
        if self._angles[row]:
            innovation = wrap(innovation)
        cross_covariance = P @ c
        variance = cross_covariance @ c + self._R[row]
        is_taken = innovation**2 <= self._gates**2 * variance
        gain = cross_covariance * np.where(is_taken, 1 / variance, 0.0)[:, None]
        return x + gain * innovation[:, None], P - gain[:, :, None] * cross_covariance[:, None]


def angle_rows(estimator: Estimator) -> Array:
    sensors = estimator.channels[: len(estimator.config.sensors)]
    return np.array([angle for channel in sensors for angle in channel.reader.angles])


class _MeanSquare:
    """The mean square of each number, over the times at which it is known."""

    def __init__(self) -> None:
        self._sum, self._count = np.zeros(1), np.zeros(1)

    def add(self, values: Array) -> None:
        known = np.isfinite(values)
        self._sum = self._sum + np.where(known, values, 0) ** 2
        self._count = self._count + np.where(known, 1, 0)

    def value(self) -> Array:
        return self._sum / np.where(self._count, self._count, nan)
