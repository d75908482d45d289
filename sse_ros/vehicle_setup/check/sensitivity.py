"""The smallest faults that a receiver's detector finds, by trying them on a simulated drive."""

from collections.abc import Callable
from copy import deepcopy
from math import ceil, sqrt

from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

RUN_UP = 60.0  # seconds of driving, in which the heading is found
COARSE = 30  # fixes over `memory`. More would show little more of a slow drift
SETTLING = 5  # fixes at the receiver's own rate, before a jump
HELD = 10  # fixes for which a jump must stay flagged
DIRECTIONS = (1j, 1)  # across the track, which is usually the harder one, and along it
HALVINGS = 3  # of the factor of two within which the smallest fault is first found
MAX_JUMP = 1e5  # m
MAX_DRIFT = 4.0  # times max_speed


class StraightDrive:
    """With no noise. The steps are those of one second, for the run-up and for the rest."""

    def __init__(self, vehicle: Vehicle, part: Part, run_up: Step, step: Step) -> None:
        self._vehicle, self._step = vehicle, step
        self._period = max(1.0, part.timeout / 4)  # `sse init` sets it to four periods or more
        self._coarse = max(self._period, vehicle.memory / COARSE)
        self._detector, self._place = Detector.start(vehicle, part, Fix(0j, 0.0)), 0j
        self._drive(run_up, 2 * self._period, RUN_UP)
        self._drive(step, self._coarse, vehicle.memory + self._coarse)
        self.bound = self._detector.bound.metres
        self._drive(step, self._period, SETTLING * self._period)

    def least_jump(self) -> float | None:
        def is_detected(size: float, direction: complex) -> bool:
            flags = self._attack(lambda _: size * direction, self._period, HELD)
            return all(flags[1:])

        return _least(is_detected, self._detector.threshold, MAX_JUMP)

    def least_drift(self) -> tuple[float | None, float | None]:
        """That is detected within `memory`; and after how many seconds."""
        count = ceil(self._vehicle.memory / self._coarse)
        delays: dict[float, float] = {}

        def is_detected(rate: float, direction: complex) -> bool:
            flags = self._attack(lambda t: rate * t * direction, self._coarse, count, stop=True)
            delays[rate] = max(delays.get(rate, 0.0), len(flags) * self._coarse)
            return flags[-1]

        guess = self.bound / self._vehicle.memory
        rate = _least(is_detected, guess, MAX_DRIFT * self._vehicle.max_speed)
        return rate, None if rate is None else delays[rate]

    def _drive(self, step: Step, period: float, seconds: float) -> None:
        for _ in range(ceil(seconds / period)):
            self._place += _advance(self._detector, step, period)
            self._detector.see(Fix(self._place, 0.0))

    def _attack(
        self, offset: Callable[[float], complex], period: float, count: int, *, stop: bool = False
    ) -> list[bool]:
        """Whether each fix is flagged; with `stop`, up to the first that is."""
        detector, place, flags = deepcopy(self._detector), self._place, list[bool]()
        while len(flags) < count and not (stop and any(flags)):
            place += _advance(detector, self._step, period)
            detector.see(Fix(place + offset(period * (len(flags) + 1)), 0.0))
            flags.append(detector.alarm is not None)
        return flags


def _advance(detector: Detector, step: Step, seconds: float) -> complex:
    """Returns how far that is. Where no sensor gives the speed, any will do, so it is 0."""
    scaled = {
        name: getattr(step, name) * seconds for name in ('dt', 'chord', 'length', 'bias_time')
    }
    detector.advance(step._replace(stopped=False, forward=False, **scaled))
    return scaled['chord']


def _least(
    is_detected: Callable[[float, complex], bool], guess: float, most: float
) -> float | None:
    """The least size that is detected in every direction, to within a tenth."""

    def always(size: float) -> bool:
        return all(is_detected(size, direction) for direction in DIRECTIONS)

    low = high = min(guess, most)
    if always(high):
        low = high / 2
        while low > guess / 1e3 and always(low):
            low, high = low / 2, low
    else:
        high = 2 * low
        while not always(high):
            if high > most:
                return None
            low, high = high, 2 * high
    for _ in range(HALVINGS):
        middle = sqrt(low * high)
        low, high = (low, middle) if always(middle) else (middle, high)
    return high
