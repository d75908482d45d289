"""The odometer."""

from sse_ros.vehicle.kalman.reckoning import Odometer

__all__ = ['Odometer']
