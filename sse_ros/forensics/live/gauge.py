"""How far a flagged sensor was off, and from when to when. Times are nanoseconds into the bag."""

from math import hypot, isfinite, isnan, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.incident import Incident, Offset
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.plane import Plane
from sse_ros.pages.chart import HUGE
from sse_ros.stream.estimate import Estimate

MAX_OFFSET = 1e300  # a longer one would overflow when it is drawn
MAX_BLIND_SHARE = 0.1  # with more blind windows than this, a size is only a lower limit
MAX_POINTS = 256  # of a drift; at this many, every second one is dropped
MIN_POINTS = 6  # fewer fit any line
NEAR_PEAK = 0.9  # of the largest deviation; from there on a drift may level off, or end
MIN_RISE = 6  # over the scatter about the line, for a drift to be steady


class _Window(NamedTuple):
    """One sensor's part of an estimate, by field. Plain lists are quicker at this size."""

    readings: list[list[float]]
    deviations: list[list[float]]
    radii: list[float]
    blind: bool  # whether the other sensors could not tell what it should read


class Gauge:
    """Measures one sensor through one incident, and writes the results into that incident."""

    def __init__(self, incident: Incident, index: int, config: Config, plane: Plane) -> None:
        self._incident, self._index, self._dt = incident, index, config.dt
        self._sensor = config.sensors[index]
        self._axes = [row - self._sensor.columns.start for row in plane.rows.get(index, ())]
        self._windows = self._blind_windows = 0
        self._last_time = 0
        self._last_expected: list[float] = []

    def add(self, estimate: Estimate, time: int, expected: Array) -> _Window:
        """`expected` is the model's."""
        rows = self._sensor.columns
        readings, truths = estimate.samples.Y[:, rows].T.tolist(), expected[:, rows].T.tolist()
        deviations = [
            [reading - truth for reading, truth in zip(*pair)]  # noqa: B905
            for pair in zip(readings, truths, strict=True)
        ]
        filled_in = expected is not estimate.expected
        blind = filled_in and bool(np.isnan(estimate.expected[:, rows]).any())
        window = _Window(readings, deviations, estimate.radius[rows].tolist(), blind)
        self._windows += 1
        if blind:
            self._blind_windows += 1
        self._note_pace([truth[-1] for truth in truths], window.radii, time)
        if not self._is_left_to_hindsight(estimate):
            self._note_sizes(window)
            self._note_offset(window)
        return window

    def finish(self, earliest: int) -> None:
        """Call this after the last window. Nothing is dated to before `earliest`."""
        offsets, name = self._incident.offsets, self._sensor.name
        if self._blind_windows > MAX_BLIND_SHARE * self._windows:
            self._incident.at_least.add(name)
            if name in offsets:
                offsets[name] = offsets[name]._replace(has_bearing=False)

    def _is_left_to_hindsight(self, estimate: Estimate) -> bool:
        """A vehicle's receiver is, unless it was refused from its first fix and so has no track."""
        if estimate.pose is None or not self._axes:
            return False
        return self._index in estimate.pose.onsets or self._index not in estimate.result.attacked

    def _note_sizes(self, window: _Window) -> None:
        incident, sensor = self._incident, self._sensor
        fields = zip(sensor.quantities, window.deviations, window.radii, strict=True)
        for field, deviations, radius in fields:
            known = list(filter(isfinite, deviations))
            if known:
                sizes = incident.sizes.setdefault(sensor.name, {})
                sizes[field] = max(sizes.get(field, 0.0), min(known), max(known), key=abs)
                incident.excess = max(incident.excess, abs(sizes[field]) / (radius or 1))

    def _note_pace(self, expected: list[float], radii: list[float], time: int) -> None:
        elapsed = max(time - self._last_time, 1)
        for now, before, radius in zip(expected, self._last_expected, radii, strict=False):
            pace = abs(now - before) / (radius or 1) * SECOND / elapsed
            self._incident.pace = max(self._incident.pace, pace)
        self._last_time, self._last_expected = time, expected

    def _note_offset(self, window: _Window) -> None:
        offsets, name = self._incident.offsets, self._sensor.name
        largest = abs(offsets[name].error) if name in offsets else 0.0
        deviations = [window.deviations[axis] for axis in self._axes]
        readings = [window.readings[axis] for axis in self._axes]
        for dx, dy, x, y in zip(*deviations, *readings, strict=True):
            distance = hypot(dx, dy)
            if largest < distance < MAX_OFFSET:
                largest = distance
                offsets[name] = Offset(complex(dx, dy), complex(x, y))


