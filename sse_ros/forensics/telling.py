"""Incidents in words and as JSON, and the finding that sums them up."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone
from math import atan2, degrees
from typing import Any

from sse_ros.config.config import Config
from sse_ros.forensics.coverage import share
from sse_ros.forensics.faults import Doubts, span_in_words
from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.plane import Plane
from sse_ros.forensics.playback import Playback
from sse_ros.forensics.units import amount, units_of
from sse_ros.messages.stamps import SECOND, nanoseconds

PHRASES = {
    'attacked': '{} disagreed with the rest',
    'ambiguous': '{} disagreed, and the data cannot tell which to believe',
    'silent': '{} gave no data',
    'inconsistent': 'nothing explained the data: too many sensors were attacked or faulty, '
    'or the model is wrong',
}
POINTS = 'north north-east east south-east south south-west west north-west'


def listed(names: Iterable[str]) -> str:
    *most, last = sorted(names) or ['']
    return f'{", ".join(most)} and {last}' if most else last


class Teller:
    def __init__(self, config: Config, playback: Playback, plane: Plane, doubts: Doubts) -> None:
        self._config, self._timeline, self._plane = config, playback.timeline, plane
        self._topics = {source.name: topic for source, topic in playback.topics.items()}
        self._doubts = doubts
        rows = [(sensor.name, name) for sensor in config.sensors for name in sensor.quantities]
        units = units_of(config)
        self._units = dict(zip(rows, units.rows, strict=True))
        self._length = units.states[plane.states[0]] if plane.states else ''
        self._placed = {rows[row] for pair in plane.rows.values() for row in pair}

    def utc(self, time: int | None) -> str | None:
        if time is None or (clock := self._timeline.utc(time)) is None:
            return None
        date = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(milliseconds=clock // 10**6)
        return date.isoformat(timespec='milliseconds').replace('+00:00', 'Z')

    def as_json(self, incident: Incident) -> dict[str, Any]:
        onset, sizes = incident.onset, incident.sizes
        latitude, longitude = self._plane.degrees(incident.places[0]) or (None, None)
        return {
            'kind': incident.kind,
            'sensors': sorted(incident.sensors),
            'topics': sorted({self._topics[name] for name in incident.sensors}),
            'start': incident.stamps[0] / SECOND,
            'end': incident.stamps[1] / SECOND,
            'start_in_bag': incident.start / SECOND,
            'end_in_bag': incident.end / SECOND,
            'onset_in_bag': None if onset is None else onset / SECOND,
            'start_utc': self.utc(incident.start),
            'end_utc': self.utc(incident.end),
            'onset_utc': self.utc(onset),
            'latitude': latitude,
            'longitude': longitude,
            'size': max((abs(x) for own in sizes.values() for x in own.values()), default=None),
            'sizes': sizes,
            'units': {s: {f: self._units[s, f] for f in own} for s, own in sizes.items()},
            'offsets': {
                name: {'distance': abs(offset), 'bearing': self._bearing(incident, name)}
                for name, (offset, _) in incident.offsets.items()
            },
            'at_least': sorted(incident.at_least),
            'clock_offsets': self._clock_offsets(incident),
            'gravity': incident.gravity,
            'summary': self.sentence(incident),
        }

    def sentence(self, incident: Incident) -> str:
        start, onset, silent = incident.start, incident.onset, incident.kind == 'silent'
        when = span_in_words(onset if silent and onset is not None else start, incident.end)
        if (part := incident.shown / max(incident.end - start, 1)) < 0.8:
            when += f', on and off ({share(part)} of that time)'
        words = f'{when}, {PHRASES[incident.kind].format(listed(incident.sensors))}'
        if sizes := list(self._sizes(incident)):
            # Metres cannot be set against radians, so a place comes first.
            size = max(sizes, key=lambda size: size[:2])[3]
            words += (
                f'; the furthest was off {size}' if incident.kind == 'ambiguous' else f', {size}'
            )
        if not silent and onset is not None and start - onset > SECOND / 4:
            words += f'; it began at about {onset / SECOND:.1f} s'
        for name, lead in self._clock_offsets(incident).items():
            words += (
                f'; this may be a clock fault, as the stamps of {name} were {abs(lead):.2f} s '
                f'{"ahead of" if lead > 0 else "behind"} the others'
            )
        return words

    def deviations(self, incident: Incident) -> list[str]:
        return [f'{name}: off {words}' for _, _, name, words in self._sizes(incident)]

    def _sizes(self, incident: Incident) -> Iterator[tuple[bool, float, str, str]]:
        """Whether it is that of a place, how large it is, whose it is, and that in words."""
        for name, own in incident.sizes.items():
            by = 'by at least' if name in incident.at_least else 'by up to'
            if name in incident.offsets:
                distance, way = abs(incident.offsets[name][0]), self._bearing(incident, name)
                words = f'{by} {amount(distance, self._length)}{self._direction(way)}'
                yield distance >= max(map(abs, own.values())), distance, name, words
            for path, size in own.items():
                if name not in incident.offsets or (name, path) not in self._placed:
                    words = f'{by} {amount(abs(size), self._units[name, path])} in {path}'
                    yield False, abs(size), name, words

    def _bearing(self, incident: Incident, name: str) -> float | None:
        offset = incident.offsets[name][0]
        return None if name in incident.at_least else degrees(atan2(offset.real, offset.imag)) % 360

    def _direction(self, bearing: float | None) -> str:
        if bearing is None:
            return ''
        if self._plane.datum is None:
            return f' on a bearing of {round(bearing) % 360}° from the y axis'
        return (
            f' to the {POINTS.split()[round(bearing / 45) % 8]} (bearing {round(bearing) % 360}°)'
        )

    def _clock_offsets(self, incident: Incident) -> dict[str, float]:
        accused = sorted(incident.sensors) if incident.kind != 'inconsistent' else self._doubts
        reach = nanoseconds(self._config.window * self._config.dt) + 2 * SECOND
        return {
            name: round(lead, 3)
            for name in accused
            for first, last, lead in self._doubts.get(name, [])[::-1]
            if first - reach <= incident.start <= last + reach
        }

    def finding(self, incidents: list[Incident], late: list[Incident], *, warned: bool) -> str:
        """`late` are the silences with which the recording started."""
        if incidents:
            told = self.sentence(max(incidents, key=lambda incident: incident.gravity))
            if len(incidents) > 1:
                return f'{len(incidents)} incidents. The gravest: {told}.'
            return f'{told[0].upper()}{told[1:]}.'
        config, timeline = self._config, self._timeline
        trusted = listed(sensor.name for sensor in config.sensors if sensor.trusted)
        trust = f' That takes {trusted} on trust.' if trusted else ''
        if warned:
            return f'No incident in what could be read and judged, but see the warnings.{trust}'
        span = 'throughout'
        late = [
            one for one in late if one.end - one.start >= nanoseconds(config.window * config.dt)
        ]
        if late or timeline.last - timeline.first < timeline.length:
            first = max([timeline.first, *(one.end for one in late)])
            span = f'{span_in_words(first, timeline.last)} of {timeline.length / SECOND:.1f} s'
            if late:
                span += f', once {listed(name for one in late for name in one.sensors)} had begun'
        return f'No incident: the sensors agreed with each other and with the model {span}.{trust}'
