"""What a node does while it runs: hand the estimator messages and the time, and publish."""

from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.timer import Timer
from std_srvs.srv import Trigger

from sse_ros.ros.broadcaster import Broadcaster
from sse_ros.ros.inbox import Inbox
from sse_ros.ros.monitor import Monitor
from sse_ros.ros.outlets import Outlets
from sse_ros.stream.estimator import Estimator


class Driver:
    def __init__(self, node: Node, estimator: Estimator, outlets: Outlets) -> None:
        self._node, self._estimator, self._outlets = node, estimator, outlets
        config = estimator.config
        self._broadcaster = Broadcaster(node, estimator) if config.publish_tf else None
        self._monitor = Monitor(node, estimator, outlets.diagnostics, self._broadcaster)
        self._inbox = Inbox(node, estimator)
        self._services = [node.create_service(Trigger, '~/reset', self._reset)]
        if config.vehicle:
            self._services.append(node.create_service(Trigger, '~/accept', self._accept))
        self._patience = max(1 / config.rate, 0.05)  # seconds that one tick may take
        self._rest_until = 0.0
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._ticker = self._start_ticking()
        # On the steady clock, so that the diagnostics outlive /clock.
        self._seconds = node.create_timer(1.0, self._each_second, clock=self._steady)
        watched = f'{len(config.sensors)} sensors, of which {config.max_attacked} may lie'
        if config.vehicle:
            pairs = zip(config.sensors, config.vehicle.parts, strict=True)
            watched = ', '.join(f'{sensor.name} ({part.role})' for sensor, part in pairs)
        node.get_logger().info(f'watching {watched}')

    def close(self) -> None:
        self._inbox.close()
        if self._broadcaster:
            self._broadcaster.close()
        for timer in (self._ticker, self._seconds):
            self._node.destroy_timer(timer)
        for service in self._services:
            self._node.destroy_service(service)

    def _start_ticking(self) -> Timer:
        """A timer follows /clock through a jump, but sleeps out a step back of the system's."""
        self._simulated = self._inbox.simulated
        clock = self._node.get_clock() if self._simulated else self._steady
        return self._node.create_timer(1 / self._estimator.config.rate, self._tick, clock=clock)

    def _reset(self, _: Any, response: Any) -> Any:
        self._inbox.empty()
        self._estimator.reset()
        response.success, response.message = True, 'all samples forgotten'
        return response

    def _accept(self, _: Any, response: Any) -> Any:
        names = self._estimator.accept()
        response.success = bool(names)
        response.message = f'believing {", ".join(names)}' if names else 'no sensor is accused'
        self._node.get_logger().info(f'asked to accept: {response.message}')
        return response

    def _each_second(self) -> None:
        if self._simulated != self._inbox.simulated:
            self._node.destroy_timer(self._ticker)
            self._ticker = self._start_ticking()
        self._inbox.empty()
        if self._broadcaster:
            self._broadcaster.refresh()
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
            self._outlets.publish(estimate)
            if self._broadcaster:
                self._broadcaster.update(estimate)
            self._monitor.update(estimate)
            took, last = monotonic() - last, monotonic()
            if took > self._patience:
                # Let the waiting messages in, then go on from the present and not from the past.
                self._monitor.overran(took)
                self._rest_until = last + min(took, 0.05)
            if last - began > self._patience:
                break
