"""The evidence that the fixes have been drifting steadily, since each of many times.

A filter that follows a drift learns most of it as motion, so little shows in any one fix. But what
does show has a known shape. This is Willsky and Jones's likelihood ratio test for that shape.
"""

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.filters import SIZE

# For a drift of 1 m/s east, and for one north.
RAMP = np.dtype([
    ('echo', float, (SIZE, 2)),  # what it would have done to the filter
    ('match', float, 2),  # the offsets that it would have caused, times those that were seen
    ('weight', float, (2, 2)),  # and times themselves
])  # fmt: skip


def move(ramps: Array, F: Array) -> None:
    ramps['echo'] = F @ ramps['echo']


def follow(ramps: Array, ages: Array, offset: complex, S: Array, H: Array, gain: Array) -> None:
    """Take in a fix as the filter has."""
    caused = ages[:, None, None] * np.eye(2) - H @ ramps['echo']
    weighted = caused.transpose(0, 2, 1) @ np.linalg.inv(S)
    ramps['match'] += weighted @ (offset.real, offset.imag)
    ramps['weight'] += weighted @ caused
    ramps['echo'] += gain @ caused


def evidence(ramps: Array, rates: Array) -> Array:
    """Twice the log of the odds for a drift at each of these complex rates, against none."""
    v = np.stack([rates.real, rates.imag], axis=1)
    return ((2 * ramps['match'] - (ramps['weight'] @ v[:, :, None])[:, :, 0]) * v).sum(axis=1)
