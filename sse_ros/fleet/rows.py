"""What the summaries keep of each bag."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any, NamedTuple

RESULTS = ('incidents', 'failed', 'warnings', 'clean')  # gravest first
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
class Row:
    bag: str  # its path from the fleet's folder
    result: str
    finding: str
    start: float | None = None  # as an event's
    seconds: float | None = None
    incidents: int | None = None
    warnings: tuple[str, ...] = ()
    worst: float = 0.0  # the gravity of its gravest incident
    events: tuple[Event, ...] = ()
    gnss: int = 0  # how many events there were before the cut
    reused: bool = False  # from an earlier run

    @property
    def gravity(self) -> tuple[int, float, str]:
        """Sorts the gravest first."""
        return RESULTS.index(self.result), -self.worst, self.bag


def failure(bag: str, reason: str) -> Row:
    return Row(bag, 'failed', ' '.join(reason.split()))


def summarise(bag: str, record: Mapping[str, Any], *, reused: bool) -> Row:
    """`record` is the content of incidents.json."""
    incidents = sorted(record['incidents'], key=lambda i: -i['gravity'])
    receivers = _receivers(record['config'])
    events = [
        Event(i['kind'], _time(i['start_utc']), _time(i['end_utc']), i['latitude'], i['longitude'])
        for i in incidents
        if receivers.intersection(i['sensors'] or receivers)  # an inconsistency names no sensor
    ]
    return Row(
        bag=bag,
        result='incidents' if incidents else 'warnings' if record['warnings'] else 'clean',
        finding=record['finding'],
        start=_time(record['start_utc']),
        seconds=record['seconds'],
        incidents=len(incidents),
        warnings=tuple(record['warnings']),
        worst=incidents[0]['gravity'] if incidents else 0.0,
        events=tuple(events[:MAX_EVENTS]),
        gnss=len(events),
        reused=reused,
    )


def utc(seconds: float, layout: str = '%Y-%m-%d %H:%M:%S') -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime(layout)


def _time(text: str | None) -> float | None:
    return datetime.fromisoformat(text.replace('Z', '+00:00')).timestamp() if text else None


def _receivers(parameters: Mapping[str, Any]) -> set[str]:
    """The sensors whose name, topic, type or fields speak of GNSS."""
    return {
        match[1]
        for key, value in parameters.items()
        if (match := re.fullmatch(r'sensors\.(.+)\.(topic|type|fields)', key))
        and GNSS.search(f'{match[1]} {value}')
    }
