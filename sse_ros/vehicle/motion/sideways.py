"""The speed to the left, of a base whose odometry tells it. No other motion sensor checks that."""

from collections.abc import Collection, Mapping, Sequence
from math import inf

from sse_ros.vehicle.motion.fusion import MotionRow
from sse_ros.vehicle.motion.stepper import PARKED
from sse_ros.vehicle.settings import Vehicle

AVERAGING = 1.0  # seconds, as for a tolerance


class Sideways:
    def __init__(self, dt: float) -> None:
        self._dt, self._time = dt, 0.0
        self._speeds: dict[int, float] = {}  # by sensor, in the newest step
        self._means: dict[int, float] = {}
        self._last_used: dict[int, float] = {}  # when each last gave more than its tolerance

    def retune(self, vehicle: Vehicle, rows: Sequence[MotionRow], fastest: float) -> None:
        self._memory, self._fastest = vehicle.memory, fastest
        speeds = [row for row in rows if row.is_speed]
        speeds.sort(key=lambda row: (not row.trusted, row.noise))
        self._rows = {row.sensor: row for row in speeds}  # the best first

    def advance(self, speeds: Mapping[int, float]) -> None:
        """Take the next step's, by sensor. Those that are NaN or impossible are dropped."""
        self._time += self._dt
        self._speeds = {}
        for sensor, row in self._rows.items():
            speed = speeds.get(sensor, inf)
            if abs(speed) <= self._fastest:
                mean = self._means.get(sensor, 0.0)
                mean += (speed - mean) * self._dt / AVERAGING
                self._speeds[sensor], self._means[sensor] = speed, mean
                if abs(mean) > row.tolerance and len(self._speeds) == 1:
                    self._last_used[sensor] = self._time

    def speed(self, out: Collection[int]) -> float:
        """By the best sensor that is not `out`; 0 if none tells it."""
        for sensor, speed in self._speeds.items():
            if sensor not in out:
                return speed if abs(speed) >= PARKED else 0.0
        return 0.0

    def unchecked(self, out: Collection[int]) -> set[int]:
        """The untrusted sensors that have moved dead reckoning sideways within `memory`."""
        lately = [i for i, time in self._last_used.items() if self._time - time < self._memory]
        return {sensor for sensor in lately if not self._rows[sensor].trusted and sensor not in out}
