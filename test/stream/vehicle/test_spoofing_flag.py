"""A receiver's own warning, in the layout of u-blox's `flags2`."""

import numpy as np
import pytest
from driving import at, drive, estimator_for
from roving import (
    GYRO,
    WHEELS,
    Drive,
    changed,
    counts,
    gnss,
    gyro,
    judge,
    navsat,
    together,
    vehicle,
    wheel,
)

from sse_ros.config.loading import parse_config
from sse_ros.errors import InputError
from sse_ros.messages.stamps import SECOND, header_stamp
from sse_ros.outputs.health import Health
from sse_ros.outputs.verdict import OK, WARN

COURSE = Drive(30, 90)
TRACK, MOTION = COURSE.track(), (wheel(COURSE.speeds()), gyro(COURSE.rates()))
KEY = 'sensors.gnss.spoofing_flag'
FLAG = {'topic': '/status', 'type': 'std_msgs/msg/UInt8', 'field': 'data', 'values': [16, 24]}
CONFIG = vehicle(COURSE, gnss(), WHEELS, GYRO) | {f'{KEY}.{key}': x for key, x in FLAG.items()}
CONFIG |= {f'{KEY}.mask': 24}


def status(start, end, until=90):
    """The other bits tell of power saving."""
    times = TRACK[0][TRACK[0] < until]
    values = np.where((times >= start) & (times < end), 16, 8) + np.arange(len(times)) % 4
    return counts((times, values), '/status', 'UInt8')


def run_with(fault, flags):
    return judge(COURSE, CONFIG, navsat(changed(TRACK, 40, 70, fault)), *MOTION, flags)


def test_a_raised_flag_true_or_false_costs_what_jamming_does():
    jammed = run_with(lambda t, z: None, status(0, 0))
    for fault in (lambda t, z: z + 0.1 * t, lambda t, z: z):
        run = run_with(fault, status(40, 70))
        assert run.said('suspects', 41, 70) == {'gnss'} and run.said('silent', 2) == {''}
        assert run.said('status', 2, 39) | run.said('status', 71) == {'ok'}
        assert abs(run.errors - jammed.errors).max() < 0.3
        passed = [(header_stamp(fix) - at(0)) / SECOND for fix in run.passed('gnss')]
        assert not any(40 <= time < 70 for time in passed) and max(passed) > 85


def test_a_lowered_flag_proves_nothing_and_an_alarm_outlasts_a_raised_one():
    assert run_with(lambda t, z: z + 40, status(50, 60)).said('attacked', 41, 70) == {'gnss'}


def test_a_flag_that_falls_silent_holds_for_its_timeout_and_is_then_missed():
    estimator = estimator_for(CONFIG)
    health, seen = Health(estimator, 'sse'), {}
    for estimate in drive(estimator, together(navsat(TRACK), *MOTION, status(10, 90, until=20))):
        flag = health.reports(estimate, estimator.now)[-1]
        seen[round((estimate.stamp - at(0)) / SECOND, 1)] = (
            estimate.verdict['suspects'], flag.level, flag.message.split(':')[0]
        )  # fmt: skip
    assert seen[5] == ('', OK, 'lowered') and seen[23] == ('gnss', WARN, 'raised')
    assert seen[26] == ('', WARN, 'silent')


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({f'{KEY}.values': [2, 3]}, 'not shifted'),
        ({f'{KEY}.values': ['spoofed']}, 'numbers, or true or false'),
        ({f'{KEY}.field': None}, 'spoofing_flag.field'),
        ({f'{KEY}.value': 1}, 'did you mean values'),
        ({KEY: True}, 'keys below it'),
        ({'sensors.gyro.spoofing_flag.topic': '/status'}, 'unknown key for the role yaw_rate'),
    ],
)
def test_a_bad_flag_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(CONFIG | change)
