"""Holds a saved state and a known pose until the navigator can take them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND
from sse_ros.saved_state.document import Saved
from sse_ros.stream.vehicle.receivers import Receiver
from sse_ros.vehicle.navigator import Navigator
from sse_ros.vehicle.restart.known_pose import KnownPose
from sse_ros.vehicle.restart.resuming import is_far

WOKE_FAR_SHOWN = 60.0  # seconds for which the verdict says that the vehicle woke far away


@dataclass
class Handover:
    saved: Saved | None = None  # to go on from, until there is a position again
    pose: KnownPose | None = None
    pose_time: float = -inf  # that the pose is of
    woke_far_until: float = -inf  # by the navigator's time

    def give_state(self, navigator: Navigator, start: int) -> None:
        """Before the first step, which starts at this time."""
        if self.saved:
            navigator.resume(self.saved.checkpoint, gap=(start - self.saved.stamp) / SECOND)

    def give_pose(self, navigator: Navigator, end: int) -> bool:
        """Before each step, which ends at this time. Returns whether a pose was due."""
        if self.pose is None or self.pose_time >= end:
            return False
        navigator.set_pose(self.pose)
        self.pose, self.woke_far_until = None, -inf
        return True

    def finish(
        self, navigator: Navigator, receivers: Mapping[int, Receiver], datum: Datum | None
    ) -> None:
        """After each step that has a position. The first of them ends the saved state's use."""
        if self.saved is None:
            return
        if _woke_far(navigator, self.saved.datum, datum):
            self.woke_far_until = navigator.time + WOKE_FAR_SHOWN
        # A flagged receiver must not pass for a silent one, just as its next fix is due.
        for index, detector in navigator.detectors.items():
            if detector.alarm:
                receivers[index].count_as_heard(detector.fix.place)
        self.saved = None


def _woke_far(navigator: Navigator, old_datum: Datum | None, datum: Datum | None) -> bool:
    """A state that was too old to resume from still says where the vehicle stopped."""
    expired, lead = navigator.expired, navigator.lead
    if expired is None or lead is None:
        return False
    place = expired.place
    if old_datum and datum:  # each may be a first fix
        degrees = old_datum.geodetic([place.real, place.imag, 0.0])
        place = complex(*datum.local(*degrees)[:2])
    return is_far(lead, place, expired.estimate.spread)
