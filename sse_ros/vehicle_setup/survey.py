"""Every number in a bag that could be a sensor of the vehicle's motion or position."""

import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.vehicle import FIELDS, LATITUDE, POSES, TWISTS
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Selection, with_progress
from sse_ros.forensics.timeline import Timeline
from sse_ros.messages.fields import Field, Unusable, usable_fields
from sse_ros.messages.stamps import HEADER, SECOND, header_stamp
from sse_ros.vehicle_setup.series import Series

IMU, JOINTS = 'sensor_msgs/msg/Imu', 'sensor_msgs/msg/JointState'
GYRO = [f'angular_velocity.{axis}' for axis in 'xyz']
GRAVITY = [f'linear_acceleration.{axis}' for axis in 'xyz']
OTHER_KINDS = re.compile(
    r'(tf2?|diagnostic|rosgraph|visualization|action|statistics|lifecycle)_msgs/|rcl_interfaces/'
    r'|sensor_msgs/msg/(?!Imu|JointState|NavSatFix)|nav_msgs/msg/(?!Odometry)'
)
OTHER_FIELDS = re.compile(r'covariance|stamp|^layout\.|^seq$')
MAX_BYTES = 4000
MAX_COLUMNS = 64
MAX_ELEMENTS = 8
MIN_MESSAGES = 10
SPACING = SECOND // 60  # between the messages that are read


@dataclass(eq=False)
class Topic:
    name: str
    type: str
    frame: str
    by_receipt: bool  # its stamps are of no use
    times: Array  # seconds from the start
    columns: dict[str, Array]  # by field path

    def series(self, *paths: str) -> Series:
        values = np.column_stack([self.columns[path] for path in paths])
        return Series.of(self.times, values if len(paths) > 1 else values[:, 0])

    def changes(self, *paths: str) -> bool:
        """Whether these fields are there, and not all constant."""
        if not all(path in self.columns for path in paths):
            return False
        series = self.series(*paths)
        return len(series.times) >= MIN_MESSAGES and bool(np.ptp(series.values, axis=0).any())


class _Collector:
    def __init__(self, bag: Bag, name: str) -> None:
        self._bag, self._name, self._kind = bag, name, bag.topics[name]
        self._stamped = bag.describe(self._kind).get('header') == HEADER
        self._fields: dict[str, tuple[Field, array[float]]] = {}
        self._received, self._stamps = array('q'), array('q')
        self._names: set[tuple[str, ...]] = set()
        self._frame = ''

    def add(self, received: int, data: bytes) -> None:
        shared = self._kind == JOINTS  # each message may have other joints
        if self._received and received - self._received[-1] < SPACING and len(self._names) < 2:
            return
        message = self._bag.definitions.decode(self._kind, data)
        if (names := tuple(message.name) if shared else ()) not in self._names:
            self._names.add(names)
            self._frame = message.header.frame_id if self._stamped else ''
            for path in _paths(self._bag, self._kind, message):
                if path not in self._fields and len(self._fields) < MAX_COLUMNS:
                    with suppress(InputError):
                        field = Field(self._bag.describe, self._kind, path, None)
                        self._fields[path] = field, array('d', [nan] * len(self._received))
        self._received.append(received)
        self._stamps.append(header_stamp(message) if self._stamped else received)
        for field, column in self._fields.values():
            try:
                column.append(field.read(message))
            except Unusable:
                column.append(nan)

    def topic(self, start: int) -> Topic | None:
        if len(self._received) < MIN_MESSAGES or not self._fields:
            return None
        received, stamps = np.array(self._received), np.array(self._stamps)
        by_receipt = (
            np.median(abs(received - stamps)) > 2 * SECOND or np.median(np.diff(stamps)) == 0
        )
        times = ((received if by_receipt else stamps) - start) / SECOND
        columns = {path: np.array(column) for path, (_, column) in self._fields.items()}
        return Topic(self._name, self._kind, self._frame, bool(by_receipt), times, columns)


def survey(bag: Bag, selection: Selection) -> tuple[list[Topic], float]:
    """The topics, and the seconds that they cover."""
    collectors = {}
    for name, kind in bag.topics.items():
        if not OTHER_KINDS.match(kind):
            with suppress(InputError):
                collectors[name] = _Collector(bag, name)
    timeline = Timeline(bag, collectors, selection)
    leg = timeline.longest
    for record in with_progress(timeline.records(leg), leg.start, leg.end):
        if len(record.data) <= MAX_BYTES:
            with suppress(InputError):
                collectors[record.topic].add(record.received, record.data)
    topics = (collectors[name].topic(leg.start) for name in sorted(collectors))
    return [topic for topic in topics if topic], (leg.end - leg.start) / SECOND


def _paths(bag: Bag, kind: str, message: Any) -> Iterator[str]:
    if kind == IMU:
        yield from (*GYRO, *GRAVITY, 'orientation.yaw')
    elif kind == JOINTS:
        yield from (f'velocity[{name}]' for name in message.name)
    elif kind in POSES or kind in TWISTS:
        for role in ('odometry', 'speed', 'yaw_rate'):
            yield from FIELDS[role].get(kind, ())
    else:
        paths = [p for p in usable_fields(bag.describe, kind) if not OTHER_FIELDS.search(p)]
        if latitude := next(filter(LATITUDE.fullmatch, paths), None):
            prefix = re.split('(?i)lat', latitude)[0]
            yield from (p for p in paths if p == latitude or re.match(f'{prefix}(?i:lo?ng?)', p))
            return
        for path in paths:
            if path.count('[') == 1:
                yield from (re.sub(r'\[\w+\]', f'[{i}]', path) for i in range(MAX_ELEMENTS))
            elif '[' not in path:
                yield path
