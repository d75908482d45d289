"""`sse topics`: all that is needed to write a config for a bag."""

import re
import struct
from collections.abc import Iterator
from statistics import median
from textwrap import fill
from typing import Any

from sse_ros.bags.bag import Bag, Record
from sse_ros.errors import InputError
from sse_ros.forensics.playback import with_progress
from sse_ros.messages.fields import usable_fields
from sse_ros.messages.stamps import HEADER, SECOND

MAX_LAGS = 2000  # kept for the median


class _Tally:
    def __init__(self, bag: Bag, record: Record) -> None:
        self.first, self.last, self.count = record.received, record.received, 0
        self.type, self.stamped = record.type, False
        self.fields: list[str] = []
        self.zero, self.least, self.most = 0, float('inf'), -float('inf')
        self.lags: list[float] = []
        self._every = 1
        try:
            members = bag.describe(record.type)
            self.stamped = next(iter(members.items()), None) == ('header', HEADER)
            self.fields = list(usable_fields(bag.describe, record.type))
            self.problem = ''
            if any('[NAME]' in field for field in self.fields):
                self.fields = list(_with_names(self.fields, bag.decode(record)))
        except InputError as error:
            self.problem = str(error)

    def add(self, record: Record, ros1: bool) -> None:
        self.count, self.last = self.count + 1, record.received
        if not self.stamped or len(record.data) < 12:
            return
        # The stamp follows four bytes, ROS 1's seq or CDR's byte order, so images need no decoding.
        order = '<' if ros1 or record.data[1] & 1 else '>'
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
            'rate': (self.count - 1) / span if span else None,
            'fields': self.fields,
            'stamp_lag': lag,
            'zero_stamps': self.zero,
            'problem': self.problem or None,
        }


def _with_names(fields: list[str], message: Any) -> Iterator[str]:
    """`position[NAME]` becomes one path for each joint that the message has a position for."""
    for field in fields:
        if found := re.fullmatch(r'(\w+)\[NAME\](.*)', field):
            names = message.name[: len(getattr(message, found[1]))]
            yield from (f'{found[1]}[{name}]{found[2]}' for name in names)
        else:
            yield field


def survey(bag: Bag) -> list[dict[str, Any]]:
    """The topics that have messages, by name."""
    tallies: dict[str, _Tally] = {}
    for record in with_progress(bag.records(), bag.start or 0, bag.end or 0):
        if record.topic not in tallies:
            tallies[record.topic] = _Tally(bag, record)
        tallies[record.topic].add(record, bag.ros1)
    return [tallies[topic].as_json(topic) for topic in sorted(tallies)]


def in_words(bag: Bag, topics: list[dict[str, Any]]) -> Iterator[str]:
    for topic in topics:
        rate = f', {topic["rate"]:.4g} Hz' if topic['rate'] else ''
        yield f'{topic["topic"]}  {topic["type"]}  {topic["count"]} messages{rate}'
        if not topic['problem']:
            yield f'  stamps: {_stamps(topic)}'
        fields = topic['problem'] or ', '.join(topic['fields']) or 'none is a number'
        yield fill(f'fields: {fields}', 100, initial_indent='  ', subsequent_indent=' ' * 10)
    if empty := sorted(bag.topics.keys() - {topic['topic'] for topic in topics}):
        yield f'No messages on: {", ".join(empty)}'
    elif not topics:
        yield 'The bag has no topics.'


def _stamps(topic: dict[str, Any]) -> str:
    if not (lag := topic['stamp_lag']):
        return (
            'all zero, so set stamp: receive'
            if topic['zero_stamps']
            else 'none, so receive times are used'
        )
    text = 'received {median:.3f} s after them ({min:.3f} to {max:.3f})'.format(**lag)
    if abs(lag['median']) > 2:
        text += f'; another clock, so set stamp: receive or time_offset: {lag["median"]:.3f}'
    elif lag['median'] > 0.1:
        text += '; set latency above that'
    return text + (f'; {topic["zero_stamps"]} are zero' if topic['zero_stamps'] else '')
