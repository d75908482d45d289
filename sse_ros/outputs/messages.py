"""The estimator's messages, built the same way for the node and for a replay's MCAP."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from math import isfinite
from typing import Any

from sse_ros.config.config import POSE, TWIST, Config
from sse_ros.messages.angles import quaternion
from sse_ros.messages.fields import FIX
from sse_ros.messages.schema import Kit
from sse_ros.messages.stamps import set_stamp
from sse_ros.outputs.verdict import Report, verdict_report
from sse_ros.stream.estimate import Estimate, Pose

JOINT_STATE = 'sensor_msgs/msg/JointState'
DIAGNOSTICS = 'diagnostic_msgs/msg/DiagnosticArray'
ODOMETRY = 'nav_msgs/msg/Odometry'
UNKNOWN_VARIANCE = 1e9  # consumers invert covariances, so infinity will not do
STATUS_FIX, SERVICE_GPS, COVARIANCE_KNOWN = 0, 1, 3  # as in NavSatFix


def diagnostics(kit: Kit, reports: Sequence[Report], stamp: int) -> Any:
    array = kit.new(DIAGNOSTICS)
    set_stamp(array, stamp)
    for report in reports:
        status = kit.new('diagnostic_msgs/msg/DiagnosticStatus')
        status.level, status.name = kit.octet(report.level), report.name
        status.message, status.hardware_id = report.message, report.hardware_id
        for key, value in report.values.items():
            pair = kit.new('diagnostic_msgs/msg/KeyValue')
            pair.key, pair.value = key, value
            status.values.append(pair)
        array.status.append(status)
    return array


class Messages:
    """Refills the same objects for each estimate, so use each before asking for the next."""

    def __init__(self, kit: Kit, config: Config, node: str) -> None:
        self._kit, self._node = kit, node
        self.types = {'state': JOINT_STATE, 'error_bound': JOINT_STATE, 'verdict': DIAGNOSTICS}
        if config.odometry:
            self.types['odometry'] = ODOMETRY
        if config.geodetic:
            self.types['fix'] = FIX
        self._messages = {topic: kit.new(kind) for topic, kind in self.types.items()}
        if config.odometry:
            self._messages['odometry'].header.frame_id = config.frame_id
            self._messages['odometry'].child_frame_id = config.child_frame_id
        if config.geodetic:
            fix = self._messages['fix']
            fix.header.frame_id = config.child_frame_id
            fix.status.status, fix.status.service = STATUS_FIX, SERVICE_GPS
            fix.position_covariance_type = COVARIANCE_KNOWN
        self._report: Report | None = None  # what the verdict's message says

    def of(self, estimate: Estimate) -> Iterator[tuple[str, Any]]:
        """(topic, message). Only the verdict goes out when no state has a value."""
        state, bound = estimate.state.tolist(), estimate.result.error_bound.tolist()
        known = [index for index, value in enumerate(state) if isfinite(value)]
        if known:
            names = [estimate.config.states[index] for index in known]
            for topic, values in (('state', state), ('error_bound', bound)):
                yield topic, self._joints(topic, names, [values[i] for i in known], estimate.stamp)
        parts = {part: i for part, i in estimate.config.odometry.items() if isfinite(state[i])}
        if estimate.pose is None:
            # The square of the error bound stands for a variance.
            if mapped := {part: (state[i], bound[i] * bound[i]) for part, i in parts.items()}:
                yield 'odometry', self._odometry(mapped, estimate.stamp)
        elif 0 in known:
            yield from self._of_vehicle(estimate, estimate.pose, parts)
        yield 'verdict', self._verdict(estimate)

    def _joints(self, topic: str, names: list[str], values: list[float], stamp: int) -> Any:
        message = self._messages[topic]
        set_stamp(message, stamp)
        if message.name != names:
            message.name = names
        message.position = self._kit.floats(values)
        return message

    def _verdict(self, estimate: Estimate) -> Any:
        report = verdict_report(estimate, self._node)
        if report != self._report:  # building the message costs more than finding its words
            self._report, self._messages['verdict'] = report, diagnostics(self._kit, [report], 0)
        set_stamp(self._messages['verdict'], estimate.stamp)
        return self._messages['verdict']

    def _of_vehicle(
        self, estimate: Estimate, pose: Pose, parts: dict[str, int]
    ) -> Iterator[tuple[str, Any]]:
        """With the filter's own covariance, which is what another filter expects."""
        state, P = estimate.state.tolist(), pose.covariance.tolist()
        mapped = {part: (state[i], P[i][i]) for part, i in parts.items()}
        odometry = self._odometry({'vy': (pose.sideways, P[3][3] + 1e-4)} | mapped, estimate.stamp)
        for (i, row), (j, column) in permutations(enumerate((0, 1, 5)), 2):
            odometry.pose.covariance[6 * row + column] = P[i][j]
        yield 'odometry', odometry
        if estimate.geodetic:
            fix = self._messages['fix']
            set_stamp(fix, estimate.stamp)
            fix.latitude, fix.longitude, fix.altitude = estimate.geodetic
            for slot, value in zip((0, 1, 3, 4), (*P[0][:2], *P[1][:2]), strict=True):
                fix.position_covariance[slot] = value
            fix.position_covariance[8] = UNKNOWN_VARIANCE
            yield 'fix', fix

    def _odometry(self, mapped: dict[str, tuple[float, float]], stamp: int) -> Any:
        """From values and their variances. A part with no value is 0, and unknown."""
        message = self._messages['odometry']
        set_stamp(message, stamp)
        pose, twist = message.pose, message.twist
        values = []
        for slot, part in enumerate(POSE + TWIST):
            value, variance = mapped.get(part, (0.0, UNKNOWN_VARIANCE))
            values.append(value)
            covariance = (pose if slot < 6 else twist).covariance
            covariance[slot % 6 * 7] = min(variance, UNKNOWN_VARIANCE)
        place, turn = pose.pose.position, pose.pose.orientation
        linear, angular = twist.twist.linear, twist.twist.angular
        place.x, place.y, place.z = values[:3]
        turn.x, turn.y, turn.z, turn.w = quaternion(*values[3:6])
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = values[6:]
        return message
