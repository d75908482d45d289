"""Field paths: numbers out of any message, and back into one.

A path is names joined by dots. `data[2]` or `data.2` is an array element, and `position[left]` or
`position.left` the one that the message calls so. A quaternion also has `roll`, `pitch` and `yaw`,
and a NavSatFix `east`, `north` and `up`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from math import isnan, nan
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from sse_ros.errors import InputError, suggest
from sse_ros.messages.angles import euler, quaternion
from sse_ros.messages.editing import blank
from sse_ros.messages.flat import reach
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.schema import Describe, Member, Types
from sse_ros.messages.validity import Rule, rule_for

QUATERNION, FIX = 'geometry_msgs/msg/Quaternion', 'sensor_msgs/msg/NavSatFix'
DERIVED = {QUATERNION: ('roll', 'pitch', 'yaw'), FIX: ('east', 'north', 'up')}
OWN_NAMES = ('child_frame_id', 'name')  # the members by which an element may name itself
STEP = re.compile(r'\[\s*(["\']?)(.*?)["\']?\s*\]|([^.\[\]]+)')

Get = Callable[[Any], Any]


class Unusable(Exception):
    """This message has no value for the field. The text says why."""


class Elsewhere(Unusable):
    """This message does not carry the field, though another publisher's on its topic may."""


class PathStep(NamedTuple):
    get: Get
    set: Callable[[Any, Any], None]
    member: str = ''  # if it is just that attribute
    rule: Rule | None = None  # on the number at the end of the path
    make: Callable[[Any, Types], None] | None = None  # adds the element to a message that lacks it


class Field:
    """A path that has been checked against a type. It ends in one of `ends`, its `type`."""

    def __init__(
        self,
        describe: Describe,
        kind: str,
        path: str,
        datum: Datum | None,
        *,
        rules: bool = True,
        ends: Sequence[str] = ('number',),
    ) -> None:
        self.is_angle = self.by_name = False
        self._steps: list[PathStep] = []
        names = [(inside or name, bool(quote)) for quote, inside, name in STEP.findall(path)]
        while names:
            name = names[0][0]
            step, inner = self._take_step(describe, kind, path, names, datum)
            rule = rule_for(kind, describe(kind), name) if rules else None
            self._steps.append(step._replace(rule=rule))
            kind = inner
        if kind not in ends:
            below = [] if kind == 'text' else list(usable_fields(describe, kind))
            example = f', such as {path}.{below[0]}' if below else ''
            raise InputError(f'found {path!r}, which is {kind}, expected a number{example}')
        self.type = kind
        self.read = self.reader(object)

    def _take_step(
        self,
        describe: Describe,
        kind: str,
        path: str,
        names: list[tuple[str, bool]],
        datum: Datum | None,
    ) -> tuple[PathStep, str]:
        """Take one step into `kind` off `names`, which say if each was quoted. Gives its type."""
        name, _ = names.pop(0)
        if kind in ('number', 'text'):
            raise InputError(f'found {path!r}, expected it to end before {name}')
        members, derived = describe(kind), DERIVED.get(kind, ())
        if name in derived:
            axis, self.is_angle = derived.index(name), kind == QUATERNION
            return (_angle(axis) if self.is_angle else _local(axis, datum)), 'number'
        if name not in members:
            advice = suggest(name, [*members, *derived])
            raise InputError(f'found {path!r}, but {kind} has no {name}; {advice}')
        member = members[name]
        if member.length is None:
            return _attribute(name), member.type
        index, quoted = names.pop(0) if names else ('', False)
        named = naming(describe, kind, name)
        if named and index and (quoted or not index.isdecimal()):
            self.by_name = True
            locate = _by_name(name, named, index)
        else:
            locate, named = _by_number(path, name, member, index), None
        make = partial(_make_element, kind, name, named, index)
        return _element(name, locate)._replace(make=make), member.type

    def reader(self, cls: type) -> Get:
        """`read`, made quick for the messages of one class."""
        steps, head = list(self._steps), []
        while steps and steps[0].member and not steps[0].rule:
            head.append(steps.pop(0).member)
        if head:
            steps.insert(0, self._steps[0]._replace(get=reach(cls, '.'.join(head))))
        read = None
        for step in reversed(steps):
            read = _chained(step.get, read) if read else step.get
            read = _ruled(read, step.rule) if step.rule else read
        return read or (lambda message: message)

    def is_in(self, message: Any) -> bool:
        """Whether the message is of the publisher that sends this field, valid or not."""
        try:
            self.read(message)
        except Unusable as error:
            return not isinstance(error, Elsewhere)
        return True

    def make_room(self, message: Any, types: Types) -> None:
        """Give a blank message the elements that the path goes through."""
        for step in self._steps:
            if step.make:
                step.make(message, types)
            if step is not self._steps[-1]:
                message = step.get(message)

    def write(self, message: Any, value: float) -> None:
        for step in self._steps[:-1]:
            message = step.get(message)
        self._steps[-1].set(message, value)


