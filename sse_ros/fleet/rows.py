"""What fleet.csv and index.html keep of each bag: one row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any, NamedTuple

RESULTS = ('incidents', 'failed', 'warnings', 'clean')  # the most severe first
MAX_EVENTS = 100  # per bag, so that one flickering receiver cannot fill the memory
GNSS = re.compile(r'gnss|gps|navsat|(?<![a-z])lat(itude)?(?![a-z])', re.IGNORECASE)


class Event(NamedTuple):
    """An incident in which a GNSS receiver had a part."""

    kind: str
    start: float | None  # s since 1970, if the recorder knew the date
    end: float | None
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True, slots=True)
class BagResult:
    bag: str  # its path from the fleet's folder
    result: str
    finding: str
    start: float | None = None  # as an event's
    seconds: float | None = None
    incidents: int | None = None
    warnings: tuple[str, ...] = ()
    severity: float = 0.0  # of its most severe incident
    events: tuple[Event, ...] = ()
    event_count: int = 0  # before the cut to MAX_EVENTS
    reused: bool = False  # from an earlier run

    @property
    def rank(self) -> tuple[int, float, str]:
        """Sorts the most severe first."""
        return RESULTS.index(self.result), -self.severity, self.bag


def failure(bag: str, reason: str) -> BagResult:
    return BagResult(bag, 'failed', ' '.join(reason.split()))


def summarise(bag: str, record: Mapping[str, Any], *, reused: bool) -> BagResult:
    """`record` is the content of incidents.json."""
    incidents = sorted(record['incidents'], key=lambda i: -i['gravity'])
    receivers = _receivers(record['config'])
    events = [
        Event(i['kind'], _time(i['start_utc']), _time(i['end_utc']), i['latitude'], i['longitude'])
        for i in incidents
        if receivers.intersection(i['sensors'] or receivers)  # an inconsistency names no sensor
        and (i.get('hindsight') or {}).get('result') != 'withdrawn'
    ]
    result = 'warnings' if record['warnings'] else 'clean'
    return BagResult(
        bag=bag,
        result='incidents' if incidents else result,
        finding=record['finding'],
        start=_time(record['start_utc']),
        seconds=record['seconds'],
        incidents=len(incidents),
        warnings=tuple(record['warnings']),
        severity=incidents[0]['gravity'] if incidents else 0.0,
        events=tuple(events[:MAX_EVENTS]),
        event_count=len(events),
        reused=reused,
    )


def utc(seconds: float, layout: str = '%Y-%m-%d %H:%M:%S') -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime(layout)


def _time(text: str | None) -> float | None:
    return datetime.fromisoformat(text.replace('Z', '+00:00')).timestamp() if text else None


def _receivers(parameters: Mapping[str, Any]) -> set[str]:
    """The sensors whose name, topic, type or fields speak of GNSS."""
    receivers = set()
    for key, value in parameters.items():
        match = re.fullmatch(r'sensors\.(?P<name>.+)\.(topic|type|fields)', key)
        if match and GNSS.search(f'{match["name"]} {value}'):
            receivers.add(match['name'])
    return receivers
