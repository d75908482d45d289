"""Where and when the GNSS incidents were."""

from collections.abc import Iterable
from math import ceil, cos, floor, radians

from markupsafe import Markup

from sse_ros.fleet.places import Survey, centre
from sse_ros.fleet.rows import Event, utc
from sse_ros.pages.chart import Chart, Limits, around, round_below

DOT = Markup('<circle class="event {}" r="4"/>')
CROSS = Markup('<path class="event {}" d="M-4 -4L4 4M-4 4L4 -4"/>')
RING = Markup('<circle class="ring" r="12"/><text class="label" y="-17">{}: {} bags</text>')
SHAPE = 1.4  # the map's width over its height
LEAST_HEIGHT = 0.02  # degrees, about 2 km
LEAST_SPAN = 150  # s, so that two whole minutes are marked
MAX_TICKS = 4  # dates that fit across a phone
SPOTS = 120  # across a chart; incidents on one spot share a mark, which keeps the page small
DAY = 86400
STEPS = [60 * n for n in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)]  # s between ticks


def charts(survey: Survey) -> list[Chart]:
    """Each is left out if no incident has what it needs: a position, or a date."""
    return [chart for chart in (_where(survey), _when(survey)) if chart]


def _where(survey: Survey) -> Chart | None:
    shared = [event for place in survey.places for event in place.events]
    events = shared + survey.elsewhere
    if not events:
        return None
    latitude, middle = centre(events)

    def spot(latitude: float | None, longitude: float | None) -> tuple[float, float]:
        """The map is cut opposite its middle, not at 180°."""
        return ((longitude or 0) - middle + 180) % 360 - 180 + middle, latitude or 0

    xs, ys = zip(*(spot(event.latitude, event.longitude) for event in events), strict=True)
    wide = SHAPE / max(cos(radians(latitude)), 0.05)  # degrees across for each one up
    height = 1.3 * max(max(ys) - min(ys), (max(xs) - min(xs)) / wide, LEAST_HEIGHT)
    x, y = around(xs, height * wide), around(ys, height)
    chart = Chart('', x, y, f'aspect-ratio: {SHAPE}')
    # Its own ticks and titles would count from an origin; a map's degrees are written in full.
    chart.title, chart.x_title = 'Where they began', 'longitude and latitude'
    across, up = (_multiples(axis, round_below((axis[1] - axis[0]) / 2)) for axis in (x, y))
    chart.x_ticks = {at: f'{round((at + 180) % 360 - 180, 6):g}°' for at in across}
    chart.y_ticks = {at: f'{round(at, 6):g}°' for at in up if abs(at) <= 90}
    for own, style in ((survey.elsewhere, 'lone'), (shared, 'shared')):
        _scatter(chart, x, y, ((*spot(e.latitude, e.longitude), e) for e in own), style)
    for number, place in enumerate(survey.places, 1):
        chart.mark(*spot(place.latitude, place.longitude), RING.format(number, len(place.bags)))
    return chart


def _lanes(survey: Survey) -> list[tuple[str, list[tuple[float, Event]], str]]:
    """Each has a name, the events that have a date, and a style."""
    groups = [(f'place {n}', place.events, 'shared') for n, place in enumerate(survey.places, 1)]
    groups += [('elsewhere' if groups else 'all places', survey.elsewhere, 'lone')]
    groups += [('no position', survey.unplaced, 'lone')]
    lanes = []
    for name, events, style in groups:
        dated = [(event.start, event) for event in events if event.start is not None]
        if dated:
            lanes.append((name, dated, style))
    return lanes


def _when(survey: Survey) -> Chart | None:
    lanes = _lanes(survey)
    if not lanes:
        return None
    times = [time for _, dated, _ in lanes for time, _ in dated]
    span = max(1.1 * (max(times) - min(times)), LEAST_SPAN)
    x, y = around(times, span), (0.5 - len(lanes), 0.5)
    chart = Chart('When they began', x, y, f'height: {2.2 * len(lanes):.1f}rem')
    whole_days = DAY * ceil(span / MAX_TICKS / DAY)
    step = next((step for step in STEPS if span < MAX_TICKS * step), whole_days)
    layout = '%Y-%m-%d' if step >= DAY else '%m-%d %H:%M'
    chart.x_ticks = {at: utc(at, layout) for at in _multiples(x, step)}
    chart.x_title = f'UTC, from {utc(min(times), "%Y-%m-%d")}'
    chart.y_ticks = {-level: name for level, (name, _, _) in enumerate(lanes)}
    for level, (_, dated, style) in enumerate(lanes):
        _scatter(chart, x, y, ((time, -level, event) for time, event in dated), style)
    return chart


def _scatter(
    chart: Chart, x: Limits, y: Limits, points: Iterable[tuple[float, float, Event]], style: str
) -> None:
    width, height = (x[1] - x[0]) / SPOTS, (y[1] - y[0]) / SPOTS
    drawn = set()
    for across, up, event in points:
        shape = CROSS if event.kind == 'silent' else DOT
        spot = across // width, up // height, shape
        if spot not in drawn:
            drawn.add(spot)
            chart.mark(across, up, shape.format(style))


def _multiples(limits: Limits, step: float) -> list[float]:
    return [n * step for n in range(ceil(limits[0] / step), floor(limits[1] / step) + 1)]
