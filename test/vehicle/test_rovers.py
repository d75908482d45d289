"""The public simulated rovers, through `sse init` and `sse replay`, against their true tracks."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip('rosbags')

from roving import EARTH


@pytest.fixture
def rover(sse, fitted, data, tmp_path):
    def replay(case):
        folder, out = data / 'rovers' / case, tmp_path / 'out'
        config = fitted(folder / 'normal')
        assert sse('replay', folder / 'bag', '--config', config, '--out', out)[0] == 0
        with (out / 'estimates.csv').open() as file:
            rows = [row for row in csv.DictReader(file) if row['latitude']]
        times, latitudes, longitudes, bounds = (
            np.array([float(row[name]) for row in rows])
            for name in ('time', 'latitude', 'longitude', 'x_bound')
        )
        truth = np.loadtxt(folder / 'truth.csv', delimiter=',', skiprows=1)
        true = [np.interp(times, truth[:, 0], truth[:, column]) for column in (2, 1)]
        errors = EARTH.inv(longitudes, latitudes, *true)[2]
        assert (errors <= bounds).all()
        flagged = np.array(['gnss' in row['attacked'] + row['suspects'] for row in rows])
        from_start = EARTH.inv(*true, *(np.full(len(times), x[0]) for x in true))[2]
        return SimpleNamespace(t=times - 1.7e9, errors=errors, flagged=flagged, moved=from_start)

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
