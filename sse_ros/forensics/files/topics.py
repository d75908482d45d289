"""estimates.mcap: the node's topics, written as the estimates come."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sse_ros.bags.definitions import KIT
from sse_ros.bags.writer import BagWriter
from sse_ros.forensics.files.tables import Sink
from sse_ros.messages.stamps import SECOND
from sse_ros.outputs.health import Health
from sse_ros.outputs.markers import Markers, position_states
from sse_ros.outputs.messages import Messages, diagnostics
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.estimator import Estimator


@contextmanager
def topics(path: Path, estimator: Estimator) -> Iterator[Sink]:
    config, writer = estimator.config, BagWriter(path)
    messages, health = Messages(KIT, config, 'sse'), Health(estimator, 'sse')
    markers = Markers(KIT, config) if position_states(config) else None
    shown = None

    def write(estimate: Estimate) -> None:
        nonlocal shown
        now = estimate.stamp + estimator.latency
        for name, message in messages.of(estimate):
            writer.write(f'/sse/{name}', message, now)
        picture = markers.of(estimate) if markers else None
        if picture:
            writer.write('/sse/markers', picture, now)
        current = now // SECOND, estimate.verdict
        if current != shown:  # each second, and on change
            shown = current
            writer.write('/diagnostics', diagnostics(KIT, health.reports(estimate, now), now), now)

    with writer:
        yield write
