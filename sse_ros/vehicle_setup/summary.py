"""What `sse init` and `sse calibrate` say of a vehicle, on the screen and in its config."""

from collections.abc import Iterator, Mapping
from textwrap import wrap

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.config.document import as_yaml
from sse_ros.config.meanings import meaning
from sse_ros.core.arrays import Array
from sse_ros.vehicle.settings import Part
from sse_ros.vehicle_setup.check import promises as check
from sse_ros.vehicle_setup.check.shortfalls import Shortfall
from sse_ros.vehicle_setup.find.bag_fields import JOINTS
from sse_ros.vehicle_setup.find.sensor import FUSED, Candidate, Kind, LeftOut, Reason
from sse_ros.vehicle_setup.find.turns import ANGLE_UNITS, vertical_of
from sse_ros.vehicle_setup.fit.calibration import ADVICE, Calibration
from sse_ros.vehicle_setup.init import Setup

UNCOMMENTED = ('role', 'topic', 'type', 'fields')  # keys that need no comment
WIDTH = 100
MAX_LISTED = 4  # of the topics that were left out, unless all are asked for
# The least that is worth telling.
LEAST_LEVER, LEAST_BIAS, LEAST_LAG, LEAST_TILT = 0.1, 1e-4, 0.02, 2.0  # m, rad/s, s, degrees
LEAST_GAIN = 1.2

REASONS = {
    Reason.UNREADABLE: 'it cannot be read, as {}',
    Reason.COMMAND: 'by its name it is a command or a result',
    Reason.CONSTANT: 'it never changes',
    Reason.NO_MATCH: 'none of its numbers follows the track',
    Reason.NOT_A_SPEED: "none of its numbers follows the track's speed",
    Reason.OFF_TRACK: 'it does not follow the track',
    Reason.FIXED_FRAME: "it is a velocity in the world's frame, not a forward speed",
    Reason.AGAINST_POSE: 'it is not the forward speed of its own pose, which is used instead',
    Reason.COARSE: 'it counts the distance in steps that are too large to give a speed',
    Reason.NO_SPEED: 'it is of no use without a speed',
    Reason.NOT_NEEDED: 'other sensors measure the same more directly',
    Reason.ENOUGH: 'there are enough sensors of its role',
    Reason.REPEATS: 'it repeats other sensors, so it is no independent check',
    Reason.LOOSE: 'it follows the motion too loosely to check it',
    Reason.FED_BY_GYRO: 'the gyro beside it feeds it, so it is no independent check',
    Reason.FUSED_BY_NAME: "it looks fused from the receiver, as its name has '{}'",
    Reason.FUSED_POSE: 'it looks fused from the receiver, as its pose never drifts from the fixes',
    Reason.FUSED_SPEED: 'it looks fused from the receiver, as it repeats the noise of the fixes',
}
# What is wrong, and what to do next.
SHORTFALLS = {
    Shortfall.NO_SPEED: (
        'there is no usable speed',
        'record a drive with wheel odometry, encoder counts or a speed log, and with a gyro',
    ),
    Shortfall.NO_YAW_RATE: (
        'there is no usable yaw rate',
        'record a drive with a gyro, a compass or the steering angle, and with turns both ways',
    ),
    Shortfall.FUSED: (
        'a motion sensor looks computed from the fixes, so a spoofer may move it too',
        "record a drive with the raw wheel odometry and gyro, in place of a filter's output",
    ),
    Shortfall.POOR_FIT: (
        'dead reckoning with these sensors does not follow the track',
        'record a drive with the wheel odometry and a gyro, under open sky',
    ),
    Shortfall.LATE_GYRO: (
        'the gyro shows each turn far too late, so the vehicle may not point where it goes',
        "check the gyro's stamps, or record a drive in which the vehicle faces forward",
    ),
    Shortfall.FALSE_ALARM: (
        'calibrated on the first part of the drive, it gave a false alarm on the rest',
        'record a longer drive, in all the places and at all the speeds of normal work',
    ),
    Shortfall.UNCHECKED: ('the end of the drive has no data to check the fit on', ADVICE),
    Shortfall.UNCONFIRMED: ('the track has too few clear turns to confirm the yaw rate', ADVICE),
    Shortfall.SHORT: ('the drive is too short to show how far healthy sensors stray', ADVICE),
}


