"""What a receiver's detector finds and misses, by trying faults on a simulated drive."""

from cmath import exp
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from math import ceil, pi, sqrt

from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

RUN_UP = 60.0  # seconds of driving, in which the heading is found
COARSE = 30  # fixes over `memory`. More would show little more of a slow drift
SETTLING = 5  # fixes at the receiver's own rate, before a jump
HELD = 10  # fixes for which a jump must stay flagged
DIRECTIONS = (1j, 1)  # across the track, which is usually the harder one, and along it
HALVINGS = 3  # of the factor of two within which the smallest fault is first found
PULL_PERIOD = 8.0  # s between the fixes of a long attack; longer gaps would count as jamming
MAX_JUMP = 1e5  # m
MAX_DRIFT = 4.0  # times max_speed

Offset = Callable[[float], complex]  # by the seconds since an attack began


class StraightDrive:
    """With no noise. The steps are those of one second, for the run-up and for the rest."""

    def __init__(self, vehicle: Vehicle, part: Part, run_up: Step, step: Step) -> None:
        part = replace(part, lever=0j)  # so that the fixes are the truth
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
            flags, _ = self._attack(lambda _: size * direction, self._period, HELD)
            return all(flags[1:])

        return _least(is_detected, self._detector.threshold, MAX_JUMP)

    def least_drift(self) -> tuple[float | None, float | None]:
        """That is detected within `memory`; and after how many seconds."""
        count = ceil(self._vehicle.memory / self._coarse)
        delays: dict[float, float] = {}

        def is_detected(rate: float, direction: complex) -> bool:
            flags, _ = self._attack(lambda t: rate * t * direction, self._coarse, count, stop=True)
            delays[rate] = max(delays.get(rate, 0.0), len(flags) * self._coarse)
            return flags[-1]

        guess = self.bound / self._vehicle.memory
        rate = _least(is_detected, guess, MAX_DRIFT * self._vehicle.max_speed)
        return rate, None if rate is None else delays[rate]

    def worst_pull(self, seconds: float) -> float:
        """The metres by which a drift or a bend that is not detected moves the estimate."""
        period = max(self._period, min(seconds / COARSE, PULL_PERIOD))
        speed, pulls = abs(self._step.chord), [0.0]

        def drift(metres: float, direction: complex) -> Offset:
            return lambda t: metres * t / seconds * direction

        def bend(metres: float, _: complex) -> Offset:
            """As a false yaw rate would, up to a half circle."""
            rate = min(2 * metres / (speed * seconds), pi) / seconds
            return lambda t: speed * ((exp(1j * rate * t) - 1) / (1j * rate) - t)

        def is_detected(
            shape: Callable[[float, complex], Offset], size: float, way: complex
        ) -> bool:
            flags, pull = self._attack(shape(size, way), period, ceil(seconds / period), stop=True)
            pulls.append(0.0 if flags[-1] else pull)
            return flags[-1]

        most = MAX_DRIFT * self._vehicle.max_speed * seconds
        guess = self.bound * seconds / self._vehicle.memory
        _least(partial(is_detected, drift), guess, most)
        if speed:
            _least(partial(is_detected, bend), max(pulls) or guess, most, directions=[1])
        return max(pulls)

    def _drive(self, step: Step, period: float, seconds: float) -> None:
        for _ in range(ceil(seconds / period)):
            self._place += _advance(self._detector, step, period)
            self._detector.see(Fix(self._place, 0.0))

    def _attack(
        self, offset: Offset, period: float, count: int, *, stop: bool = False
    ) -> tuple[list[bool], float]:
        """Whether each fix is flagged, with `stop` up to the first that is; and the last error."""
        detector, place, flags = deepcopy(self._detector), self._place, list[bool]()
        while len(flags) < count and not (stop and any(flags)):
            place += _advance(detector, self._step, period)
            detector.see(Fix(place + offset(period * (len(flags) + 1)), 0.0))
            flags.append(detector.alarm is not None)
        return flags, abs(detector.place - place)


def _advance(detector: Detector, step: Step, seconds: float) -> complex:
    """Returns how far that is. Where no sensor gives the speed, any will do, so it is 0."""
    scaled = {
        name: getattr(step, name) * seconds for name in ('dt', 'chord', 'length', 'bias_time')
    }
    detector.advance(step._replace(stopped=False, forward=False, **scaled))
    return scaled['chord']


def _least(
    is_detected: Callable[[float, complex], bool],
    guess: float,
    most: float,
    directions: Sequence[complex] = DIRECTIONS,
) -> float | None:
    """The least size that is detected in every direction, to within a tenth."""

    def always(size: float) -> bool:
        return all(is_detected(size, direction) for direction in directions)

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
