"""The report's figures, as SVG."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.report.history import HUGE, STANDINGS, History

MAX_PANELS = 24
SECURE, PLAIN = '#1f5fbf', '#e08214'
COLOURS = ('#cfe8d5', '#9aa0a6', '#9467bd', '#f5b800', '#c62828')  # of STANDINGS
STYLE: Any = {
    'font.size': 10,
    'axes.spines.top': False,
    'axes.spines.right': False,
    'svg.hashsalt': 'sse',
    'text.parse_math': False,  # a name may have a $ in it
}


def figures(config: Config, history: History) -> dict[str, bytes]:
    """By name: timeline, states, deviations, and track where there is a position."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings('ignore', 'Glyph|constrained_layout')  # odd and long names
        return {name: _svg(figure) for name, figure in _draw(config, history)}


def _draw(config: Config, history: History) -> Iterator[tuple[str, Figure]]:
    time = history.middle('time')[:, 0]
    yield 'timeline', _timeline(config, history)
    yield 'states', _states(config, history, time)
    yield 'deviations', _deviations(config, history, time)
    named = {name: index for index, name in enumerate(config.states)}
    for axes, x, y in ((config.odometry, 'x', 'y'), (named, 'x', 'y'), (named, 'east', 'north')):
        if x in axes and y in axes:
            yield 'track', _track(config, history, [axes[x], axes[y]])
            break


def _svg(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format='svg', dpi=200, metadata={'Date': None, 'Creator': None})
    return file.getvalue()


def _panels(count: int, height: float, time: Array) -> tuple[Figure, Any]:
    """Stacked axes with the same margins in every figure, so that their times line up."""
    total = count * height + 0.9
    figure = Figure(figsize=(11, total))
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    figure.subplots_adjust(0.13, 0.5 / total, 0.99, 1 - 0.4 / total, hspace=0.18)
    axes[-1].set(xlabel='seconds from the start of the bag', xlim=(time[0], time[-1] + 1e-3))
    return figure, axes


def _legend(axis: Any, **options: Any) -> None:
    axis.legend(
        loc='lower right', bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0, **options
    )


def _timeline(config: Config, history: History) -> Figure:
    starts, ends = (side[:, 0] for side in history.range('time'))
    edges = np.append(starts, ends[-1] + config.dt)
    p = len(config.sensors)
    figure, (axis,) = _panels(1, 0.3 * p, edges)
    worst = history.range('standing')[1].T
    palette = ListedColormap(COLOURS)
    rows = np.arange(p + 1)
    axis.pcolormesh(edges, rows, worst, cmap=palette, vmin=-0.5, vmax=4.5, rasterized=True)
    for row, standings in enumerate(worst):  # a line, so that a moment shows in an hour
        onsets = (standings > 0) & (standings != np.append(0, standings[:-1]))
        colours = [COLOURS[int(standing)] for standing in standings[onsets]]
        axis.vlines(starts[onsets], row, row + 1, colors=colours, linewidth=1)
    axis.hlines(rows, edges[0], edges[-1], color='white', linewidth=3)
    axis.set_yticks(rows[:-1] + 0.5, [sensor.name for sensor in config.sensors])
    axis.set_ylim(p, 0)
    _legend(
        axis, handles=[Patch(color=c, label=s) for c, s in zip(COLOURS, STANDINGS, strict=True)]
    )
    return figure


def _limits(secure: Array, *others: Array) -> tuple[float, float]:
    """All of the estimate, and as much of the others as does not flatten it."""
    known = secure[np.isfinite(secure)]
    low, high = (known.min(), known.max()) if known.size else (-1.0, 1.0)
    room = 2 * (high - low) + 1e-9 * abs(high) + 1e-9
    rest = np.concatenate([other.ravel() for other in others])
    rest = rest[abs(rest) < HUGE]
    if rest.size:
        room = max(room, 3 * np.median(abs(rest - (low + high) / 2)))
        low, high = max(min(low, rest.min()), low - room), min(max(high, rest.max()), high + room)
    margin = 0.05 * (high - low) + 1e-9 * abs(high) + 1e-9
    return low - margin, high + margin


def _states(config: Config, history: History, time: Array) -> Figure:
    names = config.states[:MAX_PANELS]
    figure, axes = _panels(len(names), 1.7, time)
    (low, high), plain = history.range('state'), history.range('plain')
    bound = history.range('bound')[1]
    settled = time > time[0] + min(config.window * config.dt, (time[-1] - time[0]) / 2) - 1e-9
    for index, (axis, name) in enumerate(zip(axes, names, strict=True)):
        below, above = low[:, index] - bound[:, index], high[:, index] + bound[:, index]
        secure, naive = (
            np.column_stack([a[:, index], b[:, index]]) for a, b in ((low, high), plain)
        )
        limits = _limits(secure[settled], naive[settled], below[settled], above[settled])
        reach = limits[0] - np.ptp(limits), limits[1] + np.ptp(limits)
        band = below.clip(*reach), above.clip(*reach)
        axis.fill_between(time, *band, color=SECURE, alpha=0.18, linewidth=0, label='error bound')
        twice = np.repeat(time, 2)
        axis.plot(twice, naive.ravel().clip(*reach), PLAIN, lw=1, label='plain fit to all sensors')
        axis.plot(twice, secure.ravel().clip(*reach), SECURE, lw=1.2, label='secure estimate')
        loose = '\n(not guaranteed)' if (bound[:, index] >= HUGE).all() else ''
        axis.set(ylabel=name + loose, ylim=limits)
    _legend(axes[0])
    return figure


def _deviations(config: Config, history: History, time: Array) -> Figure:
    ratio = history.range('ratio')[1]
    peaks = np.nan_to_num(ratio).max(axis=0)
    shown = sorted(np.argsort(-peaks, kind='stable')[:MAX_PANELS])
    figure, axes = _panels(len(shown), 0.95, time)
    top = min(max(1.5 * peaks.max(), 10), 1e4)
    for axis, index in zip(axes, shown, strict=True):
        axis.plot(
            time,
            ratio[:, index].clip(0.011, 0.9 * top),
            '#333333',
            lw=0.8,
            label='deviation / bound',
        )
        axis.axhline(1, color=COLOURS[-1], linewidth=0.9, linestyle='--', label='the bound')
        axis.set(yscale='log', ylim=(0.01, top))
        axis.yaxis.set_major_formatter('{x:g}')
        axis.minorticks_off()
        axis.set_ylabel(config.sensors[index].name, rotation=0, ha='right', va='center')
    _legend(axes[0])
    return figure


def _track(config: Config, history: History, states: list[int]) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout='constrained')
    axis = figure.subplots()
    secure, plain = history.middle('state')[:, states], history.middle('plain')[:, states]
    (left, right), (bottom, top) = (_limits(secure[:, i], plain[:, i]) for i in range(2))
    plain[(plain < [left, bottom]).any(axis=1) | (plain > [right, top]).any(axis=1)] = np.nan
    axis.plot(*plain.T, PLAIN, linewidth=1, label='plain fit to all sensors')
    axis.plot(*secure.T, SECURE, linewidth=1.6, label='secure estimate')
    axis.set(xlabel=config.states[states[0]], ylabel=config.states[states[1]])
    axis.set_aspect('equal', adjustable='datalim')
    _legend(axis)
    return figure
