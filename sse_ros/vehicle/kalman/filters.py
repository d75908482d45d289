"""Many Kalman filters of one vehicle, in one array. prediction.py moves them on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.state import HEADING, IDENTITY, PLANE, POSITION, SIZE, WANDER, pair
from sse_ros.vehicle.settings import Part, Vehicle

UNKNOWN_POSITION = 1e8  # m², the variance before a first fix
MAX_ADDED_VARIANCE = 1e6  # m²; more would say no more, and would cost precision
LEAP = 3.5  # standard deviations; a fix is off by more only when the receiver's error leaps
KNOWN_DIRECTION = 0.06  # the variance below which an unsigned speed's direction is settled
FLAT = 0.01  # the share of its variance that a heading of a fixed length has along itself
LENGTH_VARIANCE = 5e-5  # of such a length
# Once it is fixed, a compass must not tell the angle a second time through that length.
ONLY_SIGN = 0.1  # a variance at which it tells no more than front from back
ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class Observation(NamedTuple):
    """A fix, and how the vehicle has moved since it was taken."""

    place: complex
    arm: Any  # where the antenna was then, in the vehicle's frame of now
    speed: Any
    age: float = 0.0
    extra_variance: float = 0.0  # for a fix that reports a poor accuracy


class Innovation(NamedTuple):
    """A fix less what each filter expects."""

    value: Array  # complex
    covariance: Array  # (filters, 2, 2)
    cross_covariance: Array  # of the state with it: (filters, SIZE, 2)


@dataclass
class Filters:
    x: Array  # (filters, SIZE)
    P: Array  # (filters, SIZE, SIZE)

    @classmethod
    def near(cls, place: complex, vehicle: Vehicle, part: Part, count: int = 1) -> 'Filters':
        """Filters that know nothing yet, and wait for a first fix near `place`."""
        x, variance = np.zeros((2, count, SIZE))
        x[:, pair(POSITION)] = place.real, place.imag
        x[:, [state.GYRO_GAIN, state.SPEED_SCALE, state.DIRECTION]] = 1.0
        variance[:, pair(POSITION)] = UNKNOWN_POSITION
        variance[:, pair(HEADING)] = state.NO_HEADING
        variance[:, pair(state.VELOCITY)] = (vehicle.max_speed / 2) ** 2
        variance[:, WANDER] = variance[:, WANDER + 1] = part.wander**2
        variance[:, state.GYRO_BIAS] = vehicle.gyro_bias**2
        variance[:, [state.GYRO_GAIN, state.SPEED_SCALE]] = vehicle.scale_error**2
        variance[:, state.COMPASS_ERROR] = vehicle.compass.wander**2
        return cls(x, variance[:, :, None] * IDENTITY)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> 'Filters':
        """Copies for a list of rows, and views for a slice."""
        return Filters(self.x[rows], self.P[rows])

    def __setitem__(self, rows: Any, filters: 'Filters') -> None:
        self.x[rows], self.P[rows] = filters.x, filters.P

    def change(self, rows: Mask, method: Callable[['Filters'], Any]) -> Any:
        """Call a method on some of the filters only, and return what it returns."""
        some = self[rows]
        result = method(some)
        self[rows] = some
        return result

    def joined(self, others: 'Filters') -> 'Filters':
        return Filters(np.concatenate([self.x, others.x]), np.concatenate([self.P, others.P]))

    def point(self, slot: int) -> Array:
        """As complex numbers. This is a view, so it can be written to."""
        return self.x.view(complex)[:, slot // 2]

    def variance(self, slot: int) -> Array:
        """Of a point: the sum over its two axes."""
        return self.P[:, slot, slot] + self.P[:, slot + 1, slot + 1]

    def widen(self, slot: int, variance: Any) -> None:
        """Add to the variance of each axis of a point."""
        self.P[:, slot, slot] += variance
        self.P[:, slot + 1, slot + 1] += variance

    def reset(self, slots: slice, value: float = 0.0, variance: float = 0.0) -> None:
        """Forget what is known of these slots."""
        self.x[:, slots] = value
        self.P[:, slots] = 0.0
        self.P[:, :, slots] = 0.0
        if variance:
            self.P[:, slots, slots] = variance * IDENTITY[slots, slots]

    def set(self, slot: int, value: float = 0.0, variance: float = 0.0) -> None:
        """As `reset`, for one slot."""
        self.reset(slice(slot, slot + 1), value, variance)

    def transform(self, T: Array) -> None:
        """Multiply the states by one matrix, or each by its own."""
        self.x = (T @ self.x[:, :, None])[:, :, 0]
        self.P = T @ self.P @ T.swapaxes(-1, -2)

    def propagate(self, F: Array) -> None:
        """Move the covariances by the Jacobians of a step that the states have just taken."""
        self.P = F @ self.P @ F.transpose(0, 2, 1).copy()

    def forget_heading(self) -> None:
        self.reset(pair(HEADING), 0.0, state.NO_HEADING)
        self.set(state.DIRECTION, 1.0)

    def knows_heading(self, within: float) -> Mask:
        length = np.minimum(abs(self.point(HEADING)), 1)
        return self.variance(HEADING) < 2 * (within * length) ** 2

    def is_on_circle(self) -> Mask:
        """Whether a heading's length has been fixed at 1, so that only its angle is uncertain."""
        return determinant(self.P[:, HEADING:, HEADING:]) < FLAT * self.variance(HEADING) ** 2

    def innovation(self, fix: Observation, part: Part, *, with_fault: bool = True) -> Innovation:
        arm = as_column(fix.arm)
        H = np.zeros((len(arm), SIZE), complex)
        H[:, pair(POSITION)] = H[:, pair(state.OFFSET)] = PLANE
        if np.count_nonzero(part.wander):
            H[:, pair(WANDER)] = PLANE
        H[:, pair(HEADING)] = arm * PLANE
        H[:, pair(state.VELOCITY)] = H[:, pair(state.DRIFT)] = -fix.age * PLANE
        if not with_fault:
            H[:, state.FAULT] = 0
        H_transposed = H.view(float).reshape(-1, SIZE, 2)
        expected = (self.x[:, None] @ H_transposed).view(complex)[:, 0, 0]
        cross_covariance = self.P @ H_transposed
        covariance = H_transposed.transpose(0, 2, 1) @ cross_covariance

        # An error in the time of the fix moves it along the track.
        velocity = self.point(HEADING) * fix.speed + self.point(state.VELOCITY)
        along = as_vectors(velocity * part.jitter)
        covariance += along[:, :, None] * along[:, None]
        covariance[:, 0, 0] += part.noise[0] ** 2 + fix.extra_variance
        covariance[:, 1, 1] += part.noise[1] ** 2 + fix.extra_variance
        return Innovation(fix.place - expected, covariance, cross_covariance)

    def update(self, innovation: Innovation, leap: float = LEAP) -> None:
        """Take in a fix. What it is off by beyond `leap` standard deviations goes to the wander.

        Receivers leap as satellites come and go, and that must not be learnt as motion.
        """
        value, covariance, cross_covariance = innovation
        squared = squared_distance(value, covariance)
        if squared.max() > leap**2:
            excess = value * (1 - leap / np.sqrt(np.maximum(squared, leap**2)))
            variance = np.minimum(abs(excess) ** 2, MAX_ADDED_VARIANCE)
            self.point(WANDER)[:] += excess
            self.widen(WANDER, variance)
            added = variance[:, None, None] * IDENTITY[:2, :2]
            value, covariance = value - excess, covariance + added
            cross_covariance = cross_covariance.copy()
            cross_covariance[:, pair(WANDER)] += added
        gain = cross_covariance @ inverse(covariance)
        self.x += (gain @ as_vectors(value)[:, :, None])[:, :, 0]
        self.P -= gain @ cross_covariance.transpose(0, 2, 1).copy()
        self.P[:] = (self.P + self.P.transpose(0, 2, 1)) / 2

    def measure(self, row: Array, value: Any, variance: Any) -> Array:
        """Take in that `row` times the state is `value`. Returns half the squared test ratio."""
        cross_covariance = (self.P @ row[..., None])[..., 0]
        innovation = value - (self.x * row).sum(axis=1)
        innovation_variance = (cross_covariance * row).sum(axis=1) + variance
        gain = cross_covariance / innovation_variance[:, None]
        self.x += gain * innovation[:, None]
        self.P -= gain[:, :, None] * cross_covariance[:, None]
        return innovation**2 / innovation_variance / 2

    def measure_heading(self, yaw: float, variance: float) -> Array:
        """Take in a compass's reading. Returns what that costs each filter."""
        along, across = np.zeros((2, SIZE))
        along[pair(HEADING)] = np.cos(yaw), np.sin(yaw)
        across[pair(HEADING)] = -np.sin(yaw), np.cos(yaw)
        across[state.COMPASS_ERROR] = 1.0
        cost = self.measure(across, 0.0, variance)
        error_variance = self.P[:, state.COMPASS_ERROR, state.COMPASS_ERROR]
        of_length = np.where(self.is_on_circle(), ONLY_SIGN, variance + error_variance**2)
        return cost + self.measure(along, 1.0, of_length)

    def constrain(self, within: float = state.KNOWN_HEADING, *, alike: bool = False) -> Array:
        """Once they are known, take in that a heading's length is 1 and a direction is 1 or -1.

        Returns what that costs each filter. It is high if the fixes have moved too much or too
        little for the wheels. With `alike` all do as the first does, so that they can be compared.
        """
        cost = np.zeros(len(self))
        direction_variance = self.P[:, state.DIRECTION, state.DIRECTION]
        knows_direction = (direction_variance > 0) & (direction_variance < KNOWN_DIRECTION)
        if np.count_nonzero(knows_direction):
            cost[knows_direction] += self.change(knows_direction, Filters.fix_direction)
        variance = self.variance(HEADING)
        is_on_circle = self.is_on_circle()
        is_known = ~is_on_circle & (variance < 2 * within**2)
        if alike:
            is_on_circle[:], is_known[:] = is_on_circle[0], is_known[0]
        if np.count_nonzero(is_known):
            cost[is_known] += self.change(is_known, Filters._fix_length)
        self._keep_on_circle(is_on_circle | is_known)
        return cost

    def implausibility(self, max_speed: float) -> Array:
        """The cost of a heading whose length is not 1, and of a velocity above `max_speed`."""
        length_error = abs(self.point(HEADING)) - 1
        cost = length_error**2 / (self.variance(HEADING) + LENGTH_VARIANCE)
        too_fast = np.maximum(abs(self.point(state.VELOCITY)) - max_speed, 0)
        return cost + too_fast**2 / (self.variance(state.VELOCITY) + 1e-9)

    def fix_direction(self) -> Array:
        slot = state.DIRECTION
        direction = np.where(self.x[:, slot] < 0, -1.0, 1.0)
        cost = self.measure(IDENTITY[slot], direction, 1e-9)
        self.set(slot)
        self.x[:, slot] = direction
        return cost

    def _outward(self) -> Array:
        """Each heading at length 1."""
        return as_vectors(np.exp(1j * np.arctan2(self.x[:, HEADING + 1], self.x[:, HEADING])))

    def _fix_length(self) -> Array:
        row = np.zeros_like(self.x)
        row[:, pair(HEADING)] = self._outward()
        depth_of_arc = self.variance(HEADING) ** 2 / 8  # since the circle is taken as a line
        return self.measure(row, 1.0, depth_of_arc + 1e-12)

    def _keep_on_circle(self, rows: Mask) -> None:
        """An update moves a heading along its tangent. Put it back, and turn its covariance too."""
        outward = self._outward()
        self.x[rows, pair(HEADING)] = outward[rows]
        outward = outward * rows[:, None]
        projection = IDENTITY[:2, :2] - outward[:, :, None] * outward[:, None]
        self.P[:, pair(HEADING)] = projection @ self.P[:, pair(HEADING)]
        self.P[:, :, pair(HEADING)] = self.P[:, :, pair(HEADING)] @ projection


