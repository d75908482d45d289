"""The report's charts over time."""

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.report.chart import Chart, Limits, runs
from sse_ros.forensics.report.history import HUGE, STANDINGS, History
from sse_ros.forensics.units import units_of

MAX_PANELS = 24
TIME = 'time into the bag, s'


def titled(name: str, unit: str) -> str:
    return f'{name}, {unit}' if unit else name


def limits(secure: Array, *others: Array) -> Limits:
    """All of the estimate, and as much of the others as does not flatten it."""
    known, rest = secure[np.isfinite(secure)], np.concatenate([o.ravel() for o in others])
    rest = rest[abs(rest) < HUGE]
    known = known if known.size else rest if rest.size else np.zeros(1)
    low, high = known.min(), known.max()
    if rest.size:
        room = max(2 * (high - low), 3 * np.median(abs(rest - (low + high) / 2)))
        low, high = max(min(low, rest.min()), low - room), min(max(high, rest.max()), high + room)
    margin = 0.05 * (high - low) + 1e-9 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


class Figures:
    def __init__(self, history: History) -> None:
        self._history, self._config = history, history.config
        starts, ends = (side[:, 0] for side in history.range('time'))
        self._edges = np.append(starts, ends[-1] + self._config.dt)
        self._time, self._standing = (starts + ends) / 2, history.range('standing')[1]

    def _chart(self, title: str, y: Limits, height: float, *, last: bool) -> Chart:
        x = max(self._edges[0], 0), self._edges[-1]
        return Chart(title, x, y, f'height: {height}rem', TIME if last else '')

    def _shade(self, chart: Chart, standing: Array, style: str = '') -> None:
        for rank, name in enumerate(STANDINGS):
            if (spells := runs(standing == rank)) and (rank or not style):
                starts, ends = zip(*((spell.start, spell.stop) for spell in spells), strict=True)
                chart.spans(self._edges[list(starts)], self._edges[list(ends)], f'{name} {style}')

    def _name(self, index: int) -> str:
        sensor = self._config.sensors[index]
        return sensor.name + ' (trusted, so never named)' * sensor.trusted

    def timeline(self) -> list[Chart]:
        charts, count = [], len(self._config.sensors)
        for index in range(count):
            chart = self._chart(self._name(index), (0, 0), 0.8, last=index == count - 1)
            self._shade(chart, self._standing[:, index])
            charts.append(chart)
        return charts

    def states(self) -> list[Chart]:
        config, history, time = self._config, self._history, self._time
        names, units = config.states[:MAX_PANELS], units_of(config).states
        (low, high), plain = history.range('state'), history.range('plain')
        bound, charts = history.range('bound')[1], []
        settled = time > time[0] + min(config.window * config.dt, (time[-1] - time[0]) / 2) - 1e-9
        for index, name in enumerate(names):
            below, above = low[:, index] - bound[:, index], high[:, index] + bound[:, index]
            secure, naive = (
                np.column_stack([a[:, index], b[:, index]]) for a, b in ((low, high), plain)
            )
            title = titled(name, units[index])
            title += ' (not guaranteed)' if (bound[:, index] >= HUGE).all() else ''
            # A vehicle's bound on its place would flatten the track, so it has a chart of its own.
            apart = bool(config.vehicle) and index in history.plane.states
            band = [] if apart else [below[settled], above[settled]]
            y = limits(secure[settled], naive[settled], *band)
            chart = self._chart(title, y, 7, last=name == names[-1])
            if not apart:
                chart.band(time, below, above, 'estimate')
            chart.line(np.repeat(time, 2), naive.ravel(), 'plain')
            chart.line(np.repeat(time, 2), secure.ravel(), 'estimate')
            charts.append(chart)
        if config.vehicle:
            charts.insert(2, self._position_bound(bound[:, history.plane.states].max(axis=1)))
        return charts

    def _position_bound(self, bound: Array) -> Chart:
        top = 1.05 * np.max(bound[bound < HUGE], initial=1)
        chart = self._chart('error bound of x and y, m', (0, top), 5, last=False)
        chart.band(self._time, np.zeros(len(bound)), bound, 'estimate')
        return chart

    def deviations(self) -> list[Chart]:
        ratio = self._history.range('ratio')[1]
        peaks = np.nan_to_num(ratio).max(axis=0)
        worst = self._standing.max(axis=0)
        shown = sorted(np.lexsort([-peaks, -worst])[:MAX_PANELS])
        if self._config.vehicle:  # the sensor that dead reckoning follows never deviates from it
            shown = [i for i in shown if peaks[i] > 1e-6 or worst[i] >= STANDINGS.index('suspect')]
        top, charts = float(np.log10(np.clip(2 * peaks.max(), 12, 1e4))), []
        for index in shown:
            chart = self._chart(self._name(index), (-2, top), 4.5, last=index == shown[-1])
            chart.y_ticks = {e: f'{10.0**e:g}×' for e in range(-2, int(top) + 1, 1 + (top > 3))}
            self._shade(chart, self._standing[:, index], 'faint')
            chart.line(self._edges[[0, -1]], [0, 0], 'limit')
            chart.line(self._time, np.log10(ratio[:, index].clip(0.011, 0.9 * 10**top)), 'reading')
            charts.append(chart)
        return charts
