"""The node, which configures itself and runs at once."""

from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.ros.broadcaster import require_tf
from sse_ros.ros.driver import Driver
from sse_ros.ros.interfaces import decode, describe
from sse_ros.ros.outlets import Outlets
from sse_ros.ros.parameters import Parameters
from sse_ros.stream.estimator import Estimator


def configure(node: Node, parameters: Parameters) -> tuple[Estimator, Outlets]:
    """An estimator that follows the node's parameters, and its publishers."""
    estimator = Estimator(parameters.read(), describe, decode)
    if estimator.config.publish_tf:
        require_tf()

    def warn_of_shortfall() -> None:
        if warning := estimator.judge.shortfall():
            node.get_logger().warning(warning)

    def retune(config: Config) -> None:
        estimator.retune(config)
        warn_of_shortfall()

    warn_of_shortfall()
    parameters.adopt(estimator.config, retune)
    return estimator, Outlets(node, estimator.config)


class SseNode(Node):
    def __init__(self) -> None:
        super().__init__('sse', allow_undeclared_parameters=True)
        self._driver = Driver(self, *configure(self, Parameters(self)))
