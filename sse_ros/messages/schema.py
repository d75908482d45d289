"""What a message type holds, told the same way by ROS's classes and by a bag's definitions."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Member(NamedTuple):
    """One member of a message type."""

    type: str  # 'number' (booleans too), 'text', or a message type such as 'std_msgs/msg/Header'
    length: int | None = None  # None for one value, 0 for a sequence of any length


# The members of a message type by name; raises InputError for a type that it does not know.
Describe = Callable[[str], Mapping[str, Member]]

# A message of a type from its bytes; raises InputError for garbled ones.
Decode = Callable[[str, Any], Any]


class Kit(NamedTuple):
    """How a message library makes things."""

    new: Callable[[str], Any]  # a blank message of a type
    floats: Callable[[list[float]], Any]  # a float64[]
    octet: Callable[[int], Any]  # a byte
