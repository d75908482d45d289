"""What the report draws, kept in constant memory however long the bag."""

from collections.abc import Sequence

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.models import STANDINGS, ReplayModel
from sse_ros.messages.stamps import SECOND
from sse_ros.pages.chart import HUGE
from sse_ros.stream.estimate import Estimate

BUCKETS = 2400  # stretches of time; about one for each pixel of a wide screen


class History:
    """The first, least and most of each quantity per stretch of time, so that no spike is lost."""

    def __init__(self, model: ReplayModel) -> None:
        config, plane = model.config, model.plane
        self._model, self.config, self.plane = model, config, plane
        n, p = len(config.states), len(config.sensors)
        self._claimed = [row for rows in plane.rows.values() for row in rows]
        sizes = {'time': 1, 'state': n, 'bound': n, 'plain': n, 'ratio': p, 'standing': p}
        sizes['claim'] = len(self._claimed)
        ends = np.cumsum(list(sizes.values())).tolist()
        self._columns = {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }
        self._first, self._least, self._most = np.full((3, BUCKETS, ends[-1]), np.nan)
        self._count, self._each = 0, 1  # estimates so far, and per bucket
        # The places in hindsight, as `places` gives the live ones.
        self.smoothed: Array | None = None

    def thinned(self, rows: range) -> Array:
        """Of a number for each estimate, those of the estimates that `first` gives."""
        return np.array(rows[:: self._each])

    def range(self, name: str) -> tuple[Array, Array]:
        """The least and the most, each (buckets, width)."""
        return self._read(self._least, name), self._read(self._most, name)

    def middle(self, name: str) -> Array:
        return np.add(*self.range(name)) / 2

    def first(self, name: str) -> Array:
        return self._read(self._first, name)

    def places(self, name: str = 'state') -> Array:
        """Of the `state` or of the `plain` fit, as x + iy."""
        return self.first(name)[:, self.plane.states] @ [1, 1j]

    def place_at(self, time: int) -> complex | None:
        """The first live place that is known from this time on."""
        if not self.plane.states:
            return None
        places = self.places()
        later = places[(self.first('time')[:, 0] * SECOND >= time) & np.isfinite(places)]
        return complex(later[0]) if len(later) else None

    def claims(self, incident: Incident) -> dict[str, Array]:
        """Where those of its sensors that read a place put the robot, while they were off."""
        time, claims = self.first('time')[:, 0], self.first('claim')
        start, end = incident.since, max(incident.until, incident.start)
        claims = claims[(start / SECOND <= time) & (time <= end / SECOND)]
        names = [self.config.sensors[index].name for index in self.plane.rows]
        return {
            name: claims[:, 2 * at : 2 * at + 2] @ [1, 1j]
            for at, name in enumerate(names)
            if name in incident.offsets
        }

    def _read(self, table: Array, name: str) -> Array:
        return table[: -(-self._count // self._each), self._columns[name]].clip(-HUGE, HUGE)

    def add(
        self, estimates: Sequence[Estimate], times: Sequence[int], expected: list[Array]
    ) -> None:
        """Many at once, as NumPy's cost is mostly per call."""
        rows = self._rows(estimates, times, expected)
        while self._count + len(rows) > BUCKETS * self._each:
            self._each *= 2
            self._first[: BUCKETS // 2] = self._first[::2]
            for table, merge in ((self._least, np.fmin), (self._most, np.fmax)):
                table[: BUCKETS // 2] = merge(table[::2], table[1::2])
                table[BUCKETS // 2 :] = np.nan
        indices = self._count + np.arange(len(rows))
        buckets, starts = np.unique(indices // self._each, return_index=True)
        opens = indices % self._each == 0
        self._first[indices[opens] // self._each] = rows[opens]
        for table, merge in ((self._least, np.fmin), (self._most, np.fmax)):
            table[buckets] = merge(table[buckets], merge.reduceat(rows, starts))
        self._count += len(rows)

    def _rows(
        self, estimates: Sequence[Estimate], times: Sequence[int], expected: list[Array]
    ) -> Array:
        windows = [estimate.samples for estimate in estimates]
        Y = np.array([window.Y for window in windows])
        radius = np.array([estimate.radius for estimate in estimates])
        standing = self._standings(estimates)
        with np.errstate(all='ignore'):
            deviation = Y - np.array(expected)
        claims = Y[:, :, self._claimed]
        newest = Y.shape[1] - 1 - np.isfinite(claims[:, ::-1]).argmax(axis=1)
        return np.column_stack([
            np.divide(times, SECOND),
            [estimate.state for estimate in estimates],
            [estimate.result.error_bound for estimate in estimates],
            self._model.plain_states(windows, radius),
            self._model.test_ratios(deviation, radius, standing),
            standing,
            np.take_along_axis(claims, newest[:, None], 1)[:, 0],
        ])  # fmt: skip

    def _standings(self, estimates: Sequence[Estimate]) -> Array:
        """(estimates, sensors) of indices into STANDINGS."""
        count = len(self.config.sensors)
        standings = np.zeros((len(estimates), count))
        for row, estimate in zip(standings, estimates, strict=True):
            if estimate.result.status != 'ok' or estimate.result.silent or estimate.pose:
                row[:] = [STANDINGS.index(estimate.standing(index)) for index in range(count)]
        return standings
