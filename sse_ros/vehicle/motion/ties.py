"""When the motion sensors cannot tell which of them is faulty, the fixes decide."""

from math import inf

from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.kalman.filters import Filters, distance
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.check import Explanation

CLEARLY = 0.5  # of the threshold: one explanation must be this near the fix, to refute the others


class TieBreaker:
    """A filter coasts on each explanation."""

    def __init__(self) -> None:
        self._filters: dict[Explanation, Filters] = {}
        self._judge: Detector | None = None  # whose filter they are copies of
        self._began = -inf

    def advance(self, rivals: dict[Explanation, Step], lead: Detector, time: float) -> None:
        """Call this before the detectors take the step."""
        is_stale = time - self._began > lead.vehicle.memory / 2
        if is_stale or self._filters.keys() != rivals.keys():
            self._judge, self._began = lead, time
            self._filters = {explanation: lead.copy_filter() for explanation in rivals}
        for explanation, one in self._filters.items():
            predict(one, rivals[explanation], lead.vehicle, lead.part)

    def refuted(self, detector: Detector, fix: Fix) -> list[Explanation]:
        if not self._filters or detector is not self._judge or detector.alarm:
            return []
        part, ratios = detector.part, {}
        observation = detector.odometer.observe(fix, part)
        for explanation, one in self._filters.items():
            value, covariance, _ = one.innovation(observation, part)
            by_threshold = distance(value, covariance)[0] / max(part.threshold)
            ratios[explanation] = min(by_threshold, abs(value[0]) / detector.vehicle.min_lie)
        if min(ratios.values()) >= CLEARLY:
            return []
        return [explanation for explanation, ratio in ratios.items() if ratio > 1]
