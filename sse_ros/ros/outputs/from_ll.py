"""robot_localization's /fromLL, with which Nav2 turns GPS waypoints into points of the map."""

from importlib import import_module
from math import inf, isfinite
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.service import Service

from sse_ros.messages.geodesy import Datum

NAME = '/fromLL'  # Nav2 calls this name from any namespace
BAD_GOAL_SHOWN = 60.0  # seconds


class FromLL:
    """The service has no way to refuse, so it appears only with the datum. Nav2 waits for it."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._datum: Datum | None = None
        self._service: Service | None = None
        self._bad_goal, self._bad_goal_until = '', -inf

    def offer(self, datum: Datum | None) -> None:
        """Answer by this datum from now on."""
        if datum is None:
            return
        is_first = self._datum is None
        self._datum = datum
        if not is_first:
            return
        try:
            kind = import_module('robot_localization.srv').FromLL
        except ImportError:
            line = f'{NAME} is not offered, as robot_localization is not installed'
            self._node.get_logger().info(line)
            return
        self._service = self._node.create_service(kind, NAME, self._convert)

    def close(self) -> None:
        if self._service:
            self._node.destroy_service(self._service)

    def bad_goal(self) -> str:
        """Nav2 puts the answer into a goal unchecked, so a NaN must be told of. '' if none was."""
        return self._bad_goal if monotonic() < self._bad_goal_until else ''

    def has_rival(self) -> bool:
        """Whether another node may answer in our place, with points of another map."""
        can_count = hasattr(self._node, 'count_services')  # Humble cannot
        if self._service is None or not can_count:
            return False
        return self._node.count_services(self._node.resolve_service_name(NAME)) > 1

    def _convert(self, request: Any, response: Any) -> Any:
        """The map is a plane, so the altitude plays no part and z is 0."""
        assert self._datum
        latitude, longitude = request.ll_point.latitude, request.ll_point.longitude
        east, north, _ = self._datum.local(latitude, longitude, self._datum.altitude)
        if not isfinite(east + north):
            self._bad_goal = f'{NAME}: {latitude:g}, {longitude:g} is no place, so the goal is NaN'
            self._bad_goal_until = monotonic() + BAD_GOAL_SHOWN
            self._node.get_logger().error(self._bad_goal)
        response.map_point.x, response.map_point.y = east, north
        return response
