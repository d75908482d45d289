"""Where one tf frame is in another at a given time, by tf2's rules.

tf2_ros is not used, since it has no wheel and the tests could not run it.
"""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from math import hypot, isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sse_ros.core.arrays import Array
from sse_ros.messages.stamps import SECOND, header_stamp

MAX_GAP = 10 * SECOND  # between two samples that are interpolated; tf2 keeps no more than this
MAX_SAMPLES = 12_000  # per frame: more than the longest latency, at 1 kHz
NORM_TOLERANCE = 0.005  # tf2 ignores a quaternion whose length is further than this from 1


class Transform(NamedTuple):
    """A frame's origin and axes, in another frame."""

    translation: Array
    rotation: Rotation


class Unconnected(NamedTuple):
    """The frame's parents end at `top`, and do not reach the frame that was asked for."""

    top: str


class OutOfRange(NamedTuple):
    """The transform from `parent` to `child` has no samples on both sides of the time."""

    parent: str
    child: str
    age: int  # of its newest sample at that time, in nanoseconds; negative if it is ahead


@dataclass
class _Link:
    """From a frame's parent to the frame. A sample is x, y, z and a quaternion's x, y, z, w."""

    parent: str
    static: bool
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=MAX_SAMPLES))
    samples: deque[tuple[float, ...]] = field(default_factory=lambda: deque(maxlen=MAX_SAMPLES))

    def add(self, stamp: int, sample: tuple[float, ...]) -> None:
        # A stamp that goes back shows that the clock was set back, or that the last one was wrong.
        while self.stamps and self.stamps[-1] >= stamp:
            self.stamps.pop()
            self.samples.pop()
        self.stamps.append(stamp)
        self.samples.append(sample)

    def covers(self, stamp: int) -> bool:
        if self.static:
            return True
        if not self.stamps[0] <= stamp <= self.stamps[-1]:
            return False
        after = bisect_left(self.stamps, stamp)
        return self.stamps[after] == stamp or self.stamps[after] - self.stamps[after - 1] <= MAX_GAP

    def at(self, stamp: int) -> Transform:
        """For a time that it covers."""
        if self.static:
            return _transform(self.samples[-1])
        after = bisect_left(self.stamps, stamp)
        if self.stamps[after] == stamp:
            return _transform(self.samples[after])
        before = after - 1
        share = (stamp - self.stamps[before]) / (self.stamps[after] - self.stamps[before])
        return _between(_transform(self.samples[before]), _transform(self.samples[after]), share)


class FrameTree:
    """Links between frames."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by the child frame

    @property
    def frames(self) -> set[str]:
        return {*self._links, *(link.parent for link in self._links.values())}

    def add(self, stamped: Any, *, static: bool) -> None:
        """Take in a TransformStamped."""
        parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
        place, turn = stamped.transform.translation, stamped.transform.rotation
        sample = (place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w)
        is_valid = isfinite(sum(sample)) and abs(hypot(*sample[3:]) - 1) < NORM_TOLERANCE
        if not is_valid or parent in ('', child):
            return
        link = self._links.get(child)
        if link is None or link.parent != parent or link.static != static:
            link = self._links[child] = _Link(parent, static)
        link.add(header_stamp(stamped), sample)

    def pose(self, frame: str, root: str, stamp: int) -> Transform | Unconnected | OutOfRange:
        """A frame's pose in one of its ancestors. It is never extrapolated."""
        *children, top = self.upwards(frame, root)
        if top != root:
            return Unconnected(top)
        for child in children:
            link = self._links[child]
            if not link.covers(stamp):
                return OutOfRange(link.parent, child, stamp - link.stamps[-1])
        translation, rotation = np.zeros(3), Rotation.identity()
        for child in children:
            step = self._links[child].at(stamp)
            translation = step.translation + step.rotation.apply(translation)
            rotation = step.rotation * rotation
        return Transform(translation, rotation)

    def upwards(self, frame: str, root: str | None = None) -> list[str]:
        """The frame and its parents, as far as the root or as far as they are known."""
        frames = [frame]
        while frames[-1] != root and frames[-1] in self._links:
            parent = self._links[frames[-1]].parent
            if parent in frames:  # a loop
                break
            frames.append(parent)
        return frames


class FrameChain(FrameTree):
    """The links from `root` down to `frame`, such as odom -> base_footprint -> base_link."""

    def __init__(self, root: str, frame: str) -> None:
        super().__init__()
        self._ends = frame_name(frame), frame_name(root)

    def add(self, stamped: Any, *, static: bool) -> None:
        """A moving link outside the chain is not kept."""
        if static or frame_name(stamped.child_frame_id) in self.upwards(*self._ends):
            super().add(stamped, static=static)

    def at(self, stamp: int) -> Transform | Unconnected | OutOfRange:
        return self.pose(*self._ends, stamp)


def frame_name(frame_id: str) -> str:
    """tf2 drops the leading slash that ROS 1 allowed."""
    return frame_id.lstrip('/')


def _transform(sample: tuple[float, ...]) -> Transform:
    return Transform(np.array(sample[:3]), Rotation.from_quat(sample[3:]))


def _between(first: Transform, second: Transform, share: float) -> Transform:
    """Along the straight line, and the shortest turn."""
    move = second.translation - first.translation
    turn = (first.rotation.inv() * second.rotation).as_rotvec()
    rotation = first.rotation * Rotation.from_rotvec(share * turn)
    return Transform(first.translation + share * move, rotation)
