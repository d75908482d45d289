"""Many Kalman filters of one vehicle, in one array.

Points of the plane are complex numbers. The heading is one too, of length 1, so that the motion is
linear in it and a filter can start with none: at 0, with a variance that covers the whole circle.
"""

from cmath import rect
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.settings import Part, Vehicle

# Each takes two numbers, as does the place before them. The velocity stands in for the speed while
# no sensor of that is heard.
HEADING, VELOCITY, WANDER = 2, 4, 6
# The gyro's bias and gain; the speed's scale and, if unsigned, its direction; a compass's error.
BIAS, GAIN, SCALE, DIRECTION, DEVIATION = 8, 9, 10, 11, 12
MIX = 13  # of two yaw rates that the search lets pass: 0 if the first is true, and 1 if the second
SIZE = 14
MIX_SPREAD, MIX_TIME = 0.5, 60.0
EYE = np.eye(SIZE)
PLANE = np.array([1, 1j])  # multiplying by a complex number, as two columns of a Jacobian
CREEP = 0.003  # m per √s: even a parked vehicle is not perfectly still
SWERVE = 0.5  # of the heading per √s, while no yaw rate is heard
MAX_ACCELERATION = 3.0  # m/s per √s, while no speed is heard
LEAP = 3.5  # standard deviations; what a fix is off by beyond this is a leap of its wander
EITHER_WAY = 0.8  # the doubt in a direction that is 1, or less often -1
KNOWN, ROUGHLY = 0.15, 0.45  # rad; a heading counts as known from the first, until past the second


class Step(NamedTuple):
    """A short stretch of motion, as the sensors tell it. Any number may be one per filter."""

    dt: float
    chord: Any = 0j  # from its start to its end, in the vehicle's frame at the start
    turn: Any = 0.0
    length: Any = 0.0  # of the path
    speed_noise: Any = inf  # inf while it is not heard
    rate_noise: Any = inf
    gyro: bool = True  # whether `turn` comes from the sensor whose bias the filters track
    rest_rate: Any = None  # the yaw rate over the last second, if the wheels stood still for it
    launch: float = 0.0  # the last speed, in the first step that has none
    # How much further a second source has turned, if `turn` may be a lie.
    rival: float | None = None

    def then(self, later: 'Step') -> 'Step | None':
        """Both as one, unless different sensors tell them."""
        if later.launch or self.launch or self._kind() != later._kind():
            return None
        dt = self.dt + later.dt
        return Step(
            dt,
            self.chord + later.chord * rect(1, self.turn),
            self.turn + later.turn,
            self.length + later.length,
            sqrt((self.speed_noise**2 * self.dt + later.speed_noise**2 * later.dt) / dt),
            sqrt((self.rate_noise**2 * self.dt + later.rate_noise**2 * later.dt) / dt),
            self.gyro,
            later.rest_rate,
            rival=None if self.rival is None else self.rival + (later.rival or 0.0),
        )

    def _kind(self) -> tuple[bool, ...]:
        heard = self.speed_noise < inf, self.rate_noise < inf
        return *heard, self.gyro, self.rest_rate is None, self.rival is None


class Sight(NamedTuple):
    """A position, and how the vehicle has moved since it was taken."""

    place: complex
    arm: Any  # where the antenna was, in the vehicle's frame of now
    speed: Any
    age: float = 0.0


