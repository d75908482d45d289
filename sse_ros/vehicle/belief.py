"""From all the detectors and the motion sensors to one verdict, and one estimate with its bound."""

from cmath import rect
from dataclasses import dataclass, field
from itertools import permutations
from math import hypot, inf, nan, pi, remainder, sqrt, tau

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle.detection.alarm import Conflict
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.navigator import Navigator
from sse_ros.vehicle.settings import STATES, SURE

X, Y, YAW, SPEED, YAW_RATE = range(len(STATES))
NO_YAW = pi**2 / 3  # the variance of an angle that may be anything
CARRIED = 100.0  # m by which a vehicle may be moved at once, on top of what it can drive
APART = 3.0  # standard deviations by which a receiver must differ, to side with a flagged one


@dataclass
class Belief:
    """Of the five STATES. NaN stands for what is not known."""

    attacked: set[int]
    suspects: set[int]
    state: list[float] = field(default_factory=lambda: [nan] * len(STATES))
    bound: list[float] = field(default_factory=lambda: [inf] * len(STATES))
    covariance: Array = field(default_factory=lambda: np.zeros((len(STATES), len(STATES))))
    onsets: dict[int, float] = field(default_factory=dict)  # seconds ago, by flagged receiver
    sideways: float = 0.0  # the speed to the left


def believe(navigator: Navigator) -> Belief:
    finding = navigator.finding
    attacked = finding.attacked | navigator.compasses.flagged | navigator.refused.keys()
    belief = Belief(attacked, set(finding.suspects))
    # The untrusted sensors that nothing checks.
    lone_speed, lone_rate = navigator.motion.lone(belief.attacked | belief.suspects)
    if navigator.detectors:
        may_be_true = _blame(belief, navigator.detectors, lone_speed, lone_rate)
        followed = _compare(belief, navigator.detectors)
        _locate(belief, navigator, followed, may_be_true)
    _describe_speed(belief, navigator, is_checked=not lone_speed)
    _describe_yaw_rate(belief, navigator, is_checked=not lone_rate)
    belief.suspects -= belief.attacked
    return belief


def _blame(
    belief: Belief, detectors: dict[int, Detector], speed: frozenset[int], rate: frozenset[int]
) -> list[Detector]:
    """A motion sensor that is unchecked or in dispute explains a conflict as the receivers do.

    They count as one, since one spoofer reaches them all. Returns the detectors whose last fix
    may be true, though the estimate is elsewhere.
    """
    explained_by = {Conflict.COURSE: speed | rate | belief.suspects, Conflict.DISTANCE: speed}
    may_be_true = []
    for receiver, detector in detectors.items():
        if detector.alarm is None:
            continue
        seconds = belief.onsets[receiver] = detector.odometer.time - detector.alarm.onset
        others = explained_by.get(detector.alarm.conflict)
        if others:
            belief.suspects |= {receiver, *others}
        else:
            belief.attacked.add(receiver)
        # The vehicle may have been carried, or its wheels may have spun.
        is_near = abs(detector.residual) <= CARRIED + detector.vehicle.max_speed * seconds
        if others or (is_near and not any(one.is_following for one in detectors.values())):
            may_be_true.append(detector)
    healthy = [detector for detector in detectors.values() if detector.alarm is None]
    if healthy and (speed or rate):  # such a sensor may be faulty now, between two fixes
        may_be_true.append(min(healthy, key=Detector.reach_of_fix))
    return may_be_true


def _compare(belief: Belief, detectors: dict[int, Detector]) -> list[Detector]:
    """Suspect receivers that disagree, or side with a flagged one. Returns those to go by."""
    followed = dict(detectors)
    for (receiver, one), (_, other) in permutations(detectors.items(), 2):
        apart = abs(one.place - other.place)
        if one.alarm or one.part.trusted or apart <= one.vehicle.min_lie:
            continue
        was_led_away = _was_led_away(one, other, apart)
        if _disagrees(one, other, apart) or (was_led_away and _sides_with(one, other, apart)):
            belief.suspects.add(receiver)
            if was_led_away or other.part.trusted:
                followed.pop(receiver, None)
    return list(followed.values())


def _disagrees(one: Detector, other: Detector, apart: float) -> bool:
    spread = hypot(one.estimate.spread, other.estimate.spread)
    spread = max(spread, hypot(one.part.wander, other.part.wander))
    return apart > max(*one.part.threshold, *other.part.threshold) * spread


def _was_led_away(one: Detector, other: Detector, apart: float) -> bool:
    """Whether the other is flagged, and this one's fixes have opened the gap since its onset.

    If the gap is older, the other may as well have jumped back from a drift that went unseen.
    An onset beyond `memory` cannot show that, so this one is then suspected again.
    """
    if other.alarm is None:
        return False
    return one.moved_by_fixes(other.odometer.time - other.alarm.onset) > apart / 2


def _sides_with(one: Detector, flagged: Detector, apart: float) -> bool:
    """Whether it is clearly off the flagged one's estimate, and nearer to its fix."""
    spread = hypot(one.estimate.spread, flagged.estimate.spread)
    return apart > APART * spread and abs(one.place - flagged.fix.place) < apart


