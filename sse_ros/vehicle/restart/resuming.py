"""Going on from a checkpoint, with allowance for what the vehicle may have done in the gap."""

from math import ceil, hypot, sqrt

from sse_ros.vehicle.detection.bound import receiver_error
from sse_ros.vehicle.detection.detector import Detector
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.prediction import acceleration_noise
from sse_ros.vehicle.kalman.step import LONGEST, Step
from sse_ros.vehicle.motion.stepper import TURN_ACCELERATION
from sse_ros.vehicle.restart.saving import Checkpoint, essentials
from sse_ros.vehicle.settings import BY_BOUND, Vehicle

HELD = 1.0  # seconds for which the last yaw rate still says something of the heading
MOMENTUM = 5.0  # seconds for which the last speed still says something of the position
POWER_CYCLE = 15.0  # seconds; in a longer gap the gyro may have booted, with a new bias
WITHIN_REACH = 3.0  # standard deviations, at which the farthest that it can have driven is put
MAX_STEPS = 30  # into which a gap is cut
CHANGE_AT_REST = 0.3  # of `scale_error`: how far a learnt scale may move, as with a new load
SCALES = (state.GYRO_GAIN, state.SPEED_SCALE)


def is_too_old(gap: float, vehicle: Vehicle) -> bool:
    """No fix is compared with dead reckoning from longer ago than `memory`."""
    return gap > vehicle.memory


def resumed(
    saved: Detector, checkpoint: Checkpoint, gap: float, vehicle: Vehicle, index: int
) -> Detector:
    """One receiver's detector, `gap` seconds after it was saved."""
    detector = essentials(saved)
    detector.retune(vehicle, vehicle.parts[index])
    if gap <= 0:
        return detector
    bound, reach = detector.bound.metres, vehicle.max_speed * gap
    spread_by_momentum = acceleration_noise(vehicle) * sqrt(gap**3 / 3)
    if gap <= HELD or (gap <= MOMENTUM and spread_by_momentum < reach / WITHIN_REACH):
        _coast(detector, checkpoint, gap)
    else:
        _lose_track(detector, gap, reach)
    if gap > POWER_CYCLE:
        for filters in _all_filters(detector):
            _set(filters, state.GYRO_BIAS, 0.0, vehicle.gyro_bias**2)
    detector.catch_up()
    if gap > HELD:  # a spoofer may have put the fixes at one end of the reach, and it at the other
        detector.references.before_gap = bound + 2 * reach
    return detector


def _coast(detector: Detector, checkpoint: Checkpoint, gap: float) -> None:
    """The vehicle goes on much as it did."""
    speed = checkpoint.speed or 0.0
    if gap <= HELD and checkpoint.yaw_rate is not None:
        noise = TURN_ACCELERATION * sqrt(gap**3)
        detector.advance(
            Step(gap, turn=checkpoint.yaw_rate * gap, rate_noise=noise, last_speed=speed)
        )
        return
    count = ceil(gap / LONGEST)
    detector.advance(Step(gap / count, gyro_gap=True, last_speed=speed))
    for _ in range(count - 1):
        detector.advance(Step(gap / count, gyro_gap=True))


def _lose_track(detector: Detector, gap: float, reach: float) -> None:
    """The vehicle may be anywhere within reach. The errors of its sensors age meanwhile."""
    count = min(ceil(gap / LONGEST), MAX_STEPS)
    for _ in range(count):
        detector.advance(Step(gap / count, speed_noise=0.0, gyro_gap=True))
    detector.catch_up()
    detector.odometer.driven += reach
    for filters in _all_filters(detector):
        filters.forget_heading()
        filters.widen(state.POSITION, (reach / WITHIN_REACH) ** 2)
        filters.reset(state.pair(state.VELOCITY), 0.0, (detector.vehicle.max_speed / 2) ** 2)


def keep_calibration(detector: Detector, earlier: Detector, *, with_bias: bool) -> None:
    """Give a detector that has just started what an earlier one has learnt of the sensors."""
    learnt, prior = earlier.estimate, detector.vehicle.scale_error**2
    for filters in _all_filters(detector):
        for slot in SCALES:
            variance = learnt.variances[slot] + CHANGE_AT_REST**2 * prior
            _set(filters, slot, learnt.x[slot], min(variance, prior))
        if with_bias:
            slot = state.GYRO_BIAS
            _set(filters, slot, learnt.x[slot], learnt.variances[slot])
    detector.catch_up()


def is_far(detector: Detector, place: complex, spread: float) -> bool:
    """Whether its first fix cannot be of a vehicle that has stood at a place since."""
    part = detector.part
    error = hypot(spread, detector.estimate.spread, receiver_error(part))
    reach = part.threshold[BY_BOUND] * error + abs(part.lever)
    return abs(detector.place - place) > max(reach, detector.vehicle.min_lie)


def _all_filters(detector: Detector) -> tuple[Filters, Filters]:
    return detector.search.filters, detector.search.copies.filters


def _set(filters: Filters, slot: int, value: float, variance: float) -> None:
    filters.reset(slice(slot, slot + 1), value, variance)
