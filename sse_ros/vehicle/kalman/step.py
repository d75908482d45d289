"""A short stretch of motion, as the sensors measured it."""

from cmath import rect
from math import sqrt
from typing import Any, NamedTuple

LONGEST = 1.35  # seconds of steps that are joined into one


class Step(NamedTuple):
    """The calibration tries many guesses at once, so its chord and noises may be arrays."""

    dt: float
    chord: Any = 0j  # from its start to its end, in the vehicle's frame at the start
    turn: float = 0.0
    length: float = 0.0  # of the path
    speed_noise: Any = None  # None while no sensor gives the speed
    rate_noise: Any = None  # and likewise the yaw rate
    bias_time: float = 0.0  # the seconds of the filters' gyro bias that `turn` has in it
    rate_at_rest: float | None = (
        None  # the mean yaw rate of the last second, if the wheels stood still
    )
    backup_turn: float | None = None  # by the second best sensor, if the best is not trusted
    backup_noise: float = 0.0
    gyro_gap: bool = False  # whether the yaw rate has been missing for long enough to matter
    # Events at its start:
    last_speed: float = 0.0  # the speed has dropped out, and this was its last reading
    stopped: bool = False  # an unsigned speed may change its direction here
    forward: bool = False  # it has become too fast or too far to be in reverse
    new_zero: bool = False  # a large bias has been taken out of the gyro
    speed_is_back: bool = False  # after a step without one

    @property
    def has_speed(self) -> bool:
        return self.speed_noise is not None

    @property
    def has_rate(self) -> bool:
        return self.rate_noise is not None

    def joins(self, later: 'Step') -> bool:
        """Whether the two can be taken as one step."""
        has_event = later.last_speed or later.stopped or later.forward or later.new_zero
        is_short = self.dt + later.dt <= LONGEST
        return is_short and not has_event and self._sources() == later._sources()

    def _sources(self) -> tuple[bool, ...]:
        """Which of them are missing."""
        return (
            self.speed_noise is None,
            self.rate_noise is None,
            self.rate_at_rest is None,
            self.backup_turn is None,
        )

    def then(self, later: 'Step') -> 'Step':
        dt = self.dt + later.dt

        def mean_noise(first: float | None, second: float | None) -> float | None:
            if first is None or second is None:
                return None
            return sqrt((first**2 * self.dt + second**2 * later.dt) / dt)

        backup_turn = None
        if self.backup_turn is not None and later.backup_turn is not None:
            backup_turn = self.backup_turn + later.backup_turn
        return Step(
            dt,
            self.chord + later.chord * rect(1, self.turn),
            self.turn + later.turn,
            self.length + later.length,
            mean_noise(self.speed_noise, later.speed_noise),
            mean_noise(self.rate_noise, later.rate_noise),
            self.bias_time + later.bias_time,
            later.rate_at_rest,
            backup_turn,
            later.backup_noise,
            self.gyro_gap or later.gyro_gap,
            self.last_speed,
            self.stopped,
            self.forward,
            self.new_zero,
            self.speed_is_back,
        )
