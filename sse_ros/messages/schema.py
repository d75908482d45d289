"""What a message type holds, told the same way by ROS's classes and by a bag's definitions."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sse_ros.errors import InputError


class Member(NamedTuple):
    """One member of a message type."""

    type: str  # 'number' (booleans too), 'text', or a message type such as 'std_msgs/msg/Header'
    length: int | None = None  # None for one value, 0 for a sequence of any length


# The members of a message type by name; raises InputError for a type that it does not know.
Describe = Callable[[str], Mapping[str, Member]]

# A message of a type from its bytes; raises InputError for garbled ones.
Decode = Callable[[str, Any], Any]


# A type and all its parts. Here a member has its exact type: one of CODES, string or wstring.
Types = Mapping[str, Mapping[str, Member]]

CODES = {'boolean': '?', 'octet': 'B', 'float': 'f', 'double': 'd'}  # IDL's names, and struct's
CODES |= {'int8': 'b', 'int16': 'h', 'int32': 'i', 'int64': 'q'}
CODES |= {'uint8': 'B', 'uint16': 'H', 'uint32': 'I', 'uint64': 'Q'}


def with_parts(kind: str, members: Callable[[str], Mapping[str, Member]]) -> Types:
    types, needed = {}, [kind]
    while needed:
        if (part := needed.pop()) not in types:
            types[part] = members(part)
            for item, _ in types[part].values():
                if '/' in item:
                    needed.append(item)
                elif item not in (*CODES, 'string', 'wstring'):
                    raise InputError(f'{part} holds a {item}, which cannot be read')
    return types


def described(members: Mapping[str, Member]) -> dict[str, Member]:
    """From exact types to those of a `Describe`."""
    return {
        name: Member(item if '/' in item else 'text' if 'string' in item else 'number', length)
        for name, (item, length) in members.items()
    }


class Kit(NamedTuple):
    """How a message library makes things."""

    new: Callable[[str], Any]  # a blank message of a type
    floats: Callable[[list[float]], Any]  # a float64[]
    octet: Callable[[int], Any]  # a byte
