"""What the report draws, kept in constant memory however long the bag."""

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.plain import PlainFit
from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate

STANDINGS = ('ok', 'silent', 'unjudged', 'suspect', 'attacked')  # the later outranks the earlier
BUCKETS = 2400
HUGE = 1e30  # plots overflow well before doubles do


class History:
    """The least and the most of each quantity per stretch of time, so that no spike is lost."""

    def __init__(self, config: Config, origin: int) -> None:
        self._origin = origin
        self._plain = PlainFit(config.model, 1 if config.vehicle else config.window)
        n, p = len(config.states), len(config.sensors)
        sizes = {'time': 1, 'state': n, 'bound': n, 'plain': n, 'ratio': p, 'standing': p}
        ends = np.cumsum(list(sizes.values())).tolist()
        self._columns = {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }
        self._starts = [sensor.columns.start for sensor in config.sensors]
        self._least, self._most = np.full((2, BUCKETS, ends[-1]), np.nan)
        self._count, self._each = 0, 1  # estimates so far, and per bucket

    def add(self, estimate: Estimate) -> None:
        if self._count == BUCKETS * self._each:
            self._each *= 2
            for table, merge in ((self._least, np.fmin), (self._most, np.fmax)):
                table[: BUCKETS // 2] = merge(table[::2], table[1::2])
                table[BUCKETS // 2 :] = np.nan
        row = np.concatenate([
            [(estimate.stamp - self._origin) / SECOND],
            estimate.state,
            estimate.result.error_bound,
            self._plain(estimate.samples, estimate.radius)[0],
            np.fmax.reduceat(np.minimum(estimate.residuals, HUGE) / estimate.radius, self._starts),
            [STANDINGS.index(estimate.standing(index)) for index in range(len(self._starts))],
        ])  # fmt: skip
        bucket = self._count // self._each
        np.fmin(self._least[bucket], row, out=self._least[bucket])
        np.fmax(self._most[bucket], row, out=self._most[bucket])
        self._count += 1

    def range(self, name: str) -> tuple[Array, Array]:
        """The least and the most, each (buckets, width)."""
        used = slice(-(-self._count // self._each)), self._columns[name]
        return self._least[used].clip(-HUGE, HUGE), self._most[used].clip(-HUGE, HUGE)

    def middle(self, name: str) -> Array:
        return np.add(*self.range(name)) / 2
