"""`sse init`: a vehicle's config from the bag of a normal drive."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Any

from sse_ros.bags.bag import Bag
from sse_ros.config.config import Config
from sse_ros.config.loading import changed, parse_config
from sse_ros.errors import InputError, suggest
from sse_ros.playback.playback import Selection
from sse_ros.vehicle.motion.fusion import lone, motion_rows
from sse_ros.vehicle.settings import MARGIN, Vehicle
from sse_ros.vehicle_setup.check.shortfalls import Shortfall, shortfalls
from sse_ros.vehicle_setup.find.bag_fields import JOINTS, survey
from sse_ros.vehicle_setup.find.best_sensors import Choice, choose
from sse_ros.vehicle_setup.find.mounting import mount
from sse_ros.vehicle_setup.find.sensor import Candidate, Kind, LeftOut
from sse_ros.vehicle_setup.find.turns import SAME_AXIS, vertical_of
from sse_ros.vehicle_setup.fit.calibration import Calibration, calibrate
from sse_ros.vehicle_setup.fit.parameters import LEAST_CURRENT, Progress, lever_agrees
from sse_ros.vehicle_setup.series import smoothed, usual
from sse_ros.vehicle_setup.track import ONE_SECOND

YAML_WORDS = ('off', 'yes', 'true', 'false', 'null')  # which cannot be a key
TOP_SPEEDS = (0.01, 400.0)  # m/s; outside these it is no vehicle's drive
HEADROOM = 2.0  # of max_speed over the fastest of the drive
MIN_LIE_INDOORS = 1.0  # m
CARRIES = (50.0, 200.0)  # m; the least and the most max_carry
CARRY_SECONDS = 8.0  # of driving at max_speed, between those
STATE_FILE = 'sse_ros/{node}.json'  # the node resolves it in its own ROS_HOME
SAME_LEVER = 0.01  # m, to which a config's is rounded


@dataclass(frozen=True)
class Knowledge:
    """What the user knows better than a bag can show."""

    use: Sequence[str] = ()  # topics that a spoofer cannot move
    without: Sequence[str] = ()
    is_boat: bool | None = None


@dataclass
class Setup:
    calibration: Calibration
    sensors: dict[str, Candidate]  # by their names in the config
    left_out: list[LeftOut]
    as_mounted: dict[str, bool]  # by sensor: whether the drive bears out its place in /tf_static
    shortfalls: list[Shortfall]  # none, if the config will serve


def init(bag: Bag, selection: Selection, known: Knowledge, progress: Progress) -> Setup:
    use, without = _topics(bag, '--use', known.use), _topics(bag, '--without', known.without)
    if use & without:
        raise InputError(f'{min(use & without)} is given to both --use and --without')
    found = survey(bag, selection, without)
    progress('finding the sensors')
    mount(bag, found.topics)
    choice = choose(found, use)
    sensors = dict(zip(_names(choice.sensors), choice.sensors, strict=True))
    config = parse_config(_vehicle_keys(choice, known.is_boat) | dict(_sensor_keys(sensors)))

    calibration = calibrate(bag, config, selection, MARGIN, progress, lower_min_lie=True)
    calibration.config = _trust_the_unchecked(calibration.config)

    as_mounted = dict(_against_mounting(calibration.config.require_vehicle(), sensors))
    found_wanting = shortfalls(calibration, choice.sensors)
    return Setup(calibration, sensors, choice.left_out, as_mounted, found_wanting)


def _topics(bag: Bag, option: str, given: Sequence[str]) -> set[str]:
    """By the bag's own names, which may lack the first slash."""
    names = {name.lstrip('/'): name for name in bag.topics}
    for name in given:
        if name.lstrip('/') not in names:
            raise InputError(f'{option}: {name} is not in the bag; {suggest(name, bag.topics)}')
    return {names[name.lstrip('/')] for name in given}


def _against_mounting(
    vehicle: Vehicle, sensors: dict[str, Candidate]
) -> Iterator[tuple[str, bool]]:
    """The sensors whose fit has kept their place in /tf_static, and those whose fit refutes it."""
    for index, (name, sensor) in enumerate(sensors.items()):
        lever, up = sensor.topic.lever, sensor.topic.up
        if sensor.kind is Kind.RECEIVER and lever is not None:
            if abs(vehicle.parts[index].lever - lever) <= SAME_LEVER:
                yield name, True
            elif not lever_agrees(lever, vehicle, index):
                yield name, False
        elif sensor.kind is Kind.GYRO and sensor.typed and up is not None:
            yield name, bool(up @ vertical_of(sensor) > SAME_AXIS)


