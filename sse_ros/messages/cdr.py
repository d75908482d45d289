"""Serialised messages read into named tuples.

rclpy builds a full Python message for every nested member, which costs the node more than its
search does. In CDR each number is aligned to its size, and a string or a sequence follows its
32-bit length. Anything rarer than that is left to rclpy.
"""

import struct
from collections import namedtuple
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from sse_ros.messages.schema import Describe

Read = Callable[[memoryview, int], tuple[Any, int]]  # from an offset: a value, and the next offset

LITTLE_ENDIAN = b'\0\1'
UNDECODABLE = (struct.error, ValueError, RuntimeError, MemoryError)
CODES = {'boolean': '?', 'octet': 'B', 'float': 'f', 'double': 'd'}
CODES |= {'int8': 'b', 'int16': 'h', 'int32': 'i', 'int64': 'q'}
CODES |= {'uint8': 'B', 'uint16': 'H', 'uint32': 'I', 'uint64': 'Q'}


@cache
def reader(members: Describe, kind: str) -> Read | None:
    """For a type whose `members` give the exact types of numbers; None if it is too rare."""
    if kind in CODES:
        return _numbers(CODES[kind], lambda values: values[0])
    if '/' not in kind:
        return _string if kind == 'string' else None
    parts = members(kind)
    if not parts:
        return reader(members, 'uint8')  # which is what an empty message holds
    make = partial(tuple.__new__, namedtuple('Message', parts, rename=True))
    codes = [CODES.get(part.type) if part.length is None else None for part in parts.values()]
    if None not in codes and len({struct.calcsize(f'<{code}') for code in codes}) == 1:
        return _numbers(''.join(map(str, codes)), make)
    readers: list[Read] = []
    for item, length in parts.values():
        if (one := reader(members, item)) is None:
            return None
        readers.append(one if length is None else partial(_array, one, CODES.get(item), length))
    return partial(_message, readers, make)


def _numbers(codes: str, make: Callable[[Any], Any]) -> Read:
    """Several numbers of one size."""
    layout, size = struct.Struct(f'<{codes}'), struct.calcsize(f'<{codes[0]}')

    def read(data: memoryview, at: int) -> tuple[Any, int]:
        at += -at % size
        return make(layout.unpack_from(data, at)), at + layout.size

    return read


def _length(data: memoryview, at: int) -> tuple[int, int]:
    at += -at % 4 + 4
    if (length := struct.unpack_from('<I', data, at - 4)[0]) > len(data) - at:
        raise ValueError('a length runs past the end')
    return length, at


def _string(data: memoryview, at: int) -> tuple[str, int]:
    length, at = _length(data, at)
    return str(data[at : at + length - 1], 'utf-8', 'replace'), at + length


def _array(one: Read, code: str | None, length: int, data: memoryview, at: int) -> tuple[Any, int]:
    if not length:
        length, at = _length(data, at)
    if not code or not length:
        return _message([one] * length, list, data, at)
    size = struct.calcsize(f'<{code}')
    at += -at % size
    return np.frombuffer(data, f'<{code}', length, at), at + length * size


def _message(
    readers: list[Read], make: Callable[[Any], Any], data: memoryview, at: int
) -> tuple[Any, int]:
    values = []
    for read in readers:
        value, at = read(data, at)
        values.append(value)
    return make(values), at
