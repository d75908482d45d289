"""One receiver's fault detector: it runs the search, and turns its leader into an estimate."""

from cmath import phase
from dataclasses import dataclass, field
from math import hypot, inf, pi, remainder, tau
from typing import Protocol

import numpy as np

from sse_ros.vehicle.detection.acceptance import SETTLING, confirming_distance, review_offset
from sse_ros.vehicle.detection.alarm import Alarm, AlarmReview
from sse_ros.vehicle.detection.bound import OLDEST, Bound, References
from sse_ros.vehicle.detection.changes import OTHER_GYRO, TURNED, Change
from sse_ros.vehicle.detection.copies import NONE, Anchor
from sse_ros.vehicle.detection.costs import Context
from sse_ros.vehicle.detection.rates import RateComparison
from sse_ros.vehicle.detection.search import Event, Search
from sse_ros.vehicle.detection.separation import separated_copy
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters, Innovation, Observation, distance, widest
from sse_ros.vehicle.kalman.reckoning import SPACING, Fix, Odometer
from sse_ros.vehicle.kalman.snapshot import Snapshot
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import BY_JUMP, Part, Vehicle, leap_size, receiver_error, with_sway

SURPRISE = 3.0  # standard deviations; a fix that is farther off is followed at once
LULL = 10.0  # the most seconds that one fix stands for


class Listener(Protocol):
    """How a replay learns what the filters were given, so that it can smooth them later."""

    def on_step(self, step: Step) -> None: ...

    def on_heading(self, yaw: float, variance: float) -> None: ...

    def on_fix(self, fix: Observation, time: float, history: tuple[Event, ...]) -> None: ...