def _trust_the_unchecked(config: Config) -> Config:
    """It takes a fitted config, which knows the side that each wheel is on."""
    unchecked = frozenset.union(*lone(tuple(motion_rows(config.require_vehicle()))))
    return changed(config, {f'{config.sensors[i].key}.trusted': True for i in sorted(unchecked)})


def _names(sensors: list[Candidate]) -> Iterator[str]:
    taken = set(YAML_WORDS)
    for sensor in sensors:
        alike = [other for other in sensors if other.kind is sensor.kind]
        name = sensor.kind.value[0] if len(alike) == 1 else _own_name(sensor, alike)
        while name.lower() in taken:
            name += '_2'
        taken.add(name.lower())
        yield name


def _own_name(sensor: Candidate, alike: list[Candidate]) -> str:
    """By its joint or field, if one of its kind shares its topic, and else by the topic."""
    shares_topic = any(other is not sensor and other.topic is sensor.topic for other in alike)
    if shares_topic and sensor.topic.type == JOINTS:
        name = sensor.fields[0].partition('[')[2]
    elif shares_topic:
        name = sensor.fields[0]
    elif sensor.kind is Kind.YAW_RATE:
        name = f'{sensor.topic.name}_turn'  # a speed on that topic has the topic's name
    else:
        name = sensor.topic.name
    name = re.sub('[^A-Za-z0-9]+', '_', name).strip('_')
    is_descriptive = len(name) >= 3 and name[0].isalpha()
    return name if is_descriptive else f'{sensor.kind.value[0]}_{name}'


def _vehicle_keys(choice: Choice, is_boat: bool | None) -> dict[str, Any]:
    position = choice.sensors[0]
    is_indoors = position.kind is Kind.LOCALISER
    max_speed = _max_speed(choice)
    keys: dict[str, Any] = {
        'vehicle.max_speed': max_speed,
        'vehicle.memory': Vehicle.memory,
        'vehicle.min_lie': MIN_LIE_INDOORS if is_indoors else Vehicle.min_lie,
        'vehicle.max_coast': Vehicle.max_coast,
        'vehicle.max_carry': _max_carry(max_speed),
        'state_file': STATE_FILE,
    }
    if is_boat is not None:
        keys['vehicle.current'] = LEAST_CURRENT if is_boat else 0.0
    if is_indoors and position.topic.frame:
        keys['odometry.frame_id'] = position.topic.frame
    return keys


def _max_carry(max_speed: float) -> float:
    """A slow robot may be carried, and a fast one goes far on wheels that spin."""
    least, most = CARRIES
    return min(max(round(CARRY_SECONDS * max_speed, -1), least), most)


def _max_speed(choice: Choice) -> float:
    """Rounded up to a half of its first digit."""
    if choice.speeds:
        fastest = usual(smoothed(choice.speeds[0], ONE_SECOND), 0.999)
    else:
        fastest = usual(choice.track.speed, 0.99)
    if not TOP_SPEEDS[0] < fastest < TOP_SPEEDS[1]:
        raise InputError(
            f'the vehicle seems to reach {fastest:.3g} m/s; use the bag of a normal drive'
        )
    most = HEADROOM * fastest
    step = 10.0 ** floor(log10(most)) / 2
    return round(ceil(most / step) * step, 3)


def _sensor_keys(sensors: dict[str, Candidate]) -> Iterator[tuple[str, Any]]:
    for name, sensor in sensors.items():
        topic = sensor.topic
        keys: dict[str, Any] = {
            'role': sensor.role,
            'topic': '/' + topic.name.lstrip('/'),
            'type': topic.type,
            'fields': sensor.fields,
        }
        if sensor.role != 'position' or sensor.scale != [1.0, 1.0]:
            keys['scale'] = [float(factor) for factor in sensor.scale]
        if sensor.kind is Kind.RECEIVER and topic.lever is not None:
            keys['lever'] = [topic.lever.real, topic.lever.imag]
        if topic.by_receipt:
            keys['stamp'] = 'receive'
        yield from ((f'sensors.{name}.{key}', x) for key, x in (keys | sensor.keys).items())
