"""The live incidents, set against what hindsight found."""

from collections.abc import Iterator

from sse_ros.forensics.hindsight.hindsight import Hindsight, ReceiverFault
from sse_ros.forensics.incidents import Endpoint, Incident, Review
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.plane import Plane

ALARMS = ('attacked', 'ambiguous')  # the kinds of incident that flag a sensor
NEAR = 2 * SECOND  # an alarm may come only with the first fix after a fault


def reviewed(live: list[Incident], hindsight: Hindsight, plane: Plane) -> list[Incident]:
    """In order of their starts. No live incident is dropped, but those of one fault are joined."""
    reviewer = _Reviewer(hindsight, plane)
    incidents = list(live)
    for fault in hindsight.faults:
        alarms = reviewer.alarms_of(fault, incidents)
        if not alarms:
            alarms = [reviewer.new_incident(fault)]
            incidents += alarms
        for alarm, repeat in _repeats(alarms):
            alarm.go_on(repeat)
            incidents = [one for one in incidents if one is not repeat]
        for alarm in alarms:
            reviewer.confirm(alarm, fault)
    for incident in incidents:
        if incident.review is None and reviewer.can_withdraw(incident):
            incident.review = Review('withdrawn')
        reviewer.place(incident)
    return sorted(incidents, key=lambda incident: incident.start)


def _repeats(alarms: list[Incident]) -> Iterator[tuple[Incident, Incident]]:
    """Each alarm that only repeats an earlier one, after that one."""
    firsts: dict[tuple[str, frozenset[str]], Incident] = {}
    for alarm in alarms:
        first = firsts.setdefault((alarm.kind, frozenset(alarm.sensors)), alarm)
        if first is not alarm:
            yield first, alarm


class _Reviewer:
    def __init__(self, hindsight: Hindsight, plane: Plane) -> None:
        self._hindsight, self._config, self._plane = hindsight, hindsight.config, plane
        self._measured: set[tuple[int, str]] = set()  # incidents and receivers, sized by hindsight

    def alarms_of(self, fault: ReceiverFault, incidents: list[Incident]) -> list[Incident]:
        name, times = self._config.sensors[fault.receiver].name, self._hindsight.times
        onset, end = times[fault.first_row], times[fault.last_row]
        return [
            incident
            for incident in incidents
            if incident.kind in ALARMS and name in incident.sensors and incident.shown
            if incident.start <= end + NEAR and onset <= incident.end
        ]

    def new_incident(self, fault: ReceiverFault) -> Incident:
        """For a fault that the node never flagged."""
        others = self._hindsight.unchecked_motion()
        names = set(self._config.names(sorted({fault.receiver, *others})))
        first, last = map(self._hindsight.endpoint, (fault.first_row, fault.last_row))
        return Incident('ambiguous' if others else 'attacked', names, first, last)

    def confirm(self, incident: Incident, fault: ReceiverFault) -> None:
        """It takes its onset, its end and its size from each fault that it covers."""
        onset, end = map(self._hindsight.endpoint, (fault.first_row, fault.last_row))
        review = Review('confirmed' if incident.shown else 'found', onset, end, fault.has_ended)
        review.is_reversible = fault.is_reversible
        if incident.review:
            review.join(incident.review)
        assert review.onset
        incident.review, incident.onset = review, review.onset.time
        self._measure(incident, fault)

    def _measure(self, incident: Incident, fault: ReceiverFault) -> None:
        vehicle = self._config.require_vehicle()
        sensor = self._config.sensors[fault.receiver]
        distance, key = abs(fault.offset.error), (id(incident), sensor.name)
        if distance <= vehicle.min_lie:
            return  # the track is too unsure to measure by, as when its heading was never known
        if key in self._measured and distance <= abs(incident.offsets[sensor.name].error):
            return
        self._measured.add(key)
        errors = fault.errors.real, fault.errors.imag
        incident.offsets[sensor.name] = fault.offset
        incident.sizes[sensor.name] = dict(zip(sensor.quantities, errors, strict=True))
        incident.excess = max(incident.excess, distance / vehicle.min_lie)

    def can_withdraw(self, incident: Incident) -> bool:
        """Only an alarm of receivers, which has an onset. A motion sensor is not judged again."""
        if incident.kind not in ALARMS or incident.onset is None:
            return False
        names = {self._config.sensors[index].name: index for index in self._plane.rows}
        receivers = [index for name, index in names.items() if name in incident.sensors]
        if incident.kind == 'attacked' and len(receivers) < len(incident.sensors):
            return False
        rows = self._hindsight.row_at(incident.since), self._hindsight.row_at(incident.end)
        return all(self._hindsight.clears(receiver, *rows) for receiver in receivers)

    def place(self, incident: Incident) -> None:
        """Put its ends on the smoothed track."""
        incident.first = self._placed(incident.first)
        incident.last = self._placed(incident.last)

    def _placed(self, endpoint: Endpoint) -> Endpoint:
        place = self._hindsight.endpoint(self._hindsight.row_at(endpoint.time)).place
        return endpoint if place is None else endpoint._replace(place=place)
