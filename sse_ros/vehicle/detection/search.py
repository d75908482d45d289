"""The search for the cheapest history of a receiver's health: multiple-hypothesis tracking.

A hypothesis is a series of changes, from changes.py, with a Kalman filter that follows the fixes as
that series says. Its cost is the negative log-likelihood of the fixes, plus a penalty for each
change. Each kind of change keeps starting new hypotheses, each from the parent that it suits best.
The cheapest few of each kind are kept, and the cheapest of all leads.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.vehicle.detection.changes import (
    CHANGES,
    DRIFT_NOISE,
    FADE,
    IS_FAULT,
    IS_STEADY,
    KEPT,
    KIND,
    OTHER_GYRO,
    RECOVERY,
    SLOW_DRIFT,
    YOUNGEST,
    Change,
)
from sse_ros.vehicle.detection.copies import NONE, Anchor, Copies
from sse_ros.vehicle.detection.costs import Costs, Parents
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import MAX_ADDED_VARIANCE, Filters, Innovation, Observation
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.state import DRIFT, IDENTITY, OFFSET, POSITION, pair
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

FAULT_COST = 1 / 30  # for each second of a fault: of two histories, the healthier is the likelier
JUMP_SHOWS = 60.0  # seconds; a steady offset that is not flagged by then was a healthy leap
HISTORY = 12  # changes that a hypothesis remembers
ACCEPTED = -1  # in place of an event's kind: the receiver was accepted with its offset
HYPOTHESIS = np.dtype([
    ('cost', float),
    ('kind', int),  # of its last change
    ('born', float),  # when that was, by the search's `clock`
    ('onset', float),  # when its fault began,
    ('onset_clock', float),  # and that by the `clock`
    ('origin', int),  # the copy that has coasted since then; NONE if it is healthy
])  # fmt: skip


class Event(NamedTuple):
    """A change in a hypothesis's history."""

    time: float
    kind: int


class Context(NamedTuple):
    """What the search is told with a fix."""

    time: float
    seconds: float  # that the fix stands for
    anchor: Anchor  # of the fix before
    former: int  # a copy that even a healthy receiver may return to; or NONE
    alarm_origin: int  # the copy that coasts while the receiver is flagged; or NONE
    alarm_raised: float  # when it was flagged, by the search's `clock`; or inf
    is_surprising: bool
    step: Step  # the last one


class _Birth(NamedTuple):
    change: Change
    parent: int
    cost: float  # after this fix


