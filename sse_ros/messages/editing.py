"""A message as objects that can be changed, and from those to bytes."""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from sse_ros.messages.cdr import DIALECTS, ROS1, Decoder, Dialect
from sse_ros.messages.schema import CODES, Types

PLAIN_CDR = b'\0\1\0\0'  # little-endian
ZEROS = {'float': 0.0, 'double': 0.0, 'boolean': False, 'string': '', 'wstring': ''}
VALID: dict[str, dict[str, Any]] = {  # where zero would mark a message's values as missing
    'geometry_msgs/msg/Quaternion': {'w': 1.0},
    'sensor_msgs/msg/BatteryState': {'present': True},
}


def blank(types: Types, kind: str, length: int | None = None) -> Any:
    """A value of zeros, or an array of so many."""
    if length is not None and kind in CODES:
        return np.zeros(length, CODES[kind])
    if length is not None:
        return [blank(types, kind) for _ in range(length)]
    if '/' not in kind:
        return ZEROS.get(kind, 0)
    members = {name: blank(types, *member) for name, member in types[kind].items()}
    return SimpleNamespace(**members | VALID.get(kind, {}))


def serialised(types: Types, kind: str, message: Any) -> bytes:
    out = _Output(PLAIN_CDR, types, DIALECTS[PLAIN_CDR[:2]][0])
    out.value(kind, message)
    return bytes(out.data)


def editable(decoder: Decoder, kind: str, data: bytes) -> Any:
    """With NumPy arrays and a `__msgtype__`, like the messages of `rosbags`."""
    types = decoder.types(kind)

    def thaw(kind: str, value: Any, length: int | None = None) -> Any:
        if length is not None and kind in CODES:
            return np.array(value, CODES[kind])
        if length is not None:
            return [thaw(kind, item) for item in value]
        if '/' not in kind:
            return value
        members = {n: thaw(m.type, getattr(value, n), m.length) for n, m in types[kind].items()}
        return SimpleNamespace(**members | {'__msgtype__': kind})

    return thaw(kind, decoder.decode(kind, data))


def rewritten(decoder: Decoder, kind: str, data: bytes, message: Any) -> bytes:
    """`message` in the dialect of `data`, followed by whatever followed that one's last member."""
    _, dialect, end = decoder.examine(kind, data)
    out = _Output(data[: dialect.start], decoder.types(kind), dialect)
    out.value(kind, message)
    return bytes(out.data) + data[end:]


class _Output:
    def __init__(self, prefix: bytes, types: Types, dialect: Dialect) -> None:
        self.data, self._types, self._dialect = bytearray(prefix), types, dialect

    def value(self, kind: str, value: Any) -> None:
        if kind in CODES:
            self._numbers(CODES[kind], [value])
        elif kind == 'string':
            text = value.encode('utf-8', 'surrogateescape') + (
                b'' if self._dialect == ROS1 else b'\0'
            )
            self._numbers('I', [len(text)])
            self.data += text
        elif kind == 'wstring':
            units = np.frombuffer(value.encode('utf-16-le', 'surrogatepass'), '<u2')
            self._numbers('I', [len(units), *units])
        elif not self._types[kind] and self._dialect != ROS1:
            self.data.append(0)
        else:
            for name, (item, length) in self._types[kind].items():
                if length is None:
                    self.value(item, getattr(value, name))
                else:
                    self._array(item, getattr(value, name), counted=not length)

    def _array(self, kind: str, items: Any, *, counted: bool) -> None:
        if sized := self._dialect.sized and kind not in CODES:
            self._numbers('I', [0])
        start = len(self.data)
        if counted:
            self._numbers('I', [len(items)])
        if kind not in CODES:
            for item in items:
                self.value(kind, item)
        elif len(items):
            self._numbers(CODES[kind], np.asarray(items).tolist())
        if sized:
            size = len(self.data) - start
            struct.pack_into(f'{self._dialect.order}I', self.data, start - 4, size)

    def _numbers(self, code: str, values: list[Any]) -> None:
        self.data += bytes(self._dialect.padding(len(self.data), code))
        self.data += struct.pack(f'{self._dialect.order}{len(values)}{code}', *values)
