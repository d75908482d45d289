"""What `sse init` and `sse calibrate` say of a vehicle, on the screen and in its config."""

from collections.abc import Iterator, Mapping
from textwrap import wrap

import numpy as np

from sse_ros.config.config import Config, Sensor
from sse_ros.config.document import as_yaml
from sse_ros.config.meanings import meaning
from sse_ros.core.arrays import Array
from sse_ros.vehicle_setup.check.promises import limits_while_driving
from sse_ros.vehicle_setup.check.shortfalls import Shortfall
from sse_ros.vehicle_setup.find.bag_fields import JOINTS
from sse_ros.vehicle_setup.find.sensor import DOUBTS, Candidate, Kind
from sse_ros.vehicle_setup.find.turns import vertical_of
from sse_ros.vehicle_setup.fit.calibration import Calibration
from sse_ros.vehicle_setup.init import Setup
from sse_ros.vehicle_setup.track import ANGLE_UNITS

UNCOMMENTED = ('role', 'topic', 'type', 'fields')  # keys that need no comment
WIDTH = 100
MAX_LISTED = 4  # of the topics that were left out, unless all are asked for
# The least that is worth telling.
LEAST_LEVER, LEAST_LAG, LEAST_TILT = 0.1, 0.5, 2.0  # m, s, degrees
LEAST_GAIN = 1.2


def commented(config: Config, command: str, sensors: Mapping[str, Candidate]) -> str:
    """The config as a file. Each kind of key is explained where it first stands."""
    comments = {}
    for name, one in sensors.items():
        doubt = ', which a spoofer may move too' if one.doubt else ''
        comments[f'sensors.{name}'] = f'A{_taken_for(one)[1:]}{doubt}'  # each begins with a or an
    heads = [f'{sensor.key}.' for sensor in config.sensors]
    keys = sorted(config.parameters, key=lambda key: [key.startswith(h) for h in reversed(heads)])
    firsts = {key.rpartition('.')[2]: key for key in reversed(keys)}
    comments |= {
        key: meaning(key, config) for last, key in firsts.items() if last not in UNCOMMENTED
    }
    heading = f'# Fitted to a drive by {command}. sse check says what it withstands.\n'
    return heading + as_yaml({key: config.parameters[key] for key in keys}, comments)


def _wrapped(text: str, indent: str = '') -> list[str]:
    later = indent * 2
    return wrap(text, WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False)


def result(setup: Setup) -> Iterator[str]:
    """How much the config protects."""
    config = setup.calibration.config
    name = config.sensors[0].name
    doubts = {one.topic.name: one.doubt for one in setup.sensors.values() if one.doubt}
    if doubts:
        yield from _wrapped(
            f'Nothing is protected unless a spoofer cannot move {" or ".join(doubts)}. The bag has '
            'no better sensor, and all that follows rests on that condition.'
        )
        for doubt in doubts.values():
            yield from _wrapped(str(doubt), '  ')
    if Shortfall.NO_SPEED in setup.shortfalls:
        text = (
            'Almost nothing is protected: the bag has no usable speed. A spoofer who moves '
            f"'{name}' at under {config.require_vehicle().max_speed:g} m/s is never detected."
        )
    elif Shortfall.NO_YAW_RATE in setup.shortfalls:
        text = (
            'Little is protected: the bag has no usable yaw rate. A spoofer who keeps to the '
            f"vehicle's speed can lead '{name}' in any direction."
        )
    else:
        driving = limits_while_driving(config, 0)
        wordings = {'jump': 'a jump of {:.1f} m', 'drift': 'a drift of {:.2f} m/s'}
        limits = [text.format(driving[key]) for key, text in wordings.items() if driving[key]]
        caution = 'Do not rely on this config yet: its check failed. ' if setup.shortfalls else ''
        text = (
            f'{caution}{"Only on that condition, at" if doubts else "At"} {driving["speed"]:.3g} '
            f"m/s, this config can detect {' and '.join(limits) or 'no fault'} in sensor '{name}'."
        )
    yield from _wrapped(text)


