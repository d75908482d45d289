"""The live incidents, set against the faults that hindsight found."""

from collections.abc import Iterator

from sse_ros.forensics.hindsight.hindsight import Hindsight, ReceiverFault
from sse_ros.forensics.incident import Endpoint, Incident, Review
from sse_ros.messages.stamps import SECOND

ALARMS = ('attacked', 'ambiguous')  # the kinds of incident that flag a sensor
NEAR = 2 * SECOND  # an alarm may come only with the first fix after a fault


def reviewed(live: list[Incident], hindsight: Hindsight, first_row: int) -> list[Incident]:
    """In order of their starts. The estimates before `first_row` were a warm-up.

    No live incident is dropped, but those of one fault are joined.
    """
    incidents = list(live)
    for fault in hindsight.faults:
        alarms: dict[tuple[str, frozenset[str]], Incident] = {}  # the first of each sort
        for alarm in list(_alarms_of(fault, incidents, hindsight)):
            first = alarms.setdefault((alarm.kind, frozenset(alarm.sensors)), alarm)
            if first is not alarm:
                first.go_on(alarm)
                incidents = [one for one in incidents if one is not alarm]
        for alarm in alarms.values():
            _confirm(alarm, fault, hindsight)
        if not alarms and fault.last_row >= first_row:
            incidents.append(_unflagged(fault, hindsight, first_row))
    for incident in incidents:
        if incident.kind in ALARMS and not incident.review and _is_cleared(incident, hindsight):
            incident.review = Review('withdrawn')
        incident.first = incident.first._replace(place=hindsight.place_at(incident.start))
        incident.last = incident.last._replace(place=hindsight.place_at(incident.end))
    return sorted(incidents, key=lambda incident: incident.start)


def _alarms_of(
    fault: ReceiverFault, incidents: list[Incident], hindsight: Hindsight
) -> Iterator[Incident]:
    name, times = hindsight.config.sensors[fault.receiver].name, hindsight.times
    for incident in incidents:
        is_alarm = incident.kind in ALARMS and incident.shown
        overlaps = incident.start - NEAR <= times[fault.last_refused]
        overlaps &= times[fault.first_row] <= incident.end
        if is_alarm and overlaps and name in incident.sensors:
            yield incident


def _is_cleared(alarm: Incident, hindsight: Hindsight) -> bool:
    """A motion sensor is not judged again, unless only the fixes had put it in doubt."""
    receivers = hindsight.cleared(alarm.start, alarm.end)
    names = hindsight.config.names(sorted(receivers | hindsight.unchecked_motion()))
    return bool(receivers) and alarm.sensors <= set(names)


def _unflagged(fault: ReceiverFault, hindsight: Hindsight, first_row: int) -> Incident:
    others = hindsight.unchecked_motion()
    names = set(hindsight.config.names(sorted({fault.receiver, *others})))
    rows = max(fault.first_row, first_row), fault.last_row
    first, last = (Endpoint(hindsight.times[row], hindsight.stamps[row], None) for row in rows)
    incident = Incident('ambiguous' if others else 'attacked', names, first, last)
    _confirm(incident, fault, hindsight)
    return incident


def _confirm(incident: Incident, fault: ReceiverFault, hindsight: Hindsight) -> None:
    """It takes its onset, its end and its size from the faults that it covers."""
    times, earlier = hindsight.times, incident.review
    end, is_accepted = times[fault.last_row], fault.last_refused < fault.last_row
    review = Review(
        'unconfirmed' if fault.is_unconfirmed else 'confirmed' if incident.shown else 'found',
        fault.has_ended,
        fault.is_reversible or incident.is_reversible,
        times[fault.last_refused] if is_accepted else None,
        hindsight.place_at(end),
    )
    if earlier and incident.until > end:
        review = earlier._replace(is_reversible=review.is_reversible)
    if incident.result == 'unconfirmed':
        review = review._replace(result='unconfirmed')
    incident.review = review
    if incident.result == 'unconfirmed':
        incident.ceased = end if fault.has_ended else None
    else:
        incident.date(times[fault.first_row], end)
        _size(incident, fault, hindsight)


def _size(incident: Incident, fault: ReceiverFault, hindsight: Hindsight) -> None:
    sensor, offset = hindsight.config.sensors[fault.receiver], fault.offset
    earlier = incident.offsets.get(sensor.name)
    if offset is None or (earlier and abs(earlier.error) >= abs(offset.error)):
        return
    errors = offset.error.real, offset.error.imag
    incident.offsets[sensor.name] = offset
    incident.sizes[sensor.name] = dict(zip(sensor.quantities, errors, strict=True))
    if fault.is_floor:
        incident.at_least.add(sensor.name)
    least = hindsight.config.require_vehicle().min_lie
    incident.excess = max(incident.excess, abs(offset.error) / least)
