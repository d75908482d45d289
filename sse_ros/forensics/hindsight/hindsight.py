"""The tracks of all receivers as one. A row is the number of an estimate in the replay."""

from array import array
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.faults import Fault, gyro_swaps
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.forensics.hindsight.track import Poses, Track
from sse_ros.forensics.incidents import Endpoint, Offset
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.vehicle.judge import VehicleJudge

SURE_OF_OFFSET = 3.0  # standard deviations, beyond which noise does not explain an offset


class Flags(NamedTuple):
    """What the live verdict held of the sensors that hindsight does not judge again."""

    attacked: tuple[int, ...]
    motion_disagrees: bool  # whether motion sensors disagreed with each other


class ReceiverFault(NamedTuple):
    receiver: int
    first_row: int
    last_row: int
    offset: Offset  # the largest
    errors: complex  # the largest along x, + i that along y
    has_ended: bool  # whether the offset was seen to go
    is_reversible: bool


class Hindsight:
    """Call `add` with each estimate as soon as it is made. The rest is for after the last one."""

    def __init__(self, config: Config, judge: VehicleJudge) -> None:
        self.config, self._judge = config, judge
        self.stamps, self.times = array('q'), array('q')  # by row; the times are into the bag
        self._flags: list[Flags] = []  # by row
        self._known_flags: dict[tuple[tuple[int, ...], bool], Flags] = {}  # so that rows share them
        self._journals: list[tuple[int, Journal]] = []

    def add(self, estimate: Estimate, time: int) -> None:
        navigator = self._judge.navigator
        for receiver, detector in navigator.detectors.items():
            if not isinstance(detector.listener, Journal):
                earlier = dict(self._journals).get(receiver)
                detector.listener = Journal(detector, len(self.times), earlier)
                self._journals.append((receiver, detector.listener))
            detector.listener.add_row(detector)
        self.stamps.append(estimate.stamp)
        self.times.append(time)
        attacked = tuple(i for i in estimate.result.attacked if i not in navigator.detectors)
        flags = Flags(attacked, bool(navigator.finding.suspects))
        self._flags.append(self._known_flags.setdefault(flags, flags))

    @cached_property
    def _tracks(self) -> list[Track]:
        return [Track(receiver, journal) for receiver, journal in self._journals]

    def poses(self, rows: Array) -> Poses:
        """The mean of the tracks, weighted by how sure each is."""
        shape = len(self.config.sensors), len(rows)
        place, yaw, sigma = np.zeros(shape, complex), np.full(shape, np.nan), np.full(shape, np.inf)
        for track in self._tracks:
            inside = (track.first_row <= rows) & (rows <= track.last_row)
            if inside.any():
                at = track.receiver, inside
                place[at], yaw[at], sigma[at] = track.poses(rows[inside])
        with np.errstate(all='ignore'):  # NaN before the first fix
            weights = sigma**-2 / (sigma**-2).sum(axis=0)
            mean = (weights * place).sum(axis=0)
            # The tracks share their dead reckoning, so the mean is no surer than the surest.
            variance = sigma.min(axis=0) ** 2 + (weights * abs(place - mean) ** 2).sum(axis=0)
        return Poses(mean, yaw[sigma.argmin(axis=0), np.arange(len(rows))], np.sqrt(variance))

    def row_at(self, time: int) -> int:
        """The first estimate from a time into the bag on, or else the last."""
        return min(int(np.frombuffer(self.times, np.int64).searchsorted(time)), len(self.times) - 1)

    def endpoint(self, row: int) -> Endpoint:
        place = complex(self.poses(np.array([row])).place[0])
        return Endpoint(self.times[row], self.stamps[row], place if np.isfinite(place) else None)

    @cached_property
    def faults(self) -> list[ReceiverFault]:
        """In order of onset. One whose offset never passed `min_lie` does not count."""
        faults = (
            self._measured(track, fault)
            for track in self._tracks
            for fault in track.faults
            if not track.journal.part.trusted
        )
        return sorted(filter(None, faults), key=lambda fault: fault.first_row)

    def attacked(self, rows: range) -> Iterator[tuple[int, ...]]:
        """The faulty sensors of each row. Those that are no receivers are as the node had them."""
        faults = [f for f in self.faults if f.first_row < rows.stop and f.last_row >= rows.start]
        for row in rows:
            faulty = [
                fault.receiver for fault in faults if fault.first_row <= row <= fault.last_row
            ]
            yield tuple(sorted([*faulty, *self._flags[row].attacked]))

    def unchecked_motion(self) -> frozenset[int]:
        """The untrusted motion sensors that explain a conflict as well as a receiver does."""
        speed, rate = self._judge.navigator.motion.lone(set())
        return speed | rate

    def clears(self, receiver: int, first_row: int, last_row: int) -> bool:
        """Whether later fixes show that it was healthy then, and so were the motion sensors."""
        if any(flags.motion_disagrees for flags in self._flags[first_row : last_row + 1]):
            return False
        for track in self._tracks:
            if track.receiver == receiver and track.first_row <= first_row <= track.last_row:
                return _is_clear(track, first_row, last_row)
        return False

    def _measured(self, track: Track, fault: Fault) -> ReceiverFault | None:
        fixes = track.fixes[slice(*track.fixes['time'].searchsorted([fault.onset, fault.end]))]
        if not len(fixes):
            return None
        rows = track.row_at(fixes['time'])
        first_row, last_row = int(rows[0]), int(track.row_at(fault.end))
        if fault.end < np.inf:
            last_row = max(last_row - 1, int(rows[-1]))
        # Other receivers may know better where the vehicle was.
        own, joined = track.poses(rows), self.poses(rows)
        offsets = fixes['offset'] + own.place - joined.place
        unexplained = np.maximum(abs(offsets) - SURE_OF_OFFSET * fixes['extra_noise'], 0)

        # A live alarm stands unless the offset is surely small. A new one must be surely large.
        least = track.journal.vehicle.min_lie
        if track.was_flagged(first_row, last_row):
            is_serious = np.hypot(unexplained, joined.sigma) > least
        else:
            usual = np.hypot(joined.sigma, track.journal.part.leap)
            is_serious = unexplained > np.maximum(SURE_OF_OFFSET * usual, least)
        if not is_serious.any():
            return None
        peak = unexplained.argmax()
        return ReceiverFault(
            track.receiver,
            first_row,
            last_row,
            Offset(complex(offsets[peak]), complex(fixes['place'][peak])),
            complex(max(offsets.real, key=abs), max(offsets.imag, key=abs)),
            has_ended=fault.recovery is not None and fault.end <= float(track.fixes['time'][-1]),
            is_reversible=fault.is_reversible and not self._is_refuted(track, fault),
        )

    def _is_refuted(self, track: Track, fault: Fault) -> bool:
        """Whether another receiver went on as it was, so that the vehicle did not jump."""
        row = int(track.row_at(fault.onset))
        others = [other for other in self._tracks if other.receiver != track.receiver]
        return any(_is_steady(other, row) for other in others)


