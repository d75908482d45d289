"""`sse check` on a vehicle: its own test, put to a straight drive with no noise."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sse_ros.config.config import Config
from sse_ros.stream.vehicle import motion_solver
from sse_ros.vehicle.fusion import lone, motion_rows
from sse_ros.vehicle.memory import MARGIN
from sse_ros.vehicle.motion import Finding, Motion
from sse_ros.vehicle.settings import UNITS, Part, Vehicle
from sse_ros.vehicle.watch import Watch

RUN_UP = 60  # seconds of driving, in which the heading is found
SURELY = 1 + 1 / MARGIN  # since an honest error the other way may hide some of a lie


def assess(config: Config) -> dict[str, Any]:
    """As JSON. A figure is null where no lie is named."""
    assert config.vehicle
    vehicle, rows = config.vehicle, motion_rows(config.vehicle)
    speeds = 0.0, vehicle.max_speed / 2
    sensors = []
    for index, (sensor, part) in enumerate(zip(config.sensors, vehicle.parts, strict=True)):
        entry = {'name': sensor.name, 'role': part.role, 'trusted': part.trusted}
        if part.role == 'position':
            entry['limits'] = [] if part.trusted else [_limits(config, part, v) for v in speeds]
        elif not part.trusted:
            own = [i for i, row in enumerate(rows) if row.sensor == index]
            entry['limits'] = [_least_lie(config, row, speeds[1]) for row in own]
        sensors.append({'limits': []} | entry)
    return {
        'vehicle': {'max_speed': vehicle.max_speed, 'memory': vehicle.memory},
        'sensors': sensors,
        'unvouched': config.names(sorted(frozenset.union(*lone(tuple(rows))))),
        'assumptions': list(_assumptions(config, vehicle)),
    }


def _find(config: Config, speed: float, lies: dict[int, float]) -> Finding:
    assert config.vehicle
    motion = Motion(config.vehicle, 1.0, 1, partial(motion_solver, config))
    return motion.judge([speed * r.is_speed + lies.get(i, 0.0) for i, r in enumerate(motion.rows)])


def _limits(config: Config, part: Part, speed: float) -> dict[str, float]:
    """Each in the direction that suits the attacker best."""
    assert config.vehicle
    vehicle, place = config.vehicle, 0j
    watch, stride = Watch(vehicle, part), max(1.0, vehicle.memory / 240)
    for pace, seconds in ((vehicle.max_speed / 2, RUN_UP), (speed, 1.05 * vehicle.memory)):
        step = _find(config, pace, {}).step
        step = step._replace(dt=stride, chord=step.chord * stride, length=step.length * stride)
        for _ in range(round(seconds / stride) + 2):
            watch.advance(step)
            watch.see(place := place + pace * stride, 0.0)
    assert watch.test
    ages, reaches = watch.reaches(watch.test)
    within = (ages > 0) & (ages <= vehicle.memory)
    drifts = reaches[within] / ages[within]
    jump = float(reaches[ages > 0].min())
    return {
        'speed': speed,
        'jump': jump,
        'jump_surely': SURELY * jump,
        'drift': float(drifts.min()),
        'drift_surely': SURELY * float(drifts.min()),
        'delay': float(ages[within][drifts.argmin()]),
        'pull': watch.bound(place, 0.0)[0],
    }


def _least_lie(config: Config, index: int, speed: float) -> dict[str, Any]:
    """The least offset of one row that the other motion sensors show, and whether they name it."""
    assert config.vehicle
    row = motion_rows(config.vehicle)[index]
    most = 0.9 * config.vehicle.max_speed if row.is_speed else 10.0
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
    yield 'the first fixes are honest, until the vehicle has moved enough to show its heading'
    yield f'the motion is planar, and never faster than {vehicle.max_speed:g} m/s'
    if trusted := [sensor.name for sensor in config.sensors if sensor.trusted]:
        yield f'the trusted sensors are honest: {", ".join(trusted)}. Nothing checks that'
    if sum(not part.trusted and part.role != 'position' for part in vehicle.parts) > 1:
        yield 'motion sensors that check each other do not all err alike, as wheels on ice do'
    yield 'honest errors stay as calibrated. The error bound rests on that, and is no proof'
    yield (
        f'a lie began within the last {vehicle.memory:g} s. A slower drift than the above is never '
        'named, and pulls as far again in each such span'
    )


def in_words(report: dict[str, Any]) -> Iterator[str]:
    memory = report['vehicle']['memory']
    for sensor in report['sensors']:
        name = sensor['name']
        if sensor['trusted']:
            yield f'{name} is trusted: a lie of any size is believed.'
        elif sensor['role'] != 'position':
            yield from (f'{name}: {_motion_in_words(limit)}.' for limit in sensor['limits'])
        else:
            yield from _receiver_in_words(name, sensor['limits'], memory)
    if names := ', '.join(report['unvouched']):
        yield (
            f'Nothing vouches for {names}, so a conflict with a position is ambiguous, unless it '
            'is past max_speed. Add a second sensor, or assume honesty with trusted: true.'
        )
    yield 'Assumed:'
    yield from (f'  - {line}' for line in report['assumptions'])


def _receiver_in_words(name: str, limits: list[dict[str, float]], memory: float) -> Iterator[str]:
    parked, driving = limits
    lines = {
        f'Lies of {name}': ('parked', f'at {driving["speed"]:.3g} m/s'),
        '  smallest jump named': '{jump:.1f} m (surely {jump_surely:.1f})',
        '  slowest drift named': '{drift:.2f} m/s (surely {drift_surely:.2f})',
        '    after': '{delay:.0f} s',
        f'  unnamed pull in {memory:g} s': '{pull:.0f} m',
    }
    width = max(map(len, lines)) + 3
    for label, cell in lines.items():
        cells = (cell.format(**parked), cell.format(**driving)) if isinstance(cell, str) else cell
        yield f'{label:{width}}{cells[0]:26}{cells[1]}'


def _motion_in_words(limit: dict[str, Any]) -> str:
    what, unit = limit['of'].replace('_', ' '), UNITS[limit['of']]
    if limit['named']:
        return f'an error of {limit["named"]:.2g} {unit} in {what} is named'
    if limit['noticed']:
        return (
            f'an error of {limit["noticed"]:.2g} {unit} in {what} is noticed, but only the '
            'position can tell which sensor has it'
        )
    return f'no other motion sensor checks its {what}'
