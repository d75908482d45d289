"""Readers of fields that belong together."""

from math import inf, isnan, nan
from typing import Any

from sse_ros.config.config import Config, Sensor
from sse_ros.messages.schema import Describe
from sse_ros.stream.reader import Reader
from sse_ros.vehicle.motion.check import ABSURD, MAX_RATE


class WholeReader(Reader):
    """A position or a pose, which is of no use in part."""

    def values(self, message: Any) -> tuple[list[float], str]:
        values, problem = super().values(message)
        if not problem and isnan(sum(values)) and not all(map(isnan, values)):
            problem = 'its fields come in different messages; make each a sensor of its own'
        return [nan] * len(values) if problem else values, problem


class SumReader(WholeReader):
    """Fields that add up to one quantity: a tilted gyro's axes, a pair of wheels, or just one."""

    def __init__(self, config: Config, sensor: Sensor, describe: Describe) -> None:
        super().__init__(config, sensor, describe)
        self.width, self._index = 1, config.sensors.index(sensor)
        self.retune(config)

    def retune(self, config: Config) -> None:
        """An absurd reading flags a sensor that is not trusted, and is otherwise a glitch."""
        vehicle = config.require_vehicle()
        part = vehicle.parts[self._index]
        limits = {'speed': ABSURD * vehicle.max_speed, 'yaw_rate': MAX_RATE}
        self._most = limits.get(part.role, inf) if part.trusted else inf
        self._max_speed, self._timeout = vehicle.max_speed, part.timeout

    def values(self, message: Any) -> tuple[list[float], str]:
        values, problem = self._parts_of(message)
        return self._checked(sum(values), problem)

    def write(self, message: Any, values: list[float]) -> None:
        super().write(message, self._parts_adding_to(values[0], message))

    def _parts_of(self, message: Any) -> tuple[list[float], str]:
        """Each field, scaled."""
        return super().values(message)

    def _checked(self, reading: float, problem: str) -> tuple[list[float], str]:
        if abs(reading) > self._most:
            return [nan], f'a reading of {reading:.3g} is past what a vehicle can do'
        return [reading], problem

    def _parts_adding_to(self, total: float, message: Any) -> list[float]:
        """By the least change to the fields."""
        parts, weights = self._parts_of(message)[0], [scale**2 for scale in self.source.scale]
        change = (total - sum(parts)) / sum(weights)
        return [part + change * weight for part, weight in zip(parts, weights, strict=True)]
