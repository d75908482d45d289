"""Whether the two best yaw rates have lately told of different turns."""

from cmath import phase
from dataclasses import dataclass
from math import exp

from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.step import Step

LATELY = 10.0  # seconds
DISAGREEMENT = 3.0  # standard deviations


@dataclass
class RateComparison:
    difference: float = 0.0  # rad
    variance: float = 0.0  # that their noises explain

    def add(self, step: Step, calibration: Snapshot) -> None:
        kept = exp(-step.dt / LATELY)
        self.difference *= kept
        if step.backup_turn is None or step.rate_at_rest is not None:
            return
        self.difference += step.backup_turn - phase(calibration.rotation(step))
        noise = (step.rate_noise**2 + step.backup_noise**2) * step.dt
        self.variance = kept**2 * self.variance + noise

    @property
    def disagree(self) -> bool:
        return self.difference**2 > DISAGREEMENT**2 * self.variance