def commented(config: Config, command: str, sensors: Mapping[str, Candidate]) -> str:
    """The config as a file. Each kind of key is explained where it first stands."""
    comments = {f'sensors.{name}': _sentence(_taken_for(one)) for name, one in sensors.items()}
    heads = [f'{sensor.key}.' for sensor in config.sensors]
    keys = sorted(config.parameters, key=lambda key: [key.startswith(h) for h in reversed(heads)])
    firsts = {key.rpartition('.')[2]: key for key in reversed(keys)}
    comments |= {
        key: meaning(key, config) for last, key in firsts.items() if last not in UNCOMMENTED
    }
    heading = f'# Fitted to a drive by {command}. sse check says what it withstands.\n'
    return heading + as_yaml({key: config.parameters[key] for key in keys}, comments)


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _wrapped(text: str, indent: str = '') -> list[str]:
    later = indent * 2
    return wrap(text, WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False)


def result(setup: Setup) -> list[str]:
    """How much the config protects."""
    config = setup.calibration.config
    name = config.sensors[0].name
    if Shortfall.NO_SPEED in setup.shortfalls:
        return _wrapped(
            'Almost nothing is protected: the bag has no usable speed. A spoofer who moves '
            f"'{name}' at under {config.require_vehicle().max_speed:g} m/s is never detected."
        )
    if Shortfall.NO_YAW_RATE in setup.shortfalls:
        return _wrapped(
            'Little is protected: the bag has no usable yaw rate. A spoofer who keeps to the '
            f"vehicle's speed can lead '{name}' in any direction."
        )
    driving = check.limits_while_driving(config, 0)
    wordings = {'jump': 'a jump of {:.1f} m', 'drift': 'a drift of {:.2f} m/s'}
    limits = [text.format(driving[key]) for key, text in wordings.items() if driving[key]]
    detects = ' and '.join(limits) or 'no fault'
    text = f"At {driving['speed']:.3g} m/s, this config can detect {detects} in sensor '{name}'."
    if setup.shortfalls:
        text = f'Do not rely on this config yet: its check failed. {text}'
    return _wrapped(text)


def chosen(setup: Setup, *, verbose: bool) -> Iterator[str]:
    config = setup.calibration.config
    vehicle = config.require_vehicle()
    yield 'Sensors:'
    for sensor, part in zip(config.sensors, vehicle.parts, strict=True):
        found = setup.sensors[sensor.name]
        mounted = ' (as in /tf_static)' if setup.as_mounted.get(sensor.name) else ''
        antenna = f', {_lever(part.lever)}' if mounted and found.kind is Kind.RECEIVER else ''
        yield f'  {sensor.name}: {_taken_for(found)}{antenna}{mounted}, on {sensor.topic}'
        if verbose:
            details = [f'reads {", ".join(sensor.fields)}', *_fitted(found, sensor, part)]
            yield from _wrapped('; '.join(details), '    ')
    trusted = [f"'{sensor.name}'" for sensor in config.sensors if sensor.trusted]
    if len(trusted) == 1:
        yield f'Assumes that sensor {trusted[0]} is healthy; nothing checks it.'
    elif trusted:
        yield f'Assumes that sensors {" and ".join(trusted)} are healthy; nothing checks them.'
    yield (
        f'Assumes a top speed of {vehicle.max_speed:g} m/s (max_speed), about twice the '
        'fastest of this drive.'
    )
    if vehicle.current:
        yield (
            f'Allows for a current or a wind of about {vehicle.current:g} m/s (current), '
            'since this drive shows one.'
        )
    yield from _left_out(setup, verbose)


