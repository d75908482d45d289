"""Random robots give a config that works, or are told in plain words why not."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import write_bag
from roving import Drive, bare, changed, counts, gyro, judge, navsat, posed, together, wheel
from setting_up import scaled

from sse_ros.config.loading import load_config

SEEDS = range(10, 14)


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


def robot(seed):
    rng = np.random.default_rng(seed)
    pace, turning = rng.choice([0.6, 2.0, 12.0]), rng.choice([0, 0.25, 0.25, 0.25])
    course = Drive(seed, rng.choice([20, 50, 130, 130]), pace, [(30, 36, 0.0)], turning)
    track = course.track(rng.choice([1, 2]), wander=rng.choice([0.02, 0.5]), noise=0.05)
    gap = rng.uniform(0, 100)
    track = changed(track, gap, gap + rng.choice([0, 0, 8, 60]), lambda t, z: None)
    sensors = [navsat(track), speed_sensor(course, rng), turn_sensor(course, rng)]
    streams = [stream for stream in sensors if rng.random() < 0.88]
    streams += [useless_topic(course, rng, f'/other_{i}') for i in range(rng.integers(1, 5))]
    return course, streams


@pytest.mark.filterwarnings('error::RuntimeWarning')
@pytest.mark.parametrize('seed', SEEDS)
def test_a_working_config_or_one_clear_line(sse, tmp_path, seed):
    course, streams = robot(seed)
    bag, out = write_bag(tmp_path / 'bag', together(*streams)), tmp_path / 'robot.yaml'
    status, printed, errors = sse('init', bag, '--verbose', '--out', out)
    if status:
        assert (status, printed, errors.count('\n')) == (2, '', 1) and not out.exists()
        return
    config = load_config(out)
    topics = {sensor.topic for sensor in config.sensors}
    assert not any(topic.startswith('/other') for topic in topics)
    assert ('Check passed' in printed) != ('Check failed' in printed)
    if 'Check passed' in printed:
        used = [stream for stream in streams if stream and stream[0][1] in topics]
        run = judge(course, config.parameters | {'datum': [47.0, 8.0, 400.0]}, *used)
        assert run.said('attacked') == {''} and len(topics) > 1
