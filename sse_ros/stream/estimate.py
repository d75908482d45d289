"""What the estimator gives, whichever model it runs."""

from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core import Result
from sse_ros.core.arrays import Array
from sse_ros.messages.geodesy import Datum
from sse_ros.vehicle.protection import Protection


class Samples(NamedTuple):
    stamp: int  # of the newest sample
    Y: Array
    U: Array | None
    full: bool  # whether the whole window lies after the first message


class Pose(NamedTuple):
    """What only the vehicle model knows."""

    covariance: Array  # of the states, if the sensors that are believed are healthy
    datum: Datum | None  # where x and y are 0, if a position is geodetic and that is known yet
    onsets: dict[int, int]  # by flagged receiver: when its fault is thought to have begun
    notes: list[str]  # reasons for care that name no attacker
    unjudged: frozenset[int]  # motion sensors, while no explanation fits them
    protection: Protection
    has_heading: bool
    sideways: float = 0.0  # the speed to the left, m/s
    config_advice: str = ''  # which key may be wrong, as far as is known by now
    needing_a_person: frozenset[int] = frozenset()  # receivers that no waiting makes accepted
    warning: frozenset[int] = frozenset()  # receivers that warn of spoofing themselves


@dataclass(frozen=True, eq=False)
class Estimate:
    """The verdict on one window."""

    config: Config
    samples: Samples
    result: Result
    state: Array  # NaN where there is none; angles are in [-π, π)
    radius: Array  # per row
    pose: Pose | None = None
    cleared: list[tuple[str, Any]] = field(default_factory=list)  # by the gate: (sensor, message)

    @property
    def stamp(self) -> int:
        return self.samples.stamp

    @cached_property
    def verdict(self) -> dict[str, str]:
        """As `~/verdict` gives it."""
        result, names = self.result, self.config.names
        verdict = {
            'status': result.status,
            'attacked': ','.join(names(result.attacked)),
            'suspects': ','.join(names(result.suspects)),
            'silent': ','.join(names(result.silent)),
            'proven': 'true' if result.proven else 'false',
        }
        if self.pose:
            verdict['protection'] = self.pose.protection
        return verdict

    @cached_property
    def geodetic(self) -> list[float] | None:
        """A vehicle's latitude, longitude and altitude. It moves in a plane, so at the datum's."""
        if not (self.pose and self.pose.datum):
            return None
        x, y, *_ = self.state.tolist()
        return self.pose.datum.geodetic((x, y, 0.0)) if isfinite(x) else None

    def standing(self, sensor: int) -> str:
        """One sensor's part in the verdict: ok, attacked, suspect, silent or unjudged."""
        result = self.result
        if sensor in result.silent:
            return 'silent'
        if result.state is None or (self.pose and sensor in self.pose.unjudged):
            return 'unjudged'
        if sensor in result.attacked:
            return 'attacked'
        return 'suspect' if sensor in result.suspects else 'ok'

    @cached_property
    def expected(self) -> Array:
        """(T, rows): what each row should have read, or NaN."""
        expected = self.result.expected()
        return np.full(self.samples.Y.shape, np.nan) if expected is None else expected

    @cached_property
    def deviation(self) -> Array:
        """(T, rows): reading less expected, or NaN."""
        with np.errstate(over='ignore', invalid='ignore'):
            return self.samples.Y - self.expected

    @cached_property
    def residuals(self) -> Array:
        """Per row, the 2-norm of the deviation, to set against `radius`; or NaN."""
        return column_norms(self.deviation)


def column_norms(values: Array) -> Array:
    """Over the entries that are not NaN; NaN where there are none."""
    missing = np.isnan(values)
    with np.errstate(over='ignore'):
        norms = np.hypot.reduce(np.where(missing, 0, values), initial=0)
    return np.where(missing.all(axis=0), np.nan, norms)