def _taken_for(sensor: Candidate) -> str:
    scale = abs(sensor.scale[0])
    is_wheel = sensor.topic.type == JOINTS and sensor.kind in (Kind.SPEED, Kind.ENCODER)
    if is_wheel:
        measured = 'speed' if sensor.kind is Kind.SPEED else 'angle'
        return f'the {measured} of a wheel of radius {scale:.3g} m'
    if sensor.kind is Kind.SPEED:
        return f'a speed in {sensor.unit or f"units of {scale:.4g} m/s"}'
    if sensor.kind is Kind.GYRO:
        return _gyro(sensor)
    if sensor.kind is Kind.STEERING and sensor.unit:
        return f'a steering angle in {sensor.unit}'
    return {
        Kind.RECEIVER: 'a GNSS receiver',
        Kind.LOCALISER: f'a pose in the frame {sensor.topic.frame!r}',
        Kind.ENCODER: f'an encoder with {scale:.4g} m to a count',
        Kind.ODOMETRY: 'a pose in a frame of its own',
        Kind.YAW_RATE: 'a yaw rate',
        Kind.STEERING: 'a steering angle',
        Kind.COMPASS: 'a compass',
    }[sensor.kind]


def _axis(up: Array) -> str:
    nearest = int(np.argmax(abs(up)))
    sign = '-' if up[nearest] < 0 else ''
    tilt = np.degrees(np.arccos(min(abs(up[nearest]), 1.0)))
    tilted = f', tilted by {tilt:.0f}°' if tilt > LEAST_TILT else ''
    return f'{sign}{"xyz"[nearest]} up{tilted}'


def _gyro(gyro: Candidate) -> str:
    unit = ', in deg/s' if gyro.unit == 'deg' else ''
    return f'a gyro with {_axis(vertical_of(gyro))}{unit}'


def _lever(lever: complex) -> str:
    along = 'ahead of' if lever.real > 0 else 'behind'
    across = 'left of' if lever.imag > 0 else 'right of'
    parts = [(abs(lever.real), along), (abs(lever.imag), across)]
    told = [f'{size:.2f} m {side}' for size, side in parts if size >= LEAST_LEVER]
    return f'{" and ".join(told) or "at"} the centre'


def _fitted(found: Candidate, sensor: Sensor, part: Part) -> Iterator[str]:
    if part.role == 'position':
        yield f'its slow error is {part.wander:.2g} m'
    if abs(part.lever) >= LEAST_LEVER:
        yield f'it is {_lever(part.lever)}'
    if part.role == 'speed' and not part.signed:
        yield 'it never went negative, so it may be unsigned'
    if 'rollover' in found.keys:
        yield f'it wraps round after {sensor.rollover:.10g}'
    if sensor.wheelbase and found.unit:
        yield f'the wheelbase is {sensor.wheelbase:.3g} m'
    bias = -sum(sensor.offset)
    if part.role == 'yaw_rate' and not sensor.wheelbase and abs(bias) >= LEAST_BIAS:
        yield f'its bias is {bias:.2g} rad/s'
    if abs(sensor.time_offset) >= LEAST_LAG:
        side = 'early' if sensor.time_offset > 0 else 'late'
        yield f'it is {abs(sensor.time_offset):.2g} s {side}'


def _why(left_out: LeftOut) -> str:
    fields = f' ({", ".join(left_out.fields)})' if left_out.fields else ''
    return f'{left_out.topic}{fields}: {REASONS[left_out.reason].format(left_out.detail)}'


