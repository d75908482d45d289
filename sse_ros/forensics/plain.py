"""The fit that believes every sensor, for comparison and for calibration."""

import numpy as np

from sse_ros.core import Model
from sse_ros.core.arrays import Array, Mask
from sse_ros.core.model import InputResponse, observability, powers
from sse_ros.stream.estimate import Samples


class PlainFit:
    """Weighted least squares over the window."""

    def __init__(self, model: Model, window: int) -> None:
        n = len(model.A)
        self._C = model.C
        self._O = observability(model, window).transpose(1, 0, 2)
        *_, self._transition = powers(np.eye(n), model.A, window)
        self._response = InputResponse(model, window)

    def sees(self, rows: Mask, others: slice) -> bool:
        """Whether `rows` determine what the `others` should read."""
        n = self._O.shape[2]
        known = self._O[:, rows].reshape(-1, n)
        both = np.vstack([known, self._O[:, others].reshape(-1, n)])
        return bool(np.linalg.matrix_rank(known) == np.linalg.matrix_rank(both))

    def __call__(self, samples: Samples, radius: Array) -> tuple[Array, Array]:
        """The newest state, and (T, rows) of expected readings. An infinite radius omits a row."""
        T, _, n = self._O.shape
        forced = np.zeros((T, n)) if samples.U is None else self._response(samples.U)
        driven = forced @ self._C.T
        with np.errstate(over='ignore', invalid='ignore'):
            y = (samples.Y - driven) / radius
            used = np.isfinite(y) & np.isfinite(radius)
            if not used.any():
                return np.full(n, np.nan), np.full(y.shape, np.nan)
            x = np.linalg.lstsq((self._O / radius[:, None])[used], y[used], rcond=None)[0]
            return self._transition @ x + forced[-1], self._O @ x + driven
