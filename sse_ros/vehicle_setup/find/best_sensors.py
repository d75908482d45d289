"""Which of a bag's candidates to use, and why not the others."""

from dataclasses import dataclass

import numpy as np

from sse_ros.config.vehicle import FIELDS, POSES
from sse_ros.core.arrays import Array
from sse_ros.vehicle_setup.find.bag_fields import IMU, Survey, Topic
from sse_ros.vehicle_setup.find.by_topic import match_topics
from sse_ros.vehicle_setup.find.mounting import Mounting
from sse_ros.vehicle_setup.find.positions import find_positions
from sse_ros.vehicle_setup.find.sensor import (
    Candidate,
    Kind,
    LeftOut,
    Reason,
    candidates_among,
    words_in,
)
from sse_ros.vehicle_setup.find.turns import place_wheels
from sse_ros.vehicle_setup.series import regress, shifted, smoothed, usual
from sse_ros.vehicle_setup.track import DT, LAGS, ONE_SECOND, STRIDE, Course

COMMANDS = words_in('cmd command commands setpoint target desired goal teleop joy sse')
RECEIVERS = words_in('gps gnss navsat ublox rtk nmea fix novatel septentrio')
FILTERS = words_in('filtered fused fusion ekf ukf ins reference truth groundtruth gt')
MAX_EACH = 8  # sensors of one role
# Gyros come first, since wheels are compared with their help. Then single wheels, before their sum.
ROLE_ORDER = ('yaw_rate', 'speed', 'odometry', 'heading', 'encoder', 'steering')
UNTYPED_HANDICAP = 2  # a bare number must follow the track this much better, to come first

# What a sensor may leave unexplained by the others, as a share of the usual speed or yaw rate.
COPY = 1e-6  # less, and it is a copy of one of them
COMPUTED = 0.002  # less, and it is computed from them
LOOSEST_SPEED, LOOSEST_RATE, LOOSEST_UNTYPED = 0.2, 0.5, 0.08  # more, and it cannot check them
OTHER_SIDE = 3  # times as much, for a wheel whose side is not known
NOISE_FLOOR = 0.01  # m/s or rad/s, on top of those


@dataclass
class Choice:
    course: Course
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
        return bool(self.rates) or any(one.kind is Kind.COMPASS for one in self.sensors)


def choose(found: Survey, mounting: Mounting) -> Choice:
    words = _distinctive_words(found.topics)
    commands = [topic for topic in found.topics if words[topic.name] & COMMANDS]
    topics = [topic for topic in found.topics if topic not in commands]
    positions = find_positions(found, topics, _filter_words(words))
    choice = Choice(positions.courses[0], positions.sensors, positions.left_out)

    settled = {one.topic.name for one in choice.sensors} | {one.topic for one in choice.left_out}
    identified = match_topics([t for t in topics if t.name not in settled], choice.course, mounting)
    candidates = candidates_among(identified)
    for one in candidates:
        one.fused = _looks_fused(one, words[one.topic.name], positions.courses)
    _add_motion_sensors(choice, candidates, words)

    choice.left_out += [one for one in identified if isinstance(one, LeftOut)]
    choice.left_out += [LeftOut(topic.name, [], Reason.COMMAND) for topic in commands]
    for name, cause in found.unreadable.items():
        choice.left_out.append(LeftOut(name, [], Reason.UNREADABLE, cause))
    return choice


def _add_motion_sensors(
    choice: Choice, candidates: list[Candidate], words: dict[str, set[str]]
) -> None:
    """The best first, so that each is judged against better ones."""
    for one in sorted(candidates, key=_rank):
        objection = _objection(one, choice, words[one.topic.name])
        if objection:
            choice.left_out.append(objection)
        else:
            choice.sensors.append(one)
    if not choice.speeds:
        _keep_positions_only(choice)
    elif not choice.tells_turns:
        place_wheels(choice.sensors, choice.course)


def _distinctive_words(topics: list[Topic]) -> dict[str, set[str]]:
    """By topic. A word that every topic has, such as the robot's name, tells none of them apart."""
    words = {topic.name: words_in(topic.name) for topic in topics}
    common = set.intersection(*words.values()) if len(topics) > 2 else set()
    return {name: own - common for name, own in words.items()}


def _filter_words(words: dict[str, set[str]]) -> dict[str, str]:
    """For each topic that is named like a filter's output, the word that says so."""
    return {name: min(own & FILTERS) for name, own in words.items() if own & FILTERS}


def _keep_positions_only(choice: Choice) -> None:
    """With no speed there is no dead reckoning, so nothing could be fitted to a yaw rate."""
    motion = [one for one in choice.sensors if one.role != 'position']
    choice.left_out += [one.left_out(Reason.NO_SPEED) for one in motion]
    choice.sensors = [one for one in choice.sensors if one not in motion]


