"""What a field of a bag was taken for, or why it was not. summary.py puts these into words."""

import re
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from sse_ros.core.arrays import Array
from sse_ros.vehicle_setup.find.bag_fields import Topic


class Kind(Enum):
    RECEIVER = auto()
    LOCALISER = auto()
    SPEED = auto()
    ENCODER = auto()
    ODOMETRY = auto()
    GYRO = auto()
    YAW_RATE = auto()
    STEERING = auto()
    COMPASS = auto()


ROLES = {
    Kind.RECEIVER: 'position',
    Kind.LOCALISER: 'position',
    Kind.SPEED: 'speed',
    Kind.ENCODER: 'encoder',
    Kind.ODOMETRY: 'odometry',
    Kind.GYRO: 'yaw_rate',
    Kind.YAW_RATE: 'yaw_rate',
    Kind.STEERING: 'steering',
    Kind.COMPASS: 'heading',
}


class Reason(Enum):
    """For leaving something out."""

    UNREADABLE = auto()
    COMMAND = auto()
    CONSTANT = auto()
    NO_MATCH = auto()  # of any field of a topic whose type says nothing
    NOT_A_SPEED = auto()  # the same, where there is no speed to try a yaw rate with
    OFF_TRACK = auto()
    FIXED_FRAME = auto()
    AGAINST_POSE = auto()
    COARSE = auto()
    NO_SPEED = auto()
    NOT_NEEDED = auto()
    ENOUGH = auto()
    REPEATS = auto()
    LOOSE = auto()
    FED_BY_GYRO = auto()
    FUSED_BY_NAME = auto()
    FUSED_POSE = auto()
    FUSED_SPEED = auto()


FUSED = (Reason.FUSED_BY_NAME, Reason.FUSED_POSE, Reason.FUSED_SPEED)


@dataclass(frozen=True)
class LeftOut:
    topic: str
    fields: list[str]  # none, for the whole topic
    reason: Reason
    detail: str = ''  # an error's text, or a word of the topic's name


@dataclass(eq=False)
class Candidate:
    kind: Kind
    topic: Topic
    fields: list[str]
    scale: list[float]
    typed: bool = True  # its type says what it is, and not just its numbers
    miss: float = 0.0  # how poorly it follows the track, to rank like ones
    confirmed: bool = True  # by the track; if not, only its type speaks for it
    unit: str = ''  # if it is a usual one
    speed: Array | None = None  # m/s, for each step of the course
    velocity: Array | None = None  # the same, as forward + i left
    rate: Array | None = None  # rad/s
    fused: LeftOut | None = None  # why it looks computed from the position
    keys: dict[str, Any] = field(default_factory=dict)  # more of its config

    @property
    def role(self) -> str:
        return ROLES[self.kind]

    def left_out(self, reason: Reason, detail: str = '') -> LeftOut:
        return LeftOut(self.topic.name, self.fields, reason, detail)


Identification = Candidate | LeftOut  # what some fields turned out to be


def candidates_among(identified: list[Identification]) -> list[Candidate]:
    return [one for one in identified if isinstance(one, Candidate)]


def unusable(topic: Topic, paths: list[str]) -> LeftOut | None:
    """Why these fields cannot be a sensor, whatever the track."""
    if not topic.has(*paths):
        causes = [topic.problems[path] for path in paths if path in topic.problems]
        cause = causes[0] if causes else 'its values are not finite'
        return LeftOut(topic.name, paths, Reason.UNREADABLE, cause)
    if not topic.changes(*paths):
        return LeftOut(topic.name, paths, Reason.CONSTANT)
    return None


def words_in(name: str) -> set[str]:
    return set(re.findall('[a-z]+', name.lower()))
