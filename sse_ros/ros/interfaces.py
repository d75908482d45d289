"""Installed message types, found by name."""

import re
from array import array
from functools import cache
from importlib import import_module
from typing import Any

from sse_ros.errors import InputError, suggest
from sse_ros.messages.cdr import Decoder
from sse_ros.messages.msg_files import ALIASES
from sse_ros.messages.schema import Kit, Member, Types, described, with_parts

TF_MESSAGE = 'tf2_msgs/msg/TFMessage'


@cache
def message_class(kind: str) -> Any:
    package, _, name = kind.split('/')
    try:
        module = import_module(f'{package}.msg')
    except ImportError:
        raise InputError(f'found {kind}, but {package} is not installed or not sourced') from None
    known = [name for name in vars(module) if name[0].isupper()]
    if name not in known:
        raise InputError(f'found {kind}, but {package} has no {name}; {suggest(name, known)}')
    return getattr(module, name)


def require_tf() -> None:
    try:
        message_class(TF_MESSAGE)
    except InputError:
        raise InputError('publish_tf: it needs tf2_msgs, which is not installed') from None


def members(kind: str) -> dict[str, Member]:
    """With the exact types of numbers and text, such as `uint8`."""
    fields = message_class(kind).get_fields_and_field_types()
    return {name: _member(text) for name, text in fields.items()}


def _member(text: str) -> Member:
    """From a type as rosidl writes it: `sequence<double, 3>`, `double[9]` or `string<8>`."""
    sequence = re.fullmatch(r'sequence<(?P<item>.*?)(, \d+)?>', text)
    if sequence:
        return Member(_member(sequence['item']).type, 0)
    fixed = re.fullmatch(r'(?P<item>.*)\[(?P<length>\d+)\]', text)
    if fixed:
        return Member(_member(fixed['item']).type, int(fixed['length']))
    item = text.partition('<')[0].replace('/', '/msg/')
    return Member(ALIASES.get(item, item))


@cache
def _types(kind: str) -> Types:
    return with_parts(kind, members)


def describe(kind: str) -> dict[str, Member]:
    return described(_types(kind)[kind])


decoder = Decoder(_types)
decode = decoder.decode

KIT = Kit(
    new=lambda kind: message_class(kind)(),
    floats=lambda values: array('d', values),
    octet=lambda value: bytes([value]),
)
