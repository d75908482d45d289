"""Whether a config that was fitted to a drive will serve."""

from collections.abc import Iterator, Sequence
from enum import Enum

from sse_ros.vehicle.motion.fusion import motion_rows, told
from sse_ros.vehicle_setup.check.promises import doubtful_by_name
from sse_ros.vehicle_setup.find.sensor import Candidate, Kind
from sse_ros.vehicle_setup.fit.calibration import Calibration
from sse_ros.vehicle_setup.track import ADVICE

SCALE_CHANGE = 0.1  # that a fit may make to a speed, besides what the track left uncertain
LATEST_GYRO = 1.5  # s; far more than any driver's filter or queue


class Shortfall(Enum):
    """What is wrong, and what to do next. The most severe comes first."""

    NO_SPEED = (
        'there is no usable speed',
        'record a drive with wheel odometry, encoder counts or a speed log, and with a gyro',
    )
    DOUBTFUL = (
        'a motion sensor may be computed from the fixes, so a spoofer may move it too',
        'record a drive with the raw wheel odometry and gyro. If you know that a topic is '
        'independent, name it with sse init --use TOPIC',
    )
    NO_YAW_RATE = (
        'there is no usable yaw rate',
        'record a drive with a gyro, a compass or the steering angle, and with turns both ways',
    )
    POOR_FIT = (
        'dead reckoning with these sensors does not follow the track',
        'record a drive with the wheel odometry and a gyro, under open sky',
    )
    LATE_GYRO = (
        'the gyro shows each turn far too late, so the vehicle may not point where it goes',
        "check the gyro's stamps, or record a drive in which the vehicle faces forward",
    )
    FALSE_ALARM = (
        'calibrated on the first part of the drive, it gave a false alarm on the rest',
        'record a longer drive, in all the places and at all the speeds of normal work',
    )
    UNCHECKED = 'the end of the drive has no data to check the fit on', ADVICE
    UNCONFIRMED = 'the track has too few clear turns to confirm the yaw rate', ADVICE
    SHORT = 'the drive is too short to show how far healthy sensors stray', ADVICE


def shortfalls(calibration: Calibration, found: Sequence[Candidate] = ()) -> list[Shortfall]:
    """`found` has the config's sensors, if `sse init` found them. Else only their names tell."""
    config = calibration.config
    has_speed, has_yaw_rate = told(motion_rows(config.require_vehicle()))
    holds = {
        Shortfall.NO_SPEED: not has_speed,
        Shortfall.DOUBTFUL: any(one.doubt for one in found) if found else doubtful_by_name(config),
        Shortfall.NO_YAW_RATE: has_speed and not has_yaw_rate,
        Shortfall.FALSE_ALARM: max(calibration.checks.values(), default=0) > 1,
        Shortfall.UNCHECKED: not calibration.checks,
        Shortfall.UNCONFIRMED: calibration.is_rate_unconfirmed,
        Shortfall.SHORT: calibration.is_short,
    }
    holds |= dict.fromkeys(_against_track(calibration, found), True)
    return [shortfall for shortfall in Shortfall if holds.get(shortfall)]


def _against_track(calibration: Calibration, found: Sequence[Candidate]) -> Iterator[Shortfall]:
    pairs = list(zip(found, calibration.config.sensors, strict=False))
    speeds = [(one, fitted) for one, fitted in pairs if one.speed is not None]
    for one, fitted in speeds[:1]:  # the fit has left the scale that the track's own speed gave
        if abs(fitted.scale[0] / one.scale[0] - 1) > SCALE_CHANGE + one.miss:
            yield Shortfall.POOR_FIT
    # Against the position and the speed alike, so that no one clock explains it.
    gyro_lags = [-fitted.time_offset for one, fitted in pairs if one.kind is Kind.GYRO]
    latest_other = max([0.0, *(-fitted.time_offset for _, fitted in speeds)])
    if gyro_lags and min(gyro_lags) > latest_other + LATEST_GYRO:
        yield Shortfall.LATE_GYRO