def _looks_fused(one: Candidate, words: set[str], courses: list[Course]) -> LeftOut | None:
    """Why a source looks computed from the position, if it does. A raw gyro cannot be."""
    topic = one.topic
    if topic.type == IMU and one.kind is Kind.GYRO:
        return None
    known = words & (RECEIVERS | FILTERS)
    if known:
        return one.left_out(Reason.FUSED_BY_NAME, min(known))
    pose = FIELDS['odometry'].get(topic.type, [])
    for course in courses:
        if pose and topic.changes(*pose) and course.is_followed_by(topic.series(*pose)):
            return one.left_out(Reason.FUSED_POSE)
        if one.kind is Kind.SPEED and course.is_source_of(topic.series(*one.fields), one.scale[0]):
            return one.left_out(Reason.FUSED_SPEED)
    return None


def _rank(one: Candidate) -> tuple[object, ...]:
    is_last_resort = one.kind in (Kind.ENCODER, Kind.STEERING)
    is_sum_of_wheels = one.topic.type in POSES or one.kind is Kind.YAW_RATE
    order = ROLE_ORDER.index(one.role)
    miss = one.miss if one.typed else UNTYPED_HANDICAP * one.miss
    return bool(one.fused), not one.confirmed, is_last_resort, is_sum_of_wheels, order, miss


def _objection(one: Candidate, choice: Choice, words: set[str]) -> LeftOut | None:
    """To adding this sensor to those that are chosen so far."""
    is_first_speed = one.speed is not None and not choice.speeds
    is_first_rate = one.rate is not None and not choice.rates
    is_needed = is_first_speed or is_first_rate
    if one.fused:
        return None if is_needed and not words & RECEIVERS else one.fused
    reason = _surplus(one, choice)
    if not reason and not is_needed and one.kind is not Kind.COMPASS:
        reason = _repetition(one, choice) or _looseness(one, choice)
    return one.left_out(reason) if reason else None


def _surplus(one: Candidate, choice: Choice) -> Reason | None:
    if sum(other.role == one.role for other in choice.sensors) >= MAX_EACH:
        return Reason.ENOUGH
    if one.kind is Kind.COMPASS and any(other.topic is one.topic for other in choice.sensors):
        return Reason.FED_BY_GYRO
    if one.kind is Kind.STEERING and choice.tells_turns:
        return Reason.NOT_NEEDED
    has_measured_speed = any(other.kind in (Kind.SPEED, Kind.ODOMETRY) for other in choice.sensors)
    if one.kind is Kind.ENCODER and has_measured_speed and choice.tells_turns:
        return Reason.NOT_NEEDED
    return None


def _beside_its_like(one: Candidate, choice: Choice) -> tuple[Array, list[Array], float]:
    """Its signal, the chosen ones of the same quantity, and the usual size of that."""
    if one.speed is not None:
        return one.speed, choice.speeds, choice.course.pace
    assert one.rate is not None
    return one.rate, choice.rates, usual(smoothed(choice.rates[0], ONE_SECOND), 0.98)


def _repetition(one: Candidate, choice: Choice) -> Reason | None:
    own, others, size = _beside_its_like(one, choice)
    if any(_unexplained(own, [other]) < COPY * size for other in others):
        return Reason.REPEATS
    sources = []
    if one.topic.type in POSES and len(choice.speeds) > 1:
        sources = choice.speeds  # odometry from these wheels
    elif one.topic.type == IMU:
        sources = choice.rates  # a filter's output from that gyro
    if sources and _unexplained(own, sources) < COMPUTED * size:
        return Reason.REPEATS
    return None


def _looseness(one: Candidate, choice: Choice) -> Reason | None:
    own, others, size = _beside_its_like(one, choice)
    if one.speed is None:
        most = LOOSEST_RATE if one.typed else LOOSEST_UNTYPED
        bias = np.ones(len(own))
        unexplained = _unexplained(own, [others[0], bias])
    else:
        most = LOOSEST_SPEED if one.typed else LOOSEST_UNTYPED
        # In a turn a wheel differs from another by the yaw rate, which a second wheel also tells.
        turning = choice.rates[:1] or [abs(other) for other in others[1:2]]
        if not turning:
            most *= OTHER_SIDE
        unexplained = _unexplained(abs(own), [abs(others[0]), *turning])
    return Reason.LOOSE if unexplained > most * size + NOISE_FLOOR else None


def _unexplained(own: Array, others: list[Array]) -> float:
    """By the best sum of the others, at the best lag."""
    columns = [smoothed(other, ONE_SECOND)[::STRIDE] for other in others]
    means = smoothed(own, ONE_SECOND)
    residuals = (regress(shifted(means, lag / DT)[::STRIDE], columns)[1] for lag in LAGS)
    return min(usual(residual, 0.95) for residual in residuals)
