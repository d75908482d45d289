"""`sse check` on a vehicle: what its detector finds, as data and in words."""

from collections.abc import Iterator
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.stream.vehicle.judge import motion_solver
from sse_ros.vehicle.motion.check import Finding, Motion
from sse_ros.vehicle.motion.fusion import lone, motion_rows
from sse_ros.vehicle.protection import PACE
from sse_ros.vehicle.settings import UNITS, Part, Vehicle
from sse_ros.vehicle_setup.check.sensitivity import StraightDrive
from sse_ros.vehicle_setup.find.topic_names import Origin, origin_by_name, own_parts

SPANS = (2, 10)  # minutes of an attack that is never detected
SURELY = 2.0  # since a normal error the other way, or a turn, may hide some of a fault


def assess(config: Config) -> dict[str, Any]:
    """As JSON. A figure is null where no fault is detected, or where there is no limit."""
    vehicle = config.require_vehicle()
    rows = motion_rows(vehicle)
    speeds = 0.0, PACE * vehicle.max_speed
    sensors = []
    for index, (sensor, part) in enumerate(zip(config.sensors, vehicle.parts, strict=True)):
        entry = {'name': sensor.name, 'role': part.role, 'trusted': part.trusted}
        if part.role == 'position':
            entry['limits'] = [] if part.trusted else [_with_pulls(config, part, v) for v in speeds]
        elif not part.trusted:
            own = [i for i, row in enumerate(rows) if row.sensor == index]
            entry['limits'] = [_least_error(config, row, speeds[1]) for row in own]
        sensors.append({'limits': []} | entry)
    limits = {'max_coast': vehicle.max_coast, 'max_carry': vehicle.max_carry}
    waiting = {key: limit if isfinite(limit) else None for key, limit in limits.items()}
    return {
        'vehicle': {'max_speed': vehicle.max_speed, 'memory': vehicle.memory} | waiting,
        'doubtful': doubtful_by_name(config),
        'sensors': sensors,
        'unvouched': config.names(sorted(frozenset.union(*lone(tuple(rows))))),
        'assumptions': list(_assumptions(config, vehicle)),
    }


def limits_while_driving(config: Config, receiver: int) -> dict[str, float | None]:
    """One part of `assess`, which is slow as a whole."""
    vehicle = config.require_vehicle()
    speed = PACE * vehicle.max_speed
    return _limits(_drive(config, vehicle.parts[receiver], speed), speed)


def doubtful_by_name(config: Config) -> list[str]:
    """The motion sensors that are named like a receiver's or a filter's output."""
    topics, names = [sensor.topic for sensor in config.sensors], []
    for sensor, part in zip(config.sensors, config.require_vehicle().parts, strict=True):
        parts = own_parts(sensor.topic, topics)
        origin, _ = origin_by_name(parts, sensor.type, sensor.fields[0], part.role)
        if part.role != 'position' and origin in (Origin.FILTER, Origin.RECEIVER):
            names.append(sensor.name)
    return names


def _find(config: Config, speed: float, errors: dict[int, float]) -> Finding:
    motion = Motion(config.require_vehicle(), 1.0, 1, partial(motion_solver, config))
    straight = [speed if row.is_speed else 0.0 for row in motion.rows]
    return motion.judge([value + errors.get(i, 0.0) for i, value in enumerate(straight)])


def _drive(config: Config, part: Part, speed: float) -> StraightDrive:
    vehicle = config.require_vehicle()
    steps = [_find(config, pace, {}).step for pace in (PACE * vehicle.max_speed, speed)]
    return StraightDrive(vehicle, part, *steps)


def _with_pulls(config: Config, part: Part, speed: float) -> dict[str, float | None]:
    drive = _drive(config, part, speed)
    pulls = {f'pull_in_{minutes}_minutes': drive.worst_pull(60 * minutes) for minutes in SPANS}
    return _limits(drive, speed) | pulls


def _limits(drive: StraightDrive, speed: float) -> dict[str, float | None]:
    jump, (drift, delay) = drive.least_jump(), drive.least_drift()
    return {
        'speed': speed,
        'jump': jump,
        'jump_surely': jump and SURELY * jump,
        'drift': drift,
        'drift_surely': drift and SURELY * drift,
        'delay': delay,
        'pull': drive.bound,
    }


def _least_error(config: Config, index: int, speed: float) -> dict[str, Any]:
    """The least offset of one row that the other motion sensors show, and whether they flag it."""
    vehicle = config.require_vehicle()
    row = motion_rows(vehicle)[index]
    most = 0.9 * vehicle.max_speed if row.is_speed else 10.0
    found: dict[str, Any] = {'of': 'speed' if row.is_speed else 'yaw_rate'}
    found |= {'noticed': None, 'named': None}
    for size in np.geomspace(min(row.tolerance, most), most, 60).tolist():
        finding = _find(config, speed, {index: size})
        if finding.result and finding.result.status != 'ok':
            found['noticed'] = found['noticed'] or size
        if row.sensor in finding.attacked:
            return found | {'named': size}
    return found


