"""Sensors of heading: as a yaw rate for the motion's check, and as a heading for the filters."""

from collections.abc import Collection
from math import inf, isnan, nan, remainder, sqrt, tau

from sse_ros.vehicle.detection.detector import SPACING, Detector
from sse_ros.vehicle.settings import SURE, Vehicle


class Compasses:
    def __init__(self, vehicle: Vehicle) -> None:
        self.yaws = dict.fromkeys(vehicle.having('heading'), nan)  # the last reading, by sensor
        self.flagged: set[int] = set()  # those that disagree with the filter
        self._steered = -inf

    def rate(self, sensor: int, yaw: float, dt: float) -> float:
        """Take in a reading, and return the yaw rate that it implies."""
        change, self.yaws[sensor] = yaw - self.yaws[sensor], yaw
        return nan if isnan(change) else remainder(change, tau) / dt

    def first_healthy(self, flagged: Collection[int]) -> float | None:
        yaws = (yaw for sensor, yaw in self.yaws.items() if sensor not in flagged)
        return next((yaw for yaw in yaws if not isnan(yaw)), None)

    def steer(
        self, detectors: Collection[Detector], lead: Detector, out: Collection[int], time: float
    ) -> None:
        """An untrusted compass counts only while it agrees with a heading that is known."""
        if time - self._steered < SPACING:
            return
        self._steered = time
        for sensor, yaw in self.yaws.items():
            part = lead.vehicle.parts[sensor]
            if not part.trusted and self._disagrees(sensor, lead):
                self.flagged.add(sensor)
                continue
            self.flagged.discard(sensor)
            if isnan(yaw) or sensor in out:
                continue
            for detector in detectors:
                if part.trusted or detector.estimate.has_heading:
                    detector.steer(yaw, part.noise[0] ** 2)

    def _disagrees(self, sensor: int, lead: Detector) -> bool:
        part = lead.vehicle.parts[sensor]
        innovation = abs(remainder(self.yaws[sensor] - lead.yaw, tau))
        spread = sqrt(lead.estimate.covariance[2, 2] + part.noise[0] ** 2 + part.wander**2)
        threshold = SURE / 2 if sensor in self.flagged else SURE  # so that it does not flicker
        return lead.estimate.has_heading and innovation > threshold * spread
