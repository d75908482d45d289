"""What the report draws, kept in constant memory however long the bag."""

from collections.abc import Sequence

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.least_squares import PlainFit
from sse_ros.forensics.plane import Plane
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate

STANDINGS = ('ok', 'silent', 'unjudged', 'suspect', 'attacked')  # the later outranks the earlier
BUCKETS = 2400
HUGE = 1e30  # plots overflow well before doubles do


class History:
    """The first, least and most of each quantity per stretch of time, so that no spike is lost."""

    def __init__(self, config: Config, plane: Plane, fit: PlainFit) -> None:
        self.config, self.plane, self._fit = config, plane, fit
        n, p = len(config.states), len(config.sensors)
        self._claimed = [row for rows in plane.rows.values() for row in rows]
        sizes = {'time': 1, 'state': n, 'bound': n, 'plain': n, 'ratio': p, 'standing': p}
        sizes['claim'] = len(self._claimed)
        ends = np.cumsum(list(sizes.values())).tolist()
        self._columns = {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }
        self._first, self._least, self._most = np.full((3, BUCKETS, ends[-1]), np.nan)
        self._held: dict[int, float] = {}
        self._count, self._each = 0, 1  # estimates so far, and per bucket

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

    def ends(self, incident: Incident) -> list[complex | None]:
        """Where the robot was as it began and ended. A drift begins before it is named."""
        places, time = self.places(), self.first('time')[:, 0] * SECOND
        before = places[(incident.since <= time) & (time < incident.start) & np.isfinite(places)]
        return [complex(before[0]), incident.places[1]] if len(before) else incident.places

    def claims(self, incident: Incident) -> dict[str, Array]:
        """Where those of its sensors that read a place put the robot, while they were off."""
        time, claims = self.first('time')[:, 0], self.first('claim')
        start, end = incident.since, max(incident.ceased or incident.end, incident.start)
        claims = claims[(start / SECOND <= time) & (time <= end / SECOND)]
        return {
            name: claims[:, 2 * at : 2 * at + 2] @ [1, 1j]
            for at, index in enumerate(self.plane.rows)
            if (name := self.config.sensors[index].name) in incident.offsets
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
        windows, p = [estimate.samples for estimate in estimates], len(self.config.sensors)
        Y, radius = np.array([w.Y for w in windows]), np.array([e.radius for e in estimates])
        standing = np.zeros((len(Y), p))
        for row, estimate in zip(standing, estimates, strict=True):
            if estimate.result.status != 'ok' or estimate.result.silent or estimate.pose:
                row[:] = [STANDINGS.index(estimate.standing(index)) for index in range(p)]
        claims = Y[:, :, self._claimed]
        newest = Y.shape[1] - 1 - np.isfinite(claims[:, ::-1]).argmax(axis=1)
        return np.column_stack([
            np.divide(times, SECOND),
            [estimate.state for estimate in estimates],
            [estimate.result.error_bound for estimate in estimates],
            self._fit.states(windows, np.ones(Y.shape[2]) if self.config.vehicle else radius[0]),
            self._ratios(Y, np.array(expected), radius, standing),
            standing,
            np.take_along_axis(claims, newest[:, None], 1)[:, 0],
        ])  # fmt: skip

    def _hold(self, radius: Array, standing: Array) -> None:
        """Keep an accused receiver to the bound that it broke, which coasting then widens."""
        for index, rows in self.plane.rows.items():
            for at, accused in enumerate(standing[:, index] >= STANDINGS.index('suspect')):
                if accused:
                    radius[at, rows] = self._held[index] = min(
                        self._held.get(index, np.inf), radius[at, rows[0]]
                    )
                else:
                    self._held.pop(index, None)

    def _ratios(self, Y: Array, expected: Array, radius: Array, standing: Array) -> Array:
        """Each sensor's deviation over its bound."""
        starts = [sensor.columns.start for sensor in self.config.sensors]
        if self.config.vehicle:
            self._hold(radius, standing)
        with np.errstate(all='ignore'):
            squares = ((Y - expected) / radius[:, None]).clip(-HUGE, HUGE) ** 2
        heard = ~np.isnan(squares)
        norms = np.where(heard.any(axis=1), np.where(heard, squares, 0).sum(axis=1) ** 0.5, np.nan)
        ratios = np.fmax.reduceat(norms, starts, axis=1)
        if self.config.vehicle:
            for index, rows in self.plane.rows.items():
                ratios[:, index] = np.hypot(*norms[:, rows].T)
            return ratios
        # The estimate is a least-squares fit, but some state keeps all the believed within bounds.
        return np.where(standing == 0, np.minimum(ratios, 1), ratios)
