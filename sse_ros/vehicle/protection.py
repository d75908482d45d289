"""Whether the vehicle has yet the protection that `sse check` states.

That tries its faults at the end of a straight drive. A drift is detected as soon as it says only if
the heading and the gyro's bias are known about as well as they are there.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt
from typing import Literal, NamedTuple

from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, Observation
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.fusion import Fusion, motion_rows
from sse_ros.vehicle.motion.stepper import Stepper, wheel_bias
from sse_ros.vehicle.navigator import Navigator
from sse_ros.vehicle.settings import Part, Vehicle

Protection = Literal['starting', 'full', 'reduced']

COMING_UP = 3.0  # seconds from the first position, in which other topics may still be coming up
RUN_UP = 60.0  # seconds of that drive in which the heading is found. `memory` follows them
FIXES = 45  # that stand for all of the drive's. More would add little, as they share their errors
PACE = 0.5  # of max_speed, in that drive
ROOM = 3.0  # times the standard deviations that it ends with: for turns, and for a slower drive


@dataclass
class Readiness:
    has_settled: bool = False  # it stays so through turns and stops, until the heading is lost
    located_for: float = 0.0  # seconds

    def advance(self, navigator: Navigator) -> None:
        """Call this after each step."""
        step = navigator.finding.step
        if step.gyro_gap:
            self.has_settled = False
        if navigator.detectors:
            self.located_for += step.dt

    def judge(self, navigator: Navigator, *, has_fixes: bool) -> Protection:
        lead, step = navigator.lead, navigator.finding.step
        if not all(navigator.motion.tells):
            return 'reduced'
        if lead is None:
            return 'starting'
        if not (step.has_speed and step.has_rate and has_fixes):
            return 'reduced' if self.located_for > COMING_UP else 'starting'
        if not lead.estimate.has_heading:
            self.has_settled = False
        elif not self.has_settled and not step.gyro_gap:
            self.has_settled = _is_sure_enough(lead.estimate, lead.vehicle, lead.part)
        return 'full' if self.has_settled else 'starting'


class Uncertainty(NamedTuple):
    """Standard deviations."""

    yaw: float
    bias: float

    @classmethod
    def of(cls, estimate: Snapshot) -> 'Uncertainty':
        return cls(sqrt(abs(estimate.covariance[2, 2])), sqrt(estimate.variances[state.GYRO_BIAS]))


def _is_sure_enough(estimate: Snapshot, vehicle: Vehicle, part: Part) -> bool:
    now, settled = Uncertainty.of(estimate), _after_straight_drive(vehicle, part)
    return now.yaw <= ROOM * settled.yaw and now.bias <= ROOM * settled.bias


@lru_cache(maxsize=32)
def _after_straight_drive(vehicle: Vehicle, part: Part) -> Uncertainty:
    speed, rows = PACE * vehicle.max_speed, motion_rows(vehicle)
    reading = Fusion(rows).read([speed if row.is_speed else 0.0 for row in rows], (), ())
    dt = (RUN_UP + vehicle.memory) / FIXES
    step = Stepper(dt, wheel_bias(vehicle)).step(Step(dt), reading, 0.0, None)
    filters = Filters.near(0j, vehicle, part)
    for count in range(FIXES + 1):
        fix = Observation(count * step.chord + part.lever, part.lever, speed)
        filters.update(filters.innovation(fix, part))
        filters.constrain()
        predict(filters, step, vehicle, part)
    return Uncertainty.of(Snapshot.of(filters, part))