def _locate(
    belief: Belief, navigator: Navigator, followed: list[Detector], may_be_true: list[Detector]
) -> None:
    lead, place = _joined(followed)
    yaw = lead.yaw
    metres, radians = _error_bound(belief, navigator.detectors, may_be_true, place, yaw)

    belief.covariance[:3, :3] = lead.estimate.covariance
    # With no heading the yaw is that of the velocity, but a boat does not face where it drifts.
    is_drifting = lead.vehicle.current > 0 and lead.last_step.has_speed
    if not belief.covariance[YAW, YAW] < NO_YAW or (is_drifting and not lead.estimate.has_heading):
        by_compass = navigator.compasses.first_healthy(belief.attacked)
        yaw = yaw if by_compass is None else by_compass
        belief.covariance[YAW] = belief.covariance[:, YAW] = 0.0
        belief.covariance[YAW, YAW] = NO_YAW
    belief.state[:3] = place.real, place.imag, remainder(yaw, tau)
    belief.bound[:3] = metres, metres, radians


def _joined(followed: list[Detector]) -> tuple[Detector, complex]:
    """The surest, and the mean of their places by how sure each is."""
    if len(followed) == 1:
        return followed[0], followed[0].place
    weights = [one.estimate.spread**-2 for one in followed]
    place = sum(w * one.place for w, one in zip(weights, followed, strict=True)) / sum(weights)
    return followed[weights.index(max(weights))], place


def _error_bound(
    belief: Belief,
    detectors: dict[int, Detector],
    may_be_true: list[Detector],
    place: complex,
    yaw: float,
) -> tuple[float, float]:
    """Each detector's bound holds by itself, unless they disagree and none is known to be right."""
    bounds = [detector.error_bound(place, yaw) for detector in detectors.values()]
    all_metres, all_radians = zip(*bounds, strict=True)
    is_torn = any(i in detectors and not detectors[i].alarm for i in belief.suspects)
    metres = max(all_metres) if is_torn else min(all_metres)
    radians = pi if may_be_true else min(all_radians)
    for detector in may_be_true:
        metres = max(metres, abs(detector.fix.place - place) + detector.reach_of_fix())
    return metres, radians


def _describe_speed(belief: Belief, navigator: Navigator, *, is_checked: bool) -> None:
    """Over the ground."""
    reading, lead, vehicle = navigator.finding.reading, navigator.lead, navigator.vehicle
    unseen, unseen_noise = _unseen_velocity(belief, navigator)
    if reading.speed_noise < inf:
        scale, scale_error = 1.0, vehicle.scale_error
        if lead and lead.estimate.has_heading:
            variances = lead.estimate.variances
            scale = lead.estimate.x[state.SPEED_SCALE] * lead.estimate.direction
            scale_error = sqrt(variances[state.SPEED_SCALE] + variances[state.DIRECTION])
        velocity = complex(reading.speed, reading.sideways) * scale + unseen
        noise = hypot(reading.speed_noise, reading.speed * scale_error)
        bound = SURE * hypot(noise, vehicle.current) + _unnoticed(navigator, of_speed=True)
        bound = bound + abs(velocity.real - reading.speed) if is_checked else inf
        noise = hypot(noise, unseen_noise)
    elif lead:
        velocity, noise, bound = unseen, unseen_noise, inf
    else:
        return
    belief.state[SPEED], belief.sideways = velocity.real, velocity.imag
    belief.covariance[SPEED, SPEED] = noise**2
    belief.bound[SPEED] = min(bound, vehicle.max_speed + abs(velocity.real))


def _unseen_velocity(belief: Belief, navigator: Navigator) -> tuple[complex, float]:
    """What no sensor measures, as forward + i left; and its standard deviation."""
    lead, current = navigator.lead, navigator.vehicle.current
    if lead is None:
        return 0j, current
    is_only_current = navigator.finding.step.has_speed
    is_up_to_date = not (lead.pending and lead.pending.speed_is_back)
    if is_only_current and not (current and lead.estimate.has_heading and is_up_to_date):
        return 0j, current
    variances = lead.estimate.variances
    noise = sqrt((variances[state.VELOCITY] + variances[state.VELOCITY + 1]) / 2)
    return lead.estimate.point(state.VELOCITY) * rect(1, -belief.state[YAW]), noise


def _describe_yaw_rate(belief: Belief, navigator: Navigator, *, is_checked: bool) -> None:
    reading, lead, vehicle = navigator.finding.reading, navigator.lead, navigator.vehicle
    if reading.rate_noise == inf:
        return
    rate, bias_error = reading.rate, vehicle.gyro_bias
    if lead and reading.from_gyro:
        rate = rate * lead.estimate.x[state.GYRO_GAIN] - lead.estimate.x[state.GYRO_BIAS]
        bias_error = sqrt(lead.estimate.variances[state.GYRO_BIAS])
    noise = hypot(reading.rate_noise / sqrt(navigator.dt), bias_error, vehicle.scale_error * rate)
    bound = SURE * noise + _unnoticed(navigator, of_speed=False) + abs(rate - reading.rate)
    belief.state[YAW_RATE], belief.covariance[YAW_RATE, YAW_RATE] = rate, noise**2
    belief.bound[YAW_RATE] = bound if is_checked else inf


def _unnoticed(navigator: Navigator, *, of_speed: bool) -> float:
    """The error that a motion sensor can have and still agree with the others."""
    return 2 * navigator.motion.least_tolerance[of_speed] * navigator.motion.leeway
