"""The linear model's judge: a window of samples on the grid, and the graph search on it."""

from itertools import accumulate, pairwise
from math import inf

import numpy as np

from sse_ros.config.config import Config, Input, Source
from sse_ros.core import Result
from sse_ros.messages.angles import Angles, wrap
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.estimate import Estimate, Samples
from sse_ros.stream.linear.warnings import model_warnings, shortfall
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import InputTrack, SensorTrack, Track


class LinearJudge:
    def __init__(self, config: Config, readers: list[Reader]) -> None:
        self._dt = nanoseconds(config.dt)
        self.span = config.window * self._dt
        sensors = readers[: len(config.sensors)]
        self._angles = Angles(config.model.C, [a for reader in sensors for a in reader.angles])
        ends = list(accumulate((len(source.fields) for source in config.sources), initial=0))
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self.retune(config)

    def retune(self, config: Config) -> None:
        self._solver, self._config = config.solver(), config

    def accept(self) -> list[int]:
        return []  # each window is judged afresh

    def shortfall(self) -> str:
        return '; '.join([*shortfall(self._config, self._solver), *model_warnings(self._config)])

    def start(self) -> list[Track]:
        self._tracks = [self._track(source) for source in self._config.sources]
        self._table = np.empty((0, self._columns[-1].stop))  # the last window: Y and then U
        self._start = 0  # its first grid point
        return list(self._tracks)

    def restart(self, clock_step: int) -> list[Track]:
        """Nothing outlasts a window."""
        return self.start()

    def _track(self, source: Source) -> SensorTrack | InputTrack:
        if isinstance(source, Input):
            return InputTrack(len(source.fields), self._dt, source.timeout * SECOND, source.idle)
        return SensorTrack(self._angles.rows[source.columns].tolist(), self._dt)

    def estimate(self, point: int, heard_from: float) -> Estimate:
        samples = self.samples(point, heard_from)
        return self._estimate(samples, self._solver.solve(samples.Y, samples.U))

    def estimates(self, windows: list[Samples]) -> list[Estimate]:
        results = self._solver.solve_recorded([w.Y for w in windows], [w.U for w in windows])
        return list(map(self._estimate, windows, results))

    def _estimate(self, samples: Samples, result: Result) -> Estimate:
        state = np.full(len(self._config.states), np.nan) if result.state is None else result.state
        if angles := self._angles.states:
            state = state.copy()
            state[angles] = wrap(state[angles])
        return Estimate(self._config, samples, result, state, self._solver.radius)

    def samples(self, end: int, heard_from: float) -> Samples:
        """Slide the last window on, and redo only what new messages have changed."""
        dt, window, outputs = self._dt, self._config.window, len(self._config.model.C)
        start = end - window + 1
        kept = self._table[start - self._start :]
        fresh = start + len(kept)
        table = np.empty((window, kept.shape[1]))
        table[: len(kept)] = kept
        for point in range(fresh, end + 1):
            row: list[float] = []
            for track in self._tracks:
                row += track.sample(point * dt)
            table[point - start] = row
        settled, stale = (fresh - 1) * dt + dt // 2, (start - 1) * dt
        for track, columns in zip(self._tracks, self._columns, strict=True):
            if track.changed_from < settled:
                for point in range(int(max(track.changed_from, start * dt)) // dt, fresh):
                    table[point - start, columns] = track.sample(point * dt)
            track.changed_from = inf
            if len(track.stamps) > 8 and track.stamps[8] < stale:
                track.forget_before(stale)
        self._table, self._start = table, start
        Y = table[:, :outputs].copy()
        self._angles.unwrap(Y)
        U = table[1:, outputs:] if self._config.inputs else None
        return Samples(end * dt, Y, U, start * dt >= heard_from)

    def clears(self, estimate: Estimate, sensor: int, stamp: int, values: list[float]) -> bool:
        """Check the message itself, since an attacker could hide between the grid points.

        A healthy one is within a radius of the truth, and the fit about as near.
        """
        sensors = self._config.sensors
        if len(estimate.result.silent) == len(sensors) - 1 and not sensors[sensor].trusted:
            return False  # there is nothing to check it against
        columns = sensors[sensor].columns
        expected = estimate.expected[:, columns]
        back = (estimate.stamp - stamp) / self._dt
        later = max(len(expected) - 1 - int(back), min(1, len(expected) - 1))
        share = back - (len(expected) - 1 - later)
        gap = values - expected[later] - share * (expected[later - 1] - expected[later])
        angles = self._angles.rows[columns]
        gap[angles] = wrap(gap[angles])
        return bool((abs(gap) <= 2 * estimate.radius[columns]).all())
