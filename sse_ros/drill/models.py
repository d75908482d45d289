"""What a run gives, and what differs between the drill of a vehicle and that of a linear model."""

from collections.abc import Iterable
from math import cos, isnan, pi, sin, sqrt
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.drill import shapes
from sse_ros.drill.kalman import OURS, UNGATED, Kalman, LinearKalman, VehicleKalman, angle_rows
from sse_ros.messages.angles import wrap
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.units import units_of
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator
from sse_ros.vehicle.settings import Vehicle

BEARING_STEP = pi / 3  # from one start to the next; with their opposites, three go round the circle


class Trace(NamedTuple):
    """What one run gave, with a row for each estimate."""

    times: Array  # seconds into the bag
    states: Array  # (times, filters, states); of a vehicle, only x and y
    bounds: Array
    standings: Array  # (times, sensors), as Estimate.standing gives them
    lies: Array  # how far the attacked sensor is off; NaN while it is jammed

    def at(self, times: Array) -> 'Trace':
        """The rows at another trace's times."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return Trace(*(column[rows] for column in self))


class Errors(NamedTuple):
    times: Array
    sizes: Array  # (times, filters)
    places: Array | None  # a vehicle's, as x + iy: by filter, and then the true fix


class DrilledModel:
    """A linear one. An error is how far the attack has moved what that sensor should read."""

    state_count: int | None = None  # how many of the states a trace keeps; None for all
    has_fixes = False  # whether errors are distances from the true fixes, which a bound must cover

    def __init__(self, config: Config) -> None:
        self.config = config
        self.fixes: dict[int, list[tuple[float, ...]]] = {}  # time, x and y, by receiver

    def shapes(self, sensor: int, seconds: float) -> list[shapes.Shape]:
        """For attacks of this length."""
        return shapes.for_any_sensor(self._tolerances(sensor)[0], seconds)

    def direction(self, sensor: int, turn: int) -> tuple[Array, str]:
        """What an attack of size 1 adds to each value, and that size's unit. Each turn differs."""
        tolerances = self._tolerances(sensor)
        signs = (-1) ** (turn * np.arange(len(tolerances)))
        return signs * tolerances / tolerances[0], self._units(sensor)[0]

    def note_fixes(
        self, estimator: Estimator, topic: str, message: Any, now: int, zero: int
    ) -> None:
        """Take in a message of the clean run. Seconds into the bag count from `zero`."""
        for sensor, fixes in self.fixes.items():
            reader = estimator.channels[sensor].reader
            if reader.source.topic == topic:
                x, y = reader.values(message)[0]
                if not isnan(x + y):
                    fixes.append(((reader.stamp(message, now) - zero) / SECOND, x, y))

    def _units(self, sensor: int) -> list[str]:
        return units_of(self.config).rows[self.config.sensors[sensor].columns]

    def _tolerances(self, sensor: int) -> Array:
        """How far each of its values may be off."""
        radius = self.config.solver().radius[self.config.sensors[sensor].columns]
        return radius / sqrt(self.config.window)

    def rivals(self, estimator: Estimator, clean: Iterable[Estimate]) -> Kalman:
        """The Kalman filters. They may learn their noises by going through the clean run."""
        self._angles = angle_rows(estimator)
        return LinearKalman(self.config, clean)

    def errors(self, clean: Trace, attacked: Trace, sensor: int) -> Errors:
        # With no attack, every Kalman filter should give what the ungated one does.
        references = [OURS] + [UNGATED] * (clean.states.shape[1] - 1)
        moved = attacked.states - clean.at(attacked.times).states[:, references]
        columns = self.config.sensors[sensor].columns
        C = self.config.model.C[columns]
        seen = C.any(axis=0)  # a state that it does not see may be unknown
        shifts = moved[:, :, seen] @ C[:, seen].T
        shifts = np.where(self._angles[columns], wrap(shifts), shifts)
        return Errors(attacked.times, np.linalg.norm(shifts, axis=2), None)

    def error_unit(self, sensor: int) -> str:
        units = set(self._units(sensor))
        return units.pop() if len(units) == 1 else ''


class DrilledVehicle(DrilledModel):
    """An error is the distance from the true fixes."""

    state_count = 2
    has_fixes = True

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        super().__init__(config)
        self._vehicle = vehicle
        self.fixes = {sensor: [] for sensor in vehicle.having('position')}

    def shapes(self, sensor: int, seconds: float) -> list[shapes.Shape]:
        role = self._vehicle.parts[sensor].role
        if role == 'position':
            return shapes.for_receiver(self._vehicle.min_lie)
        if role == 'odometry':
            return shapes.for_odometry(self._vehicle.min_lie)
        return super().shapes(sensor, seconds)

    def direction(self, sensor: int, turn: int) -> tuple[Array, str]:
        if sensor not in self._vehicle.having('position', 'odometry'):
            return super().direction(sensor, turn)
        direction = np.zeros(len(self.config.sensors[sensor].fields))
        direction[:2] = cos(turn * BEARING_STEP), sin(turn * BEARING_STEP)
        return direction, 'm'

    def _tolerances(self, sensor: int) -> Array:
        return np.array(self._vehicle.parts[sensor].tolerance)

    def rivals(self, estimator: Estimator, clean: Iterable[Estimate]) -> Kalman:
        return VehicleKalman(self.config, self._vehicle)

    def errors(self, clean: Trace, attacked: Trace, sensor: int) -> Errors:
        """Against that sensor's own fixes if it has any, and else those of the busiest receiver."""
        fixes = np.reshape(self.fixes.get(sensor) or max(self.fixes.values(), key=len), (-1, 3))
        fixes = fixes[(fixes[:, 0] >= attacked.times[0]) & (fixes[:, 0] <= attacked.times[-1])]
        times, true = fixes[:, 0], fixes[:, 1:] @ [1, 1j]
        tracks = (attacked.states @ [1, 1j]).T
        estimated = np.column_stack([np.interp(times, attacked.times, track) for track in tracks])
        return Errors(times, abs(estimated - true[:, None]), np.column_stack([estimated, true]))

    def error_unit(self, sensor: int) -> str:
        return 'm'


def model_of(config: Config) -> DrilledModel:
    return DrilledVehicle(config, config.vehicle) if config.vehicle else DrilledModel(config)
