"""Whether a config that was fitted to a drive will serve."""

from enum import Enum, auto

from sse_ros.vehicle.motion.fusion import motion_rows, told
from sse_ros.vehicle_setup.find.best_sensors import Choice
from sse_ros.vehicle_setup.find.sensor import Kind
from sse_ros.vehicle_setup.fit.calibration import Calibration

SCALE_CHANGE = 0.1  # that a fit may make to a speed, besides what the track left uncertain
LATEST_GYRO = 1.5  # s; far more than any driver's filter or queue


class Shortfall(Enum):
    """The most severe first."""

    NO_SPEED = auto()
    NO_YAW_RATE = auto()
    FUSED = auto()  # the only speed or yaw rate may be computed from the position
    POOR_FIT = auto()  # dead reckoning follows the track only with a false speed
    LATE_GYRO = auto()  # so the heading trails the course, as when a vehicle slides
    FALSE_ALARM = auto()
    UNCHECKED = auto()
    UNCONFIRMED = auto()  # no yaw rate was borne out by turns
    SHORT = auto()


def shortfalls(choice: Choice, calibration: Calibration) -> list[Shortfall]:
    turning = [one for one in choice.sensors if one.rate is not None]
    found = shortfalls_of_fit(calibration)
    if any(one.fused for one in choice.sensors):
        found.append(Shortfall.FUSED)
    if _bends_the_speed(choice, calibration):
        found.append(Shortfall.POOR_FIT)
    if _has_late_gyro(choice, calibration):
        found.append(Shortfall.LATE_GYRO)
    if turning and not any(one.confirmed for one in turning):
        found.append(Shortfall.UNCONFIRMED)
    return [shortfall for shortfall in Shortfall if shortfall in found]


def _bends_the_speed(choice: Choice, calibration: Calibration) -> bool:
    """Whether the fit has left the scale that the track's own speed gave."""
    for found, fitted in zip(choice.sensors, calibration.config.sensors, strict=True):
        if found.speed is not None:
            return abs(fitted.scale[0] / found.scale[0] - 1) > SCALE_CHANGE + found.miss
    return False


def _has_late_gyro(choice: Choice, calibration: Calibration) -> bool:
    """Against the position and the speed alike, so that no one clock explains it."""
    pairs = list(zip(choice.sensors, calibration.config.sensors, strict=True))
    gyros = [-fitted.time_offset for found, fitted in pairs if found.kind is Kind.GYRO]
    speeds = [-fitted.time_offset for found, fitted in pairs if found.speed is not None]
    return bool(gyros) and min(gyros) > max([0.0, *speeds]) + LATEST_GYRO


def shortfalls_of_fit(calibration: Calibration) -> list[Shortfall]:
    """Those that the fitted config and its check show, with no survey of the bag."""
    has_speed, has_yaw_rate = told(motion_rows(calibration.config.require_vehicle()))
    found = []
    if not has_speed:
        found.append(Shortfall.NO_SPEED)
    elif not has_yaw_rate:
        found.append(Shortfall.NO_YAW_RATE)
    if not calibration.checks:
        found.append(Shortfall.UNCHECKED)
    elif max(calibration.checks.values()) > 1:
        found.append(Shortfall.FALSE_ALARM)
    if calibration.is_straight:
        found.append(Shortfall.UNCONFIRMED)
    if calibration.is_short:
        found.append(Shortfall.SHORT)
    return found
