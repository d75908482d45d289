"""One receiver, and whether it is believed.

A fix that a coasting copy cannot reach opens a case: filter 0 becomes a copy from before the lie,
and coasts until the case is over.
"""

from math import hypot, inf, sqrt

import numpy as np

from sse_ros.vehicle import filters as slots
from sse_ros.vehicle.case import Case, Look, least_jump
from sse_ros.vehicle.filters import Sight
from sse_ros.vehicle.memory import LOST, MARGIN, RETURN, Breach, Memory, Test
from sse_ros.vehicle.settings import Part, Vehicle

GRACE = 1.5  # seconds, and reaches: a conflict briefer and narrower than this is a stray fix
LEAD = 2.0, 0.25  # go back these seconds, and this share of its age, behind the copy that objects
SETTLING = 3.0  # seconds from its first fix in which a receiver may still correct itself
SUDDEN = 8.0  # seconds; a receiver that smooths its fixes spreads a jump over up to these


class Watch(Memory):
    def __init__(self, vehicle: Vehicle, part: Part) -> None:
        self.case: Case | None = None
        super().__init__(vehicle, part)
        self.breach = Breach.COURSE
        self.test: Test | None = None  # of the last fix
        self.claim = 0j  # the last fix
        # Its offset from the filter that it suits least, and that filter's reach.
        self.objection = 0j, vehicle.min_lie
        self.has_returned = False  # whether it was the end of a lie that had not been named
        self._believing, self._owed, self._first_seen = False, 0j, inf
        # Of a conflict that is not yet a case: its start, its last fix, and whether it has jumped.
        self._stray: tuple[float, Look, bool] | None = None
        self._look: Look | None = None  # the last that was cleared

    def retune(self, vehicle: Vehicle, part: Part) -> None:
        super().retune(vehicle, part)
        if case := self.case:
            case.vehicle, case.part = vehicle, self.part
            if part.trusted:
                self.accept()

    def claim_reach(self) -> float:
        """How far the vehicle can be from the last fix, if that was honest."""
        part = self.part
        since = self.path.now.time - self._seen
        spread = hypot(part.noise[0], part.wander, part.leap, part.jitter * self.path.speed)
        return max(part.threshold) * spread + abs(part.lever) + since * self.vehicle.max_speed

    def see(self, place: complex, age: float, witness: 'Watch | None' = None) -> bool:
        """Judge a fix that was taken `age` seconds ago. True if it is cleared."""
        sight = self.path.sight(place, age, self.part.lever)
        self.claim, self._seen, self.has_returned = place, self.path.now.time - age, False
        self._first_seen = min(self._first_seen, self.path.now.time)
        if not self.started or self._believing:
            self._restart(sight)
            self.objection = 0j, self.vehicle.min_lie
            return True
        test = self.test = self._test(sight)
        excess, look = float(test.excess.max()), self._looking(sight, test)
        self._note(test)
        if self.case:
            # While it may be going either way, the reach is too wide to show that a lie has faded.
            if self.case.is_over(look, max(excess, 0.5 * self._undecided)):
                if self.case.unproven:
                    self._keep_as_other_reading()
                    test = self.test = self._test(sight)
                self._owed, self.case = self.case.owed, None
            elif (jump := self.case.unexplained_jump) and self._returned(test, jump):
                self.case, self.has_returned = None, True
                return False
            elif self.case.has_lapsed():
                self._owed = self.case.owed
                self._start_over(sight)
                return True
            else:
                self.breach = max(self.breach, self._breach(sight))
                return False
        elif excess > 1 and look.point.time - self._first_seen < SETTLING:
            self._start_over(sight)
            return True
        elif excess > 1 and not self.part.trusted:
            self._object(sight, test, look, witness)
            return False
        parts = (
            self.filters.offset(sight, self.part) if self._find_heading_anew(sight) else test[:3]
        )
        self._stray, self._look = None, look._replace(offset=self._follow(*parts))
        return True

    def _note(self, test: Test) -> None:
        row = 0 if self.case else test.excess.argmax()
        offset, excess = complex(test.offset[row]), float(test.excess[row])
        self.objection = offset, abs(offset) / excess if excess > 1e-9 else self.vehicle.min_lie

    def _looking(self, sight: Sight, test: Test) -> Look:
        point, sway = self.path.now, sqrt(self.filters.variance(slots.HEADING)[0])
        antenna = point.place + point.facing * sight.arm
        offset = complex(test.offset[0])
        return Look(point, antenna, sight.place, offset, test.widened[0], min(sway, 1), sight.speed)

    def _start_over(self, sight: Sight) -> None:
        """Believe this fix, and keep the past as the other reading."""
        self.records['excused'] = np.minimum(self.records['excused'], self.path.now.time)
        self._restart(sight)

    def _restart(self, sight: Sight) -> None:
        self.case, self.test, self._look, self._stray = None, None, None, None
        self._believing = False
        self._begin(sight)

    def _object(self, sight: Sight, test: Test, look: Look, witness: 'Watch | None') -> None:
        """A conflict is the end of a lie, a stray fix, or the start of a lie."""
        before = self._look or look._replace(offset=0j)
        since, last, jumped = self._stray or (look.point.time, before, False)
        jumped |= abs(look.offset - last.offset) > least_jump(self.vehicle, self.part, last, look)
        self.breach, self._stray = self._breach(sight), (since, look, jumped)
        objector = int((test.excess > 1 if jumped else test.excess).argmax())
        jump = (
            look.offset - before.offset if jumped else complex(test.offset[self._behind(objector)])
        )
        sudden = jumped or (test.ages[objector] <= SUDDEN and abs(jump) > 3 * self.vehicle.min_lie)
        row, returning = self._returns_to(test, jump) if sudden else (0, 0.0)
        if returning > 1:
            self._overrule(row)
        elif sudden and (self._repays(jump) or (witness and self._returns_beside(witness, jump))):
            self._start_over(sight)
        elif test.excess.max() <= GRACE and look.point.time - since < GRACE:
            return
        else:
            onset = since if jumped else self.records['born'][objector]
            look, excess = self._roll_back(sight, self._behind(objector))
            if not (jumped and excess <= 1 and abs(look.offset) < abs(jump) / 3):
                before = before._replace(offset=look.offset - (jump if jumped else 0), S=look.S)
                self.case = Case(self.vehicle, self.part, before, onset, doubtful=returning > 0.5)
                self.case.is_over(look, max(float(test.excess.max()), 1.01))
                self._note(self.test or test)
                return
        self.has_returned, self._look = True, None

    def _returned(self, test: Test, jump: complex) -> bool:
        """Go on from an older copy if a lie that began before the one that coasts has ended."""
        row, evidence = self._returns_to(test, jump)
        if found := evidence > 1 and test.distance[row] < test.limit[row] / MARGIN:
            self._overrule(row)
        return bool(found)

    def _behind(self, objector: int) -> int:
        """A copy from safely before the lie that this one has found."""
        records, ages = self.records, self.ages()
        fit = (records['excused'] == inf) & (records['early'] <= records['early'][objector])
        if not (lost := self.filters.variance(slots.HEADING) > LOST)[objector]:
            fit &= ~lost
        old = fit & (ages >= ages[objector] + LEAD[1] * (ages[objector] - ages[0]) + LEAD[0])
        return int(old.argmax() if old.any() else np.flatnonzero(fit)[-1])

    def _roll_back(self, sight: Sight, row: int) -> tuple[Look, float]:
        ages, born = self.ages(), self.records['born'][row]
        self._go_back(row, np.flatnonzero((self.records['excused'] < inf) | (ages >= ages[row])))
        self.doubt_directions(since=born)
        self.test, self._stray = self._test(sight), None
        return self._looking(sight, self.test), float(self.test.excess.max())

    def _repays(self, jump: complex) -> bool:
        """Whether this jump undoes one that dead reckoning's own error has since hidden."""
        repaid = abs(jump - self._owed) < abs(self._owed) / 4
        self._owed *= not repaid
        return repaid

    def _returns_beside(self, witness: 'Watch', jump: complex) -> bool:
        """Whether this jump ends a disagreement with another receiver."""
        spread = hypot(self.spread(), witness.spread())
        gap = (self.place - witness.place) / spread
        after = abs(gap + jump / spread)
        return after < 3 and abs(gap) ** 2 - after**2 > 3 * RETURN

    def _keep_as_other_reading(self) -> None:
        self._take([*range(len(self.records)), 0])
        self.records['excused'][-1] = self.path.now.time

    def _overrule(self, row: int) -> None:
        """Go on from a copy, and keep filter 0 as the other reading."""
        excused, ages = self.records['excused'] < inf, self.ages()
        older, others = np.flatnonzero((ages >= ages[row]) & ~excused), np.flatnonzero(excused)
        self._go_back(row, [*older, 0, *others[others != row]])
        self.records['excused'][[0, len(older) + 1]] = inf, self.path.now.time
        self._look = self._stray = None

    def accept(self) -> None:
        """The next fix is honest, whatever came before."""
        self._believing = bool(self.case)
        self._take(np.flatnonzero(self.records['excused'] == inf))
