"""An incident as JSON and as a sentence. Times are nanoseconds into the bag."""

from collections.abc import Iterator
from math import atan2, degrees
from typing import Any, NamedTuple

from sse_ros.forensics.incidents import Incident
from sse_ros.forensics.models import ReplayModel
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.units import amount, units_of
from sse_ros.outputs.wording import listed, share_in_words, span_in_words
from sse_ros.playback.message_warnings import clock_errors, with_lost_messages
from sse_ros.playback.playback import Playback
from sse_ros.stream.estimator import Estimator

PHRASES = {
    'attacked': '{} disagreed with the rest',
    'ambiguous': '{} disagreed, and the data cannot tell which is faulty',
    'silent': '{} gave no data',
    'inconsistent': 'nothing explained the data: too many sensors were attacked or faulty, '
    'or the model is wrong',
}
REVERSIBLE = (
    'this can also be read the other way round: the fixes jumped and never came back, so the '
    'later ones may be true, if the earlier ones were false or the vehicle was moved'
)
COMPASS = ('north', 'north-east', 'east', 'south-east', 'south', 'south-west', 'west', 'north-west')
MIN_STEADY_SHARE = 0.8  # an incident that shows for less of its span is "on and off"
VERDICT_LAG = 2 * SECOND  # by how much, besides a window, a verdict may trail its cause


class _Size(NamedTuple):
    """How far one sensor was off, in one field or in position."""

    ranks_first: bool  # metres cannot be set against radians, so a position comes first
    magnitude: float
    sensor: str
    words: str


