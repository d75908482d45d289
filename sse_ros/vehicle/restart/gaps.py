"""The ways to carry a saved detector over a gap, by what is known of the vehicle's motion in it."""

from cmath import rect
from math import ceil, hypot, remainder, sqrt, tau

from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.prediction import acceleration_noise
from sse_ros.vehicle.kalman.step import LONGEST, Step
from sse_ros.vehicle.motion.stepper import TURN_ACCELERATION
from sse_ros.vehicle.restart.checkpoint import Checkpoint, OdometryPose

HELD = 1.0  # seconds for which the last yaw rate still says something of the heading
MOMENTUM = 5.0  # seconds for which the last speed still says something of the position
WITHIN_REACH = 3.0  # standard deviations, at which the farthest that it can have driven is put
MAX_STEPS = 30  # into which a gap is cut
# An odometry's pose is not calibrated. These are its standard deviations.
POSE_ERROR = 0.05  # of the distance
POSE_TURN_ERROR = 0.15  # of the turn, which wheels that skid tell poorly
POSE_SWERVE = 0.01  # rad per √m
CHANGE_AT_REST = 0.3  # of `scale_error`: how far a learnt scale may move, as with a new load
SCALES = (state.GYRO_GAIN, state.SPEED_SCALE)


def stand(detector: Detector, gap: float) -> None:
    """The vehicle has not moved. Only the errors of its sensors age."""
    detector.advance(Step(gap, speed_noise=0.0, rate_noise=0.0))


def drive(detector: Detector, gap: float, before: OdometryPose, after: OdometryPose) -> None:
    """The vehicle has moved as the odometry's pose has."""
    chord = (after.place - before.place) * rect(detector.estimate.direction, -before.yaw)
    turn, length = remainder(after.yaw - before.yaw, tau), abs(chord)
    speed_noise = POSE_ERROR * length / sqrt(gap)
    rate_noise = hypot(POSE_TURN_ERROR * turn, POSE_SWERVE * sqrt(length)) / sqrt(gap)
    detector.advance(Step(gap, chord, turn, length, speed_noise, rate_noise))


def go_on_blindly(detector: Detector, gap: float, checkpoint: Checkpoint) -> None:
    """Nothing tells of the gap, so the vehicle has gone on much as it did, or anywhere."""
    speed, reach = checkpoint.speed or 0.0, detector.vehicle.max_speed * gap
    spread_by_momentum = acceleration_noise(detector.vehicle) * sqrt(gap**3 / 3)
    if gap <= HELD and checkpoint.yaw_rate is not None:
        turn, noise = checkpoint.yaw_rate * gap, TURN_ACCELERATION * sqrt(gap**3)
        detector.advance(Step(gap, turn=turn, rate_noise=noise, last_speed=speed))
    elif gap <= HELD or (gap <= MOMENTUM and spread_by_momentum < reach / WITHIN_REACH):
        count, bound = ceil(gap / LONGEST), detector.bound.metres
        detector.advance(Step(gap / count, gyro_gap=True, last_speed=speed))
        for _ in range(count - 1):
            detector.advance(Step(gap / count, gyro_gap=True))
        _cover(detector, bound, reach if gap > HELD else 0.0)
    else:
        lose_track(detector, gap, reach)


def lose_track(detector: Detector, gap: float, reach: float) -> None:
    """The vehicle may be anywhere within reach, and face any way."""
    count, bound = min(ceil(gap / LONGEST), MAX_STEPS), detector.bound.metres
    for _ in range(count):
        detector.advance(Step(gap / count, speed_noise=0.0, gyro_gap=True))
    _cover(detector, bound, reach)
    may_have_moved(detector, reach)
    for filters in _all_filters(detector):
        filters.forget_heading()
        filters.reset(state.pair(state.VELOCITY), 0.0, (detector.vehicle.max_speed / 2) ** 2)


def may_have_moved(detector: Detector, reach: float) -> None:
    detector.catch_up()
    detector.odometer.driven += reach
    for filters in _all_filters(detector):
        filters.widen(state.POSITION, (reach / WITHIN_REACH) ** 2)


def _cover(detector: Detector, bound: float, reach: float) -> None:
    """A spoofer may have put the fixes at one end of the reach, and the vehicle be at the other."""
    detector.catch_up()
    detector.references.before_gap = bound + 2 * reach


def forget_bias(detector: Detector) -> None:
    detector.catch_up()
    for filters in _all_filters(detector):
        filters.set(state.GYRO_BIAS, 0.0, detector.vehicle.gyro_bias**2)


def keep_calibration(detector: Detector, earlier: Detector, *, with_bias: bool) -> None:
    """Give a detector that has just started what an earlier one has learnt of the sensors."""
    learnt, prior = earlier.estimate, detector.vehicle.scale_error**2
    for filters in _all_filters(detector):
        for slot in SCALES:
            variance = learnt.variances[slot] + CHANGE_AT_REST**2 * prior
            filters.set(slot, learnt.x[slot], min(variance, prior))
        if with_bias:
            slot = state.GYRO_BIAS
            filters.set(slot, learnt.x[slot], learnt.variances[slot])
    detector.catch_up()


def _all_filters(detector: Detector) -> tuple[Filters, Filters]:
    return detector.search.filters, detector.search.copies.filters
