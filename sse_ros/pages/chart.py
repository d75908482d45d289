"""A chart as inline SVG that fits any width.

Curves stretch with the page. Text, dots and strokes are placed in percent and keep their size, so
one drawing serves a phone and a desktop. Colours are the classes of base.html.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from math import ceil, floor, log10

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from sse_ros.core.arrays import Array

GRID = 2000  # steps across a chart, to which its curves are rounded
HUGE = 1e30  # squares and plots overflow well before doubles do
LABEL = Markup('<text class="label" y="{}">{}</text>')
DOT = Markup('<circle class="dot {}" r="5"/>')

Limits = tuple[float, float]


class Chart:
    """Draw on it, and put it in a template as it is. `size` is CSS, such as `height: 6rem`."""

    def __init__(self, title: str, x: Limits, y: Limits, size: str, x_title: str = '') -> None:
        self.title, self.x_title, self._size = title, x_title, size
        self.limits = [(low, high if high != low else low + 1) for low, high in (x, y)]
        (self.x_ticks, x_from), (self.y_ticks, y_from) = ticks(*x), ticks(*y)
        self.title += y_from
        self.x_title += x_from
        self._curves: list[str] = []
        self._marks: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """A NaN breaks it."""
        self._path(''.join(f'M{run}h0' for run in self._runs(x, y)), f'line {style}')

    def band(self, x: Array, low: Array, high: Array, style: str) -> None:
        for run in runs(~np.isnan(low + high)):
            around = np.append(x[run], x[run][::-1]), np.append(low[run], high[run][::-1])
            self._path(f'M{next(self._runs(*around))}Z', f'area {style}')

    def spans(self, starts: ArrayLike, ends: ArrayLike, style: str) -> None:
        """From top to bottom. Its stroke shows a moment in an hour."""
        left, right = (self._grid(x, 0).astype(int).tolist() for x in (starts, ends))
        boxes = (f'M{a} -9H{b}V{GRID + 9}H{a}Z' for a, b in zip(left, right, strict=True))
        self._path(''.join(boxes), f'span {style}')

    def mark(self, x: float, y: float, shape: Markup) -> None:
        """SVG whose units are pixels from that point. It is left out if that is off the chart."""
        across, down = self._percent(x, 0), self._percent(y, 1)
        if 0 <= across <= 100 and 0 <= down <= 100:
            self._marks.append(f'<svg x="{across:.2f}%" y="{down:.2f}%">{shape}</svg>')

    def __html__(self) -> str:
        grid = Markup()
        for value, text in self.x_ticks.items():
            at = self._percent(value, 0)
            grid += Markup('<line x1="{0:.2f}%" x2="{0:.2f}%" y2="100%"/>').format(at)
            if self.x_title:
                grid += Markup('<text x="{:.2f}%" y="100%" dy="15">{}</text>').format(at, text)
        for value, text in self.y_ticks.items():
            grid += Markup(
                '<line y1="{0:.2f}%" y2="{0:.2f}%" x2="100%"/>'
                '<text class="y" x="-5" y="{0:.2f}%" dy="4">{1}</text>'
            ).format(self._percent(value, 1), text)
        return Markup(
            '<figure class="chart"><figcaption>{title}</figcaption>'
            '<svg role="img" aria-label="{title}" style="{size}"><g class="grid">{grid}</g>'
            '<svg class="curves" viewBox="0 0 {n} {n}" preserveAspectRatio="none">{curves}</svg>'
            '{marks}</svg>{below}</figure>'
        ).format(
            title=self.title,
            size=self._size,
            grid=grid,
            n=GRID,
            curves=Markup(''.join(self._curves)),
            marks=Markup(''.join(self._marks)),
            below=Markup('<p>{}</p>').format(self.x_title) if self.x_title else '',
        )

    def _path(self, steps: str, style: str) -> None:
        if steps:
            self._curves.append(Markup('<path class="{}" d="{}"/>').format(style, Markup(steps)))

    def _percent(self, value: float, axis: int) -> float:
        low, high = self.limits[axis][:: -1 if axis else 1]
        return 100 * (value - low) / (high - low)

    def _grid(self, values: ArrayLike, axis: int) -> Array:
        percent = self._percent(np.asarray(values, float), axis)  # type: ignore[arg-type]
        return np.round(np.clip(percent * GRID / 100, -10 * GRID, 11 * GRID))

    def _runs(self, x: ArrayLike, y: ArrayLike) -> Iterator[str]:
        points = np.column_stack([self._grid(x, 0), self._grid(y, 1)])
        for run in runs(~np.isnan(points).any(axis=1)):
            own = points[run].astype(int)
            own = own[np.append(True, np.diff(own, axis=0).any(axis=1))]
            yield ' '.join(map(str, own.ravel().tolist()))


def plan_view(x: Limits, y: Limits, names: Sequence[str], unit: str, height: float) -> Chart:
    """An empty map with one scale on both axes, at most so many rem high."""
    width, depth = 1.15 * (x[1] - x[0]), 1.2 * (y[1] - y[0])  # with room for labels
    width, depth = max(width, depth), max(depth, width / 1.7)  # between square and wide
    x, y, shape = around(x, width), around(y, depth), width / depth
    size = f'aspect-ratio: {shape:.4f}; max-width: {height * shape:.1f}rem'
    return Chart(titled(names[1], unit), x, y, size, titled(names[0], unit))


def around(values: Collection[float], span: float) -> Limits:
    """Limits so far apart, with these values in the middle."""
    middle = (min(values) + max(values)) / 2
    return middle - span / 2, middle + span / 2


def titled(name: str, unit: str) -> str:
    return f'{name}, {unit}' if unit else name


def limits(secure: Array, *others: Array) -> Limits:
    """All of the estimate, and as much of the others as does not flatten it."""
    known, rest = secure[np.isfinite(secure)], np.concatenate([o.ravel() for o in others])
    rest = rest[abs(rest) < HUGE]
    if not known.size:
        known = rest if rest.size else np.zeros(1)
    low, high = known.min(), known.max()
    if rest.size:
        room = max(2 * (high - low), 3 * np.median(abs(rest - (low + high) / 2)))
        low, high = max(min(low, rest.min()), low - room), min(max(high, rest.max()), high + room)
    margin = 0.05 * (high - low) + 1e-9 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


def runs(mask: ArrayLike) -> list[slice]:
    """Each stretch that is true."""
    edges = np.flatnonzero(np.diff(np.asarray(mask, int), prepend=0, append=0)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def round_below(size: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** floor(log10(size))
    return power * max(step for step in (1, 2, 5) if step * power <= size * 1.000001)


def ticks(low: float, high: float) -> tuple[Mapping[float, str], str]:
    """Round values with short labels, and words for what those are counted from, if not zero."""
    if not high > low:
        return {}, ''
    step = round_below((high - low) / 2.6)
    counts = range(ceil(low / step), floor(high / step) + 1)
    base = counts[0] if counts and abs(counts[0]) > 1000 else 0
    labels = {count * step: f'{(count - base) * step:g}' for count in counts}
    return labels, f', from {base * step:.12g}' if base else ''
