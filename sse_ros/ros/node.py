"""The node: a thin driver that hands the estimator messages and the time."""

from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from sse_ros.config.config import Config
from sse_ros.outputs.markers import MARKERS, Markers, position_states
from sse_ros.outputs.messages import Messages
from sse_ros.ros.inbox import DEPTH, Inbox
from sse_ros.ros.interfaces import KIT, decode, describe, message_class
from sse_ros.ros.monitor import Monitor
from sse_ros.ros.parameters import accept_changes, read_config
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator


class SseNode(Node):
    def __init__(self) -> None:
        # Undeclared parameters are allowed so far as to be refused with a reason.
        super().__init__('sse', allow_undeclared_parameters=True)
        config = read_config(self)
        self._estimator = Estimator(config, describe, decode)
        self._warn_of_shortfall()
        accept_changes(self, lambda: self._estimator.config, self._retune)

        self._messages = Messages(KIT, config, self.get_fully_qualified_name().lstrip('/'))
        self._outputs = {
            name: self._advertise(name, kind) for name, kind in self._messages.types.items()
        }
        self._markers = Markers(KIT, config) if position_states(config) else None
        if self._markers:
            self._outputs['markers'] = self._advertise('markers', MARKERS)
        self._trusted = {
            sensor.name: self._advertise(f'trusted/{sensor.name}', sensor.type)
            for sensor in (config.sensors if config.gate else ())
        }
        self._monitor = Monitor(self, self._estimator)
        self._inbox = Inbox(self, self._estimator)

        self.create_service(Trigger, '~/reset', self._reset)
        if config.vehicle:
            self.create_service(Trigger, '~/accept', self._accept)
        self._patience = max(1 / config.rate, 0.05)  # seconds that one tick may take
        self._rest_until = 0.0
        self.create_timer(1 / config.rate, self._tick)
        # On a steady clock, so that the diagnostics outlive /clock.
        self.create_timer(1.0, self._each_second, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info(
            f'watching {len(config.sensors)} sensors, of which {config.max_attacked} may lie'
        )

    def _advertise(self, name: str, kind: str) -> Any:
        return self.create_publisher(message_class(kind), f'~/{name}', DEPTH)

    def _warn_of_shortfall(self) -> None:
        if warning := self._estimator.judge.shortfall():
            self.get_logger().warning(warning)

    def _retune(self, config: Config) -> None:
        self._estimator.retune(config)
        self._warn_of_shortfall()

    def _reset(self, _: Any, response: Any) -> Any:
        self._inbox.empty()
        self._estimator.reset()
        response.success, response.message = True, 'all samples forgotten'
        return response

    def _accept(self, _: Any, response: Any) -> Any:
        names = self._estimator.accept()
        response.success = bool(names)
        response.message = f'believing {", ".join(names)}' if names else 'no sensor is accused'
        self.get_logger().info(f'asked to accept: {response.message}')
        return response

    def _each_second(self) -> None:
        self._inbox.empty()
        self._monitor.refresh()

    def _tick(self) -> None:
        self._inbox.empty()
        began, now = monotonic(), self._inbox.now()
        if began < self._rest_until or not now:
            return
        if self._rest_until:
            self._estimator.skip_to(now)
            self._rest_until = 0.0
        last = began
        for estimate in self._estimator.advance(now):
            self._publish(estimate)
            took, last = monotonic() - last, monotonic()
            if took > self._patience:
                # Let the waiting messages in, then go on from the present and not from the past.
                self._monitor.overran(took)
                self._rest_until = last + min(took, 0.05)
            if last - began > self._patience:
                break

    def _publish(self, estimate: Estimate) -> None:
        for name, message in self._messages.of(estimate):
            self._outputs[name].publish(message)
        for name, message in estimate.cleared:
            self._trusted[name].publish(message)
        self._monitor.update(estimate)
        watched = self._markers and self._outputs['markers'].get_subscription_count()
        if self._markers and watched and (markers := self._markers.of(estimate)):
            self._outputs['markers'].publish(markers)
