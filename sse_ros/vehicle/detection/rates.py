"""Fixes that may be spoofed do not overrule two yaw rates that agree.

The second best is often so noisy that a hypothesis which goes by it could explain any turn. So it
gets that noise only while the two have lately told of different turns.
"""

from cmath import phase
from dataclasses import dataclass
from math import exp

from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.step import Step

LATELY = 10.0  # seconds
DISAGREEMENT = 3.0  # standard deviations


@dataclass
class RateComparison:
    difference: float = 0.0  # rad, lately
    variance: float = 0.0  # that their noises explain

    def checked(self, step: Step, calibration: Snapshot) -> Step:
        """Take in each step, and return it as the filters are to have it."""
        if step.backup_turn is None or step.rate_at_rest is not None:
            return step
        difference = step.backup_turn - phase(calibration.rotation(step))
        variance = (step.rate_noise**2 + step.backup_noise**2) * step.dt
        kept = exp(-step.dt / LATELY)
        self.difference = kept * self.difference + difference
        self.variance = kept**2 * self.variance + variance
        ratio = max(difference**2 / variance, self.difference**2 / self.variance)
        return step if ratio > DISAGREEMENT**2 else step._replace(backup_noise=0.0)
