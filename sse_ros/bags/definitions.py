"""Message types: from a bag's own definitions where it has them, else the standard ones."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.base import normalize_fieldname
from rosbags.typesys.store import Typestore

from sse_ros.bags.storage import full_type
from sse_ros.errors import InputError, suggest
from sse_ros.messages.schema import Kit, Member

# Bags from before Iron hold no definitions, and a few types (Range, Marker) have changed since.
DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY)


@cache
def standard_store(distribution: Stores = DISTRIBUTIONS[0]) -> Typestore:
    return get_typestore(distribution)


def describe_standard(name: str) -> Mapping[str, Member]:
    """The members of a standard message type."""
    store, name = standard_store(), full_type(name)
    if name not in store.fielddefs:
        raise InputError(f'{name} is not a standard message type; {suggest(name, store.fielddefs)}')
    return _members(store, name)


def blank(name: str) -> Any:
    """A standard message with every number 0 and every sequence empty."""
    store = standard_store()
    return store.types[name](*(_blank(field) for _, field in store.fielddefs[name][1]))


def _blank(field: Any) -> Any:
    kind, detail = field
    if kind == Nodetype.NAME:
        return blank(detail)
    if kind == Nodetype.BASE:
        return {'string': '', 'bool': False, 'float32': 0.0, 'float64': 0.0}.get(detail[0], 0)
    length = detail[1] if kind == Nodetype.ARRAY else 0
    if _member(detail[0]).type == 'number':
        return np.zeros(
            length, {'byte': 'int8', 'char': 'uint8'}.get(detail[0][1][0], detail[0][1][0])
        )
    return [_blank(detail[0]) for _ in range(length)]


KIT = Kit(new=blank, floats=np.array, octet=int)


def is_idl(definition: str) -> bool:
    return bool(re.search(r'^\s*module\s+\w+\s*\{', definition, re.MULTILINE))


class Definitions:
    """The types of one bag. Each is built alone when first needed, so a bad one harms no other."""

    def __init__(
        self, texts: Mapping[str, str], sample: Callable[[str], bytes | None], *, ros1: bool
    ) -> None:
        self._texts = texts
        self._sample = sample
        self._ros1 = ros1
        self._stores: dict[str, Typestore | str] = {}  # or the reason that there is none

    def decode(self, name: str, data: bytes) -> Any:
        store = self._store(name)
        try:
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(data, name)
        except Exception as error:  # the generated decoders fail in many ways on bad bytes
            raise InputError(f'not a valid {name}: {error}') from error

    def encode(self, name: str, message: Any) -> bytes:
        store = self._store(name)
        return bytes((store.serialize_ros1 if self._ros1 else store.serialize_cdr)(message, name))

    def describe(self, name: str) -> Mapping[str, Member]:
        name = full_type(name)
        if name not in self._texts:  # it may be defined as a part of another type
            for outer, text in self._texts.items():
                with suppress(InputError):
                    if name.rpartition('/')[2] in text and name in self._store(outer).fielddefs:
                        return _members(self._store(outer), name)
        return _members(self._store(name), name)

    def text(self, name: str) -> str:
        """The definition to embed in a copy; empty if there is none to be had."""
        try:
            return self._texts.get(name) or self._store(name).generate_msgdef(name, 2)[0]
        except InputError:
            return ''

    def _store(self, name: str) -> Typestore:
        if name not in self._stores:
            self._stores[name] = (
                self._embedded(name) if self._texts.get(name) else self._usual(name)
            )
        if isinstance(store := self._stores[name], str):
            raise InputError(store)
        return store

    def _embedded(self, name: str) -> Typestore | str:
        try:
            parsed = _parse(name, self._texts[name])
            types, needed = {}, [name]
            while needed:
                if (part := needed.pop()) not in types:
                    # Recorders leave out the parts that they could not find, and ROS 1 the times.
                    known = Stores.EMPTY if self._ros1 else DISTRIBUTIONS[0]
                    types[part] = parsed.get(part) or standard_store(known).fielddefs[part]
                    members = (_member(field).type for _, field in types[part][1])
                    needed += [member for member in members if '/' in member]
            store = Typestore()
            store.register(types)
            store.get_msgdef(name)
        except KeyError as error:
            return f"the bag's definition of {name} lacks {error}"
        except Exception as error:
            return f"the bag's definition of {name} cannot be parsed: {str(error)[:100]}"
        return store

    def _usual(self, name: str) -> Typestore | str:
        if name not in standard_store().types:
            return f'{name} is not a standard message type, and the bag does not define it'
        if sample := self._sample(name):
            for store in map(standard_store, DISTRIBUTIONS):
                with suppress(Exception):
                    store.deserialize_cdr(sample, name)
                    return store
        return standard_store()


def _parse(name: str, text: str) -> dict[str, Any]:
    if not is_idl(text):
        return get_types_from_msg(text, name)
    text = re.sub(r'(?m)^#.*', '', text)  # the included files follow in the same text
    files = re.split(r'(?m)^=+\nIDL: .*\n', text)
    return {k: v for file in files if file.strip() for k, v in get_types_from_idl(file).items()}


def _members(store: Typestore, name: str) -> dict[str, Member]:
    return {
        normalize_fieldname(member): _member(field)
        for member, field in store.fielddefs[name][1]
        if member != 'structure_needs_at_least_one_member'
    }


def _member(field: Any) -> Member:
    kind, detail = field
    if kind == Nodetype.NAME:
        return Member(detail)
    if kind == Nodetype.BASE:
        return Member('text' if detail[0].endswith('string') else 'number')
    return Member(_member(detail[0]).type, detail[1] if kind == Nodetype.ARRAY else 0)
