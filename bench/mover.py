"""A node with the estimator's executor, subscriptions and publications, which does no work.

python -m bench.mover raw|decoded CONFIG
"""

import sys
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sse_ros.cli.process import stop_on_signals
from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.messages.stamps import set_stamp
from sse_ros.outputs.messages import Messages, diagnostics
from sse_ros.outputs.verdict import Report
from sse_ros.ros.inputs.inbox import DEPTH
from sse_ros.ros.interfaces import KIT, message_class
from sse_ros.ros.process.running import running


class Mover(Node):
    def __init__(self, config: Config, *, raw: bool) -> None:
        super().__init__('sse')
        qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        for topic, kind in {source.topic: source.type for source in config.sources}.items():
            self.create_subscription(message_class(kind), topic, lambda _: None, qos, raw=raw)
        types = Messages(KIT, config, 'sse').types
        outputs = {f'~/{name}': KIT.new(kind) for name, kind in types.items()}
        for state in (outputs['~/state'], outputs['~/error_bound']):
            state.name, state.position = config.states, [1.0] * len(config.states)
        report = Report(1, 'sse: verdict', 'attacked: a,b', 'sse', dict.fromkeys('abcde', 'a,b'))
        outputs['~/verdict'] = diagnostics(KIT, [report], 0)
        self._each_period(1 / config.rate, outputs)
        reports = diagnostics(KIT, [report] * (len(config.sources) + 1), 0)
        self._each_period(1, {'/diagnostics': reports})

    def _each_period(self, period: float, messages: dict[str, Any]) -> None:
        pairs = [(self.create_publisher(type(m), topic, DEPTH), m) for topic, m in messages.items()]

        def publish() -> None:
            now = self.get_clock().now().nanoseconds
            for publisher, message in pairs:
                set_stamp(message, now)
                publisher.publish(message)

        self.create_timer(period, publish)


if __name__ == '__main__':
    stop = stop_on_signals()
    with running(lambda: Mover(load_config(sys.argv[2]), raw=sys.argv[1] == 'raw')) as (_, spin):
        while not stop.is_set():
            spin()
