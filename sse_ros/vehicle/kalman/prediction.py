"""The vehicle's motion model: the prediction step of the Kalman filters."""

from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, as_column, as_vectors
from sse_ros.vehicle.kalman.state import (
    BACKUP,
    DIRECTION,
    GYRO_BIAS,
    GYRO_GAIN,
    HEADING,
    IDENTITY,
    PLANE,
    POSITION,
    SIZE,
    SPEED_SCALE,
    VELOCITY,
    pair,
)
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

CREEP = 0.003  # m per √s; even a parked vehicle is not perfectly still
SWERVE = 0.5  # rad per √s, while no sensor gives the yaw rate
MAX_ACCELERATION = 3.0  # m/s per √s, while no sensor gives the speed
EITHER_WAY = 0.8  # the standard deviation of a direction that is 1, or less often -1
SHAKE = 1e-3  # rad/s; how far a gyro at rest may read from its bias, on top of its noise
AT_REST = 3.0  # standard deviations from its bias, beyond which the vehicle turns on the spot
ARC = 6.0  # sets how much of an arc's depth is covered: that of about three standard deviations
CURRENT_TIME = 100.0  # seconds for which a current, a wind or a leeway lasts
ROUNDING = 1.01  # a variance may pass its limit by this factor
# A boat skids in a turn: a yacht ends a tack 10 to 40 m from where its compass and log put it.
MAX_LEEWAY = 0.3  # m/s of the current that can be the boat's own leeway
LEEWAY_SHARE = 0.2  # and the most of its speed
TACKING = 0.15  # rad/s; a quicker turn skids no more


class _Turn(NamedTuple):
    """How far each filter turns in a step."""

    angle: Any
    variance: Any
    slopes: dict[int, Any]  # its derivatives, by slot


def predict(
    filters: Filters, step: Step, vehicle: Vehicle, part: Part, drift_noise: Any = 0.0
) -> Array:
    """Move the filters on. `drift_noise` is in m/s per √s. Returns their Jacobians."""
    _take_events(filters, step, vehicle, part)
    F = np.empty_like(filters.P)
    F[:] = IDENTITY
    noise = np.zeros((len(filters), SIZE))
    shared_noise = _move(filters, step, vehicle, F, noise)
    _age_errors(filters, step, vehicle, part, F, noise)
    _move_fault(filters, step.dt, drift_noise, F, noise)
    _allow_for_arc(filters, step, noise)
    filters.propagate(F)
    P = filters.P
    P.reshape(len(P), -1)[:, :: SIZE + 1] += noise
    P[:, :6, :6] += shared_noise.transpose(0, 2, 1) @ shared_noise
    _forget_lost_headings(filters)
    return F


def acceleration_noise(vehicle: Vehicle) -> float:
    """In m/s per √s, while no sensor gives the speed."""
    return min(vehicle.max_speed / 3, MAX_ACCELERATION)


