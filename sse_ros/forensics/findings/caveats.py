"""What a replay's finding rests on, and what it could have missed. Each comes as JSON."""

from collections.abc import Iterable, Iterator
from math import isfinite
from typing import Any

from sse_ros.config.config import Config
from sse_ros.core.analysis import TooLarge
from sse_ros.forensics.findings.describer import MAX_NAMED
from sse_ros.linear_setup.check import detectable_bias
from sse_ros.outputs.units import amount, units_of
from sse_ros.outputs.wording import assumes_healthy, listed
from sse_ros.vehicle.restart.known_pose import KnownPose
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.check.promises import limits_while_driving

Json = dict[str, Any]

_limits: dict[tuple[Vehicle, int], Json] = {}  # by receiver. A fleet's bags all have the same


def assumptions(
    config: Config, pose: KnownPose | None, *, restarts: bool, can_warm_up: bool
) -> Iterator[Json]:
    """It `restarts` if a long gap in the recording made the replay start afresh."""
    vehicle, trusted = config.vehicle, [s.name for s in config.sensors if s.trusted]
    if vehicle:
        yield from _of_start(config, pose, restarts=restarts, can_warm_up=can_warm_up)
    if trusted:
        yield _caveat('trusted', assumes_healthy(trusted), trusted)
    yield from _of_vehicle(config, vehicle) if vehicle else _of_linear_model(config)


def could_be_missed(config: Config, protection: list[Json]) -> Iterator[Json]:
    """By the limits that `sse check` gives. They did not hold in the spans of `protection`."""
    vehicle = config.vehicle
    yield from _missed_by_vehicle(config, vehicle) if vehicle else _missed_by_linear_model(config)
    seconds = sum(span['end_in_bag'] - span['start_in_bag'] for span in protection)
    if seconds >= 1:
        yield _caveat('protection', f'larger ones in the {seconds:.0f} s without full protection')


def _caveat(kind: str, text: str, sensors: Iterable[str] = ()) -> Json:
    """Programs read the `kind`, and people the `text`. It may be about some sensors only."""
    return {'kind': kind, 'sensors': sorted(sensors), 'text': text}


def _of_start(
    config: Config, pose: KnownPose | None, *, restarts: bool, can_warm_up: bool
) -> Iterator[Json]:
    receivers = config.names(config.require_vehicle().having('position'))
    if pose:
        place = f'x {pose.place.real:g} m, y {pose.place.imag:g} m, yaw {pose.yaw:g} rad'
        yield _caveat('known_start', f'Assumes that the vehicle started at {place}.')
    if pose and not restarts:
        return
    which = 'in this replay, and the first after each long gap,' if restarts else 'in this replay'
    text = (
        f'Assumes that the first fixes of {listed(receivers)} '
        f'{"after each long gap" if pose else which} were true. If they were already spoofed, '
        'the spoofed fixes look healthy and the true ones are flagged.'
    )
    if can_warm_up:
        text += ' --warm-up would check them against the bag before --start.'
    yield _caveat('first_fixes', text, receivers)


def _of_linear_model(config: Config) -> Iterator[Json]:
    inputs = [source.name for source in config.inputs]
    if inputs:
        yield _caveat('inputs', assumes_healthy(inputs, 'input'), inputs)
    yield _few_attacked(config, 'sensors')
    yield _caveat(
        'calibration',
        'Assumes that the robot follows the model, and that healthy sensors stay within their '
        'noise limits.',
    )


def _of_vehicle(config: Config, vehicle: Vehicle) -> Iterator[Json]:
    untrusted = [part for part in vehicle.parts if not part.trusted and part.role != 'position']
    if len(untrusted) > config.max_attacked:
        yield _few_attacked(config, 'motion sensors')
    yield _caveat(
        'independence', 'Assumes that no attacker moves the fixes and the motion sensors together.'
    )
    tells_sideways = vehicle.having('odometry') or any(s.sideways for s in config.sensors)
    way = 'in the direction that its odometry tells' if tells_sideways else 'along its heading'
    if vehicle.current:
        way += f', apart from a current of about {vehicle.current:g} m/s'
    yield _caveat(
        'motion',
        f'Assumes that the vehicle moves in a plane, no faster than {vehicle.max_speed:g} m/s, '
        f'and {way}.',
    )
    yield _caveat('max_carry', _of_carrying(vehicle))
    yield _caveat(
        'calibration', 'Assumes that healthy sensors are no noisier than the config says.'
    )


def _of_carrying(vehicle: Vehicle) -> str:
    accepted = f'is accepted as true after {vehicle.max_coast:g} s (max_coast)'
    if not isfinite(vehicle.max_coast):
        return (
            'Assumes that the vehicle is never carried: with no max_coast, no offset is accepted.'
        )
    if not isfinite(vehicle.max_carry):
        return f'Assumes that no spoofer waits: with no max_carry, any steady offset {accepted}.'
    return (
        f'Assumes that the vehicle may be carried by up to {vehicle.max_carry:g} m (max_carry), '
        f'and no farther. A steady offset within that {accepted}.'
    )


def _few_attacked(config: Config, sensors: str) -> Json:
    most = f'at most {config.max_attacked} of the {sensors}'
    return _caveat('max_attacked', f'Assumes that attacks or faults affect {most} at a time.')


def _missed_by_vehicle(config: Config, vehicle: Vehicle) -> Iterator[Json]:
    for receiver in vehicle.having('position'):
        sensor = config.sensors[receiver]
        if sensor.trusted:
            yield _caveat('any', f'any fault in {sensor.name}', [sensor.name])
            continue
        if (vehicle, receiver) not in _limits:
            _limits[vehicle, receiver] = limits_while_driving(config, receiver)
        limits = _limits[vehicle, receiver]
        for kind, unit in (('jump', 'm'), ('drift', 'm/s')):
            size = limits[f'{kind}_surely']
            text = f'a {kind} {_up_to(size, unit)} in {sensor.name}'
            if size:
                text += f' (most are missed below {limits[kind]:.2g} {unit})'
            yield _caveat(kind, text, [sensor.name]) | {'size': size}


def _missed_by_linear_model(config: Config) -> Iterator[Json]:
    """For each unit, the largest bias that may pass, and the sensors that it may pass in."""
    try:
        biases, units = detectable_bias(config).tolist(), units_of(config).rows
    except TooLarge:
        yield _caveat('any', 'a bias whose size is not known, as there are too many sensors')
        return
    groups: dict[str | None, list[tuple[float, str]]] = {}  # None for the rows that nothing checks
    for sensor in config.sensors:
        for bias, unit in zip(biases[sensor.columns], units[sensor.columns], strict=True):
            groups.setdefault(unit if isfinite(bias) else None, []).append((bias, sensor.name))
    for group, rows in groups.items():
        size, names = None if group is None else max(rows)[0], {name for _, name in rows}
        where = listed(names) if len(names) <= MAX_NAMED else f'any of {len(names)} sensors'
        text = f'a bias {_up_to(size, group or "")} in {where}'
        yield _caveat('bias', text, names) | {'size': size}


def _up_to(size: float | None, unit: str) -> str:
    return f'of up to {amount(float(f"{size:.2g}"), unit)}' if size else 'of any size'
