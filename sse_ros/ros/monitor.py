"""What people watch: /diagnostics and the log."""

from time import monotonic

from rclpy.node import Node
from rclpy.publisher import Publisher

from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.health import Health
from sse_ros.outputs.messages import diagnostics
from sse_ros.outputs.verdict import OK, verdict_report
from sse_ros.ros.broadcaster import Broadcaster
from sse_ros.ros.graph import why_unheard
from sse_ros.ros.interfaces import KIT
from sse_ros.stream.align import SLACK
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

CLOCK_PATIENCE = 5.0  # seconds without /clock before the log says so; discovery takes a few


class Allowance:
    """Permits a short burst, and then a steady rate."""

    def __init__(self, burst: int, per_second: float) -> None:
        self._burst, self._rate = burst, per_second
        self._left, self._time = float(burst), monotonic()

    def take(self) -> bool:
        before, self._time = self._time, monotonic()
        self._left = min(self._burst, self._left + (self._time - before) * self._rate)
        allowed = self._left >= 1
        self._left -= allowed
        return allowed


class Monitor:
    def __init__(
        self, node: Node, estimator: Estimator, publisher: Publisher, tf: Broadcaster | None
    ) -> None:
        self._node, self._estimator, self._publisher = node, estimator, publisher
        self._tf = tf
        self._health = Health(estimator, node.get_fully_qualified_name().lstrip('/'))
        self._estimate: Estimate | None = None
        self._starts = estimator.starts
        self._shown: dict[str, str] | None = None
        self._logged: dict[str, str] | None = None
        self._changes = 0  # since the last log line
        self._showing, self._logging = Allowance(10, 4), Allowance(8, 0.5)
        self._notes: dict[str, str] = {}
        self._clock, self._clock_moved = 0, monotonic()
        self._clock_missed = False  # and the log has said so
        self._overrun, self._overrun_time = '', 0.0

    def update(self, estimate: Estimate) -> None:
        if self._estimate and self._starts != self._estimator.starts:
            self._log_jump((estimate.stamp - self._estimate.stamp) / SECOND)
        self._changes += self._estimate is None or estimate.verdict != self._estimate.verdict
        self._estimate, self._starts = estimate, self._estimator.starts
        if estimate.verdict != self._shown and self._showing.take():
            self._publish()
        if estimate.verdict != self._logged and self._logging.take():
            self._log(estimate)

    def overran(self, seconds: float) -> None:
        self._overrun = f'the search overran its period ({seconds:.2f} s), so estimates are skipped'
        self._overrun_time = monotonic()

    def _log_jump(self, seconds: float) -> None:
        if not 0 <= seconds < 60 and self._logging.take():
            line = f'the clock jumped by about {seconds:+.0f} s, so all samples are forgotten'
            self._node.get_logger().warning(line)

    def _log(self, estimate: Estimate) -> None:
        report, logger = verdict_report(estimate, ''), self._node.get_logger()
        line = report.message + (f' (after {self._changes} changes)' if self._changes > 1 else '')
        self._logged, self._changes = estimate.verdict, 0
        if report.level == OK:
            logger.info(line)
        else:
            logger.warning(line)

    def refresh(self) -> None:
        """Look into the topics that are not heard, and publish."""
        now = self._node.get_clock().now().nanoseconds
        self._notes = {
            channel.source.topic: why_unheard(self._node, channel.source)
            for channel in self._estimator.channels
            if channel.received is None or now - channel.received > self._estimator.span
        }
        self._publish()
        missed = monotonic() - self._clock_moved > CLOCK_PATIENCE
        if missed and not self._clock_missed:
            self._node.get_logger().warning(
                f'nothing is judged: use_sim_time is true, and /clock has '
                f'{"stopped" if now else "never come"}; publish it, as `ros2 bag play --clock` '
                'does, or set use_sim_time to false'
            )
        self._clock_missed = missed

    def _publish(self) -> None:
        now = self._node.get_clock().now().nanoseconds
        if now != self._clock:
            self._clock, self._clock_moved = now, monotonic()
        estimate = self._estimate if self._starts == self._estimator.starts else None
        trouble = self._overrun if monotonic() - self._overrun_time < 1.5 else ''
        if not now:
            estimate, trouble = None, 'waiting for /clock, as use_sim_time is true'
        elif monotonic() - self._clock_moved > 0.95 * SLACK / SECOND:
            estimate, trouble = None, '/clock has stopped'
        self._shown = None if estimate is None else estimate.verdict
        tf_reports = [self._tf.report(has_estimate=estimate is not None)] if self._tf else []
        if estimate is not None:
            tf_troubles = [f'tf: {report.message}' for report in tf_reports if report.level != OK]
            trouble = '; '.join(filter(None, [trouble, *tf_troubles]))
        reports = self._health.reports(estimate, now, trouble, self._notes) + tf_reports
        self._publisher.publish(diagnostics(KIT, reports, now))