def _move(filters: Filters, step: Step, vehicle: Vehicle, F: Array, noise: Array) -> Array:
    """Position, heading and velocity. Returns what the noises of the two sensors do to them."""
    x, dt = filters.x, step.dt
    heading, velocity = filters.point(HEADING), filters.point(VELOCITY)
    turn = _turn(filters, step, vehicle)
    rotation = np.exp(1j * turn.angle)
    chord = step.chord * np.exp(0.5j * (turn.angle - step.turn))
    pace = x[:, SPEED_SCALE] * x[:, DIRECTION]
    driven = pace * chord * heading

    # The rows of the Jacobian for the three points.
    J = np.zeros((len(x), 3, SIZE), complex)
    J[:, 0, pair(POSITION)] = PLANE
    J[:, 0, pair(HEADING)] = (pace * chord)[:, None] * PLANE
    J[:, 0, SPEED_SCALE] = x[:, DIRECTION] * chord * heading
    J[:, 0, DIRECTION] = x[:, SPEED_SCALE] * chord * heading
    J[:, 1, pair(HEADING)] = rotation[:, None] * PLANE
    noise[:, pair(POSITION)] = as_column(vehicle.slip**2 * step.length + CREEP**2 * dt)
    by_noise = np.zeros((len(x), 2, 3), complex)

    if step.has_speed:
        kept = np.exp([-dt / CURRENT_TIME])
        noise[:, pair(VELOCITY)] = (vehicle.current**2 * (1 - kept**2))[:, None]
        if vehicle.skid and vehicle.current:
            noise[:, pair(POSITION)] += _skid_variance(step, vehicle)
        by_noise[:, 0, 0] = heading * np.where(step.length > 0, step.speed_noise * dt**0.5, 0.0)
    else:
        kept = rotation  # the velocity turns with the vehicle
        noise[:, pair(VELOCITY)] = acceleration_noise(vehicle) ** 2 * dt
        noise[:, pair(POSITION)] += noise[:, pair(VELOCITY)] * dt**2 / 2
    J[:, 2, pair(VELOCITY)] = kept[:, None] * PLANE
    J[:, 0, pair(VELOCITY)] = (dt * (1 + kept) / 2)[:, None] * PLANE
    moved = driven + velocity * dt * (1 + kept) / 2

    by_turn = np.zeros((len(x), 3), complex)
    by_turn[:, 0] = 0.5j * driven
    by_turn[:, 1] = 1j * rotation * heading
    for slot, slope in turn.slopes.items():
        J[:, :, slot] = by_turn * as_column(slope)
    by_noise[:, 1] = by_turn * as_column(np.sqrt(turn.variance))
    # The turn's noise also turns what is not known of the heading.
    noise[:, pair(HEADING)] = (turn.variance * filters.variance(HEADING) / 2)[:, None]
    if not step.has_rate:
        noise[:, pair(HEADING)] = SWERVE**2 * dt
        noise[:, pair(POSITION)] += as_column(SWERVE**2 * dt * step.length**2)

    F[:, 0:6:2], F[:, 1:6:2] = J.real, J.imag
    filters.point(POSITION)[:] += moved
    heading *= rotation
    velocity *= kept
    return by_noise.view(float)


def _skid_variance(step: Step, vehicle: Vehicle) -> float:
    leeway = min(vehicle.current, LEEWAY_SHARE * step.length / step.dt, MAX_LEEWAY)
    rate = min(abs(step.turn) / step.dt, TACKING)
    return float((vehicle.skid * leeway * rate) ** 2 * step.dt)


def _turn(filters: Filters, step: Step, vehicle: Vehicle) -> _Turn:
    x = filters.x
    if not step.has_rate or _learns_bias_at_rest(filters, step):
        return _Turn(np.zeros(len(x)), 0.0, {})
    angle = x[:, GYRO_GAIN] * step.turn - x[:, GYRO_BIAS] * step.bias_time
    variance = step.rate_noise**2 * step.dt + vehicle.turn_noise**2 * abs(step.turn)
    if step.backup_turn is None:
        return _Turn(angle, variance, {GYRO_GAIN: step.turn, GYRO_BIAS: -step.bias_time})
    backup, difference = x[:, BACKUP], step.backup_turn - angle
    own = 1 - backup
    return _Turn(
        angle + backup * difference,
        variance + backup**2 * step.backup_noise**2 * step.dt,
        {GYRO_GAIN: step.turn * own, GYRO_BIAS: -step.bias_time * own, BACKUP: difference},
    )


def _learns_bias_at_rest(filters: Filters, step: Step) -> bool:
    """At rest the gyro reads its own bias, unless it shows a turn on the spot.

    The filters decide that together. Otherwise they would differ by more than the fixes explain.
    """
    if step.rate_at_rest is None:
        return False
    variance = step.rate_noise**2 + SHAKE**2
    allowed = AT_REST * np.sqrt(filters.P[:, GYRO_BIAS, GYRO_BIAS] + variance)
    is_at_rest = np.mean(abs(step.rate_at_rest - filters.x[:, GYRO_BIAS]) < allowed) >= 0.5
    if is_at_rest:
        filters.measure(IDENTITY[GYRO_BIAS], step.turn / step.dt, variance / step.dt)
    return bool(is_at_rest)


