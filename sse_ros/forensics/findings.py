"""Incidents in words and as JSON, and the finding that sums them up."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone
from math import atan2, degrees
from typing import Any

from sse_ros.forensics.coverage import Reach, share
from sse_ros.forensics.faults import clock_doubts, discarded, span_in_words
from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.plane import Plane
from sse_ros.forensics.playback import Playback
from sse_ros.forensics.units import amount, units_of
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.stream.estimator import Estimator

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


def on_trust(names: Iterable[str]) -> str:
    return f'That takes {trusted} on trust.' if (trusted := listed(names)) else ''


class Teller:
    def __init__(self, estimator: Estimator, playback: Playback, plane: Plane) -> None:
        config = estimator.config
        self._config, self._timeline, self._plane = config, playback.timeline, plane
        self._topics = {source.name: topic for source, topic in playback.topics.items()}
        self._doubts, self._discarded = clock_doubts(estimator), discarded(estimator)
        self._gaps = {c.source.name: c.ledger.gaps for c in estimator.channels}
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
        span = incident.start, incident.end
        when = span_in_words(*(self._silence(incident) if incident.kind == 'silent' else span))
        if (part := incident.shown / max(incident.end - incident.start, 1)) < 0.8:
            when += f', on and off ({share(part)} of that time)'
        words = f'{when}, {PHRASES[incident.kind].format(listed(incident.sensors))}'
        if sizes := list(self._sizes(incident)):
            # Metres cannot be set against radians, so a place comes first.
            size = max(sizes, key=lambda size: size[:2])[3]
            words += (
                f'; the furthest was off {size}' if incident.kind == 'ambiguous' else f', {size}'
            )
        return '; '.join([words, *self._remarks(incident)])

    def _silence(self, incident: Incident) -> tuple[int, int]:
        """From its last message to its next, if that is known; the verdict trails both."""
        name, *others = incident.sensors
        for length, end in () if others else self._gaps[name]:
            covers = end - length <= incident.start and incident.since < end
            if covers and abs(incident.end - end) < 2 * SECOND:
                return end - length, end
        return incident.since, incident.end

    def _remarks(self, incident: Incident) -> Iterator[str]:
        if incident.kind == 'silent':
            if incident.sensors <= self._discarded:
                yield 'messages came that could not be used, as the warnings say'
            elif len(incident.sensors) >= max(len(self._config.sensors), 2):
                yield 'the recording may have paused, or its clock stepped forward'
        elif offsets := self._clock_offsets(incident):
            yield 'this may be a clock fault, as the stamps of ' + listed(
                f'{name} were {abs(lead):.2f} s {"ahead of" if lead > 0 else "behind"} the others'
                for name, lead in offsets.items()
            )
        else:
            # A vehicle dates a jump too, to the fix before it.
            if incident.start - incident.since > SECOND / (2 if self._config.vehicle else 10):
                yield f'it began at about {incident.since / SECOND:.1f} s'
            if 0 < incident.ceased < incident.end - SECOND:
                yield f'it had stopped by about {incident.ceased / SECOND:.1f} s'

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
        """Of the stamps that were off at the time, and by enough to explain the deviation."""
        accused = sorted(incident.sensors) if incident.kind != 'inconsistent' else self._doubts
        reach = nanoseconds(self._config.window * self._config.dt) + 2 * SECOND
        return {
            name: round(lead, 3)
            for name in accused
            for first, last, lead in self._doubts.get(name, [])[::-1]
            if incident.kind != 'silent'
            and first - reach <= incident.start <= last + reach
            and incident.excess <= 1 + 2 * abs(lead) * incident.pace
        }

    def finding(self, incidents: list[Incident], reach: Reach, *, warned: bool) -> str:
        trust = f' {on_trust(s.name for s in self._config.sensors if s.trusted)}'.rstrip()
        if incidents:
            told = self.sentence(max(incidents, key=lambda incident: incident.gravity))
            if len(incidents) > 1:
                return f'{len(incidents)} incidents. The gravest: {told}.{trust}'
            return f'{told[0].upper()}{told[1:]}.{trust}'
        span, length = '', self._timeline.length
        if reach.last - reach.first < length:
            span = f' {span_in_words(reach.first, reach.last)} of {length / SECOND:.1f} s'
            causes = [f'{listed(reach.late)} began late'] * bool(reach.late)
            causes += [f'{listed(reach.early)} ended early'] * bool(reach.early)
            span += f' ({"; ".join(causes)})' * bool(causes)
        if warned:
            words = f' in what could be read and judged{span}, but see the warnings'
        else:
            words = (
                f': the sensors agreed with each other and with the model{span or " throughout"}'
            )
        return f'No incident{words}.{trust}'
