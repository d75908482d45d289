"""The node, which configures itself and runs at once."""

from rclpy.node import Node

from sse_ros.config.config import Config
from sse_ros.ros.driver import Driver
from sse_ros.ros.interfaces import decode, describe, require_tf
from sse_ros.ros.parameters import Parameters
from sse_ros.ros.publishers import Publishers
from sse_ros.stream.estimator import Estimator


def configure(node: Node, parameters: Parameters) -> tuple[Estimator, Publishers]:
    """An estimator that follows the node's parameters, and its publishers."""
    estimator = Estimator(parameters.read(), describe, decode)
    if estimator.config.publish_tf:
        require_tf()

    def warn_of_shortfall() -> None:
        warning = estimator.judge.shortfall()
        if warning:
            node.get_logger().warning(warning)

    def retune(config: Config) -> None:
        estimator.retune(config)
        warn_of_shortfall()

    warn_of_shortfall()
    parameters.adopt(estimator.config, retune)
    return estimator, Publishers(node, estimator.config)


class SseNode(Node):
    def __init__(self) -> None:
        super().__init__('sse', allow_undeclared_parameters=True)
        estimator, publishers = configure(self, Parameters(self))
        self._driver = Driver(self, estimator, publishers)
