"""`sse topics`: all that is needed to write a config for a bag."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from statistics import median
from textwrap import fill
from typing import Any

from sse_ros.bags.bag import Bag, Record
from sse_ros.errors import InputError
from sse_ros.messages.fields import naming, usable_fields
from sse_ros.messages.schema import Member
from sse_ros.messages.stamps import HEADER, SECOND, TIME, Stamp
from sse_ros.outputs.wording import counted
from sse_ros.playback.playback import with_progress

MAX_LAGS = 2000  # kept for the median
MAX_NAMES = 500  # listed for one array
MIN_STAMPED_SIZE = 12  # bytes: four, and then the stamp
STAMP_SCALES = (1.0, 1e-3, 1e-6, 1e-9)  # seconds per unit of a stamp that is a plain number
OTHER_CLOCK = 2  # s; stamps that lag by more are by another clock
NOTABLE_LAG = 0.1  # s; about the default latency
NEAR = 60 * SECOND  # a field that is this close to the receive time is taken for a stamp


class _Tally:
    def __init__(self, bag: Bag, record: Record) -> None:
        self._bag, self.type, self.count = bag, record.type, 0
        self.first = self.last = self.untimed = 0
        self.zero, self.least, self.most = 0, float('inf'), -float('inf')
        self.lags: list[float] = []
        self._every, self._stamped, self.problem = 1, False, ''
        self._fields: list[str] = []
        self._namings: dict[str, Callable[[Any], Sequence[str]]] = {}  # by array
        self._keys: dict[str, Any] | None = None  # that would take the time from a field
        try:
            members = bag.describe(record.type)
            self._stamped = next(iter(members.items()), None) == ('header', HEADER)
            self._fields = list(usable_fields(bag.describe, record.type))
            for array in {field.partition('[NAME]')[0] for field in self._fields} & members.keys():
                is_array = members[array].length is not None
                named = naming(bag.describe, record.type, array) if is_array else None
                if named:
                    self._namings[array] = named
            if members.get('header') != HEADER:
                self._keys = _time_keys(bag, record)
        except InputError as error:
            self.problem = str(error)
        self._names: dict[str, dict[str, None]] = {array: {} for array in self._namings}

    def add(self, record: Record) -> None:
        self.count += 1
        if self._namings:
            self._note_names(record)
        if record.received <= 0:  # as a recorder writes while it waits for /clock
            self.untimed += 1
            return
        self.first, self.last = self.first or record.received, record.received
        if self._stamped and len(record.data) >= MIN_STAMPED_SIZE:
            self._note_lag(record)

    def _note_lag(self, record: Record) -> None:
        # The stamp follows four bytes, ROS 1's seq or CDR's byte order, so images need no decoding.
        order = '<' if self._bag.ros1 or record.data[1] & 1 else '>'
        sec, nanosec = struct.unpack_from(f'{order}iI', record.data, 4)
        if not sec and not nanosec:
            self.zero += 1
            return
        lag = (record.received - sec * SECOND - nanosec) / SECOND
        self.least, self.most = min(self.least, lag), max(self.most, lag)
        if (self.count - self.zero) % self._every == 0:
            self.lags.append(lag)
        if len(self.lags) > MAX_LAGS:
            self.lags, self._every = self.lags[::2], 2 * self._every

    def _note_names(self, record: Record) -> None:
        """From every message, as each publisher on a topic has names of its own."""
        with suppress(InputError):
            message = self._bag.definitions.decode(self.type, record.data)
            for array, named in self._namings.items():
                names = self._names[array]
                if len(names) < MAX_NAMES:
                    names.update(dict.fromkeys(named(message)[: len(getattr(message, array))]))

    def _paths(self) -> Iterator[str]:
        for field in self._fields:
            array, _, rest = field.partition('[NAME]')
            if array not in self._names:
                yield field
            for name in self._names.get(array, ()):
                if name and name.isprintable():  # as no other can stand in a config
                    yield (
                        f'{array}[{name!r}]{rest}' if name.isdecimal() else f'{array}[{name}]{rest}'
                    )

    def as_json(self, topic: str) -> dict[str, Any]:
        span = (self.last - self.first) / SECOND
        lag = (
            {'median': median(self.lags), 'min': self.least, 'max': self.most}
            if self.lags
            else None
        )
        return {
            'topic': topic,
            'type': self.type,
            'count': self.count,
            'rate': (self.count - self.untimed - 1) / span if span else None,
            'fields': list(self._paths()),
            'stamp_lag': lag,
            'stamp_keys': self._keys,
            'zero_stamps': self.zero,
            'problem': self.problem or None,
        }


def _time_keys(bag: Bag, record: Record) -> dict[str, Any] | None:
    """The `stamp` and `stamp_scale` of the first member that holds about the time of receipt."""
    with suppress(InputError):
        message = bag.definitions.decode(record.type, record.data)
        for name, member in bag.describe(record.type).items():
            for scale in _stamp_scales(name, member):
                time = Stamp(bag.describe, record.type, name, scale).reader(object)(message)
                if time and abs(time - record.received) < min(NEAR, time / 2):
                    return {'stamp': name} | ({'stamp_scale': scale} if scale else {})
    return None


def _stamp_scales(name: str, member: Member) -> Sequence[float | None]:
    """Those with which a member could be a stamp. A Time or a header needs none."""
    if member.length is not None:
        return ()
    if member.type == 'number' and ('stamp' in name or 'time' in name):
        return STAMP_SCALES
    return (None,) if member.type in (TIME, HEADER.type) else ()


def survey(bag: Bag) -> list[dict[str, Any]]:
    """The topics that have messages, by name."""
    tallies: dict[str, _Tally] = {}
    for record in with_progress(bag.records(), bag.start or 0, bag.end or 0):
        if record.topic not in tallies:
            tallies[record.topic] = _Tally(bag, record)
        tallies[record.topic].add(record)
    return [tallies[topic].as_json(topic) for topic in sorted(tallies)]


def in_words(bag: Bag, topics: list[dict[str, Any]]) -> Iterator[str]:
    messages = sum(topic['count'] for topic in topics)
    yield f'The bag has {counted(messages, "message")} on {counted(len(topics), "topic")}.'
    for topic in topics:
        yield from _topic_in_words(topic, has_clock='/clock' in bag.topics)
    empty = sorted(bag.topics.keys() - {topic['topic'] for topic in topics})
    if empty:
        yield f'No messages on: {", ".join(empty)}'
    if topics:
        yield "Next: run sse init to write a vehicle's config, or put these fields in your own."


def _topic_in_words(topic: dict[str, Any], *, has_clock: bool) -> Iterator[str]:
    rate = f', {topic["rate"]:.4g} Hz' if topic['rate'] else ''
    yield f'{topic["topic"]}  {topic["type"]}  {counted(topic["count"], "message")}{rate}'
    if not topic['problem']:
        yield f'  stamps: {_stamps(topic, has_clock)}'
    fields = topic['problem'] or ', '.join(topic['fields']) or 'none is a number'
    yield fill(f'fields: {fields}', 100, initial_indent='  ', subsequent_indent=' ' * 10)


def _stamps(topic: dict[str, Any], has_clock: bool) -> str:
    keys, lag, zeros = topic['stamp_keys'], topic['stamp_lag'], topic['zero_stamps']
    if keys:
        return 'in a field, so set ' + ' and '.join(f'{k}: {v}' for k, v in keys.items())
    if not lag:
        return 'all zero, so set stamp: receive' if zeros else 'none, so receive times are used'
    text = 'messages arrive {median:.3f} s after them (median; {min:.3f} to {max:.3f} s)'
    text = text.format(**lag) + _advice_on_lag(lag['median'], has_clock)
    return f'{text}; {zeros} are zero' if zeros else text


def _advice_on_lag(lag: float, has_clock: bool) -> str:
    if abs(lag) <= OTHER_CLOCK:
        return '; set latency above that' if lag > NOTABLE_LAG else ''
    if has_clock:
        return "; they use another clock, which a replay follows if it is the bag's /clock"
    return f'; they use another clock, so set stamp: receive or time_offset: {lag:.3f}'