def _assumptions(config: Config, vehicle: Vehicle) -> Iterator[str]:
    yield 'the first fixes are true, until the vehicle has moved enough to show its heading'
    yield f'the motion is planar, and never faster than {vehicle.max_speed:g} m/s'
    if vehicle.current:
        yield (
            f'a current or a wind of about {vehicle.current:g} m/s may carry the vehicle. The '
            'figures are for a straight course; in a turn it may skid, and a larger jump can pass'
        )
    if trusted := [sensor.name for sensor in config.sensors if sensor.trusted]:
        yield f'the trusted sensors are healthy: {", ".join(trusted)}. Nothing checks that'
    if sum(not part.trusted and part.role != 'position' for part in vehicle.parts) > 1:
        yield 'motion sensors that check each other do not all fail alike, as wheels on ice do'
    yield 'no motion sensor is computed from the fixes, as those of an autopilot or an INS are'
    yield 'normal errors stay as calibrated. The error bound rests on that, and is no proof'
    yield (
        f'the error bound covers the last {vehicle.memory:g} s. A spoofer who is never detected '
        'can pull the estimate past it, and one with a cleverer shape further than is given here'
    )


def in_words(report: dict[str, Any]) -> Iterator[str]:
    yield from findings(report)
    yield 'Next: run sse drill, to try this config against attacks on a recorded drive.'


def findings(report: dict[str, Any]) -> Iterator[str]:
    memory = report['vehicle']['memory']
    if names := ', '.join(report['doubtful']):
        yield (
            f'None of this holds if a spoofer can move {names} too. By its topic, it may be '
            'computed from the fixes.'
        )
    for sensor in report['sensors']:
        name = sensor['name']
        if sensor['trusted']:
            yield f'{name} is trusted, so it is never flagged.'
        elif sensor['role'] != 'position':
            yield from (f'{name}: {_motion_in_words(limit)}.' for limit in sensor['limits'])
        else:
            yield from _receiver_in_words(name, sensor['limits'], memory)
    yield _waiting_in_words(report['vehicle']['max_coast'], report['vehicle']['max_carry'])
    if names := ', '.join(report['unvouched']):
        yield (
            f'Nothing checks {names}, so a conflict with a position is ambiguous, unless it '
            'is past max_speed. Add a second sensor, or set trusted: true to assume it is healthy.'
        )
    yield 'Assumptions:'
    yield from (f'  - {line}' for line in report['assumptions'])


def _waiting_in_words(max_coast: float | None, max_carry: float | None) -> str:
    if max_coast is None:
        return 'A constant offset is never accepted by waiting. Only a person can accept it.'
    after = f'is accepted after {max_coast:g} s (max_coast)'
    if max_carry is None:
        return f'A constant offset of any size {after}. Set vehicle.max_carry to limit that.'
    return f'A constant offset up to {max_carry:g} m (max_carry) {after}. More needs a person.'


def _receiver_in_words(name: str, limits: list[dict[str, Any]], memory: float) -> Iterator[str]:
    rows = [
        ('  A jump can be detected from', 'jump', '{:.1f} m'),
        ('    and is always detected from', 'jump_surely', '{:.1f} m'),
        ('  A drift can be detected from', 'drift', '{:.2f} m/s'),
        ('    which then takes', 'delay', '{:.0f} s'),
        ('    and is always detected from', 'drift_surely', '{:.2f} m/s'),
        (f'  Error bound, over {memory:g} s', 'pull', '{:.0f} m'),
        *((f'  Undetected pull in {n} minutes', f'pull_in_{n}_minutes', '{:.0f} m') for n in SPANS),
    ]
    table = [(f'Spoofing of {name}', 'parked', f'at {limits[1]["speed"]:.3g} m/s')]
    for label, key, layout in rows:
        parked, driving = (
            'never' if one[key] is None else layout.format(one[key]) for one in limits
        )
        table.append((label, parked, driving))
    width = max(len(label) for label, _, _ in table) + 3
    for label, parked, driving in table:
        yield f'{label:{width}}{parked:14}{driving}'


def _motion_in_words(limit: dict[str, Any]) -> str:
    what, unit = limit['of'].replace('_', ' '), UNITS[limit['of']]
    if limit['named']:
        return f'an error of {limit["named"]:.2g} {unit} in its {what} is flagged'
    if limit['noticed']:
        return (
            f'an error of {limit["noticed"]:.2g} {unit} in its {what} is detected, but it takes '
            'the fixes to decide whether this sensor or another is wrong'
        )
    return f'no other motion sensor checks its {what}'