@dataclass
class Detector:
    search: Search
    leader: Snapshot  # the cheapest hypothesis, when the filters last moved
    estimate: Snapshot  # what is published: the leader, or under an alarm its origin
    anchor: Anchor  # of the last fix that was followed
    fix: Fix  # the last one, followed or not
    fix_time: float = 0.0
    residual: complex = 0j  # of the last followed fix, from the estimate
    spread: float = inf  # the standard deviation of the leader's innovation there
    odometer: Odometer = field(default_factory=Odometer)
    last_step: Step = field(default_factory=lambda: Step(0.0))
    references: References = field(default_factory=References)
    bound: Bound = field(default_factory=Bound)
    alarm: Alarm | None = None
    rates: RateComparison = field(default_factory=RateComparison)
    must_accept: bool = False  # by an operator's order
    listener: Listener | None = None  # only a replay has one

    @classmethod
    def start(cls, vehicle: Vehicle, part: Part, fix: Fix) -> 'Detector':
        """The first fix is taken to be true."""
        part = with_sway(vehicle, part)
        filters = Filters.near(fix.place, vehicle, part)
        first = Observation(fix.place, part.lever, 0.0, fix.age, fix.excess_variance(part))
        filters.update(filters.innovation(first, part))
        return cls.of(vehicle, part, filters, fix)

    @classmethod
    def of(
        cls, vehicle: Vehicle, part: Part, filters: Filters, fix: Fix, *, is_known: bool = False
    ) -> 'Detector':
        """With one filter and no past. A place that `is_known` is confirmed, and past settling."""
        snapshot, odometer = Snapshot.of(filters, part), Odometer.at(2 * SETTLING * is_known, 0, 0)
        anchor = Anchor(odometer.time, snapshot.place(None), snapshot.spread, 0.0, is_known)
        search = Search.start(vehicle, part, filters)
        detector = cls(search, snapshot, snapshot, anchor, fix, odometer.time, odometer=odometer)
        detector._publish(at_fix=True)
        return detector

    @property
    def vehicle(self) -> Vehicle:
        return self.search.vehicle

    @property
    def part(self) -> Part:
        return self.search.part

    @property
    def pending(self) -> Step | None:
        return self.odometer.pending

    @property
    def place(self) -> complex:
        return self.estimate.place(self.pending)

    @property
    def yaw(self) -> float:
        return phase(self.estimate.facing(self.pending))

    @property
    def is_following(self) -> bool:
        """Whether fixes come, and are taken to be true."""
        return self.alarm is None and self.odometer.time - self.fix_time <= self.part.timeout

    @property
    def may_be_off(self) -> bool:
        """Whether it is flagged, or was accepted again with an offset that may still be there."""
        was_accepted = self.references.former != NONE or self.search.table['carried'][0] != 0
        return self.alarm is not None or bool(was_accepted)

    @property
    def threshold(self) -> float:
        """The metres of `residual` above which a fix is refused."""
        if self.alarm or self.spread == inf:
            return self.vehicle.min_lie
        spread = hypot(self.spread, leap_size(self.vehicle, self.part))
        return max(self.part.threshold[BY_JUMP] * spread, self.vehicle.min_lie)

    def copy_filter(self) -> Filters:
        """The published one, as of now."""
        self.catch_up()
        return self._published()[[0]]

    def catch_up(self) -> None:
        """Move the filters by the pending steps, and read them out."""
        self._predict()
        self._publish()

    def retune(self, vehicle: Vehicle, part: Part) -> None:
        self.search.vehicle, self.search.part = vehicle, with_sway(vehicle, part)

    def advance(self, step: Step) -> None:
        if not self.odometer.can_gather(step):
            self.catch_up()
        self.last_step = step
        self.odometer.advance(step, self.estimate.direction, self.vehicle)

    def see(self, fix: Fix) -> bool:
        """Judge a fix. Returns whether it may pass the gate."""
        self.fix, self.fix_time = fix, self.odometer.time - fix.age
        arm = self.odometer.arm(fix.age, self.part.lever)
        innovation = abs(fix.place - self.leader.fix(self.pending, arm, fix.age))
        is_expected = innovation <= SURPRISE * self.spread
        is_surprising = not is_expected and not fix.excess_variance(self.part)
        is_due = self.odometer.time - self.anchor.time >= SPACING or self.spread == inf
        if is_due or is_surprising or self.must_accept:
            is_expected = self._follow(fix, arm, is_surprising=not is_expected)
        else:
            is_expected = is_expected or innovation <= self.vehicle.min_lie
        return is_expected and not self.alarm

    def steer(self, yaw: float, variance: float) -> None:
        """Take in a compass's reading."""
        self._predict()
        self.search.table['cost'] += self.search.filters.measure_heading(yaw, variance)
        self.search.copies.filters.measure_heading(yaw, variance)
        if self.listener:
            self.listener.on_heading(yaw, variance)
        self._publish()

    def error_bound(self, place: complex, yaw: float) -> Bound:
        """How far off a place and a yaw can be now."""
        metres, radians = self.bound.after(self.pending, self.estimate, self.vehicle)
        radians += abs(remainder(yaw - self.yaw, tau))
        return Bound(metres + abs(place - self.place), min(radians, pi))

    def moved_by_fixes(self, seconds: float) -> float:
        """How far the fixes of the last seconds have moved the estimate; inf if that is unknown."""
        copy = self.search.copies.reference_before(self.odometer.time - seconds)
        return abs(self.estimate.point(state.POSITION) - copy.place) if copy else inf

    def reach_of_fix(self) -> float:
        """How far the vehicle can be from the last fix, if that was true."""
        noise = hypot(receiver_error(self.part), self.fix.excess_variance(self.part) ** 0.5)
        error = hypot(noise, self.part.jitter * self.odometer.speed)
        moved = (self.odometer.time - self.fix_time) * self.vehicle.max_speed
        return max(self.part.threshold) * error + abs(self.part.lever) + moved

    def _predict(self) -> None:
        step, copies = self.odometer.take_pending(), self.search.copies
        if step is None:
            return
        if step.gyro_gap:
            self.references.lose_heading(copies, slice(None), self.odometer.time, self.bound.metres)
        if step.forward:  # a filter that took this for reversing has front and back mistaken
            is_forward = copies.filters.x[:, state.DIRECTION] > 0
            copies.table['is_tested'] &= is_forward & (self.leader.direction > 0)
        step = self.rates.checked(step, self.leader)
        self.search.predict(step)
        if self.listener:
            self.listener.on_step(step)

    def _follow(self, fix: Fix, arm: complex, *, is_surprising: bool) -> bool:
        """Give a fix to the search. Returns whether it is where the new leader expected it."""
        self._predict()
        search, time = self.search, self.odometer.time
        interval = max(time - self.anchor.time, 1e-3)
        observation = self.odometer.observe(fix, self.part, interval)
        context = Context(
            time,
            min(interval, LULL),
            self.anchor,
            self.references.former,
            self.alarm.origin if self.alarm else NONE,
            self.alarm.peak if self.alarm else None,
            is_surprising or self.alarm is not None,
            self.last_step.has_rate,
            self._ruled_out(),
        )
        if self.references.doubt > 0 and interval < LULL:
            self.references.doubt -= self.odometer.driven - self.anchor.driven
        innovation = search.update(observation, context)
        is_expected = self._passes_test(innovation, observation.extra_variance)
        self._decide(observation)
        if self.listener:
            self.listener.on_fix(observation, time, search.histories[0])
        self._publish(at_fix=True)
        expected = self.estimate.fix(None, arm, fix.age) - self.estimate.point(state.OFFSET)
        self.residual = fix.place - expected
        return is_expected

    def _ruled_out(self) -> list[Change]:
        changes = [] if self.references.doubt > 0 else [TURNED]
        return [*changes, OTHER_GYRO] if self.last_step.backup_turn is None else changes

    def _passes_test(self, innovation: Innovation, extra_variance: float) -> bool:
        """By the calibrated noise, so that a false covariance does not widen the gate."""
        value, covariance = innovation.value, innovation.covariance - extra_variance * np.eye(2)
        self.spread = float(widest(covariance))
        if abs(value) <= self.vehicle.min_lie:
            return True
        test_ratio = distance(value, covariance, leap_size(self.vehicle, self.part) ** 2)
        return bool(test_ratio <= self.part.threshold[BY_JUMP])

    def _decide(self, fix: Observation) -> None:
        """Raise, keep or end the alarm."""
        search, odometer = self.search, self.odometer
        if self.alarm is None and self.references.is_due(odometer.time, self.vehicle):
            origin = separated_copy(search, odometer.time)
            if origin != NONE:
                search.separate(origin, fix)
        review = AlarmReview(search, self.references, odometer, fix, self.last_step.has_speed)
        self.alarm = review.next_alarm(self.alarm)
        if self.alarm is None:
            return
        search.copies.stop_testing(self.alarm.onset)
        is_acceptable = review_offset(self.alarm, search, odometer)
        if is_acceptable or self.must_accept or self.part.trusted:
            self.references.keep_former(self.alarm.origin, odometer.time)
            search.accept(odometer.time)
            self.alarm = None

    def _published(self) -> Filters:
        if self.alarm and self.alarm.is_coasting:
            return self.search.copies.filter(self.alarm.origin)
        return self.search.filters[:1]

    def _is_confirmed(self) -> bool:
        """Whether the fixes have ever been seen to move as the wheels say."""
        has_moved = self.odometer.rolled >= confirming_distance(self.vehicle, self.part)
        is_shown = has_moved and self.estimate.has_heading and not self.alarm
        return self.anchor.is_confirmed or is_shown

    def _publish(self, *, at_fix: bool = False) -> None:
        """Read the estimate and its bound out of the filters."""
        origin = self.alarm.origin if self.alarm else NONE
        self.leader = self.estimate = Snapshot.of(self.search.filters[:1], self.part)
        if self.alarm:
            self.estimate = Snapshot.of(self._published(), self.part)
        if at_fix:
            self._renew_copies(origin)
        self.bound = self.references.bound(self.search, origin, self.estimate, self.odometer)

    def _renew_copies(self, origin: int) -> None:
        search, time, driven = self.search, self.odometer.time, self.odometer.driven
        self.anchor = Anchor(time, self.place, self.estimate.spread, driven, self._is_confirmed())
        if self.must_accept:  # a person has vouched for this place, so the past no longer counts
            self.must_accept, self.references = False, References()
            search.copies.drop_reference(slice(None))
        if time - self.references.former_since > OLDEST:
            search.table['carried'] = 0j
        self.references.renew(search.copies, self._published(), self.anchor, self.vehicle)
        search.copies.keep([*search.table['origin'].tolist(), self.references.former, origin])
