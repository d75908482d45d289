"""The case against an accused receiver, and when it is over.

Reach alone cannot end it, since dead reckoning's reach grows until it admits any constant offset.
The offset must also have been seen to go.
"""

from collections import deque
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.filters import distance
from sse_ros.vehicle.path import Point
from sse_ros.vehicle.settings import Part, Vehicle

CLEARLY = 9.0  # in squared distance: odds of 90 to 1 for one reading over another
CALM = 2.0  # seconds for which a lie must have faded
PROBATION = 20.0  # seconds for which a receiver must agree with the motion, after max_coast
LULL = 10.0  # seconds without a fix that are no silence, whatever the timeout
FEW = 4  # jumps; a longer run of them is a receiver that is frozen or on another track
NARROW = 1.3  # reaches; a conflict that never passed this may have been bad luck


class Look(NamedTuple):
    """One fix, seen from the filter that coasts."""

    point: Point  # of the path
    antenna: complex  # in the path's frame
    place: complex
    offset: complex
    S: Array
    sway: float  # the doubt in its heading, rad
    speed: float


class Case:
    def __init__(
        self, vehicle: Vehicle, part: Part, before: Look, onset: float, *, doubtful: bool
    ) -> None:
        """`doubtful` says that what opened it may well have been the end of a lie."""
        self.vehicle, self.part, self._doubtful = vehicle, part, doubtful
        self.onset = onset
        self._conflicted = before.point.time  # when a fix was last out of reach
        self._heard = self._unbroken = 0.0  # seconds of refused fixes: in all, and since a silence
        self.unproven = False  # whether it has ended with the offset still there
        self._looks = deque([before])
        self._lie = 0j  # what the offset would be if dead reckoning were perfect
        # Whether that is just the sum of a few jumps, and so is precise.
        self._by_jumps = bool(distance(before.offset, before.S) < 3)
        self._jumps, self._peak, self._worst = 0, 0.0, 0.0
        self._jumped = self._came_nearer = False  # at the last fix, and at the last jump
        self._steady = self._crept = False  # before the last fix
        self._faded_from: float | None = None

    def is_over(self, look: Look, excess: float) -> bool:
        """`excess` is the fix's distance from the filters that coast, in their reaches."""
        time, before, steady = look.point.time, self._looks[-1], not self._jumped
        self._steady, self._crept = steady, not self._by_jumps
        if len(self._looks) > 1 and time - before.point.time <= max(self.part.timeout, LULL):
            self._heard += time - before.point.time
            self._unbroken += time - before.point.time
        else:
            self._unbroken = 0.0
        self._looks.append(look)
        while self._looks[1].point.time < time - PROBATION:
            self._looks.popleft()
        least = least_jump(self.vehicle, self.part, before, look)
        self._jumped = abs(look.offset - before.offset) > least
        if self._jumped:
            self._lie += look.offset - before.offset
            self._jumps += 1
        honest, lying = distance(look.offset, look.S), distance(look.offset - self._lie, look.S)
        if self._jumped:
            self._came_nearer = self._jumps > 1 and honest < distance(before.offset, look.S)
        if lying > min(self.part.threshold) and excess > 1:
            self._lie, lying, self._by_jumps = look.offset, 0.0, False
        self._by_jumps &= 0 < self._jumps <= FEW
        self._peak, self._worst = max(self._peak, abs(look.offset)), max(self._worst, excess)
        if excess > 1:
            self._faded_from, self._conflicted = None, time
            return False
        self.unproven = False
        halved = abs(look.offset) < abs(before.offset) / 2
        if self._by_jumps:
            if self._jumps > 1 and abs(self._lie) < max(least, self._peak / 4):
                return True
            faded = self._came_nearer and honest < lying
        elif self._jumped and (halved or (steady and honest < distance(before.offset, look.S))):
            return True
        else:
            settled = excess < 0.5 or time - self._conflicted >= self.vehicle.memory / 2
            faded = abs(look.offset) < self._peak / 2 or (self._worst < NARROW and settled)
        if not faded and lying**2 - honest**2 < CLEARLY:
            self._faded_from = None
            return False
        self.unproven = abs(look.offset) >= max(self._peak / 2, self.vehicle.min_lie)
        self._faded_from = time if self._faded_from is None else self._faded_from
        return time - self._faded_from >= CALM and self.agrees(CALM)

    @property
    def unexplained_jump(self) -> complex:
        """The last fix's jump, if it ends a steady stretch of a lie whose size is not known."""
        before, last = self._looks[-2], self._looks[-1]
        return (last.offset - before.offset) * (self._jumped and self._steady and self._crept)

    @property
    def owed(self) -> complex:
        """The jump that would end the lie, where that is known."""
        return -self._lie * self._by_jumps

    def has_lapsed(self) -> bool:
        """By max_coast, or for a doubtful case once coasting is no better than the fixes."""
        look, most = self._looks[-1], self.vehicle.max_coast
        spent = self._doubtful and self._heard >= self.vehicle.memory
        spent = spent and distance(look.offset, look.S) < 2
        if not (self._heard >= most or spent) or self._unbroken < min(PROBATION, most):
            return False
        return self.agrees(min(PROBATION, most))

    def agrees(self, seconds: float) -> bool:
        """Whether the latest fixes have the shape of the path, however shifted and turned."""
        last = self._looks[-1].point
        count = max(2, sum(look.point.time >= last.time - seconds for look in self._looks))
        looks = list(self._looks)[-count:]
        fixes, path = (p - p.mean() for p in np.array([(k.place, k.antenna) for k in looks]).T)
        turn = np.exp(1j * np.angle(np.vdot(path, fixes)))
        first = looks[0].point
        still = looks[0]._replace(sway=0.0), looks[-1]._replace(sway=0.0)
        allowed = least_jump(self.vehicle, self.part, *still) / 2
        allowed += 0.05 * (last.driven - first.driven) + last.blind - first.blind
        return bool(abs(fixes - turn * path).max() <= allowed)


def least_jump(vehicle: Vehicle, part: Part, before: Look, after: Look) -> float:
    """The change of offset between two fixes that noise and dead reckoning cannot explain."""
    gap, driven = after.point.time - before.point.time, after.point.driven - before.point.driven
    variance = 2 * (part.noise[0] ** 2 + (part.jitter * after.speed) ** 2)
    variance += part.leap**2 + 2 * part.wander**2 * (1 - exp(-gap / part.wander_time))
    variance += (after.sway * driven) ** 2 + vehicle.slip**2 * driven
    chance = min(*part.threshold, 6) * sqrt(variance)
    return max(chance + after.point.blind - before.point.blind, vehicle.min_lie / 2)
