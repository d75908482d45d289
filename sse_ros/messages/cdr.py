"""The one decoder, of the node and the replay alike: CDR, XCDR2 and ROS 1.

In all three, members follow each other, and a string or a sequence follows its 32-bit length. So
each stretch of numbers up to such a length is read in one call. Bytes after the end are ignored,
as DDS pads messages.
"""

import struct
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sse_ros.errors import InputError
from sse_ros.messages.flat import Flat, flat_classes
from sse_ros.messages.schema import CODES, Member, Types

Read = Callable[[bytes, int], tuple[Any, int]]  # from an offset: a value, and the next offset
Tail = Callable[[bytes, int, int], tuple[Any, int]]  # the same, given the length before it

UNDECODABLE = (struct.error, ValueError, IndexError)
MAX_REMEMBERED, MAX_REMEMBERED_BYTES = 32, 2**14  # lists of names, and the size of one


class Dialect(NamedTuple):
    order: str  # '<' or '>'
    alignment: int  # a number is aligned to its size, up to this
    start: int = 4  # after the bytes that name the dialect
    sized: bool = False  # an array of anything but numbers follows its size in bytes

    def padding(self, at: int, code: str) -> int:
        return (self.start - at) % min(struct.calcsize(f'<{code}'), self.alignment)


ROS1 = Dialect('<', 1, start=0)
# By a message's first two bytes. Fast DDS's ROS types leave out the sizes that XCDR2 asks for.
DIALECTS = {
    bytes([0, number + little]): [
        Dialect(order, alignment, sized=sized) for sized in ([True, False] if number else [False])
    ]
    for number, alignment in ((0x00, 8), (0x06, 4), (0x10, 4))
    for little, order in enumerate('><')
}


class Decoded(NamedTuple):
    message: Flat
    dialect: Dialect
    end: int  # the offset after its last member


class Decoder:
    """`types` gives a type with all its parts, or raises InputError."""

    def __init__(self, types: Callable[[str], Types], *, ros1: bool = False) -> None:
        self.types, self._ros1 = types, ros1
        self._prefix = slice(0 if ros1 else 2)
        self._classes: dict[str, Mapping[str, type[Flat]]] = {}
        self._reads: dict[tuple[str, bytes], list[tuple[Read, Dialect]]] = {}

    def __deepcopy__(self, memo: Any) -> 'Decoder':
        return self  # it holds nothing but what it has worked out

    def decode(self, kind: str, data: bytes) -> Any:
        """A read-only object with the message's attributes."""
        try:
            read, dialect = self._reads[kind, data[self._prefix]][0]
            return read(data, dialect.start)[0]
        except (KeyError, TypeError, AttributeError, *UNDECODABLE):  # the first, or not bytes
            return self.examine(kind, data).message

    def examine(self, kind: str, data: bytes) -> Decoded:
        data = bytes(data)
        key = kind, data[self._prefix]
        if dialects := [ROS1] if self._ros1 else DIALECTS.get(key[1]):
            if kind not in self._classes:
                self._classes[kind] = flat_classes(self.types(kind), kind, ros1=self._ros1)
            if key not in self._reads:
                self._reads[key] = [(_message(self._classes[kind], d, kind), d) for d in dialects]
            for read, dialect in self._reads[key]:
                try:
                    message, end = read(data, dialect.start)
                except UNDECODABLE:
                    continue
                return Decoded(message, dialect, end)
        cause = 'is cut short or garbled' if dialects else 'is not plain CDR'
        raise InputError(f'not a valid {kind}: it {cause}')


def _message(classes: Mapping[str, type[Flat]], dialect: Dialect, kind: str) -> Read:
    cls, new = classes[kind], tuple.__new__
    steps: list[tuple[list[struct.Struct], Tail]] = []
    codes: list[str] = []
    for item in cls._items:
        if item.type in CODES and item.length is None:
            codes.append(CODES[item.type])
        else:
            counted, tail = _tail(classes, dialect, item)
            steps.append((_layouts(dialect, [*codes, 'I' if counted else '0s']), tail))
            codes = []
    last = _layouts(dialect, codes)

    def read(data: bytes, at: int) -> tuple[Any, int]:
        values: list[Any] = []
        for layouts, tail in steps:
            layout = layouts[at & 7]
            values += layout.unpack_from(data, at)
            values[-1], at = tail(data, at + layout.size, values[-1])
        layout = last[at & 7]
        values += layout.unpack_from(data, at)  # which also finds a string that ran past the end
        return new(cls, values), at + layout.size

    return read


