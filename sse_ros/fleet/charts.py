"""Where and when the GNSS incidents were, as SVG that is narrow enough for a phone."""

import io
from collections.abc import Sequence
from math import cos, radians
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from sse_ros.fleet.places import Survey, centre
from sse_ros.fleet.rows import Event

STYLE: Any = {'axes.spines.top': False, 'axes.spines.right': False, 'svg.hashsalt': 'sse'}
SHARED, LONE = '#c62828', '#5f6368'
SIZE = 5.0, 3.8  # inches
DAY = 86400.0  # Matplotlib's dates are days since 1970


def charts(survey: Survey) -> dict[str, bytes]:
    """By name: when, and where if any incident has a position."""
    drawn = {}
    with mpl.rc_context(STYLE):
        for name, draw in (('where', _where), ('when', _when)):
            if name == 'when' or survey.places or survey.elsewhere:
                figure, file = Figure(figsize=SIZE, layout='constrained'), io.BytesIO()
                draw(figure.subplots(), survey)
                figure.savefig(file, format='svg', dpi=200, metadata={'Date': None})
                drawn[name] = file.getvalue()
    return drawn


def _mark(axis: Any, events: Sequence[Event], x: Any, y: Any, colour: str) -> None:
    silent = np.array([event.kind == 'silent' for event in events], dtype=bool)
    for which, marker in ((~silent, 'o'), (silent, 'x')):
        points = np.asarray(x)[which], np.asarray(y)[which]
        axis.plot(*points, marker, color=colour, alpha=0.6, ms=6, rasterized=len(events) > 500)


def _where(axis: Any, survey: Survey) -> None:
    shared = [event for place in survey.places for event in place.events]
    latitude, middle = centre(shared + survey.elsewhere)

    def east(longitude: Any) -> Any:
        """The map is cut opposite its middle, not at 180°."""
        return (np.asarray(longitude, dtype=float) - middle + 180) % 360 - 180 + middle

    for events, colour in ((survey.elsewhere, LONE), (shared, SHARED)):
        x, y = east([e.longitude for e in events]), [e.latitude for e in events]
        _mark(axis, events, x, y, colour)
    for number, place in enumerate(survey.places, 1):
        spot = float(east(place.longitude)), place.latitude
        axis.plot(*spot, 'o', ms=22, mfc='none', mec=SHARED, mew=1.5)
        text = f'{number}: {len(place.bags)} bags'
        above: dict[str, Any] = {'xytext': (0, 14), 'textcoords': 'offset points', 'ha': 'center'}
        axis.annotate(text, spot, color=SHARED, weight='bold', **above)
    axis.update_datalim([(middle - 0.005, latitude - 0.005), (middle + 0.005, latitude + 0.005)])
    axis.margins(0.18)
    axis.set_aspect(1 / max(cos(radians(latitude)), 0.05), adjustable='datalim')
    axis.locator_params(nbins=4)
    axis.xaxis.set_major_formatter(lambda x, _: f'{(x + 180) % 360 - 180:.6g}°')
    axis.yaxis.set_major_formatter(lambda y, _: f'{y:.6g}°')
    axis.set(xlabel='longitude', ylabel='latitude')
    axis.grid(alpha=0.3)


def _when(axis: Any, survey: Survey) -> None:
    lanes = [(f'place {n}', place.events, SHARED) for n, place in enumerate(survey.places, 1)]
    lanes += [('elsewhere' if lanes else 'all places', survey.elsewhere, LONE)]
    lanes += [('no position', survey.unplaced, LONE)]
    lanes = [lane for lane in lanes if lane[1]]
    for level, (_, events, colour) in enumerate(lanes):
        _mark(axis, events, [event.start / DAY for event in events], [level] * len(events), colour)
    times = [event.start for _, events, _ in lanes for event in events]
    margin = max(0.05 * (max(times) - min(times)), 60)
    axis.set_xlim((min(times) - margin) / DAY, (max(times) + margin) / DAY)
    axis.set_ylim(len(lanes) - 0.5, -0.5)
    axis.set_yticks(range(len(lanes)), [name for name, _, _ in lanes])
    axis.xaxis.set_major_locator(ticks := AutoDateLocator('UTC', minticks=3, maxticks=7))
    axis.xaxis.set_major_formatter(ConciseDateFormatter(ticks, 'UTC'))
    axis.set_xlabel('start, UTC')
    axis.grid(alpha=0.3)
