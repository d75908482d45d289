"""Angles: from quaternions, and made continuous over a window without trusting any one sensor."""

from math import asin, atan2, cos, nan, pi, sin, tau
from typing import Any

import numpy as np

from sse_ros.core.arrays import Array, Mask


def wrap(angle: Any) -> Any:
    """Into [-π, π), for a number or an array."""
    return (angle + pi) % tau - pi


def euler(q: Any) -> list[float]:
    """Roll, pitch and yaw about the fixed X, Y and Z, as in REP-103. NaN for a zero quaternion."""
    x, y, z, w = q.x, q.y, q.z, q.w
    norm = x * x + y * y + z * z + w * w
    if not 1e-12 < norm < 1e300:
        return [nan] * 3
    return [
        atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm))),
        atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    ]


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """x, y, z, w."""
    (cr, sr), (cp, sp), (cy, sy) = ((cos(a / 2), sin(a / 2)) for a in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


class Angles:
    """The rows of C that are known only modulo 2π.

    Rows that are equal but for their sign read one angle, and if one of them wraps they all do.
    """

    def __init__(self, C: Array, declared: list[bool]) -> None:
        self.rows: Mask = np.zeros(len(C), bool)
        self.states: list[int] = []  # those that such a row reads directly
        self._groups: list[list[tuple[int, int]]] = []  # (row, sign)
        for row in np.flatnonzero(declared):
            if self.rows[row]:
                continue
            signs = (C[row] == C).all(axis=1).astype(int) - (-C[row] == C).all(axis=1)
            self._groups.append([(int(r), int(signs[r])) for r in signs.nonzero()[0]])
            self.rows |= signs != 0
            if np.count_nonzero(C[row]) == 1 and np.abs(C[row]).max() == 1:
                self.states.append(int(np.abs(C[row]).argmax()))

    def unwrap(self, Y: Array) -> None:
        """Add whole turns in place, so that healthy rows are continuous and on one branch.

        The branch is cut in the widest gap between the sensors' readings. That gap is at least
        2π / sensors, so it never splits healthy ones that agree better, wherever the rest point.
        """
        for group in self._groups:
            heard = [
                (row, sign, middle)
                for row, sign in group
                if (middle := _follow(Y[:, row])) is not None
            ]
            if len(heard) > 1:
                readings = sorted(sign * middle % tau for _, sign, middle in heard)
                gaps = zip(readings, [*readings[1:], readings[0] + tau], strict=True)
                below, above = max(gaps, key=lambda gap: gap[1] - gap[0])
                opposite = (below + above) / 2 + pi
                for row, sign, middle in heard:
                    Y[:, row] += sign * tau * round((opposite - sign * middle) / tau)


def _follow(column: Array) -> float | None:
    """Unwrap one row along time, in place. Returns its trend's value at the window's middle."""
    times = np.isfinite(column).nonzero()[0]
    if not len(times):
        return None
    values = wrap(column[times])
    values[1:] = values[0] + wrap(values[1:] - values[:-1]).cumsum()
    column[times] = values
    slope = (values[-1] - values[0]) / max(times[-1] - times[0], 1)
    return float(values[0] + slope * ((len(column) - 1) / 2 - times[0]))
