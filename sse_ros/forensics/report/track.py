"""The report's map: where the robot was, and where the flagged sensors said that it was."""

from cmath import isfinite, phase
from math import degrees

import numpy as np
from markupsafe import Markup

from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident, Offset
from sse_ros.forensics.live.history import History
from sse_ros.outputs.units import amount, units_of
from sse_ros.pages.chart import DOT, LABEL, Chart, Limits, limits, plan_view, round_below

ARROWS = 7


def track(history: History, incidents: dict[int, Incident]) -> Chart | None:
    """`incidents` are those to show, by their numbers."""
    config, plane = history.config, history.plane
    if not plane.states:
        return None
    live, plain = history.places(), history.places('plain')
    path = live if history.smoothed is None else history.smoothed
    claims: list[Array] = []
    peaks: list[Offset] = []
    for incident in incidents.values():
        claims += history.claims(incident).values()
        peaks += incident.offsets.values()
    others = np.concatenate([live, plain, *claims, [peak.reading for peak in peaks]])
    extent = limits(path.real, others.real), limits(path.imag, others.imag)
    names = ['east', 'north'] if plane.datum else [config.states[i] for i in plane.states]
    unit = units_of(config).states[plane.states[0]]
    chart = plan_view(*extent, names, unit, 30)
    x, y = chart.limits
    chart.line(plain.real, plain.imag, 'plain')
    for course in claims:
        chart.line(course.real, course.imag, 'claim')
    for peak in peaks:
        _offset(chart, peak, x[1] - x[0])
    if history.smoothed is None:
        chart.line(live.real, live.imag, 'estimate thick')
    else:
        chart.line(live.real, live.imag, 'estimate')
        chart.line(path.real, path.imag, 'hindsight thick')
    _course(chart, path[np.isfinite(path)], x[1] - x[0])
    for number, incident in incidents.items():
        _ends(chart, number, incident)
    _scale(chart, x, y, unit)
    return chart


def _offset(chart: Chart, offset: Offset, width: float) -> None:
    """Cut short, so that one that leads far off the map keeps its direction."""
    start, length = offset.reading - offset.error, abs(offset.error)
    ends = np.array([start, start + offset.error / length * min(length, 4 * width)])
    chart.line(ends.real, ends.imag, 'offset')


def _ends(chart: Chart, number: int, incident: Incident) -> None:
    begins = incident.first.place if incident.onset_place is None else incident.onset_place
    ends = incident.review.end_place if incident.ceased and incident.review else incident.last.place
    last = 'goes on' if incident.review and not incident.review.has_ended else 'ends'
    for place, style, word, dy in ((ends, 'ends', last, 18), (begins, 'begins', 'begins', -9)):
        if place is not None:
            label = LABEL.format(dy, f'{number} {word}')
            chart.mark(place.real, place.imag, DOT.format(style) + label)


def _course(chart: Chart, path: Array, width: float) -> None:
    """The start, and arrows along the way."""
    if not len(path):
        return
    steps = [path[0]]  # far enough apart that noise does not turn them
    for place in path.tolist():
        if abs(place - steps[-1]) > width / 60:
            steps.append(place)
    for at in range(3, len(steps) - 1, max(len(steps) // ARROWS, 6)):
        way = steps[at + 1] - steps[at - 1]
        if isfinite(way):
            arrow = Markup('<path class="arrow" d="M-5 -5L7 0L-5 5Z" transform="rotate({:.0f})"/>')
            chart.mark(steps[at].real, steps[at].imag, arrow.format(-degrees(phase(way))))
    chart.mark(path[0].real, path[0].imag, DOT.format('start') + LABEL.format(-9, 'start'))


def _scale(chart: Chart, x: Limits, y: Limits, unit: str) -> None:
    length = round_below((x[1] - x[0]) / 4)
    left, level = x[0] + 0.04 * (x[1] - x[0]), y[0] + 0.04 * (y[1] - y[0])
    chart.line([left, left + length], [level, level], 'scale')
    chart.mark(left + length / 2, level, LABEL.format(-6, amount(length, unit)))
