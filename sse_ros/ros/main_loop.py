"""What a node does while it runs: hand the estimator messages and the time, and publish."""

from time import monotonic, thread_time
from typing import TYPE_CHECKING

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.timer import Timer

from sse_ros.ros.inputs.commands import Commands
from sse_ros.ros.inputs.inbox import Inbox
from sse_ros.ros.outputs.diagnostics import Diagnostics
from sse_ros.ros.outputs.publishers import Publishers
from sse_ros.ros.restart.saver import StateSaver
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

if TYPE_CHECKING:
    from sse_ros.ros.outputs.broadcaster import Broadcaster

DIAGNOSTICS_PERIOD = 1.0  # seconds, by REP-107
MIN_TICK_BUDGET = 0.05  # seconds
REST = 0.05  # seconds after an overrun, in which the waiting messages come in


class MainLoop:
    def __init__(
        self, node: Node, estimator: Estimator, publishers: Publishers, saver: StateSaver | None
    ) -> None:
        """Only a vehicle has a saver."""
        self._node, self._estimator, self._publishers = node, estimator, publishers
        self._saver = saver
        config = estimator.config
        self._broadcaster = _broadcaster(node, estimator)
        self._diagnostics = Diagnostics(
            node, estimator, publishers.diagnostics, self._broadcaster, saver
        )
        self._inbox = Inbox(node, estimator, saver)
        self._commands = Commands(node, estimator, self._inbox, saver)
        self._tick_budget = max(1 / config.rate, MIN_TICK_BUDGET)
        self._rest_until: float | None = None
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._tick_timer = self._start_ticking()
        # On the steady clock, so that the diagnostics outlive /clock.
        self._diagnostics_timer = node.create_timer(
            DIAGNOSTICS_PERIOD, self._refresh, clock=self._steady_clock
        )
        watched = ', '.join(f'{sensor.name} ({sensor.topic})' for sensor in config.sensors)
        node.get_logger().info(f'watching {watched}')

    def close(self) -> None:
        self._inbox.close()
        if self._broadcaster:
            self._broadcaster.close()
        for timer in (self._tick_timer, self._diagnostics_timer):
            self._node.destroy_timer(timer)
        self._commands.close()
        if self._saver:
            self._saver.pause()

    def _start_ticking(self) -> Timer:
        """A timer follows /clock through a jump, but sleeps out a step back of the system's."""
        self._ticks_on_sim_time = self._inbox.uses_sim_time
        clock = self._node.get_clock() if self._ticks_on_sim_time else self._steady_clock
        return self._node.create_timer(1 / self._estimator.config.rate, self._tick, clock=clock)

    def _refresh(self) -> None:
        if self._ticks_on_sim_time != self._inbox.uses_sim_time:
            self._node.destroy_timer(self._tick_timer)
            self._tick_timer = self._start_ticking()
        self._inbox.refresh()
        if self._ticks_on_sim_time:
            self._tick()  # /clock may have paused while estimates were still due
        if self._broadcaster:
            self._broadcaster.refresh()
        self._diagnostics.refresh()

    def _tick(self) -> None:
        self._inbox.take_queued()
        now = self._inbox.now()
        if not now:
            return
        if self._rest_until is not None:
            if monotonic() < self._rest_until:
                return
            self._rest_until = None
            self._estimator.skip_to(now)  # go on from the present, and not from the past
        self._publish_due_estimates(now)

    def _publish_due_estimates(self, now: int) -> None:
        """As many as fit in one tick's budget. The rest wait for the next tick."""
        deadline, cpu_time = monotonic() + self._tick_budget, thread_time()
        for estimate in self._estimator.advance(now):
            self._publish(estimate)
            duration = thread_time() - cpu_time  # a busy machine's pauses are not an overrun
            cpu_time += duration
            if duration > self._tick_budget:
                self._diagnostics.note_overrun(duration)
                self._rest_until = monotonic() + REST
            if monotonic() > deadline:
                return

    def _publish(self, estimate: Estimate) -> None:
        self._publishers.publish(estimate)
        if self._broadcaster:
            self._broadcaster.update(estimate)
        self._diagnostics.update(estimate)
        if self._saver:
            self._saver.update(estimate)


def _broadcaster(node: Node, estimator: Estimator) -> 'Broadcaster | None':
    if not estimator.config.publish_tf:
        return None
    # Imported late, since SciPy's rotations take 8 MB that other nodes can do without.
    from sse_ros.ros.outputs.broadcaster import Broadcaster

    return Broadcaster(node, estimator)
