"""Every number in a bag that could be a sensor of the vehicle's motion or position."""

import re
from array import array
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.vehicle import FIELDS, LATITUDE, POSES, TWISTS
from sse_ros.core.arrays import Array
from sse_ros.errors import InputError
from sse_ros.messages.fields import FIX, Field, Unusable, usable_fields
from sse_ros.messages.stamps import HEADER, SECOND, header_stamp
from sse_ros.playback.playback import Selection, with_progress
from sse_ros.playback.timeline import Timeline
from sse_ros.vehicle_setup.find.topic_names import own_parts, words_in
from sse_ros.vehicle_setup.series import MIN_MESSAGES, Series

IMU, JOINTS = 'sensor_msgs/msg/Imu', 'sensor_msgs/msg/JointState'
GYRO = [f'angular_velocity.{axis}' for axis in 'xyz']
GRAVITY = [f'linear_acceleration.{axis}' for axis in 'xyz']
COMPASS, STATUS = 'orientation.yaw', 'status.status'
OTHER_KINDS = re.compile(
    r'(tf2?|diagnostic|rosgraph|visualization|action|statistics|lifecycle)_msgs/|rcl_interfaces/'
    r'|sensor_msgs/msg/(?!Imu|JointState|NavSatFix)|nav_msgs/msg/(?!Odometry)'
)
FIXED_FRAME = re.compile(r'(.*/)?(map|world|earth|ecef|utm|enu|ned|local_origin)')
OTHER_FIELDS = re.compile(r'covariance|stamp|^layout\.|^seq$')
MAX_BYTES = 4000  # a larger message is an image, a scan or a map
MAX_COLUMNS = 96  # fields that are read of one topic
MAX_ELEMENTS = 8  # and of one array
SPACING = SECOND // 60  # between the messages that are read
OTHER_CLOCK = 2 * SECOND  # stamps this far from the receive times are not on the recorder's clock


@dataclass(eq=False)
class Topic:
    name: str
    type: str
    frame: str
    child_frame: str  # of an Odometry
    by_receipt: bool  # its stamps are of no use
    times: Array  # seconds from the start
    columns: dict[str, Array]  # by field path; NaN where a message has no value
    problems: dict[str, str]  # by field path: why a message last had no value
    parts: list[str]  # of its name, without the robot's namespace
    # By /tf_static:
    lever: complex | None = None  # m forward + i left
    up: Array | None = None  # the vehicle's z axis, in its frame

    @property
    def words(self) -> set[str]:
        return words_in(' '.join(self.parts))

    def series(self, *paths: str) -> Series:
        values = np.column_stack([self.columns[path] for path in paths])
        return Series.of(self.times, values if len(paths) > 1 else values[:, 0])

    def means(self, path: str, edges: Array) -> Array:
        return self.series(path).means(edges)

    def has(self, *paths: str) -> bool:
        """Whether enough messages have values in all of these fields."""
        if not all(path in self.columns for path in paths):
            return False
        return len(self.series(*paths).times) >= MIN_MESSAGES

    def changes(self, *paths: str) -> bool:
        """Whether these fields are there, and not all constant."""
        return self.has(*paths) and bool(np.ptp(self.series(*paths).values, axis=0).any())


@dataclass
class Survey:
    topics: list[Topic]
    seconds: float
    unreadable: dict[str, str]  # the cause, by the name of a topic that might have been a sensor
    undefined: list[str]  # of those, the ones whose type is not known
    types: dict[str, str]  # by the name of each topic


