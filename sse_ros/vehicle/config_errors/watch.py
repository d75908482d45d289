"""Keeps a few minutes of a vehicle's raw readings, and looks in them for a wrong config.

While the sensors agree it only takes notes.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.config_errors.comparisons import CHORD_SECONDS, Stretch, compare
from sse_ros.vehicle.config_errors.corrections import Correction, CorrectionSearch
from sse_ros.vehicle.navigator import Given, Navigator
from sse_ros.vehicle.settings import Vehicle

BLOCK = 15.0  # seconds between two searches
RECENT = 12  # blocks
AGREED = 12  # blocks; these outlast an attack, however long, and speak against a wrong config
CRABBING = 0.2  # of the forward speed; with more sideways, a track shows neither speed nor turns


@dataclass
class _Block:
    number: int  # one more than that of the block which it follows without a gap
    values: list[list[float]] = field(default_factory=list)  # by step
    # By receiver: each fix's time into the block, and its place.
    fixes: dict[int, list[tuple[float, complex]]] = field(default_factory=dict)
    has_conflict: bool = False

    def has_moved(self, metres: float) -> bool:
        return any(abs(some[-1][1] - some[0][1]) > metres for some in self.fixes.values())


class ConfigWatch:
    def __init__(self, dt: float) -> None:
        self.corrections: list[Correction] = []  # each would explain the disagreement by itself
        self._dt, self._steps = dt, round(BLOCK / dt)
        self._block = _Block(0)
        self._recent: deque[_Block] = deque(maxlen=RECENT)
        self._agreed: deque[_Block] = deque(maxlen=AGREED)

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self._block = _Block(self._block.number + 2)

    def add(self, navigator: Navigator) -> None:
        """Call this after each of its steps."""
        block, given = self._block, navigator.given
        block.values.append(given.values)
        for receiver, some in given.fixes.items():
            for fix in some:
                is_poor = fix.excess_variance(navigator.vehicle.parts[receiver]) > 0
                if not is_poor and not _is_crabbing(given):
                    time = len(block.values) * self._dt - fix.age
                    block.fixes.setdefault(receiver, []).append((time, fix.place))
        block.has_conflict = block.has_conflict or _has_conflict(navigator)
        if len(block.values) == self._steps:
            self._close(block, navigator.vehicle)

    def _close(self, block: _Block, vehicle: Vehicle) -> None:
        self._block = _Block(block.number + 1)
        self._recent.append(block)
        if not block.has_conflict and block.has_moved(vehicle.min_lie):
            self._agreed.append(block)
        if block.values[0] and (block.has_conflict or self.corrections):
            self._search(vehicle)

    def _search(self, vehicle: Vehicle) -> None:
        """What has been found stands until the readings speak against it."""
        with np.errstate(all='ignore'):  # absurd readings may overflow, and then count as missing
            search = CorrectionSearch(compare(self._stretch(vehicle), vehicle, self._dt), self._dt)
            standing = [one for one in self.corrections if not search.refutes(one)]
            found = search.best()
        # Earlier readings may have told two sensors apart that these cannot.
        keys = {(one.sensor, one.key) for one in standing}
        confirmed = [one for one in found if (one.sensor, one.key) in keys]
        self.corrections = confirmed or found or standing

    def _stretch(self, vehicle: Vehicle) -> Stretch:
        """The blocks in order. A gap becomes missing steps, too many for a chord to span."""
        blocks = {block.number: block for block in (*self._agreed, *self._recent)}
        gap = [[np.nan] * len(self._recent[0].values[0])] * round(2 * CHORD_SECONDS[1] / self._dt)
        values: list[list[float]] = []
        fixes: dict[int, list[tuple[float, complex]]] = {i: [] for i in vehicle.having('position')}
        for number, block in sorted(blocks.items()):
            if values and number - 1 not in blocks:
                values += gap
            start = len(values) * self._dt
            for receiver, some in block.fixes.items():
                fixes[receiver] += [(start + time, place) for time, place in some]
            values += block.values
        ends = self._dt * np.arange(1, len(values) + 1)
        tracks = {i: _track(some, ends, vehicle.parts[i].timeout) for i, some in fixes.items()}
        return Stretch(np.array(values), tracks)


def _has_conflict(navigator: Navigator) -> bool:
    finding = navigator.finding
    if finding.result or finding.attacked or navigator.compasses.flagged:
        return True
    return any(detector.may_be_off for detector in navigator.detectors.values())


def _is_crabbing(given: Given) -> bool:
    reading = given.finding.reading
    return abs(reading.sideways) > CRABBING * abs(reading.speed)


def _track(fixes: list[tuple[float, complex]], ends: Array, timeout: float) -> Array:
    """The place at the end of each step; NaN where the fixes are further apart than `timeout`."""
    if not fixes:
        return np.full(len(ends), np.nan, complex)
    times, places = map(np.array, zip(*sorted(fixes, key=lambda fix: fix[0]), strict=True))
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    is_heard = gaps[np.searchsorted(times, ends)] <= timeout
    return np.where(is_heard, np.interp(ends, times, places), np.nan)
