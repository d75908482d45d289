"""The estimator that the node and the replay both drive: messages and time in, estimates out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core import Result
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.messages.schema import Describe
from sse_ros.stream.align import Aligner, Samples


@dataclass(frozen=True, eq=False)
class Estimate:
    """The verdict on one window."""

    config: Config
    samples: Samples
    result: Result
    state: Array  # NaN where there is none; angles are in [-π, π)
    radius: Array  # per row

    @property
    def stamp(self) -> int:
        return self.samples.stamp

    @cached_property
    def verdict(self) -> dict[str, str]:
        """As `~/verdict` gives it. Shared between estimates, so never written to."""
        r = self.result
        return _verdict(self.config, r.status, r.proven, r.attacked, r.suspects, r.silent)

    def standing(self, sensor: int) -> str:
        """One sensor's part in the verdict: ok, attacked, suspect, silent or unjudged."""
        result = self.result
        if sensor in result.silent:
            return 'silent'
        if result.state is None:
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


@lru_cache(maxsize=16)
def _verdict(config: Config, status: str, proven: bool, *lists: tuple[int, ...]) -> dict[str, str]:
    names = (','.join(config.names(sensors)) for sensors in lists)
    listed = dict(zip(('attacked', 'suspects', 'silent'), names, strict=True))
    return {'status': status, **listed, 'proven': 'true' if proven else 'false'}


def column_norms(values: Array) -> Array:
    """Over the entries that are not NaN; NaN where there are none."""
    missing = np.isnan(values)
    with np.errstate(over='ignore'):
        norms = np.hypot.reduce(np.where(missing, 0, values), initial=0)
    return np.where(missing.all(axis=0), np.nan, norms)


class Estimator:
    """Never reads a clock: each call is told the time, in nanoseconds."""

    def __init__(self, config: Config, describe: Describe) -> None:
        self.aligner = Aligner(config, describe)
        self.retune(config)

    def retune(self, config: Config) -> None:
        """Take new solver settings and keep the samples. Topics and timing must be as before."""
        self.solver = config.solver()
        self.config = config

    def advance(self, now: int) -> Iterator[Estimate]:
        """Judge each window that has fallen due."""
        return map(self.judge, self.aligner.windows(now))

    def judge(self, samples: Samples) -> Estimate:
        result = self.solver.solve(samples.Y, samples.U)
        state = np.full(len(self.config.states), np.nan) if result.state is None else result.state
        if angles := self.aligner.angles.states:
            state = state.copy()
            state[angles] = wrap(state[angles])
        return Estimate(self.config, samples, result, state, self.solver.radius)
