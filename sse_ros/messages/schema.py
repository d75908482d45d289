"""What a message type holds, told the same way by ROS's classes and by a bag's definitions."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Member(NamedTuple):
    """One member of a message type."""

    type: str  # 'number' (booleans too), 'text', or a message type such as 'std_msgs/msg/Header'
    length: int | None = None  # None for one value, 0 for a sequence of any length


# The members of a message type by name; raises InputError for a type that it does not know.
Describe = Callable[[str], Mapping[str, Member]]
