"""A decoded message as one flat tuple, which still reads like the message: `m.twist.linear.x`.

Building an object for every nested member costs more than the estimator's search does. Here a
member is made only if it is asked for, and `reach` goes straight to a number at any depth.
"""

from collections.abc import Callable, Mapping
from operator import attrgetter, itemgetter
from typing import Any, ClassVar

from sse_ros.messages.schema import CODES, Member, Types

INLINE = 64  # a fixed array of up to so many numbers has a slot for each
MAX_SLOTS = 20_000
FILLER = Member('uint8')  # what ROS 2 sends for a message with no members

Place = tuple[
    int, int | None, type
]  # a member's first slot; if it has several, their end and class


class Flat(tuple):
    """Names start with an underscore, as no member's can."""

    __slots__ = ()
    _items: ClassVar[list[Member]]  # what each slot holds, in the order of the wire
    _places: ClassVar[dict[str, Place]]  # by path


def flat_classes(types: Types, kind: str, *, ros1: bool) -> Mapping[str, type[Flat]]:
    """For a type and all its parts."""
    classes: dict[str, type[Flat]] = {}

    def build(kind: str) -> type[Flat]:
        if kind in classes:
            return classes[kind]
        items = [] if types[kind] or ros1 else [FILLER]
        places: dict[str, Place] = {}
        for name, member in types[kind].items():
            start = len(items)
            inner = build(member.type) if '/' in member.type else None
            if inner and member.length is None:
                items += inner._items
                places[name] = start, len(items), inner
                for path, (first, stop, cls) in inner._places.items():
                    places[f'{name}.{path}'] = start + first, stop and start + stop, cls
            elif member.type in CODES and 0 < (member.length or 0) <= INLINE:
                items += [Member(member.type)] * (member.length or 0)
                places[name] = start, len(items), tuple
            else:
                items.append(member)
                places[name] = start, None, tuple
            if len(items) + len(places) > MAX_SLOTS:
                raise ValueError('it has too many members')
        body = {name: property(_getter(*places[name])) for name in types[kind]}
        own = {'__slots__': (), '_items': items, '_places': places}
        return classes.setdefault(kind, type(kind, (Flat,), body | own))

    build(kind)
    return classes


def reach(cls: type, path: str) -> Callable[[Any], Any]:
    """The quickest way to the member at a dotted path, in messages of any class."""
    if issubclass(cls, Flat) and path in cls._places:
        return _getter(*cls._places[path])
    return attrgetter(path)


def _getter(start: int, stop: int | None, cls: type) -> Callable[[Any], Any]:
    if stop is None:
        return itemgetter(start)
    return lambda message: tuple.__new__(cls, message[start:stop])
