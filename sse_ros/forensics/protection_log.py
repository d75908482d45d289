"""When a vehicle's protection was not full."""

from dataclasses import dataclass
from typing import Any

from sse_ros.messages.stamps import SECOND
from sse_ros.stream.estimate import Estimate
from sse_ros.vehicle.protection import Protection


@dataclass
class _Span:
    """Times are nanoseconds into the bag."""

    protection: Protection
    first: int
    last: int


class ProtectionLog:
    def __init__(self) -> None:
        self._spans: list[_Span] = []

    def add(self, estimate: Estimate, time: int) -> None:
        if estimate.pose is None:
            return
        if self._spans and self._spans[-1].protection == estimate.pose.protection:
            self._spans[-1].last = time
        else:
            self._spans.append(_Span(estimate.pose.protection, time, time))

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {
                'protection': span.protection,
                'start_in_bag': round(max(span.first, 0) / SECOND, 3),
                'end_in_bag': round(max(span.last, 0) / SECOND, 3),
            }
            for span in self._spans
            if span.protection != 'full'
        ]