def _is_steady(track: Track, row: int) -> bool:
    """Whether it has fixes from before this row and after, and no fault that lasts."""
    rows = track.row_at(track.fixes['time'])
    has_fixes = len(rows) > 0 and rows[0] < row < rows[-1]
    return has_fixes and all(fault.recovery for fault in track.faults)


def _is_clear(track: Track, first_row: int, last_row: int) -> bool:
    part, rows = track.journal.part, track.row_at(track.fixes['time'])
    has_later_fix = len(rows) > 0 and rows[-1] > last_row
    swaps = track.row_at(np.array(gyro_swaps(track.journal.events)))
    swaps_before, swaps_by_the_end = swaps.searchsorted([first_row, last_row + 1])
    trusts_best_gyro = swaps_before == swaps_by_the_end and swaps_before % 2 == 0

    # The filter lets a leap into the wander, so that must be a usual one too.
    fixes = track.fixes[(first_row <= rows) & (rows <= last_row)]
    usual = np.sqrt(
        part.wander**2 + part.leap**2 + max(part.noise) ** 2 + fixes['extra_noise'] ** 2
    )
    allowed = np.maximum(max(part.threshold) * usual, track.journal.vehicle.min_lie)
    is_near = (abs(fixes['offset'] + fixes['wander']) <= allowed).all()
    return bool(has_later_fix and trusts_best_gyro and is_near)
