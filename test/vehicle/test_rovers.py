"""The public simulated rovers, set up by `sse init` and played, against their true tracks."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip('rosbags')

from roving import EARTH

from sse_ros.bags.bag import Bag
from sse_ros.config.loading import load_config
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimator import Estimator


@pytest.fixture
def rover(fitted, data):
    def replay(case):
        folder = data / 'rovers' / case
        config = load_config(fitted(folder / 'normal'))
        with Bag(folder / 'bag') as bag:
            estimator = Estimator(config, bag.describe, bag.definitions.decode)
            every = Playback(bag, config, Selection()).estimates(estimator)
            estimates = [one for one in every if np.isfinite(one.state[0])]
        rows = [one.verdict for one in estimates]
        times = np.array([one.stamp / 1e9 for one in estimates])
        places = [config.datum.geodetic([*one.state[:2], 0.0]) for one in estimates]
        latitudes, longitudes, _ = np.transpose(places)
        bounds = np.array([one.result.error_bound[0] for one in estimates])
        yaws = [one.state[2] for one in estimates]
        truth = np.loadtxt(folder / 'truth.csv', delimiter=',', skiprows=1)
        true = [np.interp(times, truth[:, 0], truth[:, column]) for column in (2, 1)]
        errors = EARTH.inv(longitudes, latitudes, *true)[2]
        assert (errors <= bounds).all()
        flagged = np.array(['gnss' in row['attacked'] + row['suspects'] for row in rows])
        from_start = EARTH.inv(*true, *(np.full(len(times), x[0]) for x in true))[2]
        run = SimpleNamespace(t=times - 1.7e9, errors=errors, flagged=flagged, moved=from_start)
        run.config, run.bounds, run.yaws = config, bounds, np.unwrap(np.nan_to_num(yaws))
        run.named = {name for row in rows for name in row['attacked'].split(',')}
        return run

    return replay


@pytest.mark.parametrize(
    ('case', 'calm_from'), [('cold_start', 0), ('rtk_lost', 0), ('carried', 345)]
)
def test_the_healthy_receiver_is_followed(rover, case, calm_from):
    run = rover(case)
    assert not run.flagged[run.t >= calm_from].any() and run.errors[-100:].max() < 4


def test_a_receiver_that_is_frozen_from_the_start(rover):
    run = rover('frozen')
    assert (run.moved > 10).any() and run.flagged[run.moved > 10].all()


def test_a_small_jump(rover):
    run = rover('small_jump')
    assert run.flagged[(run.t > 151) & (run.t < 190)].all() and run.errors.max() < 0.7
    assert not run.flagged[(run.t < 150) | (run.t > 191)].any()


def test_an_autopilots_velocity_is_no_check_on_the_fixes(rover):
    run = rover('autopilot')
    assert {sensor.topic for sensor in run.config.sensors} == {'/fix', '/imu', '/odom'}
    assert run.flagged[run.t > 180].all() and run.named == {'', 'gnss'} and run.errors.max() < 15


def test_a_gyro_that_warms_up_on_the_dock(rover):
    run = rover('gyro_warms')
    assert np.ptp(run.yaws[(run.t > 62) & (run.t < 538)]) < np.radians(20)
    assert not run.flagged.any() and run.named == {''} and run.errors.max() < 2


@pytest.mark.parametrize('case', ['reversing', 'pose_leap', 'mecanum'])
def test_odd_odometry_raises_no_alarm(rover, case):
    run = rover(case)
    assert not run.flagged.any() and run.named == {''} and run.errors.max() < 2
    assert run.config.vehicle.current == 0


def test_dry_land_has_no_current(rover):
    run = rover('dry_land')
    assert run.config.vehicle.current == 0 and np.median(run.bounds) < 25


def test_a_twist_in_the_odom_frame_gives_way_to_its_pose(rover):
    run = rover('world_twist')
    assert run.config.vehicle.having('odometry') and run.errors.max() < 6


def test_a_gyro_with_the_wrong_gain_gets_a_config_and_a_warning(sse, data, tmp_path):
    normal = data / 'rovers' / 'gyro_gain' / 'normal'
    status, _, errors = sse('init', normal, '--out', tmp_path / 'robot.yaml')
    assert status == 0 and re.search(r"'gyro' reads 1\.[56]\d* times the true yaw rate", errors)
