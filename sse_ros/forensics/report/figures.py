"""The report's charts over time."""

from collections.abc import Sequence

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident
from sse_ros.forensics.live.history import History
from sse_ros.forensics.live.models import STANDINGS, SUSPECT
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.units import units_of
from sse_ros.pages.chart import HUGE, Chart, Limits, limits, runs, titled

MAX_PANELS = 24
NO_DEVIATION = 1e-6  # of a threshold; anything less is rounding
TIME = 'time into the bag, s'


class Figures:
    def __init__(self, history: History) -> None:
        self._history, self._config = history, history.config
        starts, ends = (side[:, 0] for side in history.range('time'))
        self._edges = np.append(starts, ends[-1] + self._config.dt)
        self._time, self._standing = (starts + ends) / 2, history.range('standing')[1]

    def _chart(self, title: str, y: Limits, height: float, *, last: bool) -> Chart:
        x = max(self._edges[0], 0), self._edges[-1]
        return Chart(title, x, y, f'height: {height}rem', TIME if last else '')

    def _shade(self, chart: Chart, standing: Array, names: Sequence[str], style: str = '') -> None:
        """The spans with one of these standings."""
        for name in names:
            spans = runs(standing == STANDINGS.index(name))
            starts, ends = [span.start for span in spans], [span.stop for span in spans]
            chart.spans(self._edges[starts], self._edges[ends], f'{name} {style}')

    def _name(self, index: int) -> str:
        sensor = self._config.sensors[index]
        return f'{sensor.name} (assumed healthy; not checked)' if sensor.trusted else sensor.name

    def timeline(self, incidents: list[Incident]) -> list[Chart]:
        charts = []
        for index in range(len(self._config.sensors)):
            chart = self._chart(self._name(index), (0, 0), 0.8, last=False)
            self._shade(chart, self._standing[:, index], STANDINGS)
            charts += [chart, *self._faults_in_hindsight(index, incidents)]
        charts[-1].x_title = self._chart('', (0, 0), 0, last=True).x_title
        return charts

    def _faults_in_hindsight(self, sensor: int, incidents: list[Incident]) -> list[Chart]:
        """A strip of its own, for a receiver that has any."""
        name = self._config.sensors[sensor].name
        dated = [one for one in incidents if one.result in ('confirmed', 'found')]
        spans = [one.span for one in dated if name in one.sensors]
        if not spans or sensor not in self._history.plane.rows:
            return []
        chart = self._chart(f'{name}: faults in hindsight', (0, 0), 0.8, last=False)
        starts, ends = np.transpose(spans) / SECOND
        chart.spans(starts, ends, 'attacked')
        return [chart]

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
            apart = config.vehicle and index in history.plane.states
            band = [] if apart else [below[settled], above[settled]]
            y = limits(secure[settled], naive[settled], *band)
            chart = self._chart(title, y, 7, last=name == names[-1])
            if not apart:
                chart.band(time, below, above, 'estimate')
            chart.line(np.repeat(time, 2), naive.ravel(), 'plain')
            chart.line(np.repeat(time, 2), secure.ravel(), 'estimate')
            charts.append(chart)
        if config.vehicle:  # its bound would flatten the charts of x and y, so it has its own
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
            shown = [i for i in shown if peaks[i] > NO_DEVIATION or worst[i] >= SUSPECT]
        top, charts = float(np.log10(np.clip(2 * peaks.max(), 12, 1e4))), []
        for index in shown:
            chart = self._chart(self._name(index), (-2, top), 4.5, last=index == shown[-1])
            powers = range(-2, int(top) + 1, 2 if top > 3 else 1)
            chart.y_ticks = {power: f'{10.0**power:g}×' for power in powers}
            self._shade(chart, self._standing[:, index], STANDINGS[1:], 'faint')
            chart.line(self._edges[[0, -1]], [0, 0], 'limit')
            chart.line(self._time, np.log10(ratio[:, index].clip(0.011, 0.9 * 10**top)), 'reading')
            charts.append(chart)
        return charts