def chosen(setup: Setup, *, verbose: bool) -> Iterator[str]:
    config = setup.calibration.config
    vehicle = config.require_vehicle()
    yield 'Sensors:'
    for sensor, part in zip(config.sensors, vehicle.parts, strict=True):
        found = setup.sensors[sensor.name]
        mounted = ' (as in /tf_static)' if setup.as_mounted.get(sensor.name) else ''
        antenna = f', {_lever(part.lever)}' if mounted and found.kind is Kind.RECEIVER else ''
        yield f'  {sensor.name}: {_taken_for(found)}{antenna}{mounted}, on {sensor.topic}'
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
        yield f'Allows for a current or a wind of about {vehicle.current:g} m/s, as for a boat.'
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
        unit = ', in deg/s' if sensor.unit == 'deg' else ''
        return f'a gyro with {_axis(vertical_of(sensor))}{unit}'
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


def _lever(lever: complex) -> str:
    along = 'ahead of' if lever.real > 0 else 'behind'
    across = 'left of' if lever.imag > 0 else 'right of'
    parts = [(abs(lever.real), along), (abs(lever.imag), across)]
    told = [f'{size:.2f} m {side}' for size, side in parts if size >= LEAST_LEVER]
    return f'{" and ".join(told) or "at"} the centre'


def _left_out(setup: Setup, verbose: bool) -> Iterator[str]:
    """The reasons are given unasked where a sensor is missing, since they say what to fix."""
    is_missed = {Shortfall.NO_SPEED, Shortfall.NO_YAW_RATE} & {*setup.shortfalls}
    if setup.left_out and (verbose or is_missed):
        shown = setup.left_out if verbose else setup.left_out[:MAX_LISTED]
        yield 'Left out:'
        for one in shown:
            yield from _wrapped(str(one), '  ')
        if len(shown) < len(setup.left_out):
            yield f'  and {len(setup.left_out) - len(shown)} more, which --verbose lists'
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
    doubts = {one.topic: one for one in setup.left_out if one.reason in DOUBTS}
    used = {one.topic.name for one in setup.sensors.values()}
    yield from (f'left out {one}' for topic, one in doubts.items() if topic not in used)
    parts = config.require_vehicle().parts
    is_signed = any(part.role == 'speed' and part.signed for part in parts)
    for sensor, part in zip(config.sensors, parts, strict=True):
        found = setup.sensors[sensor.name]
        yield from _oddities(sensor, found, is_signed=is_signed)
        if setup.as_mounted.get(sensor.name) is False:
            yield _mounted_otherwise(sensor.name, found, part.lever)
    yield from setup.calibration.warnings


def _oddities(sensor: Sensor, found: Candidate, *, is_signed: bool) -> Iterator[str]:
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


def _mounted_otherwise(name: str, found: Candidate, fitted_lever: complex) -> str:
    lever, up = found.topic.lever, found.topic.up
    if found.kind is Kind.RECEIVER and lever is not None:
        said, shown = _lever(lever), _lever(fitted_lever)
    else:
        assert up is not None
        said, shown = f'with {_axis(up)}', f'with {_axis(vertical_of(found))}'
    return (
        f"/tf_static has sensor '{name}' {said}, but the drive shows it {shown}. The config "
        'follows the drive'
    )


def corrections(given: Config, fitted: Calibration) -> Iterator[str]:
    """The keys of a person's config that were far off."""
    for old, new in zip(given.sensors, fitted.config.sensors, strict=True):
        factors = [a / b for a, b in zip(old.scale, new.scale, strict=True)]
        reads = max(factors, key=lambda factor: abs(factor - 1))
        if not 1 / LEAST_GAIN < reads < LEAST_GAIN:
            yield f'{new.name} read {reads:.2g} times the truth, so {new.key}.scale is corrected'
        lag = old.time_offset - new.time_offset
        if abs(lag) > LEAST_LAG and not fitted.is_rate_unconfirmed:  # which a lag may make up for
            how = f'{abs(lag):.1f} s {"late" if lag > 0 else "early"}'
            yield f'{new.name} was {how}, so {new.key}.time_offset is corrected'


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
    causes = ', and '.join(shortfall.value[0] for shortfall in shortfalls)
    yield from _wrapped(f'Check failed: {causes}. Next, {shortfalls[0].value[1]}.')
