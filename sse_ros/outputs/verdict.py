"""A verdict in words, with its diagnostic level."""

from math import isfinite
from typing import NamedTuple

from sse_ros.stream.estimate import Estimate

OK, WARN, ERROR = 0, 1, 2  # as in diagnostic_msgs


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
    """WARN while an estimate survives some trouble, and ERROR when there is none."""
    verdict, config, none = estimate.verdict, estimate.config, estimate.result.state is None
    status = verdict['status']
    words = {
        'ok': 'no attack seen',
        'ambiguous': 'ambiguous',
        'inconsistent': f'more than {config.max_attacked} of the sensors are attacked or faulty, '
        'or the model is wrong',
        'timeout': 'the search ran past time_limit',
        'no_data': 'no data',
    }.get(status)
    parts = [f'no estimate: {words}' if none else words] if words else []
    parts += [
        f'{key}: {verdict[key]}' for key in ('attacked', 'suspects', 'silent') if verdict[key]
    ]
    if pose := estimate.pose:
        if unjudged := config.names(sorted(pose.unjudged - set(estimate.result.silent))):
            parts.append(f'unjudged: {",".join(unjudged)}')
        parts += pose.notes
    if none:
        return Report(ERROR, f'{node}: verdict', '; '.join(parts), node, verdict)
    if loose := unguaranteed(estimate):
        parts.append(f'not guaranteed: {",".join(loose)}')
    if not estimate.result.proven:
        parts.append('unproven')
    level = OK if status == 'ok' and len(parts) == 1 else WARN
    if trusted := sorted(sensor.name for sensor in config.sensors if sensor.trusted):
        parts.append(f'on trust: {",".join(trusted)}')
    return Report(level, f'{node}: verdict', '; '.join(parts), node, verdict)
