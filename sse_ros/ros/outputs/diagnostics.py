"""What people watch: /diagnostics and the log."""

from difflib import get_close_matches
from math import inf
from time import monotonic
from typing import TYPE_CHECKING

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import ReliabilityPolicy

from sse_ros.config.config import Source
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.health import Health, Unheard
from sse_ros.outputs.messages import diagnostics
from sse_ros.outputs.verdict import OK, verdict_report
from sse_ros.ros.interfaces import KIT
from sse_ros.ros.restart.saver import StateSaver
from sse_ros.stream.align import SLACK
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator

if TYPE_CHECKING:
    from sse_ros.ros.outputs.broadcaster import Broadcaster

MIN_LIKENESS = 0.75  # of another topic's name, for it to be offered as the one that was meant
# The rest are in seconds.
CLOCK_STOPPED = 0.95 * SLACK / SECOND  # just under SLACK, so that a check at 1 Hz is not late
CLOCK_LOG_DELAY = 5.0  # without /clock, before the log says so; discovery takes a few
OVERRUN_SHOWN = 1.5  # long enough for the next diagnostics, which come at 1 Hz


class RateLimit:
    """Permits a short burst, and then a steady rate."""

    def __init__(self, *, burst: int, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._tokens = float(burst)
        self._filled = monotonic()

    def permits(self) -> bool:
        """Whether one more may go now. If so, it is counted."""
        now = monotonic()
        self._tokens = min(self._burst, self._tokens + (now - self._filled) * self._per_second)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class Diagnostics:
    def __init__(
        self,
        node: Node,
        estimator: Estimator,
        publisher: Publisher,
        broadcaster: 'Broadcaster | None',
        saver: StateSaver | None,
    ) -> None:
        self._node, self._estimator, self._publisher = node, estimator, publisher
        self._broadcaster, self._saver = broadcaster, saver
        self._health = Health(estimator, node.get_fully_qualified_name().lstrip('/'))
        self._estimate: Estimate | None = None
        self._starts = estimator.starts  # when that estimate was made
        self._published_verdict: dict[str, str] | None = None
        self._logged_verdict: dict[str, str] | None = None
        self._unlogged_changes = 0
        self._needing_a_person: frozenset[int] = frozenset()
        # A verdict that flickers must flood neither /diagnostics nor the log.
        self._publish_limit = RateLimit(burst=10, per_second=4)
        self._log_limit = RateLimit(burst=8, per_second=0.5)
        self._why_unheard: dict[str, Unheard] = {}  # by topic
        self._clock_reading = 0
        self._clock_moved_at = monotonic()
        self._clock_was_missing = False
        self._overrun, self._overrun_until = '', -inf

    def update(self, estimate: Estimate) -> None:
        """Publish and log a change of verdict."""
        previous = self._estimate
        if self._starts != self._estimator.starts and not self._saver:
            self._log_jump(self._estimator.clock_step / SECOND)
        if estimate.pose:
            self._log_need_of_person(estimate.pose.needing_a_person)
        if previous is None or estimate.verdict != previous.verdict:
            self._unlogged_changes += 1
        self._estimate = estimate
        self._starts = self._estimator.starts
        if estimate.verdict != self._published_verdict and self._publish_limit.permits():
            self._publish()
        if estimate.verdict != self._logged_verdict and self._log_limit.permits():
            self._log_verdict(estimate)

    def note_overrun(self, seconds: float) -> None:
        self._overrun = f'the search overran its period ({seconds:.2f} s), so estimates are skipped'
        self._overrun_until = monotonic() + OVERRUN_SHOWN

    def refresh(self) -> None:
        """Look into the topics that are not heard, and publish."""
        now = self._node.get_clock().now().nanoseconds
        self._why_unheard = {
            channel.source.topic: _why_unheard(self._node, channel.source)
            for channel in self._estimator.channels
            if channel.received is None or now - channel.received > self._estimator.span
        }
        self._publish()
        clock_is_missing = monotonic() - self._clock_moved_at > CLOCK_LOG_DELAY
        if clock_is_missing and not self._clock_was_missing:
            self._node.get_logger().warning(
                f'nothing is checked: use_sim_time is true, and /clock has '
                f'{"stopped" if now else "never come"}; publish it, as `ros2 bag play --clock` '
                'does, or set use_sim_time to false'
            )
        self._clock_was_missing = clock_is_missing

    def _log_jump(self, seconds: float) -> None:
        if seconds and self._log_limit.permits():
            line = f'the clock jumped by about {seconds:+.0f} s, so all samples are forgotten'
            self._node.get_logger().warning(line)

    def _log_need_of_person(self, sensors: frozenset[int]) -> None:
        if sensors - self._needing_a_person and self._log_limit.permits():
            self._node.get_logger().error(self._health.call_for_person(sensors))
        self._needing_a_person = sensors

    def _log_verdict(self, estimate: Estimate) -> None:
        report = verdict_report(estimate, '')
        line = report.message
        if self._unlogged_changes > 1:
            line += f' (after {self._unlogged_changes} changes)'
        self._logged_verdict = estimate.verdict
        self._unlogged_changes = 0
        if report.level == OK:
            self._node.get_logger().info(line)
        else:
            self._node.get_logger().warning(line)

    def _publish(self) -> None:
        now = self._node.get_clock().now().nanoseconds
        clock_trouble = self._check_clock(now)
        is_current = not clock_trouble and self._starts == self._estimator.starts
        estimate = self._estimate if is_current else None
        self._published_verdict = None if estimate is None else estimate.verdict

        overrun = self._overrun if monotonic() < self._overrun_until else ''
        troubles = [clock_trouble or overrun]
        own_reports = []
        if self._broadcaster:
            tf = self._broadcaster.report(has_estimate=estimate is not None)
            own_reports.append(tf)
            if estimate is not None and tf.level != OK:
                troubles.append(f'tf: {tf.message}')
        file = self._saver.report() if self._saver else None
        if file:
            own_reports.append(file)
            if file.level != OK:
                troubles.append(f'state_file: {file.message}')
        trouble = '; '.join(filter(None, troubles))
        reports = self._health.reports(estimate, now, trouble, self._why_unheard)
        self._publisher.publish(diagnostics(KIT, reports + own_reports, now))

    def _check_clock(self, now: int) -> str:
        """What is wrong with the clock, or ''."""
        if now != self._clock_reading:
            self._clock_reading = now
            self._clock_moved_at = monotonic()
        if not now:
            return 'waiting for /clock, as use_sim_time is true'
        if monotonic() - self._clock_moved_at > CLOCK_STOPPED:
            return '/clock has stopped'
        return ''


def _why_unheard(node: Node, source: Source) -> Unheard:
    """As far as the ROS graph tells. With no reason where its publishers look right."""
    topic = node.resolve_topic_name(source.topic)
    publishers = node.get_publishers_info_by_topic(topic)
    if not publishers:
        return Unheard(f'no publisher on {topic}{_similar_topic_hint(node, topic)}')
    types = sorted({publisher.topic_type for publisher in publishers})
    if source.type not in types:
        reason = f'{topic} carries {" and ".join(types)}, not {source.type}'
        return Unheard(reason, is_mismatch=True)
    offered = {publisher.qos_profile.reliability for publisher in publishers}
    if source.qos == 'reliable' and offered == {ReliabilityPolicy.BEST_EFFORT}:
        reason = f'QoS mismatch: {topic} is published best effort; set qos: best_effort'
        return Unheard(reason, is_mismatch=True)
    return Unheard()


def _similar_topic_hint(node: Node, topic: str) -> str:
    published = [
        name for name, _ in node.get_topic_names_and_types() if node.count_publishers(name)
    ]
    similar = get_close_matches(topic, published, n=1, cutoff=MIN_LIKENESS)
    return f' (there is {similar[0]})' if similar else ''