class LinearGauge(Gauge):
    """A linear model's verdict trails a fault at both ends, so the samples must date it."""

    def __init__(self, incident: Incident, index: int, config: Config, plane: Plane) -> None:
        super().__init__(incident, index, config, plane)
        self._first_window: Array | None = None  # (T, fields) of deviations, in radii
        # Each has the seconds since it was flagged, and the newest of those deviations.
        self._points: list[list[float]] = []
        self._count, self._each = 0, 1  # of all points, and how many of them give one that is kept

    def add(self, estimate: Estimate, time: int, expected: Array) -> _Window:
        window = super().add(estimate, time, expected)
        self._note_last_faulty_sample(window, time)
        if self._incident.kind == 'attacked' and not window.blind:
            self._follow_drift(window, time)
        return window

    def finish(self, earliest: int) -> None:
        super().finish(earliest)
        lead = self._lead_of_drift()
        if lead is not None:
            self._incident.onset = max(self._incident.start - nanoseconds(lead), earliest)

    def _note_last_faulty_sample(self, window: _Window, time: int) -> None:
        for deviations, radius in zip(window.deviations, window.radii, strict=True):
            least = radius / sqrt(len(deviations))  # a bias of this size fills its bound
            for age, deviation in enumerate(reversed(deviations)):
                if abs(deviation) > least:
                    self._incident.date(ceased=time - age * nanoseconds(self._dt))
                    break

    def _follow_drift(self, window: _Window, time: int) -> None:
        if self._first_window is None:
            with np.errstate(over='ignore'):
                in_radii = np.transpose(window.deviations) / window.radii
            self._first_window = in_radii.clip(-HUGE, HUGE)
        if isnan(window.deviations[0][-1]):
            return
        if self._count % self._each == 0:
            fields = zip(window.deviations, window.radii, strict=True)
            newest = [deviations[-1] / radius for deviations, radius in fields]
            self._points.append([(time - self._incident.start) / SECOND, *newest])
        if len(self._points) == MAX_POINTS:
            self._points, self._each = self._points[::2], 2 * self._each
        self._count += 1

    def _lead_of_drift(self) -> float | None:
        """The line through the deviations meets zero so many seconds before the flag; or None."""
        points = np.array([point for point in self._points if abs(sum(point)) < HUGE])
        if len(points) < MIN_POINTS:
            return None
        sizes = np.linalg.norm(points[:, 1:], axis=1)
        peak = int((sizes >= NEAR_PEAK * sizes.max()).argmax())
        rising = points[: peak + 1]
        if len(rising) < MIN_POINTS:
            return None
        direction = points[peak, 1:] / sizes[peak]
        times, along = rising[:, 0], rising[:, 1:] @ direction
        slope, level = np.polyfit(times, along, 1)
        scatter = np.std(along - level - slope * times)
        if level <= 0 or slope * np.ptp(times) < MIN_RISE * scatter:
            return None
        # A jump that goes on to drift was not there yet in the first window.
        before = self._first_window @ direction
        line = (level - slope * self._dt * np.arange(len(before))[::-1]).clip(0)
        heard = np.isfinite(before)
        if heard.any() and before[heard].mean() < line[heard].mean() / 2 - scatter:
            return None
        return float(level / slope)
