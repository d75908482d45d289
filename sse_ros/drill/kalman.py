"""The plain Kalman filters that the estimator is compared with.

One takes every reading, and the others each have an outlier test with one of the GATES. They get
every advantage but ours: the same messages, the same calibration, and afterwards the best gate.

On a vehicle they are the model's own filter, with all the receivers, their reported covariances and
any compass. Those with an outlier test use only the motion sensors that the estimator accepts.
Under a linear model, their noises are those that the clean run shows, and each field is tested.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from math import hypot, inf, isnan, nan

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.kalman.filters import Filters, Innovation, as_vectors, distance
from sse_ros.vehicle.kalman.reckoning import SPACING, DeadReckoning, Fix
from sse_ros.vehicle.navigator import Given
from sse_ros.vehicle.settings import Part, Vehicle, with_sway
from sse_ros.vehicle_setup.fit.clean_run import credulous

OURS, UNGATED, FIRST_GATED = 0, 1, 2  # the order of the filters; there is one for each gate
GATES = (5.0, 3.0, 4.0, 7.0, 10.0, 20.0)  # standard deviations
LEAST_INTERVAL = 0.05  # seconds between two fixes, as several may come in one step
LEAST_NOISE = 100  # a row's variance is at least its squared limit for one sample, over this
UNKNOWN_START = 1e8  # the first covariance, as a multiple of the noises


class _Follower:
    """Filters that each take every fix that is within their gate."""

    def __init__(self, vehicle: Vehicle, part: Part, gates: tuple[float, ...], fix: Fix) -> None:
        part = with_sway(vehicle, part)
        filters = Filters.near(fix.place, vehicle, part, len(gates))
        self.reckoning, self._gates = DeadReckoning(vehicle, part, filters), np.array(gates)
        self._taken: dict[int, float] = {}  # when each sensor's last reading was

    def see(self, sensor: int, fix: Fix, other: Part | None) -> None:
        """`other` is the receiver that the fix is from, if that is not the first."""
        part, odometer = other or self.reckoning.part, self.reckoning.odometer
        interval = odometer.time - self._taken.get(sensor, -inf)
        if other is None and interval < SPACING:
            return
        self._taken[sensor], filters = odometer.time, self.reckoning.catch_up()
        observation = odometer.observe(fix, part, max(interval, LEAST_INTERVAL))
        value, covariance, cross_covariance = filters.innovation(observation, part)
        is_taken = distance(value, covariance, part.leap**2) <= self._gates
        cross_covariance[~is_taken] = 0.0  # no gain, so no update
        filters.update(Innovation(value, covariance, cross_covariance), leap=inf)
        filters.constrain()

    def steer(self, sensor: int, yaw: float) -> None:
        time, part = self.reckoning.odometer.time, self.reckoning.vehicle.parts[sensor]
        if time - self._taken.get(sensor, -inf) >= SPACING and not isnan(yaw):
            self._taken[sensor] = time
            self.reckoning.catch_up().measure_heading(yaw, part.noise[0] ** 2)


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
        self._start = partial(_Follower, vehicle, vehicle.parts[first])
        self._followers: list[_Follower] = []  # from the first fix on: ungated, and gated

    def take(self, estimator: Estimator, estimate: Estimate) -> Array:
        assert isinstance(estimator.judge, VehicleJudge)
        for given in estimator.judge.given:
            self._step(given)
        if not self._followers:
            return np.full((1 + len(GATES), 2), nan)
        ungated, gated = self._followers
        for sensor, yaw in estimator.judge.navigator.compasses.yaws.items():
            ungated.steer(sensor, yaw)
            if estimate.standing(sensor) == 'ok':
                gated.steer(sensor, yaw)
        return as_vectors(np.append(ungated.reckoning.places(), gated.reckoning.places()))

    def _step(self, given: Given) -> None:
        believed = cleared = given.finding
        if cleared.result is not None or cleared.attacked:
            believed = self._motion.judge(given.values.copy(), sideways=given.sideways)
        for follower, finding in zip(self._followers, (believed, cleared), strict=False):
            follower.reckoning.advance(finding.step)
        for sensor, fixes in given.fixes.items():
            for fix in fixes:
                if not self._followers:
                    self._followers = [self._start((inf,), fix), self._start(GATES, fix)]
                for follower in self._followers:
                    follower.see(sensor, fix, self._parts.get(sensor))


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
        residuals, prediction_errors = [], []
        predicted = np.full(len(config.states), nan)
        for estimate in clean:
            residuals.append(estimate.deviation[-1].copy())
            for _, u in self._steps(estimate):
                predicted = self._model.A @ predicted + u
            prediction_errors.append(estimate.state - predicted)
            predicted, radius = estimate.state, estimate.radius
        Q = np.diag(_mean_square(prediction_errors) / self._stride)
        R = np.fmax(_mean_square(residuals), (radius / config.window) ** 2 / LEAST_NOISE)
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


Kalman = VehicleKalman | LinearKalman  # `take` gives a row for the ungated, then one for each gate


def angle_rows(estimator: Estimator) -> Array:
    sensors = estimator.channels[: len(estimator.config.sensors)]
    return np.array([angle for channel in sensors for angle in channel.reader.angles])


def _mean_square(rows: list[Array]) -> Array:
    """Of each column, over the rows in which it is known; 0 if there are none."""
    return np.ma.masked_invalid(np.square(rows)).mean(axis=0).filled(0.0)
