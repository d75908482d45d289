"""`sse init`: a vehicle's config from the bag of a normal drive."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Any

import numpy as np

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed, parse_config
from sse_ros.errors import InputError
from sse_ros.forensics.playback import Selection
from sse_ros.vehicle.fusion import lone, motion_rows
from sse_ros.vehicle.memory import MARGIN
from sse_ros.vehicle.settings import Vehicle
from sse_ros.vehicle_setup.calibration import Calibration, calibrate
from sse_ros.vehicle_setup.candidates import Candidate
from sse_ros.vehicle_setup.choice import Choice, choose
from sse_ros.vehicle_setup.fitting import Progress
from sse_ros.vehicle_setup.series import smoothed, usual
from sse_ros.vehicle_setup.survey import JOINTS, survey

NAMES = {'speed': 'wheels', 'yaw_rate': 'wheel_turn', 'odometry': 'odometry', 'heading': 'compass'}


@dataclass
class Setup:
    calibration: Calibration
    reasons: dict[str, str]  # by sensor: what it was taken for
    left_out: list[str]


def init(bag: Bag, selection: Selection, progress: Progress) -> Setup:
    topics, seconds = survey(bag, selection)
    progress('finding the sensors')
    choice = choose(topics, seconds)
    sensors = dict(zip(_names(choice.sensors), choice.sensors, strict=True))
    config = parse_config(_parameters(choice, sensors))
    calibration = calibrate(bag, config, selection, MARGIN, progress)
    config = calibration.config  # which now knows the side that each wheel is on
    assert config.vehicle
    alone = frozenset.union(*lone(tuple(motion_rows(config.vehicle))))
    calibration.config = changed(
        config, {f'{config.sensors[i].key}.trusted': True for i in sorted(alone)}
    )
    calibration.warnings[:0] = [*choice.warnings, *_lacking(calibration.config)]
    return Setup(calibration, {name: one.why for name, one in sensors.items()}, choice.left_out)


def _names(sensors: list[Candidate]) -> Iterator[str]:
    """By role where that is enough, and else by joint, field or topic."""

    def by_role(one: Candidate) -> str:
        if one.role == 'position':
            return 'gnss' if one.why.startswith('latitude') else 'localiser'
        return 'gyro' if one.why.startswith('a gyro') else NAMES[one.role]

    taken: set[str] = set()
    for one in sensors:
        name = by_role(one)
        if len(alike := [other for other in sensors if by_role(other) == name]) > 1:
            shared = sum(other.topic is one.topic for other in alike) > 1
            name = one.fields[0] if shared else one.topic.name
            name = name.removeprefix('velocity') if one.topic.type == JOINTS else name
            name = re.sub('[^A-Za-z0-9]+', '_', name).strip('_')
            name += '_turn' * (by_role(one) == 'wheel_turn' and not shared)
            name = name if re.match('[A-Za-z]..', name) else f'{by_role(one)}_{name}'
        while name in taken or name.lower() in ('off', 'yes', 'true', 'false', 'null'):
            name += '_2'
        taken.add(name)
        yield name


def _parameters(choice: Choice, sensors: dict[str, Candidate]) -> dict[str, Any]:
    speeds = [one.speed for one in sensors.values() if one.speed is not None]
    top = usual(smoothed(speeds[0], 10), 0.999) if speeds else usual(choice.course.speed, 0.99)
    if not 0.01 < top < 400:
        raise InputError(f'the vehicle seems to reach {top:.3g} m/s; use the bag of a normal drive')
    step = 10.0 ** floor(log10(2 * top)) / 2
    values: dict[str, Any] = {
        'vehicle.max_speed': round(ceil(2 * top / step) * step, 3),
        'vehicle.memory': Vehicle.memory,
        'vehicle.min_lie': Vehicle.min_lie if choice.sensors[0].why.startswith('latitude') else 1.0,
        'vehicle.max_coast': Vehicle.max_coast,
    }
    if not choice.sensors[0].why.startswith('latitude') and choice.sensors[0].topic.frame:
        values['odometry.frame_id'] = choice.sensors[0].topic.frame
    for name, one in sensors.items():
        own = {'role': one.role, 'topic': '/' + one.topic.name.lstrip('/'), 'type': one.topic.type}
        more = {'fields': one.fields, 'scale': [float(x) for x in one.scale]} | one.keys
        if one.role == 'position' and np.allclose(one.scale, 1):
            del more['scale']
        if one.topic.by_receipt:
            more['stamp'] = 'receive'
        values |= {f'sensors.{name}.{key}': value for key, value in (own | more).items()}
    return values


def _lacking(config: Config) -> Iterator[str]:
    assert config.vehicle
    rows = motion_rows(config.vehicle)
    if not any(row.is_speed for row in rows):
        yield 'found no speed, so only a jump past max_speed is named; record the wheels too'
    elif all(row.is_speed for row in rows) and len({row.left for row in rows}) == 1:
        yield 'found no yaw rate, so a lie that keeps to the speed passes; record a gyro too'
