"""What an operator can tell the node: ~/reset, ~/accept and ~/set_pose."""

from math import isnan
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from sse_ros.errors import InputError
from sse_ros.ros.inputs.inbox import Inbox
from sse_ros.ros.interfaces import message_class
from sse_ros.ros.restart.saver import StateSaver
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.pose_message import POSE_WITH_COVARIANCE, known_pose
from sse_ros.vehicle.restart.known_pose import KnownPose

EXAMPLE = '"{pose: {pose: {position: {x: 10, y: 5}}}}"'


class Commands:
    def __init__(
        self, node: Node, estimator: Estimator, inbox: Inbox, saver: StateSaver | None
    ) -> None:
        """Only a vehicle has a saver. A linear model has nothing to accept, and no pose to set."""
        self._node, self._estimator, self._inbox, self._saver = node, estimator, inbox, saver
        self._log, config = node.get_logger(), estimator.config
        self._services = [node.create_service(Trigger, '~/reset', self._reset)]
        self._subscriptions = []
        if saver is None:
            return
        self._services.append(node.create_service(Trigger, '~/accept', self._accept))
        topics = {'~/set_pose': self._set_pose}
        if config.publish_tf or not config.geodetic:  # or else it may be meant for another map
            topics['initialpose'] = self._set_initial_pose
        kind = message_class(POSE_WITH_COVARIANCE)
        self._subscriptions = [node.create_subscription(kind, *one, 1) for one in topics.items()]

    def close(self) -> None:
        for service in self._services:
            self._node.destroy_service(service)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _reset(self, _: Any, response: Any) -> Any:
        self._inbox.now()  # so that a state file is read now, and not after the reset
        self._inbox.flush()
        self._estimator.reset()
        if self._saver:
            self._saver.forget()
        response.success, response.message = True, 'all samples forgotten'
        self._log.warning('asked to reset: all is forgotten, alarms included')
        return response

    def _accept(self, _: Any, response: Any) -> Any:
        names = self._estimator.accept()
        response.success = bool(names)
        response.message = f'believing {", ".join(names)}' if names else 'no sensor is flagged'
        self._log.info(f'asked to accept: {response.message}')
        return response

    def _set_initial_pose(self, message: Any) -> None:
        """Nav2's BasicNavigator sends a blank one if it was given none."""
        place = message.pose.pose.position
        if place.x or place.y or any(message.pose.covariance):
            self._set_pose(message)
        else:
            self._log.info('initialpose is ignored: it is at 0, 0 with no covariance, so is blank')

    def _set_pose(self, message: Any) -> None:
        assert self._saver
        now, config, judge = self._inbox.now(), self._estimator.config, self._saver.judge
        self._inbox.flush()
        try:
            pose = known_pose(message, config.frame_id)
            if config.geodetic and judge.datum is None:
                raise InputError('the map has no origin before the first fix, unless datum is set')
        except InputError as error:
            topic = f'{self._node.get_fully_qualified_name()}/set_pose'
            example = f'ros2 topic pub --once {topic} {POSE_WITH_COVARIANCE} {EXAMPLE}'
            self._log.warning(f'set_pose is ignored: {error}. For example: {example}')
            return
        self._log.info(_in_words(pose, judge.last_fixes()))
        judge.set_pose(pose, now)


def _in_words(pose: KnownPose, fixes: dict[str, complex]) -> str:
    yaw = 'no heading' if isnan(pose.yaw) else f'yaw {pose.yaw:.2f} rad'
    place = f'x {pose.place.real:.2f} m, y {pose.place.imag:.2f} m, {yaw}'
    distances = [f'{abs(fix - pose.place):.1f} m from {name}' for name, fix in fixes.items()]
    check = f'that is {" and ".join(distances)}' if fixes else 'there is no fix to compare it with'
    return f'the pose is set to {place}, and the past is forgotten; {check}'
