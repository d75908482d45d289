"""The fit that believes every sensor, for comparison and for calibration."""

from collections.abc import Sequence

import numpy as np

from sse_ros.core import Model
from sse_ros.core.arrays import Array, Mask
from sse_ros.core.model import InputResponse, observability, transition
from sse_ros.stream.estimate import Estimate, Samples

FAINT = 1e4  # a radius this many times wider lets a row decide only what no other sees
MIN_GAIN = 1e-10  # of the largest; a direction of the state that shows less is unseen
MAX_MISS = 1e-3  # of a state's size; one that the seen directions miss by more is unknown


class PlainFit:
    """Weighted least squares over the window."""

    def __init__(self, model: Model, window: int) -> None:
        self._C = model.C
        self._O = observability(model, window).transpose(1, 0, 2)
        self._transition = transition(model, window)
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

    def states(self, windows: Sequence[Samples], radius: Array) -> Array:
        """The newest state of many windows at once; NaN where their samples cannot see it."""
        T, _, n = self._O.shape
        Y, forced = np.array([window.Y for window in windows]), np.zeros((len(windows), T, n))
        if windows[0].U is not None:
            forced = np.array([self._response(window.U) for window in windows])  # type: ignore[arg-type]
        O = (self._O / radius[:, None]).reshape(-1, n)
        sizes = np.linalg.norm(O, axis=0)  # so that the states' units play no part
        sizes[sizes == 0] = 1
        basis, gains, turn = np.linalg.svd(O / sizes, full_matrices=False)
        seen = gains > MIN_GAIN * gains[0]
        basis, gains, turn = basis[:, seen], gains[seen], turn[seen]
        newest = self._transition / sizes
        with np.errstate(over='ignore', invalid='ignore'):
            y = ((Y - forced @ self._C.T) / radius).reshape(len(Y), -1)
            used = np.isfinite(y)
            pulls = np.where(used, y, 0) @ basis
            alike: dict[bytes, int] = {}  # windows with the same gaps share one inverse
            kinds = [alike.setdefault(mask.tobytes(), len(alike)) for mask in used]
            masks = np.frombuffer(b''.join(alike), bool).reshape(len(alike), 1, -1)
            grams = (basis.T * masks) @ basis
            inverses, onto = np.linalg.pinv(grams, 1e-12, hermitian=True), newest @ turn.T / gains
            blind = _misses(newest, newest @ turn.T @ turn) | _misses(onto, onto @ inverses @ grams)
            states = (pulls[:, None] @ inverses[kinds])[:, 0] @ onto.T
            return np.where(blind[kinds], np.nan, states + forced[:, -1])

    def expected(self, estimate: Estimate) -> Array:
        """What each row should have read.

        Where only a flagged sensor could tell, that is the nearest to its readings that the others
        allow, so that it deviates by at least the rest.
        """
        result, expected = estimate.result, estimate.expected
        if result.status == 'ok' or not np.isnan(expected).any():
            return expected
        sensors, expected = estimate.config.sensors, expected.copy()
        for index in (*result.attacked, *result.suspects):
            rows, radius = sensors[index].columns, estimate.radius.copy()
            blind = np.isnan(expected[:, rows])
            if blind.any():
                for other in {index, *result.attacked}:
                    radius[sensors[other].columns] *= FAINT
                expected[:, rows][blind] = self(estimate.samples, radius)[1][:, rows][blind]
        return expected


def _misses(whole: Array, projected: Array) -> Mask:
    return np.linalg.norm(whole - projected, axis=-1) > MAX_MISS * np.linalg.norm(whole, axis=-1)
