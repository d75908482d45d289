"""Random robots give a config that works, or are told in plain words why not."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import write_bag
from roving import Drive, bare, changed, counts, gyro, navsat, posed, together, wheel
from setting_up import assert_works, fit, scaled

from sse_ros.config.loading import load_config


def speed_sensor(course, rng):
    unit = rng.choice([1, 3.6, 1.944, -1, 1e3, rng.uniform(0.05, 50)])
    speeds = scaled(
        course.speeds(rng.choice([2, 5]), lag=rng.uniform(-0.3, 0.5)), lambda v: unit * v
    )
    ticks = scaled(course.distances(5), lambda metres: metres * rng.uniform(100, 900))
    return [
        lambda: wheel(speeds),
        lambda: bare(speeds, '/can/a'),
        lambda: counts(ticks, '/ticks', rng.choice(['Int16', 'UInt16', 'Int32'])),
        lambda: posed(course.poses(5)),
    ][rng.integers(4)]()


def turn_sensor(course, rng):
    gain = rng.choice([1, -1, 57.3, rng.uniform(0.3, 3)])
    rates, up = scaled(course.rates(5), lambda rate: gain * rate), rng.normal(size=3)
    return [
        lambda: gyro(rates, up=up / np.linalg.norm(up), rng=rng),
        lambda: gyro(rates),
        lambda: bare(rates, '/can/b'),
        lambda: bare(scaled(course.steering(0.4 * course.pace, 5), lambda a: gain * a), '/can/c'),
    ][rng.integers(4)]()


def useless_topic(course, rng, topic):
    times = np.arange(rng.uniform(0, 30), course.duration, rng.choice([0.3, 2, 50]))
    noise = rng.normal(size=len(times))
    values = [
        noise,
        np.cumsum(noise),
        times * 1e3,
        times * 0,
        times * np.nan,
        np.where(noise > 0, np.inf, noise),
        noise * 1e300,
        np.where(noise > 2, 1e9, 0),
    ][rng.integers(8)]
    sender = [bare, wheel, gyro][rng.integers(3)]
    with np.errstate(invalid='ignore'):
        return sender((times, values), topic)


def robot(seed, seconds, turning=0.25):
    """Its course, its fixes, its two motion sensors, and topics of no use."""
    rng = np.random.default_rng(seed)
    course = Drive(seed, seconds, rng.choice([0.6, 2.0, 12.0]), [(30, 36, 0.0)], turning)
    track = course.track(rng.choice([1, 2]), wander=rng.choice([0.02, 0.5]), noise=0.05)
    gap = rng.uniform(0, 100)
    track = changed(track, gap, gap + rng.choice([0, 8]), lambda t, z: None)
    motion = [speed_sensor(course, rng), turn_sensor(course, rng)]
    useless = [useless_topic(course, rng, f'/other_{i}') for i in range(rng.integers(1, 5))]
    return course, track, motion, useless


@pytest.mark.filterwarnings('error::RuntimeWarning')
@pytest.mark.parametrize('seed', range(10, 14))
def test_usable_sensors_give_a_working_config(sse, tmp_path, seed):
    course, track, motion, useless = robot(seed, 190)
    streams = navsat(track), *motion, *useless
    config, printed, _ = fit(sse, tmp_path, *streams, options=['--end', 140])
    assert {sensor.topic for sensor in config.sensors} <= {'/fix', *(one[0][1] for one in motion)}
    assert 'Check passed' in printed and 'Check failed' not in printed
    assert_works(course, config, track, *motion)


@pytest.mark.filterwarnings('error::RuntimeWarning')
@pytest.mark.parametrize(
    ('seed', 'seconds', 'turning', 'outage', 'lacks'),
    [(0, 20, 0.25, 0, ''), (1, 50, 0, 0, ''), (2, 90, 0.25, 60, 'speed'), (3, 50, 0.25, 0, 'fix')],
)
def test_a_poor_bag_never_passes(sse, tmp_path, seed, seconds, turning, outage, lacks):
    _, track, (speed, turns), useless = robot(seed, seconds, turning)
    fixes = navsat(changed(track, 20, 20 + outage, lambda t, z: None))
    streams = [one for name, one in {'fix': fixes, 'speed': speed}.items() if name != lacks]
    bag, out = write_bag(tmp_path / 'bag', together(*streams, turns, *useless)), tmp_path / 'out'
    status, printed, errors = sse('init', bag, '--out', out)
    if seconds < 25 or lacks == 'fix':
        assert (status, printed, errors.count('\n')) == (2, '', 1) and not out.exists()
    else:
        assert not any(one.topic.startswith('/other') for one in load_config(out).sensors)
        assert 'Check failed' in printed and 'Check passed' not in printed
