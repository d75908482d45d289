"""The filters, against answers worked out by hand."""

import numpy as np
import pytest

from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.state import COMPASS_ERROR, GYRO_BIAS, HEADING, SIZE
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import USUAL, Vehicle


def test_a_compass_cannot_tell_its_own_error_however_often_it_is_read():
    """It tells only the sum of two errors with one variance, so each keeps half of that."""
    one = Filters(np.zeros((1, SIZE)), np.zeros((1, SIZE, SIZE)))
    one.x[0, HEADING] = 1.0
    one.P[0, HEADING + 1, HEADING + 1] = one.P[0, COMPASS_ERROR, COMPASS_ERROR] = 0.01
    for _ in range(60):
        one.measure_heading(0.15, 0.02**2)
    assert one.variance(HEADING)[0] == pytest.approx(0.005, rel=0.1)
    assert np.angle(one.point(HEADING)[0]) == pytest.approx(0.075, abs=0.005)


def test_filters_that_nearly_agree_still_do_after_any_reading_at_rest():
    vehicle, part = Vehicle((), 1.0, gyro_bias=4e-4), USUAL['position']
    for rate in np.linspace(0, 0.01, 200):
        filters = Filters.near(0j, vehicle, part, 3)
        filters.x[:, GYRO_BIAS] = 0.0, 1e-4, 2e-4
        step = Step(1.0, turn=rate, speed_noise=0.0, rate_noise=1e-3, rate_at_rest=rate)
        predict(filters, step, vehicle, part)
        assert np.ptp(filters.x[:, GYRO_BIAS]) <= 2e-4
