"""The tracks of all receivers as one. A row is the number of an estimate in the replay."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.hindsight.faults import Fault
from sse_ros.forensics.hindsight.journal import Journal
from sse_ros.forensics.hindsight.track import Poses, Track
from sse_ros.forensics.incident import Offset
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.vehicle.judge import VehicleJudge

SURE_OF_FAULT = 3.0  # standard deviations, beyond which noise does not explain an offset
SURE_OF_SIZE = 2.0  # standard deviations of the track, beyond which an offset has a size
PRECISE = 0.1  # a size is given with its margin if that is more than this share of it
AIMED = 0.4  # and has no bearing above this share, at which it may be 22° off
FLOOR = 1.2  # a size is only a lower limit if a less certain offset is so many times as large


class ReceiverFault(NamedTuple):
    receiver: int
    first_row: int
    last_refused: int  # the last row before its fixes were followed again
    last_row: int  # which is later if they were accepted with their offset
    offset: Offset | None  # the largest that the track is sure enough to measure
    is_floor: bool  # whether it may have been much larger at another time
    has_ended: bool  # whether the offset was seen to go
    is_reversible: bool  # whether the later fixes may be the true ones
    is_unconfirmed: bool  # whether the fixes before it may have been faulty too


class Hindsight:
    """Call `add` with each estimate as soon as it is made. The rest is for after the last one.

    It `starts_late` if the bag has an earlier part, which is not run. Such a cut is often made
    inside an incident.
    """

    def __init__(
        self,
        config: Config,
        judge: VehicleJudge,
        *,
        has_known_start: bool = False,
        starts_late: bool = False,
    ) -> None:
        self.config, self._judge = config, judge
        self._has_known_start, self._starts_late = has_known_start, starts_late
        self.stamps, self.times = array('q'), array('q')  # by row; the times are into the bag
        self._flagged: list[tuple[int, ...]] = []  # by row, of the sensors that have no track
        self._journals: list[tuple[int, Journal]] = []

    def add(self, estimate: Estimate, time: int) -> None:
        detectors = self._judge.navigator.detectors
        is_settled = estimate.pose is not None and estimate.pose.protection == 'full'
        for receiver, detector in detectors.items():
            if not isinstance(detector.listener, Journal):
                earlier = dict(self._journals).get(receiver)
                detector.listener = Journal(detector, len(self.times), earlier)
                detector.listener.has_known_start |= self._has_known_start and not earlier
                self._journals.append((receiver, detector.listener))
            detector.listener.add_row(detector, is_settled=is_settled)
        self.stamps.append(estimate.stamp)
        self.times.append(time)
        self._flagged.append(tuple(i for i in estimate.result.attacked if i not in detectors))

    @cached_property
    def _tracks(self) -> list[Track]:
        tracks = [Track(receiver, journal) for receiver, journal in self._journals]
        for track in tracks:
            for fault in (f for f in track.faults if track.was_flagged(*track.rows_of(f))):
                has_no_baseline = track.has_no_baseline(fault, starts_late=self._starts_late)
                if not has_no_baseline or _is_refuted(track, fault, tracks):
                    break
                track.unconfirmed.append(fault)
        return tracks

    def poses(self, rows: Array) -> Poses:
        """The mean of the tracks that know a place, weighted by how sure each is."""
        shape = len(self.config.sensors), len(rows)
        place, yaw, sigma = np.zeros(shape, complex), np.full(shape, np.nan), np.full(shape, inf)
        for track in self._tracks:
            known = track.knows_place(rows)
            at = track.receiver, known
            place[at], yaw[at], sigma[at] = track.poses(rows[known])
        with np.errstate(all='ignore'):  # NaN where none does
            weights = sigma**-2 / (sigma**-2).sum(axis=0)
            mean = (weights * place).sum(axis=0)
            # The tracks share their dead reckoning, so the mean is no surer than the surest.
            variance = sigma.min(axis=0) ** 2 + (weights * abs(place - mean) ** 2).sum(axis=0)
        return Poses(mean, yaw[sigma.argmin(axis=0), np.arange(len(rows))], np.sqrt(variance))

    def row_at(self, time: int) -> int:
        """The first estimate from a time into the bag on, or else the last."""
        return min(bisect_left(self.times, time), len(self.times) - 1)

    def place_at(self, time: int) -> complex | None:
        place = complex(self.poses(np.array([self.row_at(time)])).place[0])
        return place if np.isfinite(place) else None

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
        """The faulty sensors of each row. Those that have no track are as the node had them."""
        faults = [f for f in self.faults if f.first_row < rows.stop and f.last_row >= rows.start]
        for row in rows:
            faulty = {f.receiver for f in faults if f.first_row <= row <= f.last_row}
            yield tuple(sorted([*faulty, *self._flagged[row]]))

    def cleared(self, start: int, end: int) -> set[int]:
        """The receivers that were flagged between these times, and prove to have been healthy."""
        rows = self.row_at(start), self.row_at(end)
        return {track.receiver for track in self._tracks if track.clears(*rows)}

    def unchecked_motion(self) -> frozenset[int]:
        """The untrusted motion sensors that explain a conflict as well as a receiver does."""
        speed, rate = self._judge.navigator.motion.lone(set())
        return speed | rate

    def _measured(self, track: Track, fault: Fault) -> ReceiverFault | None:
        fixes = track.fixes_of(fault)
        if not len(fixes):
            return None
        rows, (first_row, last_refused) = track.row_at(fixes['time']), track.rows_of(fault)
        # Other receivers may know better where the vehicle was.
        own, joined = track.poses(rows), self.poses(rows)
        sigma = np.where(np.isnan(joined.sigma), inf, joined.sigma)
        offsets = fixes['offset'] + np.nan_to_num(own.place - joined.place)
        unexplained = np.maximum(abs(offsets) - SURE_OF_FAULT * fixes['extra_noise'], 0)

        # A live alarm stands unless the offset is surely small. A new one must be surely large.
        least = track.journal.vehicle.min_lie
        if track.was_flagged(first_row, last_refused):
            is_serious = np.hypot(unexplained, sigma) > least
        else:
            usual = np.hypot(sigma, track.journal.part.leap)
            is_serious = unexplained > np.maximum(SURE_OF_FAULT * usual, least)
        if not is_serious.any():
            return None

        # Dead reckoning's own error is no part of the offset, so a sure fix outranks a far one.
        peak = (unexplained - SURE_OF_SIZE * sigma).argmax()
        margin = float(SURE_OF_SIZE * sigma[peak])
        offset = Offset(complex(offsets[peak]), complex(fixes['place'][peak]))
        if margin > max(PRECISE * abs(offset.error), 2 * least):
            offset = offset._replace(margin=margin, has_bearing=margin < AIMED * abs(offset.error))
        is_all_measured = sigma.max() < inf and not fault.was_accepted
        is_reversible = track.is_reversible(fault) and not _is_refuted(track, fault, self._tracks)
        is_unconfirmed = fault in track.unconfirmed
        return ReceiverFault(
            track.receiver,
            track.first_row if is_unconfirmed else first_row,
            last_refused,
            last_refused if fault.has_recovered or is_unconfirmed else track.last_row,
            offset if abs(offset.error) > margin else None,
            is_floor=not (is_all_measured and unexplained.max() <= FLOOR * abs(offset.error)),
            has_ended=fault.has_recovered and fault.end <= float(track.fixes['time'][-1]),
            is_reversible=is_reversible,
            is_unconfirmed=is_unconfirmed,
        )


def _is_refuted(track: Track, fault: Fault, tracks: list[Track]) -> bool:
    """Whether another receiver went on as it was, so that the vehicle did not jump."""
    row = int(track.row_at(fault.onset))
    return any(other.is_steady(row) for other in tracks if other.receiver != track.receiver)