class _Collector:
    """The numbers of one topic, as its messages come."""

    def __init__(self, bag: Bag, name: str) -> None:
        self._bag, self._name, self._kind = bag, name, bag.topics[name]
        self._stamped = bag.describe(self._kind).get('header') == HEADER
        self._fields: dict[str, tuple[Field, array[float]]] = {}
        self._problems: dict[str, str] = {}
        self._received, self._stamps = array('q'), array('q')
        self._publishers: set[tuple[str, ...]] = set()  # each known by the joints that it sends
        self._frame = self._child_frame = ''
        self._failure = ''  # why a message last could not be read

    def add(self, received: int, data: bytes) -> None:
        too_soon = bool(self._received) and received - self._received[-1] < SPACING
        if too_soon and self._kind != JOINTS:  # where the next may be another publisher's
            return
        if len(data) > MAX_BYTES:
            self._failure = f'its messages are over {MAX_BYTES} bytes, unlike those of a sensor'
            return
        try:
            message = self._bag.definitions.decode(self._kind, data)
        except InputError as error:
            self._failure = f'its messages cannot be decoded: {error}'
            return
        joints = tuple(getattr(message, 'name', ())) if self._kind == JOINTS else ()
        if joints not in self._publishers:
            self._publishers.add(joints)
            self._add_fields(message, joints)
        elif too_soon and len(self._publishers) == 1:
            return
        self._add_values(received, message)

    def _add_fields(self, message: Any, joints: tuple[str, ...]) -> None:
        self._frame = getattr(message.header, 'frame_id', '') if self._stamped else ''
        self._child_frame = getattr(message, 'child_frame_id', '')
        use_rules = self._kind != FIX  # a fix's status is looked at once all of them are known
        for path in _paths(self._bag, self._kind, joints):
            if path not in self._fields and len(self._fields) < MAX_COLUMNS:
                with suppress(InputError):
                    field = Field(self._bag.describe, self._kind, path, None, rules=use_rules)
                    self._fields[path] = field, array('d', [nan] * len(self._received))

    def _add_values(self, received: int, message: Any) -> None:
        self._received.append(received)
        self._stamps.append(header_stamp(message) if self._stamped else received)
        for path, (field, column) in self._fields.items():
            try:
                column.append(field.read(message))
            except Unusable as error:
                column.append(nan)
                self._problems[path] = str(error)

    def topic(self, start: int, names: Collection[str]) -> Topic:
        """Raises InputError, with the cause, if there is too little to go by."""
        if len(self._received) < MIN_MESSAGES:
            too_few = f'it has too few messages in this part of the bag: {len(self._received)}'
            raise InputError(self._failure or too_few)
        received, stamps = np.array(self._received), np.array(self._stamps)
        on_other_clock = np.median(abs(received - stamps)) > OTHER_CLOCK
        stamps_repeat = np.median(np.diff(stamps)) == 0 and len(self._publishers) == 1
        by_receipt = bool(on_other_clock or stamps_repeat)
        return Topic(
            self._name,
            self._kind,
            self._frame,
            self._child_frame,
            by_receipt,
            times=((received if by_receipt else stamps) - start) / SECOND,
            columns={path: np.array(column) for path, (_, column) in self._fields.items()},
            problems=self._problems,
            parts=own_parts(self._name, names),
        )


def survey(bag: Bag, selection: Selection, without: Collection[str] = ()) -> Survey:
    collectors, unreadable = {}, {}
    for name, kind in sorted(bag.topics.items()):
        if OTHER_KINDS.match(kind) or name in without:
            continue
        try:
            collectors[name] = _Collector(bag, name)
        except InputError as error:
            unreadable[name] = str(error)
    undefined = list(unreadable)
    timeline = Timeline(bag, collectors, selection)
    leg = timeline.longest
    for record in with_progress(timeline.records(leg), leg.start, leg.end):
        collectors[record.topic].add(record.received, record.data)
    topics = []
    for name, collector in collectors.items():
        try:
            topics.append(collector.topic(leg.start, collectors))
        except InputError as error:
            unreadable[name] = str(error)
    with_numbers = [topic for topic in topics if topic.columns]
    return Survey(with_numbers, (leg.end - leg.start) / SECOND, unreadable, undefined, bag.topics)


def sideways_path(twist: str) -> str:
    return f'{TWISTS[twist]}linear.y'


def joint_paths(joint: str) -> tuple[str, str]:
    """Of its velocity and of its position. A name that is a number needs quotes."""
    index = repr(joint) if joint.isdecimal() else joint
    return f'velocity[{index}]', f'position[{index}]'


def _paths(bag: Bag, kind: str, joints: tuple[str, ...]) -> Iterator[str]:
    if kind == IMU:
        yield from (*GYRO, *GRAVITY, COMPASS)
    elif kind == FIX:
        yield from (*FIELDS['position'][FIX], STATUS)
    elif kind == JOINTS:
        yield from (path for joint in joints for path in joint_paths(joint))
    elif kind in POSES or kind in TWISTS:
        for role in ('odometry', 'speed', 'yaw_rate'):
            yield from FIELDS[role].get(kind, ())
        if kind in TWISTS:
            yield sideways_path(kind)
    else:
        paths = [p for p in usable_fields(bag.describe, kind) if not OTHER_FIELDS.search(p)]
        yield from _degrees(paths) or _numbers(paths)


def _degrees(paths: list[str]) -> list[str]:
    """A latitude and its longitude. The other fields of a receiver are spoofed with them."""
    for latitude in filter(LATITUDE.fullmatch, paths):
        prefix = re.escape(re.split('(?i)lat', latitude)[0])
        longitudes = [path for path in paths if re.match(f'{prefix}(?i:lo?ng?)', path)]
        is_acceleration = 'acc' in latitude.lower()  # as in a car's lat_accel and long_accel
        if longitudes and not is_acceleration:
            return [latitude, longitudes[0]]
    return []


def _numbers(paths: list[str]) -> Iterator[str]:
    for path in paths:
        if path.count('[') == 1:
            yield from (re.sub(r'\[\w+\]', f'[{i}]', path) for i in range(MAX_ELEMENTS))
        elif '[' not in path:
            yield path
