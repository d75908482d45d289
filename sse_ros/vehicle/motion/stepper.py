"""From each fused reading to a step of dead reckoning, with what only the past can tell."""

from cmath import rect
from dataclasses import dataclass
from math import inf, isnan, nan

from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.fusion import Reading
from sse_ros.vehicle.settings import Vehicle

PARKED = 0.01  # m/s
CRAWL = 1.5  # m/s; an unsigned speed that dips below this may have passed through 0 unseen
MAX_REVERSE_SPEED = 6.0  # m/s
MAX_REVERSE_LENGTH = 40.0  # m, from one stop to the next
TURN_ACCELERATION = 0.15  # rad/s²; how fast a yaw rate that is held may be changing
GYRO_GAP = 0.5  # seconds for which a yaw rate can be held without losing the heading


def wheel_bias(vehicle: Vehicle) -> float:
    """Wheels of unequal size give a yaw rate a bias that grows with the speed.

    With no gyro, the filters' gyro bias stands for that, at half of max_speed. This returns the
    seconds of it in each metre.
    """
    has_gyro = vehicle.having('yaw_rate', 'odometry', 'heading')
    return 0.0 if has_gyro else 2 / vehicle.max_speed


@dataclass
class Stepper:
    dt: float
    bias_per_metre: float  # seconds: see `wheel_bias`
    last_speed: float = nan
    had_no_speed: bool = False  # in the last step, if there was one
    parked: int = 0  # steps for which the vehicle has been
    # Of an unsigned speed, since the last stop:
    fastest: float = 0.0
    length: float = 0.0
    is_forward: bool = False

    def advance(self, reading: Reading, *, signed: bool) -> Step:
        """The events of the next step, which `step` completes."""
        speed, last_speed = reading.speed, self.last_speed
        is_back = self.had_no_speed
        self.last_speed, self.had_no_speed = speed, isnan(speed)
        is_parked = abs(speed) < PARKED and not reading.sideways
        self.parked = self.parked + 1 if is_parked else 0
        if isnan(speed):
            return Step(self.dt, last_speed=0.0 if isnan(last_speed) else last_speed)
        if signed:
            return Step(self.dt, speed_is_back=is_back)
        # A stop counts once each time that a low speed has halved.
        if isnan(last_speed) or speed < min(self.fastest / 2, CRAWL):
            self.fastest = speed if speed > PARKED else 0.0
            self.length, self.is_forward = 0.0, False
            return Step(self.dt, stopped=True, speed_is_back=is_back)
        self.fastest = max(self.fastest, speed)
        self.length += speed * self.dt
        was_forward = self.is_forward
        self.is_forward = self.fastest > MAX_REVERSE_SPEED or self.length > MAX_REVERSE_LENGTH
        return Step(self.dt, forward=self.is_forward and not was_forward)

    def step(self, events: Step, reading: Reading, held: float, rate_at_rest: float | None) -> Step:
        """`held` is the seconds for which the yaw rate has been that of an old message."""
        has_speed, has_rate = reading.speed_noise < inf, reading.rate_noise < inf
        speed = reading.speed if abs(reading.speed) >= PARKED else 0.0
        velocity = complex(speed, reading.sideways)
        turn = reading.rate * self.dt if has_rate else 0.0
        rate_noise = (reading.rate_noise**2 + TURN_ACCELERATION**2 * held**3) ** 0.5
        return Step(
            self.dt,
            velocity * rect(self.dt, turn / 2),
            turn,
            abs(velocity) * self.dt,
            reading.speed_noise if has_speed else None,
            rate_noise if has_rate else None,
            self.dt if reading.from_gyro else speed * self.dt * self.bias_per_metre,
            rate_at_rest if reading.from_gyro and not held else None,
            None if isnan(reading.backup_rate) else reading.backup_rate * self.dt,
            0.0 if isnan(reading.backup_rate) else reading.backup_noise,
            not has_rate or held > GYRO_GAP,
            events.last_speed,
            events.stopped,
            events.forward,
            events.new_zero,
            events.speed_is_back,
        )
