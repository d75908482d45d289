"""What each sensor read and should have read, and the gate's test of a motion sensor's message."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.stream.vehicle.receivers import Receiver
from sse_ros.vehicle.belief import YAW, Belief
from sse_ros.vehicle.navigator import Navigator
from sse_ros.vehicle.settings import SURE

MESSAGE_LEEWAY = 4  # thresholds by which one message may differ from the mean of its step

Triple = tuple[float, float, float]  # one entry of each array of Residuals


class Residuals(NamedTuple):
    """Each has an entry for each number that a sensor gives, in the config's order."""

    measured: Array
    expected: Array
    threshold: Array  # how far apart those two may be


def residuals_of(
    navigator: Navigator,
    belief: Belief,
    receivers: Mapping[int, Receiver],
    readings: Mapping[int, Sequence[float]],
) -> Residuals:
    """`readings` are those of the motion sensors in the last step."""
    motion, vehicle = navigator.motion, navigator.vehicle
    speed, rate = motion.mean_reading(belief.attacked)
    means = iter(zip(motion.rows, motion.heard, strict=True))
    triples: list[Triple] = []
    for index, part in enumerate(vehicle.parts):
        if part.role == 'position':
            triples += _of_receiver(navigator, index, receivers[index].place(vehicle))
        elif part.role == 'heading':
            row, _ = next(means)
            yaw = readings[index][0]
            variance = belief.covariance[YAW, YAW] + part.wander**2 + row.noise**2
            expected = yaw - wrap(yaw - belief.state[YAW])
            triples.append((yaw, expected, SURE * variance**0.5))
        else:
            for row, mean in islice(means, len(part.noise)):
                threshold = 2 * row.tolerance * motion.leeway
                triples.append((mean, row.expects(speed, rate), threshold))
    return Residuals(*map(np.array, zip(*triples, strict=True)))


def _of_receiver(navigator: Navigator, receiver: int, place: complex) -> list[Triple]:
    detector, lead = navigator.detectors.get(receiver), navigator.lead
    residual, threshold = 0j, navigator.vehicle.min_lie
    if detector:
        residual, threshold = detector.residual, detector.threshold
    elif lead:  # it started out wrong
        residual = place - lead.place
    expected = place - residual
    return [(place.real, expected.real, threshold), (place.imag, expected.imag, threshold)]


def is_heading_near(yaw: float, expected: float, threshold: float, yaw_rate: float) -> bool:
    """The message may be up to a second older than the estimate. NaN counts as near."""
    return not abs(wrap(yaw - expected)) > threshold + abs(yaw_rate)


def is_rate_near(
    navigator: Navigator, sensor: int, value: float, step_mean: float, threshold: float
) -> bool:
    """Of a speed or a yaw rate. A window's mean trails a fault, so the last step must agree too."""
    row = next(row for row in navigator.motion.rows if row.sensor == sensor)
    reading = navigator.finding.reading
    expected = row.expects(reading.speed, reading.rate)
    residual = abs(step_mean) - abs(expected) if row.is_speed else step_mean - expected
    noise = SURE * row.noise / navigator.dt**0.5
    is_step_off = abs(residual) > threshold + noise
    is_message_off = abs(value - step_mean) > MESSAGE_LEEWAY * threshold + noise
    return not (is_step_off or is_message_off)
