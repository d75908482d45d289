"""Which of a bag's candidates to use, and why not the others."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sse_ros.config.vehicle import POSES
from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress_lagged
from sse_ros.errors import InputError
from sse_ros.vehicle_setup.find import independence
from sse_ros.vehicle_setup.find.bag_fields import IMU, Survey
from sse_ros.vehicle_setup.find.by_topic import match_topics
from sse_ros.vehicle_setup.find.positions import find_positions
from sse_ros.vehicle_setup.find.sensor import (
    CERTAIN_DOUBTS,
    Candidate,
    Kind,
    LeftOut,
    Reason,
    candidates_among,
)
from sse_ros.vehicle_setup.find.topic_names import COMMANDS, FILTERS, Origin
from sse_ros.vehicle_setup.find.turns import place_wheels
from sse_ros.vehicle_setup.series import smoothed, usual
from sse_ros.vehicle_setup.track import ONE_SECOND, STRIDE, Track, sampled

MAX_EACH = 8  # sensors of one role
UNTYPED_HANDICAP = 2  # a bare number must follow the track this much better, to come first

# What a sensor may leave unexplained by the others, as a share of the usual speed or yaw rate.
COPY = 1e-6  # less, and it is a copy of one of them
COMPUTED = 0.002  # less, and an IMU's is a filter's output from that gyro
LOOSEST_SPEED, LOOSEST_RATE, LOOSEST_UNTYPED = 0.2, 0.5, 0.08  # more, and it cannot check them
OTHER_SIDE = 3  # times as much, for a wheel whose side is not known
NOISE_FLOOR = 0.01  # m/s or rad/s, on top of those


@dataclass
class Choice:
    track: Track
    sensors: list[Candidate]  # the best position first
    left_out: list[LeftOut]

    @property
    def speeds(self) -> list[Array]:
        return [one.speed for one in self.sensors if one.speed is not None]

    @property
    def rates(self) -> list[Array]:
        return [one.rate for one in self.sensors if one.rate is not None]

    @property
    def tells_turns(self) -> bool:
        by_others = (one.kind is Kind.COMPASS or 'lever' in one.keys for one in self.sensors)
        return bool(self.rates) or any(by_others)


def choose(found: Survey, vouched: Collection[str] = ()) -> Choice:
    """The user has `vouched` for some topics, which are then used whatever they look like."""
    commands = [t for t in found.topics if t.words & COMMANDS and t.name not in vouched]
    topics = [topic for topic in found.topics if topic not in commands]
    receivers, tracks, left_out = find_positions(found, topics, vouched)
    choice = Choice(tracks[0], receivers, left_out)

    settled = {one.topic.name for one in receivers} | {one.topic for one in left_out}
    identified = match_topics([t for t in topics if t.name not in settled], choice.track)
    candidates = candidates_among(identified)
    for one in candidates:
        if one.topic.name not in vouched:
            one.doubt = independence.doubt(one, receivers, tracks)
    _add_motion_sensors(choice, candidates, vouched)

    choice.left_out += [one for one in identified if isinstance(one, LeftOut)]
    choice.left_out += [LeftOut(topic.name, [], Reason.COMMAND) for topic in commands]
    for name, cause in found.unreadable.items():
        choice.left_out.append(LeftOut(name, [], Reason.UNREADABLE, cause))
    choice.left_out.sort(key=lambda one: list(Reason).index(one.reason))
    for name in sorted({*vouched} - {one.topic.name for one in choice.sensors}):
        causes = (str(one) for one in choice.left_out if one.topic == name)
        raise InputError(f'cannot use {next(causes, f"{name}: it has no speed, turn or position")}')
    return choice


def _add_motion_sensors(
    choice: Choice, candidates: list[Candidate], vouched: Collection[str]
) -> None:
    """The best first, so that each is judged against better ones. Doubtful ones only fill gaps."""
    ranked = sorted(candidates, key=lambda one: (one.topic.name in vouched, *_rank(one)))
    for one in (one for one in ranked if not one.doubt):
        reason = _objection(one, choice, is_vouched=one.topic.name in vouched)
        if reason:
            choice.left_out.append(one.left_out(reason))
        else:
            choice.sensors.append(one)
    if not choice.tells_turns:
        place_wheels(choice.sensors, choice.track)
    for one in ranked:
        if one.doubt and _fills_gap(one, choice) and one.doubt.reason not in CERTAIN_DOUBTS:
            choice.sensors.append(one)
        elif one.doubt:
            choice.left_out.append(one.doubt)
    if not choice.speeds:  # so there is no dead reckoning that a yaw rate could be fitted to
        motion = [one for one in choice.sensors if one.role != 'position']
        choice.left_out += [one.left_out(Reason.NO_SPEED) for one in motion]
        choice.sensors = [one for one in choice.sensors if one not in motion]


def _rank(one: Candidate) -> tuple[object, ...]:
    """Single wheels come before their sum, and a raw sensor before one that a driver made."""
    is_last_resort = one.kind in (Kind.ENCODER, Kind.STEERING)
    is_sum_of_wheels = one.topic.type in POSES or one.kind is Kind.YAW_RATE
    is_made = independence.origin_of(one)[0] is not Origin.SENSOR
    is_made |= bool(one.topic.words & FILTERS)
    miss = one.miss if one.typed else UNTYPED_HANDICAP * one.miss
    order = list(Kind).index(one.kind)
    return not one.confirmed, is_last_resort, is_sum_of_wheels, order, is_made, miss


def _fills_gap(one: Candidate, choice: Choice) -> bool:
    gives_turns = one.rate is not None or one.kind is Kind.COMPASS
    return (one.speed is not None and not choice.speeds) or (gives_turns and not choice.tells_turns)


def _objection(one: Candidate, choice: Choice, *, is_vouched: bool) -> Reason | None:
    """To adding this sensor to those that are chosen so far."""
    if sum(other.role == one.role for other in choice.sensors) >= MAX_EACH:
        return Reason.ENOUGH
    if one.kind is Kind.COMPASS:  # the gyro or the wheels beside it feed it
        return Reason.REPEATS if any(other.topic is one.topic for other in choice.sensors) else None
    if is_vouched or _fills_gap(one, choice):
        return None
    has_measured_speed = any(other.kind in (Kind.SPEED, Kind.ODOMETRY) for other in choice.sensors)
    is_indirect = one.kind is Kind.STEERING or (one.kind is Kind.ENCODER and has_measured_speed)
    if is_indirect and choice.tells_turns:
        return Reason.NOT_NEEDED
    if one.speed is None and not choice.rates:  # beside a compass
        return None
    if independence.may_be_fed_by(one, choice.sensors):
        return Reason.REPEATS
    return _against_speeds(one, choice) if one.speed is not None else _against_rates(one, choice)


def _against_speeds(one: Candidate, choice: Choice) -> Reason | None:
    assert one.speed is not None
    own, pace = one.speed, choice.track.pace
    if any(_unexplained(own, other) < COPY * pace for other in choice.speeds):
        return Reason.REPEATS
    # In a turn a wheel differs from another by the yaw rate, which a second wheel also tells.
    turning = choice.rates[:1] or [abs(other) for other in choice.speeds[1:2]]
    most = (LOOSEST_SPEED if one.typed else LOOSEST_UNTYPED) * (1 if turning else OTHER_SIDE)
    unexplained = _unexplained(abs(own), abs(choice.speeds[0]), *turning)
    return Reason.LOOSE if unexplained > most * pace + NOISE_FLOOR else None


def _against_rates(one: Candidate, choice: Choice) -> Reason | None:
    assert one.rate is not None
    size = usual(smoothed(choice.rates[0], ONE_SECOND), 0.98)
    unexplained = [_unexplained(one.rate, other, np.ones(len(other))) for other in choice.rates]
    if min(unexplained) < (COMPUTED if one.topic.type == IMU else COPY) * size:
        return Reason.REPEATS
    most = LOOSEST_RATE if one.typed else LOOSEST_UNTYPED
    return Reason.LOOSE if unexplained[0] > most * size + NOISE_FLOOR else None


def _unexplained(own: Array, *others: Array) -> float:
    """By the best sum of the others."""
    own, *means = (smoothed(signal, ONE_SECOND) for signal in (own, *others))
    return usual(regress_lagged(own[::STRIDE], sampled(*means)).residual, 0.95)
