"""The filters, against answers worked out by hand."""

import numpy as np
import pytest

from sse_ros.vehicle.kalman.filters import Filters
from sse_ros.vehicle.kalman.state import COMPASS_ERROR, HEADING, SIZE


def test_a_compass_cannot_tell_its_own_error_however_often_it_is_read():
    """It tells only the sum of two errors with one variance, so each keeps half of that."""
    one = Filters(np.zeros((1, SIZE)), np.zeros((1, SIZE, SIZE)))
    one.x[0, HEADING] = 1.0
    one.P[0, HEADING + 1, HEADING + 1] = one.P[0, COMPASS_ERROR, COMPASS_ERROR] = 0.01
    for _ in range(60):
        one.measure_heading(0.15, 0.02**2)
    assert one.variance(HEADING)[0] == pytest.approx(0.005, rel=0.1)
    assert np.angle(one.point(HEADING)[0]) == pytest.approx(0.075, abs=0.005)
