"""What a track says of speed and turning: the yardstick for finding the other sensors."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.messages.angles import wrap
from sse_ros.vehicle_setup.series import Series, regress, scatter, shifted, smoothed, usual

DT = 0.1  # s in a step
ONE_SECOND = round(1 / DT)
STRIDE = 5  # steps between the samples of a fit; nearer ones add only work
SURE_OF_RATE = 2.5  # the certainty from which a yaw rate's sign is known
LAGS = (0.0, -0.6, 0.6, -1.2, 1.2, -1.8, 1.8)  # s; tried while a signal's own is not known
FINE_LAGS = np.arange(-2.4, 2.5, 0.2).tolist()
CLEARLY_BETTER = 0.6  # a ratio of misses

# A chord must be long enough to stand out from the noise, and short enough to follow the turns.
CHORD_SCATTERS, CHORD_METRES = 12, 4.0
CHORD_SECONDS = (2.0, 12.0)
LONGEST_CHORD = 25.0  # s; errors that last are not in the scatter, so longer chords are tried too
LEAST_CHORDS = 8  # of those in a drive
MOVING = 0.3  # of the pace; a slower chord has no direction
REVERSAL = 2.5  # rad between two chords
CRABBING = 0.3  # of the pace; less sideways motion leaves the turns recognisable
LONGEST_STOP = 30.0  # s between two chords that are compared

# Radians between one chord and the next.
SLIGHT_TURN, CLEAR_TURN = 0.25, 0.6  # the first counts only if it stands out from the noise
GROWTH = 1.4  # of true turns, at least, from one length of chord to the next

FUSED_METRES = 2.0  # that a filter's pose may be from the fixes that it follows
SAME_NORTH = 0.03  # rad
NOISY_SPEED = 0.2  # m/s from one pair of fixes to the next


class Match(NamedTuple):
    """How a signal follows the track."""

    scale: float
    miss: float  # what it leaves unexplained, as a share of what a constant does
    certainty: float  # the scale over its standard error


class Chords:
    """The track, seen over spans of one length. Each step has the chord that ends at it."""

    def __init__(self, track: Array, span: int) -> None:
        self.span = span
        earlier = np.concatenate([np.full(span, np.nan), track])[: len(track)]
        self.velocity = (track - earlier) / (span * DT)
        self.speed = abs(self.velocity)
        self.pace = usual(self.speed, 0.9)
        self.find_turns(np.zeros(len(track)))

    def find_turns(self, crab: Array) -> None:
        """`crab` is the angle from the heading to each chord."""
        span = self.span
        self.direction = np.where(self.speed > MOVING * self.pace, np.angle(self.velocity), np.nan)
        self.direction -= crab
        # Each chord with the last whole one before it, across a stop or a turn on the spot.
        known = np.flatnonzero(np.isfinite(self.direction))
        ends = known[::STRIDE]
        before = np.searchsorted(known, ends - span, side='right') - 1
        ends, starts = ends[before >= 0], known[before[before >= 0]]
        turns = wrap(self.direction[ends] - self.direction[starts])
        kept = (abs(turns) < REVERSAL) & (ends - starts < span + LONGEST_STOP / DT)
        self._ends, self._starts, self.turns = ends[kept], starts[kept], turns[kept]
        self._weights = np.minimum(self.speed[self._ends], self.speed[self._starts])

    def as_speed(self, steps: Array, lags: Sequence[float] = LAGS) -> tuple[Match, float]:
        means = smoothed(abs(steps), self.span)
        fits = (regress(self.speed[::STRIDE], [shifted(means, lag / DT)[::STRIDE]]) for lag in lags)
        (scale,), residual = min(fits, key=lambda fit: usual(fit[1], 0.85))
        miss = usual(residual, 0.85)
        if not np.isfinite(miss) or not self.pace > 0:
            return Match(0.0, np.inf, 0.0), np.inf
        miss_of_constant = usual(self.speed - np.nanmedian(self.speed), 0.85) + 1e-9
        sign = -1 if np.nansum(steps.real) < 0 else 1
        return Match(sign * float(scale), miss / miss_of_constant, 0.0), miss / self.pace

    def is_along_fixed_axis(self, steps: Array) -> bool:
        means = smoothed(steps, self.span)
        sizes = smoothed(abs(steps), self.span)

        def miss(signal: Array, columns: list[Array]) -> float:
            columns = [column[::STRIDE] for column in columns]
            fits = (regress(shifted(signal, lag / DT)[::STRIDE], columns) for lag in LAGS)
            return min(usual(residual, 0.95) for _, residual in fits)

        as_component = miss(means, [self.velocity.real, self.velocity.imag])
        return as_component < CLEARLY_BETTER * miss(sizes, [self.speed])

    def as_rate(
        self, signals: Sequence[Array], lags: Sequence[float] = LAGS
    ) -> tuple[Match, Array]:
        if len(signals) == 1:
            bias = np.ones(len(self.speed))
            signals = [*signals, bias]
        angles = [smoothed(np.nancumsum(steps) * DT, self.span) for steps in signals]
        gaps = np.cumsum(np.isnan(np.sum(signals, axis=0)))
        heard = gaps[self._ends] == gaps[np.maximum(self._starts - self.span, 0)]
        turns = np.where(heard, self.turns, np.nan)

        def fit(lag: float) -> tuple[Array, Array]:
            moved = (shifted(angle, lag / DT) for angle in angles)
            return regress(turns, [a[self._ends] - a[self._starts] for a in moved], self._weights)

        terms, residual = min(map(fit, lags), key=lambda found: self._size(_clipped(found[1])))
        if not np.isfinite(residual).any() or not terms[0]:
            return Match(0.0, 1.0, 0.0), terms
        explained = turns - residual
        signal = self._size(explained - np.nanmedian(explained))
        noise = self._size(_clipped(residual))
        independent_turns = np.isfinite(residual).sum() * STRIDE / (2 * self.span)
        miss, certainty = noise / np.hypot(signal, noise), signal / noise * independent_turns**0.5
        return Match(float(terms[0]), float(miss), float(certainty)), terms

    def _size(self, turns: Array) -> float:
        """Their root mean square, in which slow chords count for less."""
        weighted = (turns * self._weights)[np.isfinite(turns)]
        return float(np.sqrt(np.mean(weighted**2))) + 1e-12 if len(weighted) else np.inf


def _clipped(residual: Array) -> Array:
    """So that a few outliers do not decide."""
    most = 3 * usual(residual, 0.8)
    return residual.clip(-most, most)


class Course:
    def __init__(self, fixes: Series, seconds: float) -> None:
        self.fixes, self.scatter = fixes, scatter(fixes)
        self.edges = np.arange(0, seconds, DT)
        track = np.where(fixes.heard(self.edges), np.interp(self.edges, *fixes)[1:], np.nan)
        rough_pace = max(Chords(track, 5 * ONE_SECOND).pace, 1e-3)
        shortest = max(CHORD_SCATTERS * self.scatter, CHORD_METRES) / rough_pace
        shortest = max(float(np.clip(shortest, *CHORD_SECONDS)), 2 * fixes.period)
        longest = min(seconds / LEAST_CHORDS, LONGEST_CHORD)
        spans = [shortest, *(span for span in (2 * shortest, 4 * shortest) if span < longest)]
        self._views = [Chords(track, round(span / DT)) for span in spans]
        self.speed = self._views[0].speed
        self.pace = min(view.pace for view in self._views[:2])

    def allow_for_crabbing(self, velocity: Array, rate: Array) -> None:
        """A base that moves sideways bends its track without turning.

        From now on such bends are left out, if the turns then follow `rate` better.
        """
        if not usual(velocity.imag, 0.95) > CRABBING * usual(velocity, 0.95):
            return
        forward = -1 if np.nansum(velocity.real) < 0 else 1
        views = [copy(view) for view in self._views]
        for view in views:
            view.find_turns(np.angle(forward * smoothed(np.nan_to_num(velocity), view.span)))
        certainty = max(view.as_rate([rate])[0].certainty for view in views)
        if certainty > self.as_rate(rate)[0].certainty:
            self._views = views

    @property
    def has_turns(self) -> bool:
        """Whether it seems to turn. On a straight drive, a receiver's wander may seem so too."""
        for view in self._views:
            largest, median = usual(view.turns, 0.98), usual(view.turns, 0.5)
            stands_out = largest > max(SLIGHT_TURN, 4 * median)
            if stands_out or CLEAR_TURN < largest < np.inf:
                return True
        return False

    @property
    def turning(self) -> float:
        """Radians between the most different of its directions."""
        directions = self._views[-1].direction
        known = directions[np.isfinite(directions)]
        return float(np.ptp(np.unwrap(known))) if len(known) else 0.0

    @property
    def is_precise(self) -> bool:
        """Whether its turns are true ones, which grow with the chord. Those of noise shrink."""
        short, long = (usual(view.turns, 0.9) for view in (self._views[0], self._views[-1]))
        return long > max(GROWTH * short, SLIGHT_TURN)

    def as_speed(self, steps: Array) -> tuple[Match, float]:
        """And what it leaves unexplained, as a share of the pace."""
        return min((view.as_speed(steps) for view in self._views), key=lambda fit: fit[1])

    def is_along_fixed_axis(self, steps: Array) -> bool:
        """Whether a signal is the velocity towards east, or the like, and not the speed."""
        return any(view.is_along_fixed_axis(steps) for view in self._views[:2])

    def as_rate(self, *signals: Array) -> tuple[Match, Array]:
        """Of the first signal, and the scales by which all of them add up to a yaw rate."""
        return max((view.as_rate(signals) for view in self._views), key=lambda f: f[0].certainty)

    def miss_of_turns(self, *signals: Array) -> float:
        """Over chords of every length, to compare two ways of reading one signal.

        Short chords alone favour whichever suits the quick turns, and overlook a wrong heading.
        """
        return float(np.mean([view.as_rate(signals)[0].miss for view in self._views]))

    def lag(self, steps: Array, *, of_speed: bool) -> float:
        """About how late a signal is; 0 unless the track shows it clearly."""

        def miss(view: Chords, lag: float) -> float:
            if of_speed:
                return view.as_speed(steps, [-lag])[1]
            return view.as_rate([steps], [-lag])[0].miss

        for view in self._views[:2]:
            least, best = min((miss(view, lag), lag) for lag in FINE_LAGS)
            is_a_minimum = best not in (FINE_LAGS[0], FINE_LAGS[-1])
            if is_a_minimum and least < CLEARLY_BETTER * miss(view, 0.0):
                return best
        return 0.0

    def as_heading(self, angles: Series) -> tuple[float, float]:
        """The offset that makes it a heading, and how far off it then usually is."""
        yaw = np.interp(self.edges[1:], angles.times, np.unwrap(angles.values))
        view = self._views[0]
        error = view.direction - smoothed(yaw, view.span)
        error = error[np.isfinite(error)]
        if len(error) < 3 * view.span:
            return 0.0, np.inf
        offset = float(np.angle(np.exp(1j * error).mean()))
        return offset, usual(wrap(error - offset), 0.75)

    def is_followed_by(self, pose: Series) -> bool:
        """Whether a pose keeps to this track, as no dead reckoning could."""
        theirs = np.interp(self.fixes.times, pose.times, pose.values[:, :2] @ [1, 1j])
        theirs, ours = theirs - theirs.mean(), self.fixes.values - self.fixes.values.mean()
        angle = np.angle(np.vdot(theirs, ours))
        apart = usual(ours - np.exp(1j * angle) * theirs, 0.9)
        if abs(angle) < SAME_NORTH:  # which dead reckoning has only by chance
            return apart < max(5 * self.scatter, FUSED_METRES)
        return apart < 3 * self.scatter + 0.05

    def is_source_of(self, speed: Series, scale: float) -> bool:
        """Whether a speed repeats the noise of the fixes."""
        times, places = self.fixes
        ours = np.diff(abs(np.diff(places)) / np.diff(times))
        theirs = np.diff(np.interp(times[1:], *speed) * scale)
        zigzags = np.mean(ours[1:] * ours[:-1]) < 0  # as noise does, and the true speed does not
        is_noisy = zigzags and usual(ours) > NOISY_SPEED
        return bool(is_noisy and usual(ours - theirs) < 0.4 * usual(ours))
