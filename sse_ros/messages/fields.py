"""Field paths: numbers out of any message, and back into one.

A path is names joined by dots. `data[2]` or `data.2` is an array element, and `position[left]` or
`position.left` the one that the message's `name` array calls so. A quaternion also has `roll`,
`pitch` and `yaw`, and a NavSatFix `east`, `north` and `up`.
"""

import re
from collections.abc import Callable, Iterator
from copy import copy
from math import isfinite, isnan
from operator import attrgetter
from typing import Any, NamedTuple

from sse_ros.errors import InputError, suggest
from sse_ros.messages.angles import euler, quaternion
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.schema import Describe, Member

QUATERNION, FIX = 'geometry_msgs/msg/Quaternion', 'sensor_msgs/msg/NavSatFix'
DERIVED = {QUATERNION: ('roll', 'pitch', 'yaw'), FIX: ('east', 'north', 'up')}
STEP = re.compile(r'\[\s*["\']?(.*?)["\']?\s*\]|([^.\[\]]+)')


class Unusable(Exception):
    """This message has no value for the field. The text says why."""


class Step(NamedTuple):
    get: Callable[[Any], Any]
    set: Callable[[Any, Any], None]


class Field:
    """A path that has been checked against a type."""

    def __init__(self, describe: Describe, kind: str, path: str, datum: Datum | None) -> None:
        self.is_angle = False
        self._steps: list[Step] = []
        names = [inside or name for inside, name in STEP.findall(path)]
        plain = True
        while names:
            name = names.pop(0)
            if kind in ('number', 'text'):
                raise InputError(f'found {path!r}, expected it to end before {name}')
            members, derived = describe(kind), DERIVED.get(kind, ())
            if kind == FIX and name in (*derived, 'latitude', 'longitude', 'altitude'):
                step, kind, plain = _fix(name, datum), 'number', False
            elif name in derived:
                step, kind, plain = _angle(derived.index(name)), 'number', False
                self.is_angle = True
            elif name not in members:
                advice = suggest(name, [*members, *derived])
                raise InputError(f'found {path!r}, but {kind} has no {name}; {advice}')
            elif members[name].length is None:
                step, kind = _attribute(name), members[name].type
            else:
                index = names.pop(0) if names else None
                step = _element(path, name, index, members[name], members.get('name'))
                kind, plain = members[name].type, False
            self._steps.append(step)
        if kind != 'number':
            below = [] if kind == 'text' else list(usable_fields(describe, kind))
            example = f', such as {path}.{below[0]}' if below else ''
            raise InputError(f'found {path!r}, which is {kind}, expected a number{example}')
        self.read: Callable[[Any], float] = self._read
        if plain and re.fullmatch(r'\w+(\.\w+)*', path):
            self.read = attrgetter(path)

    def _read(self, message: Any) -> float:
        for step in self._steps:
            message = step.get(message)
        return message

    def write(self, message: Any, value: float) -> None:
        for step in self._steps[:-1]:
            message = step.get(message)
        self._steps[-1].set(message, value)


def usable_fields(describe: Describe, kind: str) -> Iterator[str]:
    """Every path to a number in a type, with `[i]` or `[NAME]` standing for an element."""
    members = describe(kind)
    yield from DERIVED.get(kind, ())
    for name, member in members.items():
        if member.length is not None:
            name += '[NAME]' if members.get('name') == Member('text', 0) else '[i]'
        if member.type == 'number':
            yield name
        elif member.type not in ('text', 'std_msgs/msg/Header', kind):
            yield from (f'{name}.{below}' for below in usable_fields(describe, member.type))


def _like(old: Any, value: float) -> Any:
    """The value in the type of the one that it replaces, since messages check their types."""
    return value if 'float' in type(old).__name__ else type(old)(round(value))


def _attribute(name: str) -> Step:
    def put(parent: Any, value: float) -> None:
        setattr(parent, name, _like(getattr(parent, name), value))

    return Step(attrgetter(name), put)


def _element(path: str, name: str, index: str | None, array: Member, names: Member | None) -> Step:
    numbered = index is not None and index.isdecimal()
    if not numbered and (index is None or names != Member('text', 0)):
        raise InputError(f'found {path!r}, expected an element of that array, such as {name}[0]')
    if numbered and array.length and int(str(index)) >= array.length:
        raise InputError(f'found {path!r}, expected an index below {array.length}')

    def locate(parent: Any) -> int:
        if not numbered and index not in parent.name:
            raise Unusable(f'the message has no {index} in its names')
        at = int(str(index)) if numbered else parent.name.index(index)
        if at >= (length := len(getattr(parent, name))):
            raise Unusable(f'{name} has {length} elements, too few for {path}')
        return at

    def put(parent: Any, value: float) -> None:
        at, items = locate(parent), copy(getattr(parent, name))  # a bag's arrays are read-only
        items[at] = _like(items[at], value)
        setattr(parent, name, items)

    return Step(lambda parent: getattr(parent, name)[locate(parent)], put)


def _angle(axis: int) -> Step:
    def get(q: Any) -> float:
        if isnan(angle := euler(q)[axis]):
            raise Unusable('the quaternion is zero or not finite')
        return angle

    def put(q: Any, value: float) -> None:
        angles = [0.0 if isnan(angle) else angle for angle in euler(q)]
        angles[axis] = value
        q.x, q.y, q.z, q.w = quaternion(*angles)

    return Step(get, put)


def _fix(name: str, datum: Datum | None) -> Step:
    def fixed(fix: Any) -> Any:
        if fix.status.status < 0 or not isfinite(fix.latitude + fix.longitude):
            raise Unusable('the receiver has no fix')
        return fix

    if name not in DERIVED[FIX]:
        return Step(lambda fix: getattr(fixed(fix), name), _attribute(name).set)
    if datum is None:
        raise InputError(f'found {name!r}, which needs datum: [latitude, longitude, altitude]')
    axis = DERIVED[FIX].index(name)

    def get(fix: Any) -> float:
        return datum.local(fixed(fix).latitude, fix.longitude, fix.altitude)[axis]

    def put(fix: Any, value: float) -> None:
        if name == 'up':
            fix.altitude = datum.altitude + value
        else:
            place = datum.local(fix.latitude, fix.longitude, 0.0)
            place[axis] = value
            fix.latitude, fix.longitude, _ = datum.geodetic(place)

    return Step(get, put)
