"""All that a replay does differently for a linear model and for a vehicle."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics import assumptions
from sse_ros.forensics.assumptions import Assumption
from sse_ros.forensics.coverage import gap_warnings
from sse_ros.forensics.drift import HUGE
from sse_ros.forensics.gauges import Gauge, LinearGauge, VehicleGauge
from sse_ros.forensics.incidents import Incident
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.plane import Plane
from sse_ros.stream.align import Channel
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear.least_squares import PlainFit
from sse_ros.stream.linear.warnings import model_warnings
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.settings import Vehicle

STANDINGS = ('ok', 'silent', 'unjudged', 'suspect', 'attacked')  # the later outranks the earlier
OK, SUSPECT = STANDINGS.index('ok'), STANDINGS.index('suspect')
NO_DEVIATION = 1e-6  # of a threshold; anything less is rounding


class ReplayModel(ABC):
    """Times are nanoseconds. A `standing` is an index into STANDINGS."""

    template: str  # of the report
    warm_up: int  # how much longer than usual a sensor may seem silent at the start
    onset_resolution: int  # an onset that is nearer than this to the start is not worth a word
    has_wide_bound: bool  # whether the bound on the position would flatten the position's plots

    def __init__(self, config: Config) -> None:
        self.config = config
        self.plane = Plane(config)

    @abstractmethod
    def timeout(self, sensor: int) -> int:
        """How long a sensor has been quiet when the verdict first calls it silent."""

    @abstractmethod
    def steady_channels(self, estimator: Estimator) -> list[Channel]:
        """Of the sensors that should send all the time."""

    @abstractmethod
    def expected(self, estimate: Estimate) -> Array:
        """(T, rows): what each row should have read, or NaN."""

    @abstractmethod
    def gauge(self, incident: Incident, sensor: int) -> Gauge: ...

    @abstractmethod
    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        """Each window's state if all sensors are believed. `radius` is (windows, rows)."""

    @abstractmethod
    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        """(windows, sensors): deviation over threshold. Give the windows in order, once."""

    @abstractmethod
    def is_worth_plotting(self, ratio: float, standing: float) -> bool:
        """Of a sensor with this largest test ratio and this worst standing."""

    @abstractmethod
    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        """What this model could not check. The `silent` sensors have incidents that say so."""

    @abstractmethod
    def assumptions(self, *, restarts: bool) -> Iterator[Assumption]: ...

    def began_earlier(self, incident: Incident) -> bool:
        """Whether its onset is clearly before its start."""
        return incident.start - incident.since > self.onset_resolution

    def _largest_by_sensor(self, by_row: Array) -> Array:
        starts = [sensor.columns.start for sensor in self.config.sensors]
        return np.fmax.reduceat(by_row, starts, axis=1)


def replay_model(config: Config) -> ReplayModel:
    return VehicleModel(config, config.vehicle) if config.vehicle else LinearModel(config)


class LinearModel(ReplayModel):
    template = 'linear.html'
    warm_up = 0
    onset_resolution = SECOND // 10
    has_wide_bound = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._fit = PlainFit(config.model, config.window)

    def timeout(self, sensor: int) -> int:
        return nanoseconds(self.config.window * self.config.dt)

    def steady_channels(self, estimator: Estimator) -> list[Channel]:
        return estimator.channels[: len(self.config.sensors)]

    def expected(self, estimate: Estimate) -> Array:
        return self._fit.expected(estimate)

    def gauge(self, incident: Incident, sensor: int) -> Gauge:
        return LinearGauge(incident, sensor, self.config, self.plane)

    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        return self._fit.states(windows, radius[0])

    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        ratios = self._largest_by_sensor(_norms_in_radii(deviation, radius))
        # The estimate is a least-squares fit, but some state keeps all healthy sensors in bounds.
        return np.where(standing == OK, np.minimum(ratios, 1), ratios)

    def is_worth_plotting(self, ratio: float, standing: float) -> bool:
        return True

    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        channels = self.steady_channels(estimator)
        yield from gap_warnings([c for c in channels if c.source.name not in silent])
        yield from model_warnings(self.config)

    def assumptions(self, *, restarts: bool) -> Iterator[Assumption]:
        return assumptions.of_linear_model(self.config)


class VehicleModel(ReplayModel):
    template = 'vehicle.html'
    onset_resolution = SECOND // 2  # a jump has an onset too: the fix before it
    has_wide_bound = True

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        super().__init__(config)
        self._vehicle = vehicle
        self._fit = PlainFit(config.model, 1)
        self._thresholds: dict[int, float] = {}  # that each flagged receiver passed
        self.warm_up = 2 * nanoseconds(config.window * config.dt)  # a window must fill first

    def timeout(self, sensor: int) -> int:
        return nanoseconds(self._vehicle.parts[sensor].timeout)

    def steady_channels(self, estimator: Estimator) -> list[Channel]:
        """A localiser such as AMCL rests when the robot does."""
        pairs = zip(estimator.channels, self._vehicle.parts, strict=False)
        return [channel for channel, part in pairs if part.role != 'position' or part.geodetic]

    def expected(self, estimate: Estimate) -> Array:
        return estimate.expected

    def gauge(self, incident: Incident, sensor: int) -> Gauge:
        return VehicleGauge(incident, sensor, self.config, self.plane)

    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        return self._fit.states(windows, np.ones(radius.shape[1]))

    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        norms = _norms_in_radii(deviation, self._held(radius, standing))
        ratios = self._largest_by_sensor(norms)
        for sensor, rows in self.plane.rows.items():
            ratios[:, sensor] = np.hypot(*norms[:, rows].T)
        return ratios

    def _held(self, radius: Array, standing: Array) -> Array:
        """Keep a flagged receiver to the threshold that it passed, which coasting then widens."""
        held, thresholds = radius.copy(), self._thresholds
        for sensor, rows in self.plane.rows.items():
            for at, flagged in enumerate(standing[:, sensor] >= SUSPECT):
                if flagged:
                    thresholds[sensor] = min(thresholds.get(sensor, np.inf), radius[at, rows[0]])
                    held[at, rows] = thresholds[sensor]
                else:
                    thresholds.pop(sensor, None)
        return held

    def is_worth_plotting(self, ratio: float, standing: float) -> bool:
        """The sensor that dead reckoning follows never deviates from it."""
        return ratio > NO_DEVIATION or standing >= SUSPECT

    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        judge = estimator.judge
        assert isinstance(judge, VehicleJudge)
        yield from filter(None, [judge.shortfall(), judge.config_advice()])

    def assumptions(self, *, restarts: bool) -> Iterator[Assumption]:
        return assumptions.of_vehicle(self.config, self._vehicle, restarts)


def _norms_in_radii(deviation: Array, radius: Array) -> Array:
    """From (windows, T, rows) to (windows, rows); NaN for a row with no sample."""
    with np.errstate(all='ignore'):
        squares = (deviation / radius[:, None]).clip(-HUGE, HUGE) ** 2
    heard = ~np.isnan(squares)
    norms = np.where(heard, squares, 0).sum(axis=1) ** 0.5
    return np.where(heard.any(axis=1), norms, np.nan)
