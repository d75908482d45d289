"""How far a flagged sensor was off, and from when to when. Times are nanoseconds into the bag."""

from abc import ABC, abstractmethod
from math import hypot, isfinite, isnan, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.forensics.drift import HUGE, Drift
from sse_ros.forensics.incidents import Incident, Offset
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.outputs.plane import Plane
from sse_ros.stream.estimate import Estimate

MAX_OFFSET = 1e300  # a longer one would overflow when it is drawn
MAX_BLIND_SHARE = 0.1  # with more blind windows than this, a size is only a lower limit


class _Window(NamedTuple):
    """One sensor's part of an estimate, by field. Plain lists are quicker at this size."""

    readings: list[list[float]]
    deviations: list[list[float]]
    radii: list[float]
    blind: bool  # whether the other sensors could not tell what it should read


class Gauge(ABC):
    """Measures one sensor through one incident, and writes the results into that incident."""

    def __init__(self, incident: Incident, index: int, config: Config, plane: Plane) -> None:
        self._incident, self._index, self._dt = incident, index, config.dt
        self._sensor = config.sensors[index]
        self._axes = [row - self._sensor.columns.start for row in plane.rows.get(index, ())]
        self._windows = self._blind_windows = 0
        self._last_time = 0
        self._last_expected: list[float] = []

    def add(self, estimate: Estimate, time: int, expected: Array, leg_start: int) -> None:
        """`expected` is the model's, and nothing is dated to before `leg_start`."""
        rows = self._sensor.columns
        readings = estimate.samples.Y[:, rows].T.tolist()
        truths = expected[:, rows].T.tolist()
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
        self._note_sizes(window)
        self._note_pace([truth[-1] for truth in truths], window.radii, time)
        if self._axes:
            self._note_offset(window)
        self._date(window, estimate, time, leg_start)

    def finish(self, replay_start: int) -> None:
        """Call this after the last window."""
        if self._blind_windows > MAX_BLIND_SHARE * self._windows:
            self._incident.at_least.add(self._sensor.name)

    @abstractmethod
    def _date(self, window: _Window, estimate: Estimate, time: int, leg_start: int) -> None:
        """Note when the fault began or ceased, as far as the model tells."""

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


class VehicleGauge(Gauge):
    """A vehicle's detector gives the onset itself."""

    def _date(self, window: _Window, estimate: Estimate, time: int, leg_start: int) -> None:
        onsets = estimate.pose.onsets if estimate.pose else {}
        if self._incident.onset is None and self._index in onsets:
            age = estimate.stamp - onsets[self._index]
            self._incident.onset = max(time - age, leg_start)


class LinearGauge(Gauge):
    """A linear model's verdict trails a fault at both ends, so the samples must date it."""

    _drift: Drift | None = None

    def finish(self, replay_start: int) -> None:
        super().finish(replay_start)
        lead = self._drift.lead() if self._drift else None
        if lead is not None:
            self._incident.onset = max(self._incident.start - nanoseconds(lead), replay_start)

    def _date(self, window: _Window, estimate: Estimate, time: int, leg_start: int) -> None:
        self._note_last_faulty_sample(window, time)
        if self._incident.kind == 'attacked' and not window.blind:
            self._follow_drift(window, time)

    def _note_last_faulty_sample(self, window: _Window, time: int) -> None:
        step = nanoseconds(self._dt)
        for deviations, radius in zip(window.deviations, window.radii, strict=True):
            least = radius / sqrt(len(deviations))  # a bias of this size fills its bound
            for age, deviation in enumerate(reversed(deviations)):
                if abs(deviation) > least:
                    self._incident.ceased = max(self._incident.ceased, time - age * step)
                    break

    def _follow_drift(self, window: _Window, time: int) -> None:
        if self._drift is None:
            with np.errstate(over='ignore'):
                scaled = (np.transpose(window.deviations) / window.radii).clip(-HUGE, HUGE)
            self._drift = Drift(scaled, self._dt)
        if not isnan(window.deviations[0][-1]):
            fields = zip(window.deviations, window.radii, strict=True)
            newest = [deviations[-1] / radius for deviations, radius in fields]
            self._drift.add((time - self._incident.start) / SECOND, newest)
