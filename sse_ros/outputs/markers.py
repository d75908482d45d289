"""The picture for RViz: the estimate, its trail and its bound, and what each sensor claims."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.core.arrays import Array
from sse_ros.messages.schema import Kit
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.outputs.verdict import verdict_report
from sse_ros.stream.estimate import Estimate

MARKERS = 'visualization_msgs/msg/MarkerArray'
CUBE, SPHERE, LINE_STRIP, TEXT, DELETE_ALL = 1, 2, 4, 9, 3
PERIOD = SECOND // 10
TRAIL = 300  # points
FAR = 1e7  # metres; RViz draws in single precision, and a liar may claim anything
BLUE = (0.2, 0.5, 1.0)
COLOURS = {
    'ok': (0.1, 0.7, 0.4),
    'attacked': (0.9, 0.15, 0.1),
    'suspect': (1.0, 0.65, 0.0),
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
        self._trail: deque[Any] = deque(maxlen=TRAIL)
        self._stamp = -PERIOD
        self._anchor = np.zeros(3)  # the last place that was known

    def of(self, estimate: Estimate) -> Any | None:
        """A MarkerArray, or None where the last was too recent."""
        if estimate.stamp < self._stamp or not estimate.samples.full:
            self._trail.clear()
        if 0 <= estimate.stamp - self._stamp < PERIOD:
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
            point = self._kit.new('geometry_msgs/msg/Point')
            point.x, point.y, point.z = place.tolist()
            self._trail.append(point)
            yield self._marker('estimate', 0, SPHERE, place, [0.4] * 3, BLUE)
            if (bound < FAR).all():
                yield self._marker('bound', 0, CUBE, place, (2 * bound).tolist(), BLUE, 0.25)
        if len(self._trail) > 1:
            trail = self._marker('trail', 0, LINE_STRIP, np.zeros(3), [0.05, 0.0, 0.0], BLUE)
            trail.points = list(self._trail)
            yield trail
        text = verdict_report(estimate, '').message
        yield self._label('verdict', 0, np.add(self._anchor, [0, 1.2, 0.5]), text, (1.0, 1.0, 1.0))

    def _claims(self, estimate: Estimate) -> Iterator[Any]:
        for index, sensor in enumerate(self._config.sensors):
            standing = estimate.standing(index)
            place = self._claim(estimate, sensor)
            if place is not None:
                yield self._marker('claims', index, SPHERE, place, [0.25] * 3, COLOURS[standing])
            # Honest sensors claim one place, so each label has a line of its own below it.
            below = (self._anchor if place is None else place) - [0, 0.7 + 0.4 * index, 0]
            yield self._label(
                'labels', index, below, f'{sensor.name}: {standing}', COLOURS[standing]
            )

    def _claim(self, estimate: Estimate, sensor: Sensor) -> Array | None:
        """The place nearest to the estimate that the sensor's newest sample agrees with."""
        Y = estimate.samples.Y[:, sensor.columns]
        whole = np.isfinite(Y).all(axis=1).nonzero()[0]
        if not len(whole) or not sensor.C[:, list(self._axes.values())].any():
            return None
        state = np.nan_to_num(estimate.state)
        with np.errstate(over='ignore', invalid='ignore'):
            claim = state + np.linalg.pinv(sensor.C) @ (Y[whole[-1]] - sensor.C @ state)
        return np.nan_to_num(self._spread(claim)).clip(-FAR, FAR)

    def _label(
        self, group: str, number: int, place: Array, text: str, colour: Sequence[float]
    ) -> Any:
        marker = self._marker(group, number, TEXT, place, [0.0, 0.0, 0.35], colour)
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
