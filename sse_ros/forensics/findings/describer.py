"""An incident as JSON and as a sentence. Times are nanoseconds into the bag."""

from collections.abc import Iterator
from math import atan2, degrees
from typing import Any, NamedTuple

from sse_ros.forensics.incident import Incident, Offset
from sse_ros.forensics.live.incident_log import VERDICT_LAG
from sse_ros.forensics.live.models import ReplayModel
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.units import amount, units_of
from sse_ros.outputs.wording import listed, share_in_words, span_in_words
from sse_ros.playback.message_warnings import clock_errors, with_lost_messages
from sse_ros.playback.playback import Playback
from sse_ros.stream.estimator import Estimator

PHRASES = {  # by kind: what a headline says, and what a sentence adds to that
    'attacked': ('{} disagreed with the rest', ''),
    'ambiguous': ('{} disagreed', ', and the data cannot tell which is faulty'),
    'warned': ('{} warned of spoofing', ', so its fixes were not used, and could not be checked'),
    'silent': ('{} gave no data', ''),
    'inconsistent': (
        'nothing explained the data',
        ': too many sensors were attacked or faulty, or the model is wrong',
    ),
}
UNCONFIRMED = (
    'the replay seems to begin inside a fault, or too shortly before one, so its onset, size and '
    'place are not known'
)
REVERSIBLE = (
    'this can also be read the other way round: the fixes jumped and never came back, so the '
    'later ones may be true, if the earlier ones were false or the vehicle was moved'
)
COMPASS = ('north', 'north-east', 'east', 'south-east', 'south', 'south-west', 'west', 'north-west')
MIN_STEADY_SHARE = 0.8  # an incident that shows for less of its span is "on and off"
MAX_NAMED = 3  # sensors, where there is little room


class _Size(NamedTuple):
    """How far one sensor was off, in one field or in position."""

    ranks_first: bool  # metres cannot be set against radians, so a position comes first
    magnitude: float
    sensor: str
    amount: str  # such as `by up to 3 m`
    direction: str  # or the field