def _left_out(setup: Setup, verbose: bool) -> Iterator[str]:
    """The reasons are given unasked where a sensor is missing, since they say what to fix."""
    is_missed = {Shortfall.NO_SPEED, Shortfall.NO_YAW_RATE} & {*setup.shortfalls}
    if setup.left_out and (verbose or is_missed):
        dull = (Reason.NO_MATCH, Reason.NOT_A_SPEED, Reason.COMMAND, Reason.CONSTANT)
        ranked = sorted(setup.left_out, key=lambda one: one.reason in dull)
        shown = ranked if verbose else ranked[:MAX_LISTED]
        yield 'Left out:'
        for one in shown:
            yield from _wrapped(_why(one), '  ')
        if len(shown) < len(ranked):
            yield f'  and {len(ranked) - len(shown)} more, which --verbose lists'
        return
    used = {sensor.topic.name for sensor in setup.sensors.values()}
    unused = sorted({one.topic for one in setup.left_out} - used)
    if unused:
        more = f' and {len(unused) - MAX_LISTED} more' if len(unused) > MAX_LISTED else ''
        yield from _wrapped(
            f'Left out: {", ".join(unused[:MAX_LISTED])}{more}; --verbose says why.'
        )


def warnings(setup: Setup) -> Iterator[str]:
    config = setup.calibration.config
    fused = {one.topic: one for one in setup.left_out if one.reason in FUSED}
    yield from (f'left out {_why(one)}' for one in fused.values())
    for sensor, part in zip(config.sensors, config.require_vehicle().parts, strict=True):
        found = setup.sensors[sensor.name]
        yield from _oddities(sensor, found, is_signed=_has_signed_speed(config))
        if setup.as_mounted.get(sensor.name) is False:
            yield _mounted_otherwise(setup, sensor.name, part)
    yield from setup.calibration.warnings


def _has_signed_speed(config: Config) -> bool:
    return any(part.role == 'speed' and part.signed for part in config.require_vehicle().parts)


def _oddities(sensor: Sensor, found: Candidate, *, is_signed: bool) -> Iterator[str]:
    if found.fused:
        yield f'for want of another sensor, the config uses {_why(found.fused)}'
    if 'standard_rules' in found.keys:
        yield (
            f'the fixes on {sensor.topic} have STATUS_UNKNOWN. The config takes them as valid, '
            'so have the driver set the status'
        )
    if found.kind is Kind.GYRO and found.typed:
        reads = ANGLE_UNITS.get(found.unit, 1.0) / float(np.linalg.norm(sensor.scale))
        if not 1 / LEAST_GAIN < reads < LEAST_GAIN:
            yield (
                f"sensor '{sensor.name}' reads {reads:.3g} times the true yaw rate. Its scale "
                "makes up for that, but check the driver's range and unit"
            )
    if found.kind is Kind.STEERING and not is_signed:
        yield (
            'the speed never went negative. If it has no sign, the steering angle gives the wrong '
            'yaw rate in reverse, and a turn there may raise a false alarm'
        )


def _mounted_otherwise(setup: Setup, name: str, part: Part) -> str:
    found = setup.sensors[name]
    lever, up = setup.mounting.lever(found.topic.frame), setup.mounting.vertical(found.topic.frame)
    if found.kind is Kind.RECEIVER and lever is not None:
        said, shown = _lever(lever), _lever(part.lever)
    else:
        assert up is not None
        said, shown = f'with {_axis(up)}', f'with {_axis(vertical_of(found))}'
    return (
        f"/tf_static has sensor '{name}' {said}, but the drive shows it {shown}. The config "
        'follows the drive'
    )


def margins(calibration: Calibration) -> Iterator[str]:
    if calibration.checks:
        yield 'On the end of the drive, which the first fit had not seen:'
    for name, ratio in calibration.checks.items():
        yield f'  {name} reached {ratio:.0%} of its detection threshold'


def conclusion(shortfalls: list[Shortfall], next_step: str) -> Iterator[str]:
    """Whether the config will serve. If not, the next step is what to record."""
    if not shortfalls:
        yield "Check passed: calibrated on the drive's first part, it had no alarm on the rest."
        yield f'Next: {next_step}'
        return
    causes = ', and '.join(SHORTFALLS[shortfall][0] for shortfall in shortfalls)
    yield from _wrapped(f'Check failed: {causes}. Next, {SHORTFALLS[shortfalls[0]][1]}.')