def _allow_for_arc(filters: Filters, step: Step, noise: Array) -> None:
    """An uncertain heading bends the position's ellipse into an arc. Widen it by that depth."""
    covariance = np.sqrt(np.square(filters.P[:, pair(POSITION), pair(HEADING)]).sum(axis=(1, 2)))
    variance = ARC * filters.variance(HEADING) * covariance * step.length
    noise[:, pair(POSITION)] += (variance * filters.is_on_circle())[:, None]


def _forget_lost_headings(filters: Filters) -> None:
    """A line is a poor picture of so much of the circle, so such a heading is found afresh."""
    is_lost = filters.variance(HEADING) > state.LOST_HEADING
    if np.count_nonzero(is_lost):
        is_lost &= filters.is_on_circle()
    if np.count_nonzero(is_lost):
        filters.change(is_lost, Filters.forget_heading)


def _age_errors(
    filters: Filters, step: Step, vehicle: Vehicle, part: Part, F: Array, noise: Array
) -> None:
    """The slow errors of the sensors."""
    noise[:, GYRO_BIAS] = vehicle.bias_drift**2 * step.dt
    noise[:, SPEED_SCALE] = np.where(step.length > 0, vehicle.scale_drift**2 * step.dt, 0.0)
    wandering = {state.WANDER: part, state.WANDER + 1: part, state.COMPASS_ERROR: vehicle.compass}
    for slot, sensor in wandering.items():
        kept = np.exp(-step.dt / sensor.wander_time)
        filters.x[:, slot] *= kept
        F[:, slot, slot] = kept
        noise[:, slot] = sensor.wander**2 * (1 - kept**2)


def _move_fault(filters: Filters, dt: float, drift_noise: Any, F: Array, noise: Array) -> None:
    filters.point(state.OFFSET)[:] += filters.point(state.DRIFT) * dt
    for axis in (0, 1):
        F[:, state.OFFSET + axis, state.DRIFT + axis] = dt
        noise[:, state.DRIFT + axis] = drift_noise**2 * dt
        noise[:, state.OFFSET + axis] = drift_noise**2 * dt**3 / 3


def _take_events(filters: Filters, step: Step, vehicle: Vehicle, part: Part) -> None:
    if step.last_speed:
        _keep_speed(filters, step.last_speed)
    if step.has_speed:
        _leave_only_current(filters, step, vehicle)
    if step.new_zero:
        filters.set(GYRO_BIAS, 0.0, vehicle.gyro_bias**2)
    if step.stopped:
        _forget_direction(filters)
    if step.forward:
        filters.fix_direction()
        if not vehicle.having('heading'):  # a compass tells front from back
            _turn_round(filters, part.lever)


def _leave_only_current(filters: Filters, step: Step, vehicle: Vehicle) -> None:
    """While no sensor gave the speed, and at the start, the velocity stood for all the motion."""
    variance = vehicle.current**2
    is_above_current = filters.P[0, VELOCITY, VELOCITY] > as_column(variance)[0, 0] * ROUNDING
    if step.speed_is_back or is_above_current:
        filters.reset(pair(VELOCITY))
        filters.widen(VELOCITY, variance)


def _keep_speed(filters: Filters, speed: float) -> None:
    """The vehicle goes on as it did, so the velocity takes over the last speed."""
    F = np.tile(IDENTITY, (len(filters), 1, 1))
    F[:, VELOCITY, HEADING] = F[:, VELOCITY + 1, HEADING + 1] = speed * filters.x[:, DIRECTION]
    filters.transform(F)


def _forget_direction(filters: Filters) -> None:
    """After a stop, an unsigned speed may go either way. An unknown heading covers both ways."""
    has_none = ~(filters.is_on_circle() | filters.knows_heading(state.KNOWN_HEADING))
    filters.set(DIRECTION, 1.0, EITHER_WAY**2)
    filters.change(has_none, Filters.forget_heading)


def _turn_round(filters: Filters, lever: complex) -> None:
    """What seemed to be reversing is driving forward. The antenna stays where it is."""
    rows = filters.x[:, DIRECTION] < 0
    F = IDENTITY.copy()
    for slot in (HEADING, HEADING + 1, DIRECTION):
        F[slot, slot] = -1
    F[pair(POSITION), pair(HEADING)] = as_vectors(2 * lever * PLANE).T
    filters.change(rows, lambda some: some.transform(F))
