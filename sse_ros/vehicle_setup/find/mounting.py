"""Where the sensors are on the vehicle, by the bag's /tf_static."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sse_ros.bags.bag import Bag
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.vehicle_setup.find.bag_fields import Topic

TRANSFORMS = ('tf2_msgs/msg/TFMessage', 'tf/msg/tfMessage')
BASE_FRAMES = ('base_link', 'base_footprint')  # by REP-105 and REP-120
MAX_LEVER = 100.0  # m; as in a config


class Mounting:
    """The tree of static transforms. The vehicle's frame is an Odometry's child, or base_link."""

    def __init__(self, bag: Bag, topics: list[Topic]) -> None:
        self._links: dict[str, tuple[str, Array]] = {}  # by child: its parent, and its pose in that
        static = [
            name
            for name, kind in bag.topics.items()
            if kind in TRANSFORMS and name.rpartition('/')[2] == 'tf_static'
        ]
        # They are sent once, at the start, so they count whichever part of the bag is used.
        for record in bag.records(static) if static else ():
            with suppress(InputError):
                for link in bag.definitions.decode(record.type, record.data).transforms:
                    self._add(link)
        frames = sorted({*self._links, *(parent for parent, _ in self._links.values())})
        named = [f for base in BASE_FRAMES for f in frames if f.rpartition('/')[2] == base]
        self._bases = [topic.child_frame.lstrip('/') for topic in topics if topic.child_frame]
        self._bases += named

    def lever(self, frame: str) -> complex | None:
        """Metres forward + i left."""
        pose = self._on_vehicle(frame)
        if pose is None or abs(pose[:2, 3]).max() > MAX_LEVER:
            return None
        return complex(pose[0, 3], pose[1, 3])

    def vertical(self, frame: str) -> Array | None:
        """The vehicle's z axis, in that frame."""
        pose = self._on_vehicle(frame)
        return None if pose is None else pose[2, :3]

    def _add(self, link: Any) -> None:
        shift, turn = link.transform.translation, link.transform.rotation
        numbers = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
        is_valid = (abs(numbers) < 1e9).all() and np.linalg.norm(numbers[3:]) > 0.5
        if is_valid:
            pose = np.eye(4)
            pose[:3, 3], pose[:3, :3] = numbers[:3], Rotation.from_quat(numbers[3:]).as_matrix()
            self._links[link.child_frame_id.lstrip('/')] = link.header.frame_id.lstrip('/'), pose

    def _on_vehicle(self, frame: str) -> Array | None:
        """None also for the vehicle's own frame, which drivers name for want of a better."""
        frame = frame.lstrip('/')
        if frame in self._bases:
            return None
        root, pose = self._in_root(frame)
        for base in self._bases:
            root_of_base, base_pose = self._in_root(base)
            if root_of_base == root:
                return np.linalg.inv(base_pose) @ pose
        return None

    def _in_root(self, frame: str) -> tuple[str, Array]:
        pose, seen = np.eye(4), set()
        while frame in self._links and frame not in seen:
            seen.add(frame)
            frame, in_parent = self._links[frame]
            pose = in_parent @ pose
        return frame, pose