def as_column(values: Any) -> Array:
    """One number, or one for each filter."""
    return np.asarray(values).reshape(-1, 1)


def as_vectors(points: Array) -> Array:
    """Complex numbers as rows of two."""
    return np.ascontiguousarray(points, complex).view(float).reshape(-1, 2)


def inverse(S: Array) -> Array:
    """Of each 2 × 2 matrix."""
    adjugate = S[:, ::-1, ::-1] * ADJUGATE_SIGNS
    return adjugate / determinant(S)[:, None, None]


def determinant(S: Array, added: Any = 0.0) -> Any:
    """Of each 2 × 2 covariance, with a variance added to both its axes."""
    product = (S[..., 0, 0] + added) * (S[..., 1, 1] + added)
    return np.maximum(product - S[..., 0, 1] ** 2, 1e-12 * abs(product))


def squared_distance(point: Any, S: Array, added: Any = 0.0) -> Any:
    """Mahalanobis."""
    x, y = point.real, point.imag
    a, b, c = S[..., 0, 0] + added, S[..., 0, 1], S[..., 1, 1] + added
    return abs(c * x * x - 2 * b * x * y + a * y * y) / determinant(S, added)


def distance(point: Any, S: Array, added: Any = 0.0) -> Any:
    return np.sqrt(squared_distance(point, S, added))


def widest(S: Array) -> Any:
    """The standard deviation along the long axis of an ellipse, from the top left of S."""
    a, b, c = S[..., 0, 0], S[..., 0, 1], S[..., 1, 1]
    return np.sqrt(abs((a + c) / 2 + np.hypot((a - c) / 2, b)))
