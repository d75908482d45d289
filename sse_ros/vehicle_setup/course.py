"""What a track says of speed and turning: the yardstick for finding the other sensors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.vehicle_setup.series import Series, regress, scatter, shifted, smoothed, usual

DT = 0.1
SURE_OF_RATE = 2.5  # the certainty from which a yaw rate's sign is known
LAGS = (0.0, -0.6, 0.6, -1.2, 1.2, -1.8, 1.8)


class Match(NamedTuple):
    """How a signal follows the track."""

    scale: float
    miss: float  # what it leaves unexplained, as a share of what a constant does
    certainty: float  # the scale over its standard error


class Chords:
    """The track, seen over spans of one length."""

    def __init__(self, track: Array, span: int) -> None:
        self.span = span
        chords = track - np.concatenate([np.full(span, np.nan), track])[: len(track)]
        self.speed = abs(chords) / (span * DT)
        self.pace = usual(self.speed, 0.9)
        self.direction = np.where(self.speed > 0.3 * self.pace, np.angle(chords), np.nan)
        # Each chord with the last whole one before it, across a stop or a turn on the spot.
        known = np.flatnonzero(np.isfinite(self.direction))
        ends = known[::5]
        found = np.searchsorted(known, ends - span, side='right') - 1
        ends, starts = ends[found >= 0], known[found[found >= 0]]
        turns = wrap(self.direction[ends] - self.direction[starts])
        kept = (abs(turns) < 2.5) & (ends - starts < span + 30 / DT)  # past that, it has reversed
        self._ends, self._starts, self.turns = ends[kept], starts[kept], turns[kept]
        self._weights = np.minimum(self.speed[self._ends], self.speed[self._starts])

    def as_speed(self, steps: Array, lags: Sequence[float] = LAGS) -> tuple[Match, float]:
        means = smoothed(abs(steps), self.span)
        fits = (regress(self.speed[::5], [shifted(means, lag / DT)[::5]]) for lag in lags)
        (scale,), residual = min(fits, key=lambda fit: usual(fit[1], 0.85))
        miss, spread = usual(residual, 0.85), usual(self.speed - np.nanmedian(self.speed), 0.85)
        sign = -1 if np.nansum(steps) < 0 else 1
        return Match(sign * scale, miss / (spread + 1e-9), 0.0), miss / self.pace

    def as_rate(
        self, signals: Sequence[Array], lags: Sequence[float] = LAGS
    ) -> tuple[Match, Array]:
        signals = [*signals, *[np.ones(len(self.speed))] * (len(signals) == 1)]  # with a bias
        angles = [smoothed(np.nancumsum(steps) * DT, self.span) for steps in signals]
        gaps = np.cumsum(np.isnan(np.sum(signals, axis=0)))
        heard = gaps[self._ends] == gaps[np.maximum(self._starts - self.span, 0)]
        turns = np.where(heard, self.turns, np.nan)

        def fit(lag: float) -> tuple[Array, Array]:
            moved = (shifted(angle, lag / DT) for angle in angles)
            return regress(turns, [a[self._ends] - a[self._starts] for a in moved], self._weights)

        def size(values: Array) -> float:
            weighted = (values * self._weights)[np.isfinite(values)]
            return float(np.sqrt(np.mean(weighted**2))) + 1e-12 if len(weighted) else np.inf

        def tamed(residual: Array) -> Array:
            return residual.clip(*(3 * usual(residual, 0.8) * np.array([-1, 1])))

        terms, residual = min(map(fit, lags), key=lambda found: size(tamed(found[1])))
        if not np.isfinite(residual).any():
            return Match(0.0, 1.0, 0.0), terms
        explained = turns - residual
        signal, noise = size(explained - np.nanmedian(explained)), size(tamed(residual))
        independent = np.isfinite(residual).sum() * 5 / (2 * self.span)
        miss = noise / np.hypot(signal, noise)
        return Match(terms[0], miss, signal / noise * independent**0.5), terms


class Course:
    def __init__(self, fixes: Series, seconds: float) -> None:
        self.fixes, self.scatter = fixes, scatter(fixes)
        self.edges = np.arange(0, seconds, DT)
        track = np.where(fixes.heard(self.edges), np.interp(self.edges, *fixes)[1:], np.nan)
        # Chords long enough to stand out from the noise, and short enough to follow the turns.
        # Errors that last are not in the scatter, so longer ones are tried too.
        least = max(12 * self.scatter, 4) / max(Chords(track, 50).pace, 1e-3)
        least = max(min(max(least, 2), 12), 2 * fixes.period)
        spans = [least * k for k in (1, 2, 4) if k == 1 or least * k < min(seconds / 8, 25)]
        self._views = [Chords(track, round(span / DT)) for span in spans]
        self.speed = self._views[0].speed
        self.pace = min(view.pace for view in self._views[:2])

    @property
    def has_turns(self) -> bool:
        sizes = ((usual(view.turns, 0.98), usual(view.turns, 0.5)) for view in self._views)
        return any(most > max(0.25, 4 * middle) or 0.6 < most < np.inf for most, middle in sizes)

    def as_speed(self, steps: Array) -> tuple[Match, float]:
        """And what it leaves unexplained, as a share of the pace."""
        return min((view.as_speed(steps) for view in self._views), key=lambda fit: fit[1])

    def as_rate(self, *signals: Array) -> tuple[Match, Array]:
        """Of the first signal, and the scales by which all of them add up to a yaw rate."""
        return max((view.as_rate(signals) for view in self._views), key=lambda f: f[0].certainty)

    def lag(self, steps: Array, *, of_speed: bool) -> float:
        """About how late a signal is; 0 unless the track leaves no doubt."""

        def miss(view: Chords, lag: float) -> float:
            return (
                view.as_speed(steps, [-lag])[1]
                if of_speed
                else view.as_rate([steps], [-lag])[0].miss
            )

        lags = np.arange(-2.4, 2.5, 0.2).tolist()
        for view in self._views[:2]:
            least, best = min((miss(view, lag), lag) for lag in lags)
            if least < 0.6 * miss(view, 0.0):
                return best
        return 0.0

    def as_heading(self, angles: Series) -> tuple[float, float]:
        """The offset that makes it a heading, and how far off it then usually is."""
        yaw = np.interp(self.edges[1:], angles.times, np.unwrap(angles.values))
        view = self._views[0]
        error = view.direction - smoothed(yaw, view.span)
        if len(error := error[np.isfinite(error)]) < 3 * view.span:
            return 0.0, np.inf
        offset = float(np.angle(np.exp(1j * error).mean()))
        return offset, usual(wrap(error - offset), 0.75)

    def is_followed_by(self, pose: Series) -> bool:
        """Whether a pose keeps to this track, as no dead reckoning could."""
        theirs = np.interp(self.fixes.times, pose.times, pose.values[:, :2] @ [1, 1j])
        theirs, ours = theirs - theirs.mean(), self.fixes.values - self.fixes.values.mean()
        angle = np.angle(np.vdot(theirs, ours))
        apart = usual(ours - np.exp(1j * angle) * theirs, 0.9)
        return apart < (
            max(5 * self.scatter, 2.0) if abs(angle) < 0.03 else 3 * self.scatter + 0.05
        )

    def is_source_of(self, speed: Series, scale: float) -> bool:
        """Whether a speed repeats the noise of the fixes."""
        times, places = self.fixes
        ours = np.diff(abs(np.diff(places)) / np.diff(times))
        theirs = np.diff(np.interp(times[1:], *speed) * scale)
        noisy = np.mean(ours[1:] * ours[:-1]) < 0  # or it changes as the true speed does
        return bool(noisy and usual(ours) > 0.2 and usual(ours - theirs) < 0.4 * usual(ours))
