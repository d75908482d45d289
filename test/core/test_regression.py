"""A scale, a sign and a lag, against the true ones."""

import numpy as np
import pytest

from sse_ros.core.regression import regress_lagged


def signal(times):
    return np.sin(times / 2) + np.sin(times / 0.9) / 2


@pytest.mark.parametrize(('scale', 'lag'), [(3.6, 0.0), (-57.3, 0.37), (1e-6, -2.1)])
def test_outliers_and_gaps_do_not_steer_it(scale, lag):
    rng, times = np.random.default_rng(0), np.arange(0, 200, 0.5)
    target = scale * (signal(times + lag) + 2 + rng.normal(0, 0.02, len(times)))
    target[::17] += 30 * scale
    target[50:80] = np.nan
    fit = regress_lagged(target, lambda lag: [signal(times + lag), np.ones(len(times))])
    assert fit.terms / scale == pytest.approx([1, 2], abs=0.02)
    assert fit.lag_if_clear(0.6) == pytest.approx(lag, abs=0.02)


def test_with_no_samples_nothing_is_explained():
    fit = regress_lagged(np.full(9, np.nan), lambda lag: [np.arange(9.0)])
    assert fit.miss == np.inf and not fit.terms.any() and fit.lag == 0
