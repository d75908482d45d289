"""How a replay reads the estimates of a linear model, and those of a vehicle."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.coverage import gap_warnings
from sse_ros.forensics.live.gauge import Gauge, LinearGauge
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.plane import Plane
from sse_ros.pages.chart import HUGE
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.linear.least_squares import PlainFit
from sse_ros.stream.linear.warnings import model_warnings
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.vehicle.settings import Vehicle

STANDINGS = ('ok', 'silent', 'unjudged', 'suspect', 'attacked')  # the later outranks the earlier
OK, SUSPECT = STANDINGS.index('ok'), STANDINGS.index('suspect')


class ReplayModel(ABC):
    """Times are nanoseconds. A `standing` is an index into STANDINGS."""

    gauge: type[Gauge]
    onset_resolution: int  # an onset that is nearer than this to the start is not worth a word
    timeouts: list[int]  # by sensor, how long it has been quiet when it is first called silent
    steady: Sequence[int]  # the sensors that should send all the time
    start_up = 0  # how much longer than usual a sensor may seem silent at the start

    def __init__(self, config: Config) -> None:
        self.config, self.plane = config, Plane(config)

    @abstractmethod
    def expected(self, estimate: Estimate) -> Array:
        """(T, rows): what each row should have read, or NaN."""

    @abstractmethod
    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        """Each window's state if all sensors are believed. `radius` is (windows, rows)."""

    @abstractmethod
    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        """(windows, sensors): deviation over threshold."""

    @abstractmethod
    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        """What this model could not check. The `silent` sensors have incidents that say so."""

    def began_earlier(self, incident: Incident) -> bool:
        """Whether its onset is clearly before its start."""
        return incident.start - incident.since > self.onset_resolution

    def _largest_by_sensor(self, by_row: Array) -> Array:
        starts = [sensor.columns.start for sensor in self.config.sensors]
        return np.fmax.reduceat(by_row, starts, axis=1)


class LinearModel(ReplayModel):
    gauge = LinearGauge
    onset_resolution = SECOND // 10

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._fit = PlainFit(config.model, config.window)
        self.steady = range(len(config.sensors))
        self.timeouts = [nanoseconds(config.window * config.dt)] * len(config.sensors)

    def expected(self, estimate: Estimate) -> Array:
        return self._fit.expected(estimate)

    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        return self._fit.states(windows, radius[0])

    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        ratios = self._largest_by_sensor(_norms_in_radii(deviation, radius))
        # The estimate is a least-squares fit, but some state keeps all healthy sensors in bounds.
        return np.where(standing == OK, np.minimum(ratios, 1), ratios)

    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        channels = (estimator.channels[sensor] for sensor in self.steady)
        yield from gap_warnings(c for c in channels if c.source.name not in silent)
        yield from model_warnings(self.config)


class VehicleModel(ReplayModel):
    gauge = Gauge
    onset_resolution = SECOND // 2  # a jump has an onset too: the fix before it

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        super().__init__(config)
        self._fit = PlainFit(config.model, 1)
        self.timeouts = [nanoseconds(part.timeout) for part in vehicle.parts]
        # A localiser such as AMCL rests when the robot does.
        self.steady = [i for i, p in enumerate(vehicle.parts) if p.role != 'position' or p.geodetic]
        self.start_up = 2 * nanoseconds(config.window * config.dt)  # a window must fill first

    def expected(self, estimate: Estimate) -> Array:
        return estimate.expected

    def plain_states(self, windows: Sequence[Samples], radius: Array) -> Array:
        return self._fit.states(windows, np.ones(radius.shape[1]))

    def test_ratios(self, deviation: Array, radius: Array, standing: Array) -> Array:
        norms = _norms_in_radii(deviation, radius)
        ratios = self._largest_by_sensor(norms)
        for sensor, rows in self.plane.rows.items():
            ratios[:, sensor] = np.hypot(*norms[:, rows].T)
        return ratios

    def warnings(self, estimator: Estimator, silent: Collection[str]) -> Iterator[str]:
        judge = estimator.judge
        assert isinstance(judge, VehicleJudge)
        yield from filter(None, [judge.shortfall(), judge.config_advice()])


def _norms_in_radii(deviation: Array, radius: Array) -> Array:
    """From (windows, T, rows) to (windows, rows); NaN for a row with no sample."""
    with np.errstate(all='ignore'):
        squares = (deviation / radius[:, None]).clip(-HUGE, HUGE) ** 2
    heard = ~np.isnan(squares)
    norms = np.where(heard, squares, 0).sum(axis=1) ** 0.5
    return np.where(heard.any(axis=1), norms, np.nan)
