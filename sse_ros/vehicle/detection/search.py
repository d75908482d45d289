"""The search for the cheapest history of a receiver's health: multiple-hypothesis tracking.

A hypothesis is a series of changes, from changes.py, with a Kalman filter that follows the fixes as
that series says. Its cost is the negative log-likelihood of the fixes, plus a penalty for each
change. Each kind of change keeps starting new hypotheses, each from the parent that it suits best.
The cheapest few of each kind are kept, in the order of their costs. The first is the leader.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sse_ros.core.arrays import Array, Mask
from sse_ros.vehicle.detection.changes import (
    ACCEPTANCE,
    CHANGES,
    DRIFT_NOISE,
    IS_FAULT,
    IS_STEADY,
    KEPT,
    KIND,
    OTHER_GYRO,
    RECOVERY,
    SEPARATION,
    SLOW_DRIFT,
    TURNED,
    YOUNGEST,
    Change,
)
from sse_ros.vehicle.detection.copies import NONE, Copies
from sse_ros.vehicle.detection.costs import Context, Costs
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import MAX_ADDED_VARIANCE, Filters, Innovation, Observation
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.state import DRIFT, IDENTITY, OFFSET, POSITION, pair
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle

FAULT_COST = 1 / 30  # for each second of a fault: of two histories, the healthier is the likelier
JUMP_SHOWS = 60.0  # seconds; a steady offset that is not flagged by then was a healthy leap
HISTORY = 12  # changes that a hypothesis remembers
HYPOTHESIS = np.dtype([
    ('kind', int),  # of its last change
    ('cost', float),
    ('born', float),  # when that was
    ('onset', float),  # when its last fault began
    ('carried', complex),  # the offsets that it has accepted, which may yet be undone
    ('origin', int),  # the copy that has coasted since then; NONE if it is healthy
])  # fmt: skip


class Event(NamedTuple):
    """A change in a hypothesis's history."""

    time: float
    kind: int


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
    copies: Copies = field(default_factory=Copies)
    tried: list[float] = field(default_factory=lambda: [-inf] * len(CHANGES))  # when, by kind

    @classmethod
    def start(cls, vehicle: Vehicle, part: Part, filters: Filters) -> 'Search':
        """With one hypothesis: that the receiver is healthy."""
        table = np.zeros(1, HYPOTHESIS)
        table['kind'], table['origin'] = KIND[RECOVERY], NONE
        return cls(vehicle, part, filters, table, [()])

    @property
    def totals(self) -> Array:
        """What they are ranked by: the cost of the past, and of what is implausible now."""
        return self.table['cost'] + self.filters.implausibility(self.vehicle.max_speed)

    def predict(self, step: Step) -> None:
        count, both = len(self.filters), self.filters.joined(self.copies.filters)
        drift_noise = np.zeros(len(both))
        drift_noise[:count] = DRIFT_NOISE[self.table['kind']]
        predict(both, step, self.vehicle, self.part, drift_noise)
        self.filters, self.copies.filters = both[:count], both[count:]

    def update(self, fix: Observation, context: Context) -> Innovation:
        """Take in a fix. Returns the new leader's innovation."""
        born = self.table['born'][0]
        self._branch(fix, context)
        innovation = self.filters.innovation(fix, self.part)
        self.filters.update(innovation)
        within = state.KNOWN_HEADING if context.has_rate else state.ROUGH_HEADING
        self.table['cost'] += self.filters.constrain(within)
        rows = self._survivors(context)
        self.keep(rows)
        leader = self.table[0]
        has_recovered = leader['origin'] == NONE and leader['onset'] < leader['born']
        if has_recovered and leader['born'] != born:  # it has just taken the lead
            self.copies.stop_testing(leader['onset'])
        return Innovation(*(part[rows[0]] for part in innovation))

    def is_serious(self, metres: float | None = None) -> Mask:
        """Which hypotheses have an offset that is likely to be over so much, or over `min_lie`."""
        mean_square = abs(self.filters.point(OFFSET)) ** 2 + self.filters.variance(OFFSET)
        return mean_square > (metres or self.vehicle.min_lie) ** 2

    def accept(self, time: float) -> None:
        """Go on from the leader alone, taking it that the vehicle moved and not the fixes."""
        self.keep([0])
        self.table['carried'] += self.filters.point(OFFSET)
        self.filters = accepted(self.filters)
        self.filters.forget_heading()
        self.table['origin'], self.table['onset'] = NONE, -inf
        self.copies.stop_testing(-inf)
        self._record(0, ACCEPTANCE, time)

    def separate(self, origin: int, fix: Observation) -> None:
        """Go on from a coasting copy, taking it that the fixes have left it.

        The hypotheses with a serious fault stay as its rivals, since they may know the offset.
        """
        self.keep([0, *np.flatnonzero(self.is_serious())])
        anchor, one = self.copies.read(origin).anchor, self.filters[:1]
        one[:] = self.copies.filter(origin)
        one.widen(OFFSET, MAX_ADDED_VARIANCE)
        one.widen(DRIFT, SEPARATION.drift**2)
        one.point(OFFSET)[:] = one.innovation(fix, self.part).value
        one.update(one.innovation(fix, self.part))
        self.table['origin'], self.table['onset'] = origin, anchor.time
        past = tuple(event for event in self.histories[0] if event.time < anchor.time)
        self.histories[0] = past
        self._record(0, SEPARATION, anchor.time)
        self.histories[1:] = [(*self.histories[0], own[-1]) for own in self.histories[1:]]

    def keep(self, rows: Any) -> None:
        self.filters, self.table = self.filters[rows], self.table[rows]
        self.histories = [self.histories[row] for row in rows]

    def _record(self, row: int, change: Change, time: float) -> None:
        self.table['kind'][row], self.table['born'][row] = KIND[change], time
        self.histories[row] = (*self.histories[row][-HISTORY:], Event(time, KIND[change]))

    def _survivors(self, context: Context) -> Array:
        """Their rows, the cheapest first."""
        kinds, totals = self.table['kind'], self.totals
        self.table['cost'] -= totals.min()
        is_cheap = _rank_in_kind(totals, kinds) < KEPT[kinds]
        is_young = _rank_in_kind(-self.table['born'], kinds) < YOUNGEST[kinds]
        order = totals.argsort(kind='stable')
        is_kept = (is_cheap | is_young) & ~self._is_outdated(order[0], context)
        is_kept[order[0]] = True
        return order[is_kept[order]]

    def _is_outdated(self, leader: int, context: Context) -> Mask:
        """Which unflagged faults have a copy with no heading, and so could explain any track.

        Either it has lost that by coasting for too long, or it never had one. The fixes that then
        gave the heading are taken to be true.
        """
        kinds, origins, copies = self.table['kind'], self.table['origin'], self.copies
        rows, age = copies.rows(origins), context.time - self.table['onset']
        is_old = age > np.where(IS_STEADY[kinds], JUMP_SHOWS, self.vehicle.memory)
        if self.filters[leader : leader + 1].knows_heading(state.KNOWN_HEADING)[0]:
            is_old |= ~copies.table['has_heading'][rows]
        is_unflagged = IS_FAULT[kinds] & (origins != context.former) & (origins != context.origin)
        return is_unflagged & is_old & ~copies.filters.knows_heading(state.KNOWN_HEADING)[rows]

    def _branch(self, fix: Observation, context: Context) -> None:
        """Charge each hypothesis for the fix, and start one of each kind that is due."""
        costs = Costs(self, fix, context)
        implausibility = self.filters.implausibility(self.vehicle.max_speed)
        self.table['cost'] += FAULT_COST * context.seconds * costs.is_faulty
        births = [self._birth(change, costs, implausibility) for change in self._due(context)]
        births = [birth for birth in births if birth.cost < inf]
        self.table['cost'] += costs.unchanged
        if not births:
            return

        count, is_serious = len(self.table), self.is_serious()
        self.keep([*range(count), *(birth.parent for birth in births)])
        origins: dict[int, int] = {}  # by parent
        for row, (change, parent, cost) in enumerate(births, count):
            child, one = self.table[row], self.filters[row : row + 1]
            if change.is_fault and not is_serious[parent]:
                if parent not in origins:
                    origins[parent] = self.copies.add(one, context.anchor)
                child['origin'], child['onset'] = origins[parent], context.time
            if change.turns:  # what the parent has learnt may be from false fixes
                _take_calibration(one, self.copies.filter(child['origin']))
            if change.is_fault:
                jump = complex(costs.innovation.value[parent])
                _begin_fault(one, change, jump, costs.jump_variance(jump))
            elif costs.is_faulty[parent]:
                one[:], child['origin'] = self.copies.filter(child['origin']), NONE
            else:
                self._change_healthy(row, change, context.former)
            child['cost'] = cost
            self._record(row, change, context.time)

    def _change_healthy(self, row: int, change: Change, former: int) -> None:
        """Such a change puts all earlier copies in doubt. A recovery undoes an acceptance."""
        child, one = self.table[row], self.filters[row : row + 1]
        child['onset'] = -inf
        if change is OTHER_GYRO:
            one.x[:, state.BACKUP] = 1 - one.x[:, state.BACKUP]
        elif change is TURNED:
            one.forget_heading()
        elif former == NONE:
            one.point(POSITION)[:] -= child['carried']
        else:
            one[:] = self.copies.filter(former)
            left = self.copies.read(former).anchor.time
            self.histories[row] = _with_fault_since(left, self.histories[row])
        if change is RECOVERY:
            child['carried'] = 0j

    def _due(self, context: Context) -> Iterator[Change]:
        for kind, change in enumerate(CHANGES):
            interval = change.interval
            if change is SLOW_DRIFT:  # its youngest together look back over `memory`
                interval = max(interval, self.vehicle.memory / change.youngest)
            if interval == inf or change in context.ruled_out:
                continue
            if context.time - self.tried[kind] >= interval:
                self.tried[kind] = context.time
                yield change
            elif change.is_sudden and context.is_surprising:
                yield change

    def _birth(self, change: Change, costs: Costs, implausibility: Array) -> _Birth:
        children = self.table['cost'] + implausibility + costs.after(change)
        parent = int(children.argmin())
        cost = children[parent] + change.cost(self.part)
        keeps_heading = change not in (RECOVERY, TURNED) and not change.turns
        if keeps_heading:  # so its own filter will show what is implausible in it
            cost -= implausibility[parent]
        return _Birth(change, parent, cost)


def accepted(one: Filters) -> Filters:
    """A copy, in which the offset is part of the position."""
    one, T = one[[0]], IDENTITY.copy()
    T[pair(POSITION), pair(OFFSET)] = np.eye(2)
    one.transform(T)
    one.reset(state.FAULT)
    return one


def _rank_in_kind(values: Array, kinds: Array) -> Array:
    """0 for the lowest value of each kind."""
    order = np.lexsort((values, kinds))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - kinds[order].searchsorted(kinds[order])
    return ranks


def _with_fault_since(time: float, history: tuple[Event, ...]) -> tuple[Event, ...]:
    """A receiver that seemed healthy has returned to the copy of this time, so it had drifted."""
    if any(event.time >= time and IS_FAULT[event.kind] for event in history):
        return history  # which tells of that fault already
    return tuple(sorted([*history, Event(time, KIND[SLOW_DRIFT])]))


def _take_calibration(one: Filters, other: Filters) -> None:
    for slot in state.CALIBRATION:
        one.set(slot, other.x[0, slot], other.P[0, slot, slot])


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