def usable_fields(describe: Describe, kind: str) -> Iterator[str]:
    """Every path to a number in a type, with `[i]` or `[NAME]` standing for an element."""
    yield from DERIVED.get(kind, ())
    for name, member in describe(kind).items():
        if member.length is not None:
            name += '[NAME]' if naming(describe, kind, name) else '[i]'
        if member.type == 'number':
            yield name
        elif member.type not in ('text', 'std_msgs/msg/Header', kind):
            yield from (f'{name}.{below}' for below in usable_fields(describe, member.type))


def naming(describe: Describe, kind: str, array: str) -> Callable[[Any], Sequence[str]] | None:
    """From a message to the names of the elements of one of its arrays, if they have names."""
    members = describe(kind)
    for key in ('name', 'joint_names', 'interface_names'):
        if members.get(key) == Member('text', 0) and array != 'points':  # those are in time
            return attrgetter(key)
    item = members[array].type
    parts = describe(item) if '/' in item else {}
    own = next((key for key in OWN_NAMES if parts.get(key) == Member('text')), None)
    if own is None:
        return None
    return lambda message: [getattr(element, own) for element in getattr(message, array)]


def _chained(first: Get, then: Get) -> Get:
    return lambda message: then(first(message))


def _ruled(read: Get, rule: Rule) -> Get:
    def checked(message: Any) -> float:
        try:
            value = read(message)
        except Unusable as error:  # the rule may know the deeper cause
            raise Unusable(rule.broken(message, nan) or error) from None
        if cause := rule.broken(message, value):
            raise Unusable(cause)
        return value

    return checked


def _like(old: Any, value: float) -> Any:
    """The value in the type of the one that it replaces, since messages check their types."""
    if isinstance(old, np.number):  # which would wrap round, or become infinite
        limits_of: Any = np.iinfo if isinstance(old, np.integer) else np.finfo
        limits = limits_of(old.dtype)
        if not float(limits.min) <= value <= float(limits.max):
            raise OverflowError(f'{value:g} is out of the range of a {old.dtype}')
    return float(value) if 'float' in type(old).__name__ else type(old)(round(value))


def _attribute(name: str) -> PathStep:
    def put(parent: Any, value: float) -> None:
        setattr(parent, name, _like(getattr(parent, name), value))

    return PathStep(attrgetter(name), put, name)


def _by_number(path: str, name: str, array: Member, index: str) -> Get:
    if not index.isdecimal():
        raise InputError(f'found {path!r}, expected an element of that array, such as {name}[0]')
    at = int(index)
    if array.length and at >= array.length:
        raise InputError(f'found {path!r}, expected an index below {array.length}')

    def locate(parent: Any) -> int:
        if at >= len(getattr(parent, name)):
            raise Unusable(f'{name} has too few elements for {path}')
        return at

    return locate


def _by_name(name: str, named: Callable[[Any], Sequence[str]], index: str) -> Get:
    def locate(parent: Any) -> int:
        names = named(parent)
        if index not in names:
            raise Elsewhere(f'the message has no {index} in its names')
        at, length = names.index(index), len(getattr(parent, name))
        if at >= length:
            error = Unusable if length else Elsewhere
            raise error(f'{name} has too few elements for {name}[{index}]')
        return at

    return locate


def _element(name: str, locate: Get) -> PathStep:
    def put(parent: Any, value: float) -> None:
        at, items = locate(parent), copy(getattr(parent, name))  # a bag's arrays are read-only
        items[at] = _like(items[at], value)
        setattr(parent, name, items)

    return PathStep(lambda parent: getattr(parent, name)[locate(parent)], put)


def _make_element(
    kind: str, array: str, named: Get | None, index: str, parent: Any, types: Types
) -> None:
    item, items = types[kind][array].type, list(getattr(parent, array))
    if named and index not in named(parent):
        named(parent).append(index)  # which lasts only if the names are an array of their own
    if named and index not in named(parent):
        items.append(blank(types, item))
        setattr(items[-1], next(key for key in OWN_NAMES if key in types[item]), index)
    length = len(named(parent)) if named else int(index) + 1
    items += [blank(types, item) for _ in range(length - len(items))]
    setattr(parent, array, items)


def _angle(axis: int) -> PathStep:
    def get(q: Any) -> float:
        if isnan(angle := euler(q)[axis]):
            raise Unusable('the quaternion is zero or not finite')
        return angle

    def put(q: Any, value: float) -> None:
        angles = [0.0 if isnan(angle) else angle for angle in euler(q)]
        angles[axis] = value
        q.x, q.y, q.z, q.w = quaternion(*angles)

    return PathStep(get, put)


def _local(axis: int, datum: Datum | None) -> PathStep:
    name = DERIVED[FIX][axis]
    if datum is None:
        raise InputError(f'found {name!r}, which needs datum: [latitude, longitude, altitude]')

    def get(fix: Any) -> float:
        return datum.local(fix.latitude, fix.longitude, fix.altitude)[axis]

    def put(fix: Any, value: float) -> None:
        if name == 'up':
            fix.altitude = datum.altitude + value
        else:
            place = datum.local(fix.latitude, fix.longitude, 0.0)
            place[axis] = value
            fix.latitude, fix.longitude, _ = datum.geodetic(place)

    return PathStep(get, put)
