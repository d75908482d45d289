"""The picture for RViz: the estimate, its trail and its bound, and what each sensor claims.

The namespaces `estimate`, `heading`, `trail` and `bound` are the vehicle. `claims` is what each
position sensor reports, `offsets` joins those that are flagged or suspect to the estimate, and
`verdict` and `labels` are text.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import dist, isfinite
from typing import Any, NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.messages.angles import quaternion
from sse_ros.messages.schema import Kit
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.outputs.verdict import verdict_report
from sse_ros.stream.estimate import Estimate

MARKERS = 'visualization_msgs/msg/MarkerArray'
ARROW, CUBE, SPHERE, CYLINDER, LINE_STRIP, TEXT = 0, 1, 2, 3, 4, 9
DELETE_ALL = 3
PERIOD = SECOND // 10
TRAIL = 300  # points
FAR = 1e7  # metres; RViz draws in single precision, and a spoofer may send anything
BLUE = (0.2, 0.5, 1.0)
COLOURS = {
    'ok': (0.1, 0.7, 0.4),
    'attacked': (0.9, 0.15, 0.1),
    'suspect': (1.0, 0.65, 0.0),
    'silent': (0.6, 0.6, 0.6),
    'unjudged': (0.7, 0.4, 0.9),
}


class _Style(NamedTuple):
    size: float  # a factor on every marker
    trail_step: float  # metres, at least, between points of the trail
    bound_shape: int


LINEAR = _Style(size=1.0, trail_step=0.0, bound_shape=CUBE)  # a bound for each axis
VEHICLE = _Style(size=5.0, trail_step=1.0, bound_shape=CYLINDER)  # one radius, of some metres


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
        self._style = VEHICLE if config.vehicle else LINEAR
        self._size = self._style.size
        self._trail: deque[Any] = deque(maxlen=TRAIL)
        self._stamp = -PERIOD
        self._anchor = np.zeros(3)  # the last place that was known
        self._claimed: dict[int, Array] = {}  # by each sensor, the last time that it had a sample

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
        wipe = self._marker('', 0, CUBE, np.zeros(3), [1.0] * 3, BLUE)
        wipe.action = DELETE_ALL
        array.markers = [wipe, *self._estimate(estimate), *self._claims(estimate)]
        return array

    def _spread(self, state: Array, rest: float = 0.0) -> Array:
        return np.array([state[self._axes[a]] if a in self._axes else rest for a in range(3)])

    def _estimate(self, estimate: Estimate) -> Iterator[Any]:
        place, bound = self._spread(estimate.state), self._spread(estimate.result.error_bound, 0.01)
        if (abs(place) < FAR).all():
            self._anchor = place
            last = self._trail[-1] if self._trail else None
            if last is None or dist((last.x, last.y, last.z), place) >= self._style.trail_step:
                self._trail.append(self._point(place))
            yield self._marker('estimate', 0, SPHERE, place, [0.4 * self._size] * 3, BLUE)
            yield from self._heading(estimate, place)
            if (bound < FAR).all():
                shape = self._style.bound_shape
                yield self._marker('bound', 0, shape, place, (2 * bound).tolist(), BLUE, 0.25)
        if len(self._trail) > 1:
            yield self._line('trail', 0, list(self._trail), BLUE)
        text = verdict_report(estimate, '').message
        above = self._anchor + self._size * np.array([0, 1.2, 0.5])
        yield self._label('verdict', 0, above, text, (1.0, 1.0, 1.0))

    def _heading(self, estimate: Estimate, place: Array) -> Iterator[Any]:
        yaw = self._config.odometry.get('yaw')
        if yaw is not None and isfinite(estimate.state[yaw]):
            size = [self._size * metres for metres in (1.0, 0.15, 0.15)]
            arrow = self._marker('heading', 0, ARROW, place, size, BLUE)
            turn = arrow.pose.orientation
            turn.x, turn.y, turn.z, turn.w = quaternion(0.0, 0.0, float(estimate.state[yaw]))
            yield arrow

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

    def _claims(self, estimate: Estimate) -> Iterator[Any]:
        for index, sensor in enumerate(self._config.sensors):
            standing = estimate.standing(index)
            place, colour = self._anchor, COLOURS[standing]
            if index in self._claimed:
                place = np.nan_to_num(self._spread(self._claimed[index])).clip(-FAR, FAR)
                yield self._marker('claims', index, SPHERE, place, [0.25 * self._size] * 3, colour)
                if standing in ('attacked', 'suspect'):  # a line leads to a claim that is far off
                    ends = [self._point(self._anchor), self._point(place)]
                    yield self._line('offsets', index, ends, colour)
            # Healthy sensors claim one place, so each label has a line of its own below it.
            below = place - [0, (0.7 + 0.4 * index) * self._size, 0]
            yield self._label('labels', index, below, f'{sensor.name}: {standing}', colour)

    def _point(self, place: Array) -> Any:
        point = self._kit.new('geometry_msgs/msg/Point')
        point.x, point.y, point.z = place.tolist()
        return point

    def _line(self, group: str, number: int, points: list[Any], colour: Sequence[float]) -> Any:
        width = [0.05 * self._size, 0.0, 0.0]
        marker = self._marker(group, number, LINE_STRIP, np.zeros(3), width, colour)
        marker.points = points
        return marker

    def _label(
        self, group: str, number: int, place: Array, text: str, colour: Sequence[float]
    ) -> Any:
        # x is the width of a space, which RViz otherwise makes about a metre; z is the height.
        size = [0.12 * self._size, 0.0, 0.35 * self._size]
        marker = self._marker(group, number, TEXT, place, size, colour)
        marker.text = text
        return marker

    def _marker(
        self,
        group: str,
        number: int,
        kind: int,
        place: Array,
        size: Sequence[float],
        colour: Sequence[float],
        opacity: float = 1.0,
    ) -> Any:
        marker = self._kit.new('visualization_msgs/msg/Marker')
        set_stamp(marker, self._stamp)
        marker.header.frame_id = self._config.frame_id
        marker.ns, marker.id, marker.type = group, number, kind
        marker.lifetime.sec = 2 + int(1 / self._config.rate)  # a dead node leaves nothing behind
        position, scale, color = marker.pose.position, marker.scale, marker.color
        position.x, position.y, position.z = place.tolist()
        marker.pose.orientation.w = 1.0
        scale.x, scale.y, scale.z = size
        color.r, color.g, color.b, color.a = *colour, opacity
        return marker
