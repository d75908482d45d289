"""The node, which configures itself and runs at once."""

from math import inf
from typing import NamedTuple

from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.ros.interfaces import decode, describe, require_tf
from sse_ros.ros.main_loop import MainLoop
from sse_ros.ros.outputs.publishers import Publishers
from sse_ros.ros.parameters import Parameters
from sse_ros.ros.restart.saver import StateSaver
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.vehicle.judge import VehicleJudge


class Configured(NamedTuple):
    estimator: Estimator
    publishers: Publishers
    saver: StateSaver | None

    def close(self) -> None:
        self.publishers.close()
        if self.saver:
            self.saver.close()


def configure(node: Node, parameters: Parameters) -> Configured:
    """An estimator that follows the node's parameters, and its publishers."""
    estimator = Estimator(parameters.read(), describe, decode)
    if estimator.config.publish_tf:
        require_tf()

    def warn_of_shortfall() -> None:
        warning = estimator.judge.shortfall()
        if warning:
            node.get_logger().warning(warning)
        vehicle = estimator.config.vehicle
        if vehicle and vehicle.max_carry == inf and vehicle.max_coast < inf:
            node.get_logger().warning(
                'vehicle.max_carry is not set, so a spoofer can move the estimate by any distance '
                f'by holding it for max_coast ({vehicle.max_coast:g} s); 50 suits a slow robot'
            )

    def retune(config: Config) -> None:
        estimator.retune(config)
        warn_of_shortfall()

    warn_of_shortfall()
    parameters.adopt(estimator.config, retune)
    judge = estimator.judge
    saver = StateSaver(node, estimator, judge) if isinstance(judge, VehicleJudge) else None
    return Configured(estimator, Publishers(node, estimator.config), saver)


class SseNode(Node):
    def __init__(self) -> None:
        super().__init__('sse', allow_undeclared_parameters=True)
        self._configured = configure(self, Parameters(self))
        self._loop = MainLoop(self, *self._configured)

    def destroy_node(self) -> None:
        self._loop.close()
        self._configured.close()
        super().destroy_node()