class Describer:
    """Make it once the whole bag has been replayed. Verdicts before `first` were a warm-up."""

    def __init__(
        self, model: ReplayModel, estimator: Estimator, playback: Playback, first: int
    ) -> None:
        config, plane = model.config, model.plane
        self._model, self._config, self._plane = model, config, plane
        self._timeline, self._first = playback.timeline, first
        self._topics = {source.name: topic for source, topic in playback.topics.items()}
        self._clock_errors = clock_errors(estimator)
        self._with_lost_messages = with_lost_messages(estimator)
        rows = [(sensor.name, field) for sensor in config.sensors for field in sensor.quantities]
        units = units_of(config)
        self._units = dict(zip(rows, units.rows, strict=True))
        self._length_unit = units.states[plane.states[0]] if plane.states else ''
        self._position_rows = {rows[row] for pair in plane.rows.values() for row in pair}

    def as_json(self, incident: Incident) -> dict[str, Any]:
        sizes = incident.sizes
        return {
            'kind': incident.kind,
            'sensors': sorted(incident.sensors),
            'topics': sorted({self._topics[name] for name in incident.sensors}),
            'start': incident.first.stamp / SECOND,
            'end': incident.last.stamp / SECOND,
            **self._time('start', incident.start),
            **self._time('end', incident.end),
            **self._time('onset', incident.onset),
            **self._coordinates('', incident.first.place),
            **self._coordinates('end_', incident.last.place),
            **self._coordinates('onset_', incident.onset_place),
            'size': max((abs(x) for own in sizes.values() for x in own.values()), default=None),
            'sizes': sizes,
            'units': {s: {f: self._units[s, f] for f in own} for s, own in sizes.items()},
            'offsets': {
                name: {'distance': abs(offset.error), 'bearing': _bearing(offset)}
                | ({'margin': offset.margin} if offset.margin else {})
                for name, offset in incident.offsets.items()
            },
            'at_least': sorted(incident.at_least),
            'warned': sorted(incident.warned),
            'clock_offsets': self._clock_offsets(incident),
            'hindsight': self._review(incident),
            'gravity': incident.gravity,
            'summary': self.sentence(incident),
        }

    def in_brief(self, incident: Incident) -> str:
        """With no capital and no full stop."""
        if incident.result == 'unconfirmed':
            return 'the replay seems to begin inside a fault'
        if incident.result == 'withdrawn':
            return 'the node would have raised an alarm, which hindsight withdraws'
        count, review, (start, end) = len(incident.sensors), incident.review, incident.span
        when = amount(max(round((end - start) / SECOND, 1), 0.1), 's')
        if review and not review.has_ended:
            when = f'at least {when}'
        elif _is_unsteady(incident) and not review:
            when += ', on and off'
        names = listed(incident.sensors) if count <= MAX_NAMED else f'{count} sensors'
        words = f'for {when}, {_phrases(incident)[0].format(names)}'
        size = max(self._sizes(incident), default=None)
        return f'{words} {size.amount}' if size else words

    def sentence(self, incident: Incident) -> str:
        """Likewise."""
        what = ''.join(_phrases(incident)).format(listed(incident.sensors))
        words = f'{self._when(incident)}, {what}'
        size = max(self._sizes(incident), default=None)
        if size:
            words += '; the furthest was off ' if incident.kind == 'ambiguous' else ', '
            words += size.amount + size.direction
        if incident.kind == 'silent':
            return '; '.join([words, *self._causes_of_silence(incident)])
        return '; '.join([words, *self._remarks(incident), *self._in_hindsight(incident)])

    def deviations(self, incident: Incident) -> list[str]:
        """Each of its sizes in words."""
        return [f'{s.sensor}: off {s.amount}{s.direction}' for s in self._sizes(incident)]

    def span_utc(self, incident: Incident) -> list[str | None]:
        """The two times in its sentence."""
        return [self._timeline.utc(time) for time in incident.span]

    def _review(self, incident: Incident) -> dict[str, Any] | None:
        review = incident.review
        if review is None:
            return None
        return {
            'result': review.result,
            **self._time('end', incident.ceased),
            'has_ended': review.has_ended,
            'reversible': review.is_reversible,
            **self._time('accepted', review.accepted),
        }

    def _time(self, name: str, time: int | None) -> dict[str, Any]:
        seconds, utc = (None, None) if time is None else (time / SECOND, self._timeline.utc(time))
        return {f'{name}_in_bag': seconds, f'{name}_utc': utc}

    def _coordinates(self, prefix: str, place: complex | None) -> dict[str, float | None]:
        latitude, longitude = self._plane.degrees(place) or (None, None)
        return {f'{prefix}latitude': latitude, f'{prefix}longitude': longitude}

    def _when(self, incident: Incident) -> str:
        words = span_in_words(*incident.span)
        if _is_unsteady(incident) and not incident.review:
            share = share_in_words(incident.shown / (incident.end - incident.start))
            return f'{words}, on and off ({share} of that time)'
        return words

    def _causes_of_silence(self, incident: Incident) -> Iterator[str]:
        if incident.sensors <= self._with_lost_messages:
            yield 'messages came that could not be used, as the warnings say'
        elif len(incident.sensors) >= max(len(self._config.sensors), 2):
            yield 'the recording may have paused, or its clock stepped forward'

    def _remarks(self, incident: Incident) -> Iterator[str]:
        if incident.warned and _phrases(incident) is not PHRASES['warned']:
            yield f'{listed(incident.warned)} also warned of spoofing'
        offsets = self._clock_offsets(incident)
        if offsets:
            yield 'this may be a clock fault, as the stamps of ' + listed(
                f'{name} were {abs(lead):.2f} s {"ahead of" if lead > 0 else "behind"} the others'
                for name, lead in offsets.items()
            )
        elif not incident.review:
            if self._model.began_earlier(incident):
                yield f'it began at about {incident.since / SECOND:.1f} s'
            if incident.until < incident.end - SECOND:
                yield f'it had stopped by about {incident.until / SECOND:.1f} s'

    def _in_hindsight(self, incident: Incident) -> Iterator[str]:
        review = incident.review
        if review is None:
            return
        alarm = span_in_words(incident.start, incident.end)
        alarm += ', on and off' if _is_unsteady(incident) else ''
        if review.result == 'unconfirmed':
            yield UNCONFIRMED
        elif review.result == 'withdrawn':
            yield 'hindsight withdraws this live alarm, as the fixes fit the rest of the drive'
        elif review.result == 'found':
            yield 'only hindsight finds this, and the node would have raised no alarm'
        elif self._model.began_earlier(incident) and incident.start > self._first + SECOND:
            yield f'a running node would have raised the alarm only {alarm}'
        elif abs(incident.end - incident.until) > VERDICT_LAG:
            yield f'a running node would have raised the alarm {alarm}'
        if review.accepted is not None:
            yield f'the fixes are followed with their offset from {review.accepted / SECOND:.1f} s'
        if review.is_reversible:
            yield REVERSIBLE
        elif not review.has_ended and review.result != 'unconfirmed':
            yield 'it was not seen to end'

    def _sizes(self, incident: Incident) -> Iterator[_Size]:
        for name, by_field in incident.sizes.items():
            by = 'by at least' if name in incident.at_least else 'by up to'
            offset = incident.offsets.get(name)
            if offset:
                distance, direction = abs(offset.error), self._direction(_bearing(offset))
                words = f'{by} {amount(distance, self._length_unit)}'
                if offset.margin:
                    words += f' (give or take {amount(offset.margin, self._length_unit)})'
                ranks_first = distance >= max(map(abs, by_field.values()))
                yield _Size(ranks_first, distance, name, words, direction)
            for field, size in by_field.items():
                if not (offset and (name, field) in self._position_rows):
                    words = f'{by} {amount(abs(size), self._units[name, field])}'
                    yield _Size(False, abs(size), name, words, f' in {field}')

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


def _phrases(incident: Incident) -> tuple[str, str]:
    is_only_warning = incident.kind == 'ambiguous' and incident.sensors <= incident.warned
    return PHRASES['warned' if is_only_warning else incident.kind]


def _is_unsteady(incident: Incident) -> bool:
    return incident.shown < MIN_STEADY_SHARE * (incident.end - incident.start)


def _bearing(offset: Offset) -> float | None:
    """In degrees clockwise from the y axis."""
    error = offset.error
    return degrees(atan2(error.real, error.imag)) % 360 if offset.has_bearing else None
