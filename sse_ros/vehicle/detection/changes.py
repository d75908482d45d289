"""The kinds of change that a receiver's history can have. A new kind of fault is a new row."""

from dataclasses import dataclass
from math import inf

import numpy as np

from sse_ros.vehicle.settings import BY_BOUND, BY_FAST_DRIFT, BY_JUMP, BY_SLOW_DRIFT, Part


@dataclass(frozen=True, eq=False)
class Change:
    name: str
    interval: float  # seconds between tries. With inf, only a test outside the search makes it
    kept: int  # so many of the cheapest hypotheses that end in it are kept
    penalty: float = 0.0  # what it costs, on top of what its threshold sets
    threshold: int | None = None  # which of the receiver's thresholds that is. Only a fault has one
    is_sudden: bool = False  # it is also tried at each fix that is surprising or flagged
    youngest: int = 0  # so many are kept whatever they cost, as the evidence comes slowly
    # What a fault does to the fixes:
    jumps: bool = False  # their offset jumps, by whatever explains this fix
    turns: bool = False  # their track goes on in any direction
    drift: float = 0.0  # m/s; how far the offset's rate may change at once. With 0, it stops
    drift_noise: float = 0.0  # m/s per √s; how that rate goes on changing

    @property
    def is_fault(self) -> bool:
        return self.threshold is not None

    def cost(self, part: Part) -> float:
        """A threshold of k standard deviations is a cost of k² / 2."""
        if self.threshold is None:
            return self.penalty
        return self.penalty + part.threshold[self.threshold] ** 2 / 2


# fmt: off
#                   name         every kept penalty threshold
JUMP       = Change('jump',       3.0,  4,  0,  BY_JUMP,       is_sudden=True, jumps=True)
TURN       = Change('turn',       3.0,  4,  2,  BY_FAST_DRIFT, is_sudden=True, jumps=True,
                    turns=True, youngest=6)
SLOW_DRIFT = Change('slow drift', 4.0,  3,  0,  BY_SLOW_DRIFT, drift=0.5, drift_noise=0.01,
                    youngest=24)
FAST_DRIFT = Change('fast drift', 1.5,  6,  0,  BY_FAST_DRIFT, drift=3.0, drift_noise=0.04)
ERRATIC    = Change('erratic',    3.0,  2,  1,  BY_JUMP,       is_sudden=True, jumps=True,
                    drift=10.0, drift_noise=2.0)
# The estimate has left a coasting copy, in whatever way: see separation.py.
SEPARATION = Change('separation', inf,  1,  0,  BY_BOUND,      drift=0.5, drift_noise=0.01)
# The offset is gone. The first hypothesis, which has no change, is of this kind too.
RECOVERY   = Change('recovery',   3.0,  4,  0,  is_sudden=True)
# The vehicle moved, and not the fixes: see acceptance.py.
ACCEPTANCE = Change('acceptance', inf,  1)
# The receiver is healthy, and the second best yaw rate is the true one; or the best is again.
OTHER_GYRO = Change('other gyro', 3.0,  4,  6)
# The receiver is healthy, and a heading that was given or remembered is wrong.
TURNED     = Change('turned',     3.0,  2,  5,  is_sudden=True)
# fmt: on

FAULTS = (JUMP, TURN, SLOW_DRIFT, FAST_DRIFT, ERRATIC, SEPARATION)
CHANGES = (*FAULTS, RECOVERY, ACCEPTANCE, OTHER_GYRO, TURNED)
KIND = {change: index for index, change in enumerate(CHANGES)}

# Columns of the table, to be indexed by kind.
IS_FAULT = np.array([change.is_fault for change in CHANGES])
IS_STEADY = np.array([change.is_fault and not change.drift for change in CHANGES])
KEPT = np.array([change.kept for change in CHANGES])
YOUNGEST = np.array([change.youngest for change in CHANGES])
DRIFT_NOISE = np.array([change.drift_noise for change in CHANGES])
