"""The picture for RViz: the estimate, how far off it may be, and what each sensor claims.

The namespaces `estimate`, `heading` and `trail` are the vehicle, and `usual_error` and `bound` are
outlines round it. `claims` is what each position sensor reports, and `offsets` joins those that are
flagged or suspect to the estimate. `verdict` and `labels` are text, which keeps its place in a view
that follows the vehicle.

RViz measures everything in metres, so sizes here are in pixels at the scale of the shipped views.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import dist, hypot, isfinite, sqrt
from textwrap import wrap
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import quaternion
from sse_ros.messages.schema import Kit
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.outputs.units import amount
from sse_ros.outputs.verdict import ERROR, OK, WARN, verdict_words
from sse_ros.stream.estimate import Estimate

MARKERS = 'visualization_msgs/msg/MarkerArray'
ARROW, SPHERE, LINE_STRIP, TEXT = 0, 2, 4, 9
DELETE_ALL = 3
PERIOD = SECOND // 10
TRAIL = 300  # points
FAR = 1e7  # metres; RViz draws in single precision, and a spoofer may send anything
CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 49))
SQUARE = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])

VEHICLE_SCALE, LINEAR_SCALE = 10, 30  # pixels a metre, as in sse.rviz and close_up.rviz
TOP, BOTTOM, LEFT = 350, -340, -480  # where text goes, in pixels from the vehicle
LARGE, MEDIUM, SMALL = 40, 22, 16  # heights of text
LEADING = 1.3  # from one line to the next, in such heights
LINE_LENGTH = 2000  # of text: its characters times its height

Colour = tuple[float, float, float]
BLUE, PALE_BLUE, WHITE = (0.2, 0.5, 1.0), (0.55, 0.8, 1.0), (0.9, 0.9, 0.9)
GREEN, ORANGE, RED = (0.2, 0.8, 0.45), (1.0, 0.65, 0.0), (1.0, 0.25, 0.2)
LEVEL_COLOURS = {OK: GREEN, WARN: ORANGE, ERROR: RED}
COLOURS = {
    'ok': GREEN,
    'attacked': RED,
    'suspect': ORANGE,
    'silent': (0.6, 0.6, 0.6),
    'unjudged': (0.7, 0.4, 0.9),
}


def position_states(config: Config) -> dict[int, int]:
    """The state for each axis, 0 to 2, that `odometry` maps."""
    return {axis: config.odometry[p] for axis, p in enumerate('xyz') if p in config.odometry}


class Markers:
    def __init__(self, kit: Kit, config: Config) -> None:
        self._kit, self._config = kit, config
        self._axes = position_states(config)
        self._inverses = {  # of C, for the sensors that read a position
            index: np.linalg.pinv(sensor.C)
            for index, sensor in enumerate(config.sensors)
            if sensor.C[:, list(self._axes.values())].any()
        }
        self._pixel = 1 / (VEHICLE_SCALE if config.vehicle else LINEAR_SCALE)  # in metres
        self._trail_step = 1.0 if config.vehicle else 0.0  # metres, at least
        self._trail: deque[Any] = deque(maxlen=TRAIL)
        self._stamp = -PERIOD
        self._claimed: dict[int, Array] = {}  # by each sensor, the last time that it had a sample
        self.centre = np.zeros(3)  # of the picture: the last place that was known

    def of(self, estimate: Estimate) -> Any | None:
        """A MarkerArray, or None where the last was too recent."""
        if estimate.stamp < self._stamp or not estimate.samples.full:
            self._trail.clear()
            self._claimed.clear()
        soon = 0 <= estimate.stamp - self._stamp < PERIOD
        if not soon or len(estimate.samples.Y) == 1:  # a lone sample does not come again
            self._note_claims(estimate)
        if soon:
            return None
        self._stamp = estimate.stamp
        array = self._kit.new(MARKERS)
        wipe = self._marker('', 0, SPHERE, np.zeros(3), [1.0] * 3, BLUE)
        wipe.action = DELETE_ALL
        parts = self._vehicle(estimate), self._sensors(estimate), self._verdict(estimate)
        array.markers = [wipe, *(marker for part in parts for marker in part)]
        return array

    def _by_axis(self, state: Array) -> Array:
        return np.array([state[self._axes[a]] if a in self._axes else 0.0 for a in range(3)])

    def _vehicle(self, estimate: Estimate) -> Iterator[Any]:
        place = self._by_axis(estimate.state)
        if (abs(place) < FAR).all():
            self.centre = place
            last = self._trail[-1] if self._trail else None
            if last is None or dist((last.x, last.y, last.z), place) >= self._trail_step:
                self._trail.append(self._point(*place.tolist()))
            yield self._marker('estimate', 0, SPHERE, place, [12] * 3, BLUE)
            yield from self._heading(estimate)
            yield from self._errors(estimate)
        if len(self._trail) > 1:
            yield self._line('trail', 0, np.zeros(3), list(self._trail), BLUE)

    def _heading(self, estimate: Estimate) -> Iterator[Any]:
        yaw = self._config.odometry.get('yaw')
        is_known = estimate.pose is None or estimate.pose.has_heading
        if is_known and yaw is not None and isfinite(estimate.state[yaw]):
            arrow = self._marker('heading', 0, ARROW, self.centre, [44, 6, 6], BLUE)
            turn = arrow.pose.orientation
            turn.x, turn.y, turn.z, turn.w = quaternion(0.0, 0.0, float(estimate.state[yaw]))
            yield arrow

    def _errors(self, estimate: Estimate) -> Iterator[Any]:
        """A vehicle's bound is one radius. A linear model has one for each axis, and no other."""
        x, y, z = self._by_axis(estimate.result.error_bound).tolist()
        if estimate.pose:
            usual = min(sqrt(np.trace(estimate.pose.covariance[:2, :2])), FAR)
            yield from self._error('usual_error', 'usual error', usual, usual * CIRCLE, WHITE)
            yield from self._error('bound', 'error bound', x, min(x, FAR) * CIRCLE, PALE_BLUE)
        else:
            outline = min(x, FAR) * SQUARE.real + 1j * min(y, FAR) * SQUARE.imag
            yield from self._error('bound', 'error bound', hypot(x, y, z), outline, PALE_BLUE)

    def _error(
        self, group: str, name: str, metres: float, outline: Array, colour: Colour
    ) -> Iterator[Any]:
        """An outline, and its size in words of the same colour."""
        if metres < FAR:
            points = [self._point(point.real, point.imag, 0.0) for point in outline.tolist()]
            yield self._line(group, 0, self.centre, points, colour)
        text = f'{name} {amount(metres, "m")}' if metres < FAR else f'no {name}'
        line = 1 if group == 'bound' else 2
        y = TOP - LARGE * LEADING / 2 - (line - 0.5) * MEDIUM * LEADING
        yield self._text('verdict', line, (0, y), text, MEDIUM, colour)

    def _verdict(self, estimate: Estimate) -> Iterator[Any]:
        """The finding above the vehicle, smaller if it is long, and the remarks below it."""
        level, findings, remarks = verdict_words(estimate)
        text = '; '.join(findings)
        height = LINE_LENGTH / max(len(text), LINE_LENGTH / LARGE)
        yield self._text('verdict', 0, (0, TOP), text, height, LEVEL_COLOURS[level])
        lines = [line for remark in remarks for line in wrap(remark, LINE_LENGTH // SMALL)]
        for index, line in enumerate(reversed(lines)):
            y = BOTTOM + index * SMALL * LEADING
            yield self._text('verdict', 3 + index, (0, y), line, SMALL, WHITE)

    def _note_claims(self, estimate: Estimate) -> None:
        """A receiver may be slower than the estimates, and its claim must not flicker."""
        for index, inverse in self._inverses.items():
            sensor = self._config.sensors[index]
            Y = estimate.samples.Y[:, sensor.columns]
            whole = np.isfinite(Y).all(axis=1).nonzero()[0]
            if len(whole):
                # The place nearest to the estimate that the newest sample agrees with.
                state = np.nan_to_num(estimate.state)
                with np.errstate(over='ignore', invalid='ignore'):
                    self._claimed[index] = state + inverse @ (Y[whole[-1]] - sensor.C @ state)
            elif estimate.standing(index) == 'silent':
                self._claimed.pop(index, None)

    def _sensors(self, estimate: Estimate) -> Iterator[Any]:
        """The labels are a list at the side, as claims may lie together, or out of sight."""
        sensors = self._config.sensors
        for index, sensor in enumerate(sensors):
            standing = estimate.standing(index)
            colour, text = COLOURS[standing], f'{sensor.name}: {standing}'
            y = ((len(sensors) - 1) / 2 - index) * MEDIUM * LEADING
            yield self._text('labels', index, (LEFT, y), text, MEDIUM, colour)
            if index in self._claimed:
                place = np.nan_to_num(self._by_axis(self._claimed[index])).clip(-FAR, FAR)
                yield self._marker('claims', index, SPHERE, place, [10] * 3, colour)
                if standing in ('attacked', 'suspect'):
                    ends = [self._point(*end.tolist()) for end in (self.centre, place)]
                    yield self._line('offsets', index, np.zeros(3), ends, colour)

    def _point(self, x: float, y: float, z: float) -> Any:
        point = self._kit.new('geometry_msgs/msg/Point')
        point.x, point.y, point.z = x, y, z
        return point

    def _line(
        self, group: str, number: int, origin: Array, points: list[Any], colour: Colour
    ) -> Any:
        marker = self._marker(group, number, LINE_STRIP, origin, [2, 0, 0], colour)
        marker.points = points
        return marker

    def _text(
        self,
        group: str,
        number: int,
        pixels: tuple[float, float],
        text: str,
        height: float,
        colour: Colour,
    ) -> Any:
        place = self.centre + self._pixel * np.array([*pixels, LARGE])  # above all the rest
        # The first size is the width of a space, which RViz otherwise makes about a metre.
        marker = self._marker(group, number, TEXT, place, [height / 4, 0, height], colour)
        marker.text = text
        return marker

    def _marker(
        self,
        group: str,
        number: int,
        kind: int,
        place: Array,
        pixels: Sequence[float],
        colour: Colour,
    ) -> Any:
        marker = self._kit.new('visualization_msgs/msg/Marker')
        set_stamp(marker, self._stamp)
        marker.header.frame_id = self._config.frame_id
        marker.ns, marker.id, marker.type = group, number, kind
        marker.lifetime.sec = 2 + int(1 / self._config.rate)  # a dead node leaves nothing behind
        position, scale, color = marker.pose.position, marker.scale, marker.color
        position.x, position.y, position.z = place.tolist()
        marker.pose.orientation.w = 1.0
        scale.x, scale.y, scale.z = (self._pixel * size for size in pixels)
        color.r, color.g, color.b, color.a = *colour, 1.0
        return marker
