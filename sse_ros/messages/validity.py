"""What a message says of its own values: the standard types' rules, and a user's conditions."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sse_ros.messages.schema import Member

NO_FIX = -1  # of a NavSatStatus
STATUS_UNKNOWN = -2  # its default from Jazzy on, so what a driver sends that never sets it
HAS_FIX_OR_UNKNOWN = f'status.status != {NO_FIX}'  # the condition that lets such fixes in


class Rule(NamedTuple):
    """`broken` takes a message and a number from it, and says why that is no sample, if so."""

    needs: tuple[str, ...]  # the members that it reads
    broken: Callable[[Any, float], str | bool]


def _no_fix(fix: Any, _: float) -> str | bool:
    if fix.status.status == STATUS_UNKNOWN:
        return (
            "the fix's status is STATUS_UNKNOWN; if its driver never sets one, set "
            f'standard_rules: false and valid: ["{HAS_FIX_OR_UNKNOWN}"]'
        )
    if fix.status.status < 0:
        return 'the receiver has no fix'
    placed = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360
    return not placed and 'the receiver has no fix: its latitude and longitude name no place'


def _limits(least: str, most: str) -> Rule:
    limits = operator.attrgetter(least, most)

    def broken(message: Any, value: float) -> str | bool:
        low, high = limits(message)
        if low == high == 0:  # the driver left them unset
            return False
        return (value < low or value > high) and f'the range is outside {least} to {most}'

    return Rule((least, most), broken)


def _estimated(part: str) -> Rule:
    name = f'{part}_covariance'
    cause = f'the IMU has no {part}: {name}[0] is -1'
    return Rule((name,), lambda imu, _: getattr(imu, name)[0] == -1 and cause)


def _known(name: str) -> Rule:
    def broken(message: Any, _: float) -> str | bool:
        covariance = getattr(message, name)
        return (covariance[0] == -1 or not any(covariance)) and f'{name} is unknown'

    return Rule((), broken)


def _calibrated(name: str) -> Rule:
    return Rule(
        (name,), lambda info, _: not getattr(info, name)[0] and 'the camera is uncalibrated'
    )


_FIX = Rule(('status', 'latitude', 'longitude'), _no_fix)
_PLACE = ('latitude', 'longitude', 'altitude')
_GPS = dict.fromkeys((*_PLACE, 'speed', 'track', 'climb'), _FIX)
_MOTION = ('orientation', 'angular_velocity', 'linear_acceleration')
_SCAN = {'ranges': _limits('range_min', 'range_max')}
_VARIANCE = {'variance': Rule((), lambda _, value: not value and 'the variance is unknown')}
_CHARGE = ('voltage', 'temperature', 'current', 'charge', 'capacity', 'percentage')

# By type and member, as the comments in their definitions have it.
RULES: dict[str, dict[str, Rule]] = {
    'sensor_msgs/msg/NavSatFix': {
        **dict.fromkeys((*_PLACE, 'east', 'north', 'up'), _FIX),
        'position_covariance': Rule(
            ('position_covariance_type',),
            lambda fix, _: not fix.position_covariance_type and 'position_covariance is unknown',
        ),
    },
    'gps_msgs/msg/GPSFix': _GPS,
    'gps_common/msg/GPSFix': _GPS,
    'sensor_msgs/msg/Imu': {
        **{part: _estimated(part) for part in _MOTION},
        **{f'{part}_covariance': _known(f'{part}_covariance') for part in _MOTION},
    },
    'sensor_msgs/msg/MagneticField': {
        'magnetic_field_covariance': _known('magnetic_field_covariance')
    },
    'sensor_msgs/msg/Range': {'range': _limits('min_range', 'max_range'), **_VARIANCE},
    'sensor_msgs/msg/LaserScan': _SCAN,
    'sensor_msgs/msg/MultiEchoLaserScan': _SCAN,
    'sensor_msgs/msg/BatteryState': dict.fromkeys(
        (*_CHARGE, 'design_capacity', 'cell_voltage', 'cell_temperature'),
        Rule(('present',), lambda battery, _: not battery.present and 'no battery is present'),
    ),
    'sensor_msgs/msg/CameraInfo': {
        **dict.fromkeys('dkrp', _calibrated('k')),
        **dict.fromkeys('DKRP', _calibrated('K')),  # ROS 1
    },
    'sensor_msgs/msg/FluidPressure': _VARIANCE,
    'sensor_msgs/msg/Illuminance': _VARIANCE,
    'sensor_msgs/msg/RelativeHumidity': _VARIANCE,
    'sensor_msgs/msg/Temperature': _VARIANCE,
    'nav_msgs/msg/OccupancyGrid': {
        'data': Rule((), lambda _, value: value == -1 and 'the cell is unknown')
    },
}


def rule_for(kind: str, members: Mapping[str, Member], name: str) -> Rule | None:
    """None also where a bag's own definition of a standard type lacks what the rule reads."""
    rule = RULES.get(kind, {}).get(name)
    return rule if rule and members.keys() >= set(rule.needs) else None


TESTS: dict[str, Callable[[Any, Any], Any]] = {
    **{'==': operator.eq, '!=': operator.ne, '<=': operator.le, '>=': operator.ge},
    **{'<': operator.lt, '>': operator.gt, '&': lambda value, bits: int(value) & int(bits)},
}
CONDITION = re.compile(
    rf'((?:[\w.]|\[[^\]]*\])+)\s*(?:({"|".join(TESTS)})\s*'
    r'(true|false|0x[0-9a-f]{1,16}|[-+]?(?:\d{1,20}\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?))?',
    re.IGNORECASE,
)


class Condition(NamedTuple):
    text: str
    path: str
    test: Callable[[Any, Any], Any]
    number: float


def parse_condition(text: str) -> Condition | None:
    """Such as `fix_type >= 3`, `flags & 0x1`, or a path alone."""
    if not (found := CONDITION.fullmatch(text)):
        return None
    word = (found[3] or '0').lower().replace('true', '1').replace('false', '0')
    number = int(word, 16) if 'x' in word else int(word) if word.isdecimal() else float(word)
    return Condition(text, found[1], TESTS[found[2] or '!='], number)


def meeting(conditions: Sequence[Condition]) -> float:
    """A value that meets all the conditions on one field, if an obvious one does."""
    numbers = [condition.number for condition in conditions]
    tries = [*numbers, sum(numbers), sum(numbers) / len(numbers), max(numbers) + 1]
    tries += [min(numbers) / 2, min(numbers) - 1]
    return next((x for x in tries if all(c.test(x, c.number) for c in conditions)), 0)