@dataclass
class Search:
    vehicle: Vehicle
    part: Part
    filters: Filters
    table: Array  # a HYPOTHESIS for each filter
    histories: list[tuple[Event, ...]]
    totals: Array  # the costs that they are ranked by
    copies: Copies = field(default_factory=Copies)
    clock: float = 0.0  # seconds in which fixes came. Jamming does not move it
    tried: list[float] = field(default_factory=lambda: [-inf] * len(CHANGES))  # when, by kind

    @classmethod
    def start(cls, vehicle: Vehicle, part: Part, filters: Filters) -> 'Search':
        """With one hypothesis: that the receiver is healthy."""
        table = np.zeros(1, HYPOTHESIS)
        table['kind'], table['origin'] = KIND[RECOVERY], NONE
        return cls(vehicle, part, filters, table, [()], np.zeros(1))

    @property
    def leader(self) -> int:
        return int(self.totals.argmin())

    def predict(self, step: Step) -> None:
        count, both = len(self.filters), self.filters.joined(self.copies.filters)
        drift_noise = np.zeros(len(both))
        drift_noise[:count] = DRIFT_NOISE[self.table['kind']]
        predict(both, step, self.vehicle, self.part, drift_noise)
        self.filters, self.copies.filters = both[:count], both[count:]

    def update(self, fix: Observation, context: Context) -> Innovation:
        """Take in a fix. Returns each hypothesis's innovation."""
        self.clock += context.seconds
        self._prune(context)
        self._branch(fix, context)
        innovation = self.filters.innovation(fix, self.part)
        self.filters.update(innovation)
        within = state.KNOWN_HEADING if context.step.has_rate else state.ROUGH_HEADING
        self.table['cost'] += self.filters.constrain(within)
        self.totals = self.table['cost'] + self.filters.implausibility(self.vehicle.max_speed)
        return innovation

    def is_serious(self, metres: float | None = None) -> Mask:
        """Which hypotheses have an offset that is likely to be over so much, or over `min_lie`."""
        mean_square = abs(self.filters.point(OFFSET)) ** 2 + self.filters.variance(OFFSET)
        return mean_square > (metres or self.vehicle.min_lie) ** 2

    def charge(self, costs: Array) -> None:
        """Add to each hypothesis's cost."""
        self.table['cost'] += costs
        self.totals = self.totals + costs

    def accept(self, row: int, time: float) -> None:
        """Go on from one faulty hypothesis, taking it that the vehicle moved and not the fixes."""
        self._keep([row])
        T = IDENTITY.copy()
        T[pair(POSITION), pair(OFFSET)] = np.eye(2)
        self.filters.transform(T)
        self.filters.reset(state.FAULT)
        self.filters.forget_heading()
        self.table['kind'], self.table['origin'] = KIND[RECOVERY], NONE
        self.histories[0] += (Event(time, ACCEPTED),)

    def _keep(self, rows: list[int]) -> None:
        index = np.array(rows)
        self.filters, self.table = self.filters[index], self.table[index]
        self.totals = self.totals[index]
        self.histories = [self.histories[row] for row in rows]

    def _prune(self, context: Context) -> None:
        kinds = self.table['kind']
        is_cheap = _rank_in_kind(self.totals, kinds) < KEPT[kinds]
        is_young = _rank_in_kind(-self.table['born'], kinds) < YOUNGEST[kinds]
        # A drift from before there was a heading could be anything, so it must show soon.
        origins = self.copies.rows(self.table['origin'])
        is_young &= self.copies.table['has_heading'][origins]
        is_kept = (is_cheap | is_young) & ~self._is_outdated(origins, context)
        is_kept[self.leader] = True
        self._keep(np.flatnonzero(is_kept).tolist())
        self.table['cost'] -= self.totals.min()
        self.totals -= self.totals.min()
        self.copies.keep([*self.table['origin'].tolist(), context.former, context.alarm_origin])

    def _is_outdated(self, origins: Array, context: Context) -> Mask:
        """Which faults went unflagged for too long, until their copy lost its heading.

        A recovery would go on from that copy, and so could explain a track in any direction.
        """
        patience = np.where(IS_STEADY[self.table['kind']], JUMP_SHOWS, self.vehicle.memory)
        unflagged_for = min(context.alarm_raised, self.clock) - self.table['onset_clock']
        is_old = IS_FAULT[self.table['kind']] & (unflagged_for > patience)
        is_old &= self.table['origin'] != context.former  # whose fault was flagged once
        if not np.count_nonzero(is_old):
            return is_old
        return is_old & ~self.copies.filters.knows_heading(state.KNOWN_HEADING)[origins]

    def _branch(self, fix: Observation, context: Context) -> None:
        """Charge each hypothesis for the fix, and start one of each kind that is due."""
        is_faulty = IS_FAULT[self.table['kind']]
        sources = np.where(is_faulty, self.table['origin'], context.former)
        is_flagged = context.alarm_origin != NONE
        kinds, durations = self.table['kind'], self.clock - self.table['onset_clock']
        parents = Parents(self.filters, kinds, durations, self.copies, sources, is_flagged)
        costs = Costs(fix, parents, self.vehicle, self.part)
        implausibility = self.totals - self.table['cost']
        self.table['cost'] += FAULT_COST * context.seconds * is_faulty
        births = [self._birth(change, costs, implausibility) for change in self._due(context)]
        births = [birth for birth in births if birth.cost < inf]
        self.table['cost'] += costs.unchanged
        if not births:
            return

        count, is_serious = len(self.table), self.is_serious()
        self._keep([*range(count), *(birth.parent for birth in births)])
        origins: dict[int, int] = {}  # by parent
        for row, (change, parent, cost) in enumerate(births, count):
            child, one = self.table[row], self.filters[row : row + 1]
            if change.is_fault and not is_serious[parent]:
                if parent not in origins:
                    origins[parent] = self.copies.add(one, context.anchor)
                child['origin'] = origins[parent]
                child['onset'], child['onset_clock'] = context.time, self.clock
            if change.is_fault:
                jump = complex(costs.innovation.value[parent])
                _begin_fault(one, change, jump, costs.jump_variance(jump))
            elif change is OTHER_GYRO:
                one.x[:, state.BACKUP] = 1 - one.x[:, state.BACKUP]
            else:
                one[:] = self.copies.filter(sources[parent])
                child['origin'] = NONE
                if not is_faulty[parent]:
                    left = self.copies.read(context.former).anchor.time
                    self.histories[row] = _with_fault_since(left, self.histories[row])
            child['cost'], child['kind'], child['born'] = cost, KIND[change], self.clock
            event = Event(context.time, KIND[change])
            self.histories[row] = (*self.histories[row][-HISTORY:], event)

    def _due(self, context: Context) -> list[Change]:
        due = []
        for kind, change in enumerate(CHANGES):
            interval = change.interval
            if change.youngest:  # together they look back over `memory`
                interval = max(interval, self.vehicle.memory / change.youngest)
            is_time = context.time - self.tried[kind] >= interval
            is_possible = change is not OTHER_GYRO or context.step.backup_turn is not None
            if is_time and is_possible:
                self.tried[kind] = context.time
                due.append(change)
            elif change.is_sudden and context.is_surprising:
                due.append(change)
        return due

    def _birth(self, change: Change, costs: Costs, implausibility: Array) -> _Birth:
        children = self.table['cost'] + implausibility + costs.after(change)
        parent = int(children.argmin())
        cost = children[parent] + change.cost(self.part)
        keeps_heading = change not in (RECOVERY, FADE) and not change.turns
        if keeps_heading:  # so its own filter will show what is implausible in it
            cost -= implausibility[parent]
        return _Birth(change, parent, cost)


def _rank_in_kind(values: Array, kinds: Array) -> Array:
    """0 for the lowest value of each kind."""
    order = np.lexsort((values, kinds))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - kinds[order].searchsorted(kinds[order])
    return ranks


def _with_fault_since(time: float, history: tuple[Event, ...]) -> tuple[Event, ...]:
    """A receiver that seemed healthy has returned to the copy of this time, so it had drifted."""
    if any(event.time > time and event.kind != KIND[OTHER_GYRO] for event in history):
        return history  # which tells of that fault already
    return tuple(sorted([*history, Event(time, KIND[SLOW_DRIFT])]))


def _begin_fault(one: Filters, change: Change, jump: complex, jump_variance: float) -> None:
    if change.jumps:
        one.point(OFFSET)[:] += jump
        one.widen(OFFSET, min(jump_variance, MAX_ADDED_VARIANCE))
    if change.turns:
        # The fixes no longer say where the vehicle is: any of their motion may be offset.
        one.forget_heading()
        shift = IDENTITY[pair(OFFSET)] - IDENTITY[pair(POSITION)]
        one.P += MAX_ADDED_VARIANCE * shift.T @ shift
    if change.drift:
        one.widen(DRIFT, change.drift**2)
    else:
        one.reset(pair(DRIFT))