class Describer:
    """Make it once the whole bag has been replayed."""

    def __init__(self, model: ReplayModel, estimator: Estimator, playback: Playback) -> None:
        config, plane = model.config, model.plane
        self._model, self._config, self._plane = model, config, plane
        self._timeline = playback.timeline
        self._topics = {source.name: topic for source, topic in playback.topics.items()}
        self._clock_errors = clock_errors(estimator)
        self._with_lost_messages = with_lost_messages(estimator)
        self._gaps = {channel.source.name: channel.log.gaps for channel in estimator.channels}
        rows = [(sensor.name, field) for sensor in config.sensors for field in sensor.quantities]
        units = units_of(config)
        self._units = dict(zip(rows, units.rows, strict=True))
        self._length_unit = units.states[plane.states[0]] if plane.states else ''
        self._position_rows = {rows[row] for pair in plane.rows.values() for row in pair}

    def as_json(self, incident: Incident, onset_place: complex | None) -> dict[str, Any]:
        onset, sizes, utc = incident.onset, incident.sizes, self._timeline.utc
        return {
            'kind': incident.kind,
            'sensors': sorted(incident.sensors),
            'topics': sorted({self._topics[name] for name in incident.sensors}),
            'start': incident.first.stamp / SECOND,
            'end': incident.last.stamp / SECOND,
            'start_in_bag': incident.start / SECOND,
            'end_in_bag': incident.end / SECOND,
            'onset_in_bag': None if onset is None else onset / SECOND,
            'start_utc': utc(incident.start),
            'end_utc': utc(incident.end),
            'onset_utc': None if onset is None else utc(onset),
            **self._coordinates('', incident.first.place),
            **self._coordinates('end_', incident.last.place),
            **self._coordinates('onset_', onset_place),
            'size': max((abs(x) for own in sizes.values() for x in own.values()), default=None),
            'sizes': sizes,
            'units': {s: {f: self._units[s, f] for f in own} for s, own in sizes.items()},
            'offsets': {
                name: {'distance': abs(offset.error), 'bearing': _bearing(incident, name)}
                for name, offset in incident.offsets.items()
            },
            'at_least': sorted(incident.at_least),
            'clock_offsets': self._clock_offsets(incident),
            'hindsight': self._review(incident),
            'gravity': incident.gravity,
            'summary': self.sentence(incident),
        }

    def sentence(self, incident: Incident) -> str:
        """With no capital and no full stop."""
        what = PHRASES[incident.kind].format(listed(incident.sensors))
        words = f'{self._when(incident)}, {what}'
        sizes = list(self._sizes(incident))
        if sizes:
            largest = max(sizes, key=lambda size: (size.ranks_first, size.magnitude))
            words += '; the furthest was off ' if incident.kind == 'ambiguous' else ', '
            words += largest.words
        if incident.kind == 'silent':
            return '; '.join([words, *self._causes_of_silence(incident)])
        return '; '.join([words, *self._remarks(incident), *self._in_hindsight(incident)])

    def deviations(self, incident: Incident) -> list[str]:
        """Each of its sizes in words."""
        return [f'{size.sensor}: off {size.words}' for size in self._sizes(incident)]

    def span_utc(self, incident: Incident) -> list[str | None]:
        """The two times in its sentence."""
        return [self._timeline.utc(time) for time in self._span(incident)]

    def _span(self, incident: Incident) -> tuple[int, int]:
        """A silence lasts from message to message, if those are known; the verdict trails both."""
        if incident.fault:
            return incident.fault[0].time, incident.fault[1].time
        if incident.kind != 'silent':
            return incident.start, incident.end
        name, *others = incident.sensors
        for length, end in () if others else self._gaps[name]:
            covers = end - length <= incident.start and incident.since < end
            if covers and abs(incident.end - end) < VERDICT_LAG:
                return end - length, end
        return incident.since, incident.end

    def _review(self, incident: Incident) -> dict[str, Any] | None:
        review = incident.review
        if review is None:
            return None
        end = review.end
        return {
            'result': review.result,
            'end_in_bag': end.time / SECOND if end else None,
            'end_utc': self._timeline.utc(end.time) if end else None,
            'has_ended': review.has_ended,
            'reversible': review.is_reversible,
        }

    def _coordinates(self, prefix: str, place: complex | None) -> dict[str, float | None]:
        latitude, longitude = self._plane.degrees(place) or (None, None)
        return {f'{prefix}latitude': latitude, f'{prefix}longitude': longitude}

    def _when(self, incident: Incident) -> str:
        words = span_in_words(*self._span(incident))
        share = incident.shown / max(incident.end - incident.start, 1)
        if share < MIN_STEADY_SHARE and not incident.fault:
            return f'{words}, on and off ({share_in_words(share)} of that time)'
        return words

    def _causes_of_silence(self, incident: Incident) -> Iterator[str]:
        if incident.sensors <= self._with_lost_messages:
            yield 'messages came that could not be used, as the warnings say'
        elif len(incident.sensors) >= max(len(self._config.sensors), 2):
            yield 'the recording may have paused, or its clock stepped forward'

    def _remarks(self, incident: Incident) -> Iterator[str]:
        offsets = self._clock_offsets(incident)
        if offsets:
            yield 'this may be a clock fault, as the stamps of ' + listed(
                f'{name} were {abs(lead):.2f} s {"ahead of" if lead > 0 else "behind"} the others'
                for name, lead in offsets.items()
            )
            return
        if self._model.began_earlier(incident) and not incident.review:
            yield f'it began at about {incident.since / SECOND:.1f} s'
        if 0 < incident.ceased < incident.end - SECOND:
            yield f'it had stopped by about {incident.ceased / SECOND:.1f} s'

    def _in_hindsight(self, incident: Incident) -> Iterator[str]:
        review = incident.review
        if review is None:
            return
        if review.result == 'withdrawn':
            yield 'hindsight withdraws this live alarm, as the fixes fit the rest of the drive'
        elif review.result == 'found':
            yield 'only hindsight finds this, and the node would have raised no alarm'
        else:
            yield from self._live_alarm(incident)
        if review.is_reversible:
            yield REVERSIBLE
        elif not review.has_ended:
            yield 'it was not seen to end'

    def _live_alarm(self, incident: Incident) -> Iterator[str]:
        """Where it differs from the fault that hindsight confirms."""
        onset, end = self._span(incident)
        span = span_in_words(incident.start, incident.end)
        if incident.shown < MIN_STEADY_SHARE * (incident.end - incident.start):
            span += ', on and off'
        if self._model.began_earlier(incident):
            yield f'a running node would have raised the alarm only {span}'
        elif max(abs(incident.start - onset), abs(incident.end - end)) > VERDICT_LAG:
            yield f'a running node would have raised the alarm {span}'

    def _sizes(self, incident: Incident) -> Iterator[_Size]:
        for name, by_field in incident.sizes.items():
            by = 'by at least' if name in incident.at_least else 'by up to'
            has_offset = name in incident.offsets
            if has_offset:
                distance = abs(incident.offsets[name].error)
                direction = self._direction(_bearing(incident, name))
                words = f'{by} {amount(distance, self._length_unit)}{direction}'
                yield _Size(distance >= max(map(abs, by_field.values())), distance, name, words)
            for field, size in by_field.items():
                if not (has_offset and (name, field) in self._position_rows):
                    words = f'{by} {amount(abs(size), self._units[name, field])} in {field}'
                    yield _Size(False, abs(size), name, words)

    def _direction(self, bearing: float | None) -> str:
        if bearing is None:
            return ''
        rounded = round(bearing) % 360
        if self._plane.datum is None:
            return f' on a bearing of {rounded}° from the y axis'
        return f' to the {COMPASS[round(bearing / 45) % 8]} (bearing {rounded}°)'

    def _clock_offsets(self, incident: Incident) -> dict[str, float]:
        """Of the stamps that were off at the time, and by enough to explain the deviation."""
        if incident.kind == 'silent':
            return {}
        names = self._clock_errors if incident.kind == 'inconsistent' else sorted(incident.sensors)
        slack = nanoseconds(self._config.window * self._config.dt) + VERDICT_LAG
        offsets: dict[str, float] = {}
        for name in names:
            for error in self._clock_errors.get(name, []):
                at_the_time = error.first - slack <= incident.start <= error.last + slack
                # A stamp that is off by t makes a reading seem off by t times its rate of change.
                explains = incident.excess <= 1 + 2 * abs(error.lead) * incident.pace
                if at_the_time and explains:
                    offsets.setdefault(name, round(error.lead, 3))
        return offsets


def _bearing(incident: Incident, name: str) -> float | None:
    """Of a sensor's offset, in degrees clockwise from the y axis."""
    if name in incident.at_least:
        return None
    error = incident.offsets[name].error
    return degrees(atan2(error.real, error.imag)) % 360
