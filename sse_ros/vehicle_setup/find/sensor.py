"""What some fields of a bag were taken for, or why they were left out."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from sse_ros.core.arrays import Array
from sse_ros.vehicle_setup.find.bag_fields import Topic


class Kind(Enum):
    """Each has its usual name in a config, and its role."""

    RECEIVER = 'gnss', 'position'
    LOCALISER = 'localiser', 'position'
    # In the order of choosing. Gyros come first, since wheels are compared with their help.
    GYRO = 'gyro', 'yaw_rate'
    YAW_RATE = 'wheel_turn', 'yaw_rate'
    SPEED = 'wheels', 'speed'
    ODOMETRY = 'odometry', 'odometry'
    COMPASS = 'compass', 'heading'
    ENCODER = 'encoder', 'encoder'
    STEERING = 'steering', 'steering'


class Reason(Enum):
    """For leaving something out."""

    FILTER = "it looks fused from the receiver, as its name has '{}'"
    RECEIVER = "it looks like the receiver's own, as its name has '{}'"
    KEEPS_TO_FIXES = 'it looks fused from the receiver, as its pose never drifts from the fixes'
    FIXED_POSE = "it looks fused from the receiver, as its pose is in the frame '{}'"
    FROM_FIXES = "it looks like the receiver's own, as it repeats the noise of the fixes"
    COURSE = "it looks like the receiver's course, as it turns round in an instant"
    UNPROVEN = 'nothing in its type, name or data shows that it is not computed from the fixes'
    UNREADABLE = 'it cannot be read, as {}'
    OFF_TRACK = 'it does not follow the track'
    FIXED_FRAME = "it is a velocity in the world's frame, not a forward speed"
    AGAINST_POSE = 'it is not the forward speed of its own pose, which is used instead'
    COARSE = 'it counts the distance in steps that are too large to give a speed'
    NO_SPEED = 'it is of no use without a speed'
    NOT_NEEDED = 'other sensors measure the same more directly'
    ENOUGH = 'there are enough sensors of its role'
    REPEATS = 'it repeats other sensors, or may be computed from them, so it is no check on them'
    LOOSE = 'it follows the motion too loosely to check it'
    # These are the fate of most topics in a bag, and so are told last.
    NO_MATCH = 'none of its numbers follows the track'
    NOT_A_SPEED = "none of its numbers follows the track's speed"
    COMMAND = 'by its name it is a command or a result'
    CONSTANT = 'it never changes'


# That a sensor is independent of the fixes. After a certain one, it is worse than no sensor.
CERTAIN_DOUBTS = (Reason.RECEIVER, Reason.FROM_FIXES, Reason.COURSE)
DOUBTS = (*CERTAIN_DOUBTS, Reason.FILTER, Reason.KEEPS_TO_FIXES, Reason.FIXED_POSE, Reason.UNPROVEN)


@dataclass(frozen=True)
class LeftOut:
    topic: str
    fields: list[str]  # none, for the whole topic
    reason: Reason
    detail: str = ''  # an error's text, or a word of the topic's name

    def __str__(self) -> str:
        fields = f' ({", ".join(self.fields)})' if self.fields else ''
        return f'{self.topic}{fields}: {self.reason.value.format(self.detail)}'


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
    velocity: Array | None = None  # m/s for each step of the track, as forward + i left
    rate: Array | None = None  # rad/s
    doubt: LeftOut | None = None  # why a spoofer may move it too
    keys: dict[str, Any] = field(default_factory=dict)  # more of its config

    @property
    def role(self) -> str:
        return self.kind.value[1]

    @property
    def speed(self) -> Array | None:
        return None if self.velocity is None else self.velocity.real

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
