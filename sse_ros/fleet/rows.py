"""What the summaries keep of each bag."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

RESULTS = ('incidents', 'failed', 'warnings', 'clean')  # gravest first, as are KINDS
KINDS = ('attacked', 'inconsistent', 'ambiguous', 'silent')
MAX_EVENTS = 100  # per bag, so that one flickering receiver cannot fill the memory
GNSS = re.compile(r'gnss|gps|navsat|(?<![a-z])lat(itude)?(?![a-z])', re.IGNORECASE)


class Event(NamedTuple):
    """An incident in which a GNSS receiver had a part."""

    kind: str
    start: float  # s since 1970
    end: float
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True, slots=True)
class Row:
    bag: str  # its path from the fleet's folder
    result: str
    finding: str
    start: float | None = None  # s since 1970
    seconds: float | None = None
    incidents: int | None = None
    warnings: tuple[str, ...] = ()
    worst: tuple[int, float] = (0, 0.0)  # its gravest kind's rank, and minus how long that lasted
    events: tuple[Event, ...] = ()
    gnss: int = 0  # how many events there were before the cut
    reused: bool = False  # from an earlier run

    @property
    def gravity(self) -> tuple[int, tuple[int, float], str]:
        """Sorts the gravest first."""
        return RESULTS.index(self.result), self.worst, self.bag


def failure(bag: str, reason: str) -> Row:
    return Row(bag, 'failed', ' '.join(reason.split()))


def summarise(bag: str, record: Mapping[str, Any], *, reused: bool) -> Row:
    """`record` is the content of incidents.json."""
    incidents = sorted(record['incidents'], key=lambda i: (_rank(i), i['start'] - i['end']))
    rank = _rank(incidents[0]) if incidents else 0
    receivers = _receivers(record['config'])
    events = [
        Event(i['kind'], i['start'], i['end'], i.get('latitude'), i.get('longitude'))
        for i in incidents
        if receivers.intersection(i['sensors'] or receivers)  # an inconsistency names no sensor
    ]
    return Row(
        bag=bag,
        result='incidents' if incidents else 'warnings' if record['warnings'] else 'clean',
        finding=record['finding'],
        start=record['start'],
        seconds=record['end'] - record['start'],
        incidents=len(incidents),
        warnings=tuple(record['warnings']),
        worst=(rank, sum(i['start'] - i['end'] for i in incidents if _rank(i) == rank)),
        events=tuple(events[:MAX_EVENTS]),
        gnss=len(events),
        reused=reused,
    )


def _rank(incident: Mapping[str, Any]) -> int:
    return KINDS.index(incident['kind']) if incident['kind'] in KINDS else len(KINDS)


def _receivers(parameters: Mapping[str, Any]) -> set[str]:
    """The sensors whose name, topic, type or fields speak of GNSS."""
    return {
        match[1]
        for key, value in parameters.items()
        if (match := re.fullmatch(r'sensors\.(.+)\.(topic|type|fields)', key))
        and GNSS.search(f'{match[1]} {value}')
    }
