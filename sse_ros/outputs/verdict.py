"""A verdict in words, with its diagnostic level."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

from sse_ros.stream.estimate import Estimate, Pose

OK, WARN, ERROR = 0, 1, 2  # as in diagnostic_msgs
STATUS_WORDS = {  # `attacked` has none, as the list of sensors says it
    'ok': 'no attack seen',
    'ambiguous': 'ambiguous',
    'inconsistent': 'more than {max_attacked} of the sensors are attacked or faulty, '
    'or the model is wrong',
    'timeout': 'the search ran past time_limit',
    'no_data': 'no data',
}


class Report(NamedTuple):
    """A DiagnosticStatus."""

    level: int
    name: str
    message: str
    hardware_id: str
    values: dict[str, str]


def unguaranteed(estimate: Estimate) -> list[str]:
    bounds = zip(estimate.config.states, estimate.result.error_bound.tolist(), strict=True)
    return [name for name, bound in bounds if not isfinite(bound)]


def verdict_report(estimate: Estimate, node: str) -> Report:
    level, findings, remarks = verdict_words(estimate)
    return Report(level, f'{node}: verdict', '; '.join(findings + remarks), node, estimate.verdict)


def verdict_words(estimate: Estimate) -> tuple[int, list[str], list[str]]:
    """The level, what was found of the sensors, and other remarks.

    It is WARN while an estimate survives some trouble, and ERROR when there is none.
    """
    result, pose, about_sensors = estimate.result, estimate.pose, list(_about_sensors(estimate))
    findings = about_sensors
    if result.status in STATUS_WORDS:
        words = STATUS_WORDS[result.status].format(max_attacked=estimate.config.max_attacked)
        findings = [f'no estimate: {words}' if result.state is None else words, *about_sensors]
    remarks = list(filter(None, [*pose.notes, pose.config_advice])) if pose else []
    if result.state is None:
        return ERROR, findings, remarks
    if states := unguaranteed(estimate):
        remarks.append(f'not guaranteed: {",".join(states)}')
    if not result.proven:
        remarks.append('unproven')
    level = OK if result.status == 'ok' and not about_sensors and not remarks else WARN
    if pose and pose.protection != 'full':
        remarks.append(_about_protection(pose))
    if pose and pose.protection == 'starting' and not pose.has_heading:
        level = WARN
    trusted = sorted(sensor.name for sensor in estimate.config.sensors if sensor.trusted)
    if trusted:
        remarks.append(f'assumed healthy: {",".join(trusted)}')
    return level, findings, remarks


def _about_sensors(estimate: Estimate) -> Iterator[str]:
    verdict, pose = estimate.verdict, estimate.pose
    for key in ('attacked', 'suspects', 'silent'):
        if verdict[key]:
            yield f'{key}: {verdict[key]}'
    if pose:
        unjudged = estimate.config.names(sorted(pose.unjudged - set(estimate.result.silent)))
        if unjudged:
            yield f'unjudged: {",".join(unjudged)}'


def _about_protection(pose: Pose) -> str:
    if pose.protection == 'reduced':
        return 'protection is reduced, as the speed, the yaw rate or the position is missing'
    if not pose.has_heading:
        return 'protection is starting: the heading is unknown until the vehicle has moved'
    return (
        'protection is starting: a drift takes longer to detect '
        "until the heading and the gyro's bias are known well"
    )
