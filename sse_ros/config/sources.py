"""The keys that every sensor and input has: where its numbers come from, and when."""

import re
from collections.abc import Callable
from math import inf
from typing import Any

from sse_ros.config.config import Source
from sse_ros.config.keys import REQUIRED, Keys, refuse
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.validity import Condition, parse_condition

MAX_SENSORS = 256
MAX_FIELDS = 64
SOURCE_KEYS = (
    *('topic', 'type', 'fields', 'scale', 'offset', 'qos'),
    *('stamp', 'stamp_scale', 'time_offset', 'valid', 'standard_rules'),
)
TOKEN = r'[A-Za-z_][A-Za-z0-9_]*'


def sensor_names(keys: Keys) -> list[str]:
    names = keys.children('sensors')
    if not 0 < len(names) <= MAX_SENSORS:
        refuse('sensors', len(names), f'1 to {MAX_SENSORS} sensors')
    for name in names if keys.flag('gate') else ():
        if not re.fullmatch(TOKEN, name):
            refuse(
                f'sensors.{name}',
                name,
                'letters, digits and _, since the gate makes it a topic name',
            )
    return names


def read_source(
    keys: Keys,
    group: str,
    name: str,
    start: int,
    usual_fields: Callable[[str], list[str] | None] = lambda kind: None,
) -> dict[str, Any]:
    """The arguments of a Source. `usual_fields` may know those of a type."""
    key = f'{group}.{name}'
    if not name or ',' in name or not name.isprintable():
        refuse(group, name, 'a name with no comma')
    topic, kind = read_topic(keys, key)
    fields = keys.texts(f'{key}.fields', MAX_FIELDS, usual_fields(kind) or REQUIRED)
    scale = keys.numbers(f'{key}.scale', len(fields), [1.0], least=-inf)
    if 0 in scale:
        refuse(f'{key}.scale', 0, 'a factor other than 0')
    stamp = keys.text(f'{key}.stamp', None)
    stamp_scale = keys.number(f'{key}.stamp_scale', None, least=1e-12, most=1e6)
    if stamp_scale is not None and stamp in (None, 'header', 'receive'):
        refuse(f'{key}.stamp', stamp, 'the field that stamp_scale is for, such as timestamp')
    return {
        'key': key,
        'name': name,
        'topic': topic,
        'type': kind,
        'fields': fields,
        'scale': scale,
        'offset': keys.numbers(f'{key}.offset', len(fields), [0.0], least=-inf),
        'stamp': stamp,
        'stamp_scale': stamp_scale,
        'valid': [_condition(key, text) for text in keys.texts(f'{key}.valid', MAX_FIELDS, [])],
        'standard_rules': keys.flag(f'{key}.standard_rules', True),
        'time_offset': keys.number(f'{key}.time_offset', 0.0, least=-1e10, most=1e10),
        'qos': read_qos(keys, key),
        'columns': slice(start, start + len(fields)),
    }


def read_topic(keys: Keys, key: str) -> tuple[str, str]:
    """Its name and its type."""
    topic = keys.text(f'{key}.topic')
    if not re.fullmatch(rf'(~?/)?{TOKEN}(/{TOKEN})*', topic):
        refuse(f'{key}.topic', topic, 'a topic name such as /gnss/fix')
    kind = keys.text(f'{key}.type')
    if not (parts := re.fullmatch(rf'({TOKEN})(?:/msg/|/|::msg::|\.msg\.)({TOKEN})', kind)):
        refuse(f'{key}.type', kind, 'a message type such as sensor_msgs/msg/Imu')
    kind = keys.clean[f'{key}.type'] = f'{parts[1]}/msg/{parts[2]}'
    return topic, kind


def read_qos(keys: Keys, key: str) -> str:
    return keys.text(f'{key}.qos', 'best_effort', among=('best_effort', 'reliable'))


def _condition(key: str, text: str) -> Condition:
    if (condition := parse_condition(text)) is None:
        refuse(f'{key}.valid', text, "a field, or a test of one such as 'fix_type >= 3'")
    return condition


def check_shared_topics(sources: list[Source]) -> None:
    first: dict[str, Source] = {}
    for source in sources:
        other = first.setdefault(source.topic, source)
        for name in ('type', 'qos'):
            if (found := getattr(source, name)) != (shared := getattr(other, name)):
                refuse(f'{source.key}.{name}', found, f'{shared}, as {other.key} has that topic')


def read_datum(keys: Keys) -> Datum | None:
    datum = keys.numbers('datum', 3, None, least=-inf)
    if datum is not None and (
        len(keys.clean['datum']) < 3
        or any(abs(x) > most for x, most in zip(datum, (90, 360, 1e6), strict=True))
    ):
        refuse(
            'datum', keys.clean['datum'], '[latitude, longitude, altitude] in degrees and metres'
        )
    return None if datum is None else Datum(*datum)