def _layouts(dialect: Dialect, codes: list[str]) -> list[struct.Struct]:
    """A stretch of numbers with its padding, for each offset modulo 8 at which it may begin."""
    layouts = []
    for at in range(8):
        text = dialect.order
        for code in codes:
            padding = 0 if code == '0s' else dialect.padding(at, code)
            text += 'x' * padding + code
            at += padding + struct.calcsize(f'<{code}')
        layouts.append(struct.Struct(text))
    return layouts


def _tail(classes: Mapping[str, type[Flat]], dialect: Dialect, item: Member) -> tuple[bool, Tail]:
    """How to read a string or an array, and whether 32 bits come before it."""
    if item.length is None:
        return True, _string if item.type == 'string' else partial(_wide_string, dialect)
    if item.type in CODES:
        return not item.length, _numbers(dialect, CODES[item.type], item.length)
    if '/' in item.type:
        one = _message(classes, dialect, item.type)
    else:
        one = partial(
            _counted, _layouts(dialect, ['I']), _tail(classes, dialect, Member(item.type))[1]
        )
    many: Tail = partial(_many, one, item.length)
    if item == Member('string', 0):
        many = _remembering(many)
    if not dialect.sized:
        return not item.length, many
    return True, partial(_sized, _layouts(dialect, ['0s' if item.length else 'I']), many)


def _counted(layouts: list[struct.Struct], tail: Tail, data: bytes, at: int) -> tuple[Any, int]:
    layout = layouts[at & 7]
    return tail(data, at + layout.size, layout.unpack_from(data, at)[0])


def _string(data: bytes, at: int, length: int) -> tuple[str, int]:
    return data[at : at + length].rstrip(b'\0').decode('utf-8', 'surrogateescape'), at + length


def _wide_string(dialect: Dialect, data: bytes, at: int, length: int) -> tuple[str, int]:
    """ROS's middlewares send 32 bits for each of the string's 16."""
    units = np.frombuffer(data, f'{dialect.order}u4', length, at).astype('<u2')
    return units.tobytes().decode('utf-16-le', 'surrogatepass'), at + 4 * length


def _numbers(dialect: Dialect, code: str, fixed: int) -> Tail:
    dtype, paddings = np.dtype(dialect.order + code), [dialect.padding(i, code) for i in range(8)]

    def read(data: bytes, at: int, length: int) -> tuple[Any, int]:
        if length := fixed or length or 0:
            at += paddings[at & 7]
        return np.frombuffer(data, dtype, length, at), at + length * dtype.itemsize

    return read


def _many(one: Read, fixed: int, data: bytes, at: int, length: int) -> tuple[Any, int]:
    if (length := fixed or length) > len(data):
        raise ValueError('a length runs past the end')
    items = []
    for _ in range(length):
        item, at = one(data, at)
        items.append(item)
    return items, at


def _remembering(many: Tail) -> Tail:
    """Joints' names are the same in message after message, and cost more than all the numbers."""
    known: dict[bytes, tuple[bytes, Any]] = {}  # by the length, and the first bytes after it

    def read(data: bytes, at: int, length: int) -> tuple[Any, int]:
        if not length:
            return [], at
        raw, items = known.get(key := data[at - 4 : at + 8], (b'', None))
        if raw and data.startswith(raw, at):
            return items, at + len(raw)
        items, end = many(data, at, length)
        if len(known) >= MAX_REMEMBERED:
            known.clear()
        if end <= min(len(data), at + MAX_REMEMBERED_BYTES):
            known[key] = data[at:end], items
        return items, end

    return read


def _sized(
    layouts: list[struct.Struct], many: Tail, data: bytes, at: int, size: int
) -> tuple[Any, int]:
    items, end = _counted(layouts, many, data, at)
    if end != at + size:
        raise ValueError('an array is not of the size that it gives')
    return items, end