class Filters:
    def __init__(self, x: Array, P: Array) -> None:
        self.x, self.P = x, P  # (filters, SIZE) and (filters, SIZE, SIZE)

    @classmethod
    def at(cls, place: complex, vehicle: Vehicle, part: Part, count: int = 1) -> 'Filters':
        """Knowing nothing, in wait for a first fix near `place`."""
        x, spread = np.zeros((2, count, SIZE))
        x[:, :2], x[:, [GAIN, SCALE, DIRECTION]] = (place.real, place.imag), 1.0
        spread[:, :2], spread[:, HEADING : HEADING + 2] = 1e4, 0.5**0.5
        spread[:, VELOCITY : VELOCITY + 2] = vehicle.max_speed / 2
        spread[:, WANDER] = spread[:, WANDER + 1] = part.wander
        spread[:, BIAS], spread[:, [GAIN, SCALE]] = vehicle.gyro_bias, vehicle.scale_error
        spread[:, DEVIATION], spread[:, MIX] = _compass(vehicle).wander, MIX_SPREAD
        return cls(x, spread[:, :, None] ** 2 * EYE)

    def __getitem__(self, rows: Any) -> 'Filters':
        """Copies for a list of rows, and views for a slice."""
        return Filters(self.x[rows], self.P[rows])

    def get(self, slot: int) -> Array:
        return self.x[:, slot] + 1j * self.x[:, slot + 1]

    def variance(self, slot: int) -> Array:
        """Of both numbers together."""
        return self.P[:, slot, slot] + self.P[:, slot + 1, slot + 1]

    def advance(self, step: Step, vehicle: Vehicle, part: Part) -> Array:
        """Returns the first filter's Jacobian."""
        x, dt, count = self.x, step.dt, len(self.x)
        wheels, turning = np.less(step.speed_noise, inf).all(), np.less(step.rate_noise, inf).all()
        moving = 1.0 if step.rest_rate is None or not step.gyro else ~self._rest(step)
        biased = dt * moving * (turning and step.gyro)
        turn = x[:, GAIN] * step.turn * moving - x[:, BIAS] * biased
        gap, own = 0.0, 1.0
        if step.rival is not None:
            gap, own = (step.turn + step.rival) * moving - turn, 1 - x[:, MIX]
            turn = turn + x[:, MIX] * gap
        rotation = np.exp(1j * turn)
        heading, velocity = self.get(HEADING), self.get(VELOCITY)
        chord = step.chord * np.exp(0.5j * (turn - step.turn))
        pace = x[:, SCALE] * x[:, DIRECTION]
        moved = pace * chord * heading
        fading = np.exp(-dt / part.wander_time)

        # The Jacobian of the four points, with two more columns for noise along and across.
        G = np.zeros((count, 4, SIZE + 2), complex)
        G[:, 0, :2] = PLANE
        G[:, 0, 2:4] = (pace * chord)[:, None] * PLANE
        G[:, 0, SCALE], G[:, 0, DIRECTION] = (x[:, [DIRECTION, SCALE]].T * chord) * heading
        G[:, 1, 2:4] = rotation[:, None] * PLANE
        G[:, 3, 6:8] = np.reshape(fading, (-1, 1)) * PLANE
        swept = np.array([0.5j * moved, 1j * rotation * heading])
        for slot, slope in ((BIAS, -biased * own), (GAIN, step.turn * moving * own), (MIX, gap)):
            G[:, :2, slot] = (swept * slope).T
        noise = np.zeros((SIZE, count))
        noise[:2] = vehicle.slip**2 * step.length + CREEP**2 * dt
        if wheels:
            G[:, 0, SIZE] = heading * (step.speed_noise * dt**0.5 * (step.length > 0))
            velocity = 0 * velocity
        else:
            launch = step.launch * x[:, DIRECTION] * rotation
            velocity = velocity * rotation + launch * heading
            G[:, 2, 2:4], G[:, 2, 4:6] = launch[:, None] * PLANE, G[:, 1, 2:4]
            G[:, 0] += dt * G[:, 2]
            moved = velocity * dt
            noise[4:6] = min(vehicle.max_speed / 3, MAX_ACCELERATION) ** 2 * dt
            noise[:2] += noise[4] * dt**2
        if turning:
            spread = step.rate_noise**2 * dt + vehicle.turn_noise**2 * abs(step.turn)
            G[:, :2, SIZE + 1] = (swept * (np.sqrt(spread) * moving)).T
        else:
            noise[2:4] = SWERVE**2 * dt
            noise[:2] += noise[2] * step.length**2
        noise[6:8] = part.wander**2 * (1 - fading**2)
        noise[BIAS] = vehicle.bias_drift**2 * dt
        noise[SCALE] = vehicle.scale_drift**2 * dt * (step.length > 0)
        compass = _compass(vehicle)
        kept = np.exp([-dt / compass.wander_time, -dt / MIX_TIME])
        noise[DEVIATION:] = (np.square([compass.wander, MIX_SPREAD]) * (1 - kept**2))[:, None]

        F = np.zeros((count, SIZE, SIZE + 2))
        F[:, 0:8:2], F[:, 1:8:2], F[:, 8:, :SIZE] = G.real, G.imag, EYE[8:]
        F[:, DEVIATION:, DEVIATION:SIZE] = np.diag(kept)
        spread = F.copy()
        spread[:, :, :SIZE] = F[:, :, :SIZE] @ self.P
        self.P = spread @ F.transpose(0, 2, 1).copy()
        self.P.reshape(count, -1)[:, :: SIZE + 1] += noise.T
        points = np.array([self.get(0) + moved, heading * rotation, velocity, self.get(6) * fading])
        x[:, 0:8:2], x[:, 1:8:2] = points.real.T, points.imag.T
        x[:, DEVIATION:] *= kept
        return F[0, :, :SIZE]

    def _rest(self, step: Step) -> Any:
        """While the vehicle does not turn on the spot, the gyro reads its own bias."""
        variance = step.rate_noise**2 + 1e-3**2
        still = (step.rest_rate - self.x[:, BIAS]) ** 2 < 9 * (self.P[:, BIAS, BIAS] + variance)
        self.learn(EYE[BIAS], step.turn / step.dt, np.where(still, variance / step.dt, 1e12))
        return still

    def learn(self, row: Array, value: Any, variance: Any) -> None:
        """Take in that `row` times the state is `value`."""
        shared = (self.P @ row[..., None])[..., 0]
        gain = shared / ((shared * row).sum(axis=1) + variance)[:, None]
        self.x += gain * (value - (self.x * row).sum(axis=1))[:, None]
        self.P -= gain[:, :, None] * shared[:, None]

    def forget(self, slots: Any, value: float, spread: float) -> None:
        self.x[:, slots], self.P[:, slots], self.P[:, :, slots] = value, 0.0, 0.0
        self.P[:, slots, slots] = spread**2

    def knows_heading(self, within: float = KNOWN) -> bool:
        return bool(
            self.P[0, 2, 2] + self.P[0, 3, 3]
            < 2 * within**2 * min(1, self.x[0, 2:4] @ self.x[0, 2:4])
        )

    def align(self, aligned: bool) -> bool:
        """After a fix: whether the heading counts as known, given whether it did before."""
        if not aligned and self.knows_heading():
            self._normalise()
            aligned = True
        return aligned and self.knows_heading(ROUGHLY)

    def _normalise(self) -> None:
        """Once a heading is known, take in that its length is 1."""
        row = np.zeros_like(self.x)
        row[:, 2:4] = self.x[:, 2:4] / abs(self.get(HEADING))[:, None]
        self.learn(row, 1.0, self.variance(HEADING) ** 2 / 8 + 1e-5)

    def turn_round(self, lever: complex) -> None:
        """What seemed to be reversing is driving forward. The antenna stays where it is."""
        F = EYE.copy()
        F[[2, 3, DIRECTION], [2, 3, DIRECTION]] = -1
        F[:2, 2:4] = (2 * lever * PLANE).real, (2 * lever * PLANE).imag
        self.x, self.P = self.x @ F.T, F @ self.P @ F.T

    def reopen(self, way: complex, direction: float, *, ongoing: bool) -> None:
        """A stretch that was taken to be driven in this direction may have been either."""
        moved = self.get(HEADING) * self.x[:, SCALE] * way
        change = np.zeros_like(self.x)
        change[:, 0], change[:, 1], change[:, DIRECTION] = moved.real, moved.imag, ongoing
        self.x += change * (1 - direction)
        self.P += EITHER_WAY**2 * change[:, :, None] * change[:, None]

    def steer(self, yaw: float, variance: float) -> None:
        """Take in a compass's reading."""
        along, across = np.zeros((2, SIZE))
        along[2:4] = np.cos(yaw), np.sin(yaw)
        across[2:4], across[DEVIATION] = (-along[3], along[2]), 1.0
        self.learn(across, 0.0, variance)
        self.learn(along, 1.0, variance + self.P[:, DEVIATION, DEVIATION] ** 2)

    def offset(self, sight: Sight, part: Part) -> tuple[Array, Array, Array]:
        """A fix less what each filter expects; that offset's covariance; and its Jacobian."""
        H = np.zeros((len(self.x), SIZE), complex)
        H[:, :2], H[:, 6:8] = PLANE, PLANE * np.any(part.wander)
        H[:, 2:4], H[:, 4:6] = np.reshape(sight.arm, (-1, 1)) * PLANE, -sight.age * PLANE
        offset = sight.place - (H * self.x).sum(axis=1)
        H = np.stack([H.real, H.imag], axis=1)
        S = H @ self.P @ H.transpose(0, 2, 1)
        late = (self.x[:, 2:4].T * sight.speed + self.x[:, 4:6].T) * part.jitter
        S += (late[:, None] * late).T
        S[:, 0, 0] += part.noise[0] ** 2
        S[:, 1, 1] += part.noise[1] ** 2
        return offset, S, H

    def follow(self, offset: Array, S: Array, H: Array, most: float = LEAP) -> tuple[Array, Array]:
        """Take in a fix, and return the gain and the S that it was taken with.

        Receivers leap as satellites come and go, which is no motion.
        """
        far = distance(offset, S)
        if far.max() > most:
            along = np.stack([offset.real, offset.imag], axis=1)
            share = np.maximum(most**-2 - np.maximum(far, 1) ** -2.0, 0)
            leap = along[:, :, None] * along[:, None] * share[:, None, None]
            self.P[:, 6:8, 6:8] += leap
            S = S + leap
        shared = H @ self.P
        gain = np.linalg.solve(S, shared).transpose(0, 2, 1)
        self.x += gain[:, :, 0] * offset.real[:, None] + gain[:, :, 1] * offset.imag[:, None]
        P = self.P - gain @ shared
        self.P[:] = (P + P.transpose(0, 2, 1)) / 2
        return gain, S


def distance(offset: Any, S: Array) -> Any:
    """Mahalanobis."""
    a, b, c, x, y = S[..., 0, 0], S[..., 0, 1], S[..., 1, 1], offset.real, offset.imag
    return np.sqrt(abs((c * x * x - 2 * b * x * y + a * y * y) / (a * c - b * b)))


def widest(S: Array) -> Any:
    """The standard deviation along an ellipse's long axis."""
    a, b, c = S[..., 0, 0], S[..., 0, 1], S[..., 1, 1]
    return np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))


def _compass(vehicle: Vehicle) -> Part:
    return next((part for part in vehicle.parts if part.role == 'heading'), NO_COMPASS)


NO_COMPASS = Part('heading', ())
