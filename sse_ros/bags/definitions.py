"""Message types: from a bag's own definitions where it has them, else from wherever they are."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_typestore
from rosbags.typesys.base import normalize_fieldname
from rosbags.typesys.store import Typestore

from sse_ros.bags.storage import full_type
from sse_ros.errors import InputError, suggest
from sse_ros.messages.cdr import Decoder
from sse_ros.messages.flat import flat_classes
from sse_ros.messages.msg_files import ALIASES, NamedFiles, in_workspace, parse_msg, read_definition
from sse_ros.messages.schema import CODES, Kit, Member, Types, described, with_parts
from sse_ros.messages.stamps import TIME

# Bags from before Iron hold no definitions, and a few types (Range, Marker) have changed since.
DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY)
ROS1_TIMES = {
    TIME: {'sec': Member('uint32'), 'nanosec': Member('uint32')},
    'builtin_interfaces/msg/Duration': {'sec': Member('int32'), 'nanosec': Member('int32')},
}
PADDING = 3  # bytes that DDS may add to a message


@cache
def standard_store(distribution: Stores = DISTRIBUTIONS[0]) -> Typestore:
    return get_typestore(distribution)


def describe_standard(name: str) -> Mapping[str, Member]:
    """The members of a standard message type."""
    store, name = standard_store(), full_type(name)
    if name not in store.fielddefs:
        raise InputError(f'{name} is not a standard message type; {suggest(name, store.fielddefs)}')
    return described(_members(store.fielddefs[name]))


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
    if code := CODES.get(_member(detail[0]).type):
        return np.zeros(length, code)
    return [_blank(detail[0]) for _ in range(length)]


KIT = Kit(new=blank, floats=np.array, octet=int)


def is_idl(definition: str) -> bool:
    return bool(re.search(r'^\s*module\s+\w+\s*\{', definition, re.MULTILINE))


class Definitions:
    """The types of one bag. Each is built alone when first needed, so a bad one harms no other."""

    def __init__(
        self,
        texts: Mapping[str, str],
        sample: Callable[[str], bytes | None] = lambda name: None,
        *,
        ros1: bool = False,
        paths: Iterable[Path | str] = (),
        on_file: Callable[[Path], None] = lambda path: None,
        warn: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._texts, self._sample, self._ros1 = texts, sample, ros1
        self._named, self._on_file, self._warn = NamedFiles(paths), on_file, warn
        self._built: dict[str, Types | str] = {}  # or the reason that there is none
        self.decoder = Decoder(self._types, ros1=ros1)
        self.decode = self.decoder.decode

    def describe(self, name: str) -> Mapping[str, Member]:
        name = full_type(name)
        if name not in self._texts:  # it may be a part of another type
            outers = [o for o, text in self._texts.items() if name.rpartition('/')[2] in text]
            for outer in (*self._built, *outers):
                with suppress(InputError):
                    if name in (types := self._types(outer)):
                        return described(types[name])
        return described(self._types(name)[name])

    def text(self, name: str) -> str:
        """The definition to embed in a copy; empty unless it is the bag's or a standard one."""
        if not self._texts.get(name):
            with suppress(InputError):
                own = self._types(name)[name]
                for store in map(standard_store, DISTRIBUTIONS):
                    if name in store.fielddefs and _members(store.fielddefs[name]) == own:
                        return store.generate_msgdef(name, 2)[0]
        return self._texts.get(name, '')

    def _types(self, name: str) -> Types:
        if name not in self._built:
            try:
                self._built[name] = self._best(name)
            except InputError as error:
                self._built[name] = str(error)
        if isinstance(types := self._built[name], str):
            raise InputError(types)
        return types

    def _best(self, name: str) -> Types:
        """Of a type that the bag does not define, the version that its first message fits."""
        if self._texts.get(name):
            own = _parse(name, self._texts[name], f"the bag's definition of {name}", self._ros1)
            return self._gather(name, own, DISTRIBUTIONS[0])
        first = self._gather(name, {}, DISTRIBUTIONS[0])
        if not (sample := self._sample(name)):
            return first
        fits = []
        for types in chain([first], self._older(name)):
            with suppress(InputError):
                left = len(sample) - Decoder({name: types}.__getitem__).examine(name, sample).end
                if left <= PADDING:
                    return types
                fits.append((left, types))
        left, types = min(fits, key=lambda fit: fit[0], default=(0, first))
        # rclpy sends spare bytes after sequences, so there they say nothing.
        if left and name not in standard_store().types and not _has_sequence(types):
            self._warn(
                f'the definition of {name} leaves {left} bytes of a message unread; '
                'it may be of another version than was recorded'
            )
        return types

    def _older(self, name: str) -> Iterator[Types]:
        """And last the workspace's own standard types, which may be newer."""
        for distribution in (*DISTRIBUTIONS[1:], None):
            with suppress(InputError):
                yield self._gather(name, {}, distribution)

    def _gather(self, name: str, own: Types, distribution: Stores | None) -> Types:
        # ROS 2's types are no guide to ROS 1's bytes, but do for a sensor that is not in the bag.
        ros1 = self._ros1 and name in self._texts
        if ros1:
            distribution = Stores.ROS1_NOETIC

        def members(part: str) -> Mapping[str, Member]:
            """Recorders leave out parts that they could not find, and phones' apps all parts."""
            if part in own:
                return own[part]
            if self._ros1 and part in ROS1_TIMES:
                return ROS1_TIMES[part]
            standard = standard_store(distribution).fielddefs if distribution else {}
            path = self._named.find(part, loosely=part not in standard_store().types)
            if not path and part in standard:
                return _members(standard[part])
            if path := path or (None if ros1 else in_workspace(part)):
                self._on_file(path)
                if part in (found := _parse(part, read_definition(path), str(path), self._ros1)):
                    return found[part]
            cause = f"the bag's definition of {name} lacks" if own else 'the bag does not define'
            raise InputError(
                f'{cause} {part}; source the workspace that has it, or give its file with --msg'
            )

        types = with_parts(name, members)
        try:
            flat_classes(types, name, ros1=self._ros1)
        except (ValueError, RecursionError):
            raise InputError(f'{name} holds itself, or has too many members') from None
        return types


def _has_sequence(types: Types) -> bool:
    return any(member.length == 0 for members in types.values() for member in members.values())


def _parse(name: str, text: str, origin: str, ros1: bool) -> Types:
    try:
        if not is_idl(text):
            return parse_msg(name, text, ros1=ros1)
        text = re.sub(r'(?m)^#.*', '', text.replace('\r\n', '\n'))  # the included files follow
        files = filter(str.strip, re.split(r'(?m)^=+\nIDL: .*\n', text))
        return {k: _members(v) for file in files for k, v in get_types_from_idl(file).items()}
    except Exception as error:  # the parser of IDL fails in many ways
        raise InputError(f'{origin} cannot be parsed: {str(error)[:100]}') from None


def _members(definition: Any) -> dict[str, Member]:
    return {
        normalize_fieldname(member): _member(field)
        for member, field in definition[1]
        if member != 'structure_needs_at_least_one_member'
    }


def _member(field: Any) -> Member:
    kind, detail = field
    if kind == Nodetype.NAME:
        return Member(detail)
    if kind == Nodetype.BASE:
        return Member(ALIASES.get(detail[0], detail[0]))
    return Member(_member(detail[0]).type, detail[1] if kind == Nodetype.ARRAY else 0)
