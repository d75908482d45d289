"""What the fixes say of speed and turning: the yardstick for every motion sensor."""

from collections.abc import Callable
from copy import copy
from math import radians
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.core.regression import regress_lagged
from sse_ros.messages.angles import wrap
from sse_ros.vehicle_setup.series import Series, scatter, shifted, smoothed, usual

ADVICE = 'record five minutes of normal driving, with left and right turns, a stop and reversing'
LEAST_SECONDS = 25.0  # of a drive
SPEED_UNITS = {
    'm/s': 1.0,
    'km/h': 1 / 3.6,
    'mph': 0.44704,
    'knots': 0.514444,
    'cm/s': 0.01,
    'mm/s': 1e-3,
}
ANGLE_UNITS = {'rad': 1.0, 'deg': radians(1)}

DT = 0.1  # s in a step
ONE_SECOND = round(1 / DT)
STRIDE = 5  # steps between the samples of a fit; nearer ones add only work
SURE_OF_RATE = 2.5  # the certainty from which a yaw rate's sign is known
STANDARD_ERRORS = 3.0  # by which a fitted scale may be off
CLEARLY_BETTER = 0.6  # a ratio of misses

# A chord must be long enough to stand out from the noise, and short enough to follow the turns.
CHORD_SCATTERS, CHORD_METRES = 12, 4.0
CHORD_SECONDS = (2.0, 12.0)
LONGEST_CHORD = 25.0  # s; errors that last are not in the scatter, so longer chords are tried too
LEAST_CHORDS = 8  # of those in a drive
MOVING = 0.3  # of the pace; a slower chord has no direction
CRABBING = 0.3  # of the pace; less sideways motion leaves the turns recognisable
LONGEST_STOP = 30.0  # s between two chords that are compared

# Radians between one chord and the next.
SLIGHT_TURN, CLEAR_TURN = 0.25, 0.6  # the first counts only if it stands out from the noise
REVERSAL = 2.5
GROWTH = 1.4  # of true turns, at least, from one length of chord to the next
TRUE_TURNING = 1.5  # rad between the directions of a drive; a receiver's wander makes less


class Match(NamedTuple):
    """How a signal follows the track."""

    terms: Array  # its scale, and those of any signals that are added to it
    miss: float  # what it leaves unexplained, as a share of what a constant does
    error: float  # of a speed: what it leaves of the pace. Of a yaw rate: its scale's, as a share
    lag: float = 0.0  # by which it is late, if the track shows that clearly

    @property
    def scale(self) -> float:
        return float(self.terms[0])

    @property
    def certainty(self) -> float:
        return 1 / self.error


def nearest_unit(scale: float, units: dict[str, float], room: float) -> str:
    """'' unless the scale's size is within this share of one."""
    name = min(units, key=lambda name: abs(np.log(abs(scale) / units[name])))
    return name if abs(abs(scale) / units[name] - 1) < room else ''


def sampled(*signals: Array) -> Callable[[float], list[Array]]:
    """As the columns of a regression, with a lag taken out."""
    return lambda lag: [shifted(signal, -lag / DT)[::STRIDE] for signal in signals]


class Chords:
    """The track, seen over spans of one length. Each step has the chord that ends at it."""

    def __init__(self, places: Array, span: int) -> None:
        self.span = span
        earlier = np.concatenate([np.full(span, np.nan), places])[: len(places)]
        self.velocity = (places - earlier) / (span * DT)
        self.speed = abs(self.velocity)
        self.pace = usual(self.speed, 0.9)
        self.find_turns(np.zeros(len(places)))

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

    def as_speed(self, steps: Array) -> Match:
        fit = regress_lagged(self.speed[::STRIDE], sampled(smoothed(abs(steps), self.span)))
        miss = usual(fit.residual, 0.85)
        if not np.isfinite(miss) or not self.pace > 0:
            return Match(np.zeros(1), np.inf, np.inf)
        miss_of_constant = usual(self.speed - np.nanmedian(self.speed), 0.85) + 1e-9
        sign = -1 if np.nansum(steps.real) < 0 else 1
        lag = fit.lag_if_clear(CLEARLY_BETTER)
        return Match(sign * fit.terms, miss / miss_of_constant, miss / self.pace, lag)

    def is_along_fixed_axis(self, steps: Array) -> bool:
        def miss(signal: Array, *columns: Array) -> float:
            fit = regress_lagged(smoothed(signal, self.span)[::STRIDE], sampled(*columns))
            return usual(fit.residual, 0.95)

        as_component = miss(steps, self.velocity.real, self.velocity.imag)
        return as_component < CLEARLY_BETTER * miss(abs(steps), self.speed)

    def as_rate(self, *signals: Array) -> Match:
        """One signal by itself gets a bias."""
        if len(signals) == 1:
            signals += (np.ones(len(self.speed)),)
        angles = [smoothed(np.nancumsum(steps) * DT, self.span) for steps in signals]
        gaps = np.cumsum(np.isnan(np.sum(signals, axis=0)))
        heard = gaps[self._ends] == gaps[np.maximum(self._starts - self.span, 0)]
        turns = np.where(heard, self.turns, np.nan)

        def turns_at(lag: float) -> list[Array]:
            on_time = (shifted(angle, -lag / DT) for angle in angles)
            return [angle[self._ends] - angle[self._starts] for angle in on_time]

        fit = regress_lagged(turns, turns_at, self._weights)
        if not fit.terms[0]:
            return Match(fit.terms, 1.0, np.inf)
        explained = turns - fit.residual
        weighted = (explained - np.nanmedian(explained)) * self._weights
        signal = float(np.sqrt(np.nanmean(weighted**2))) + 1e-12
        independent_turns = np.isfinite(explained).sum() * STRIDE / (2 * self.span)
        error = fit.miss / signal / float(independent_turns) ** 0.5
        miss = fit.miss / float(np.hypot(signal, fit.miss))
        return Match(fit.terms, miss, error, fit.lag_if_clear(CLEARLY_BETTER))


class Track:
    def __init__(self, fixes: Series, seconds: float) -> None:
        self.fixes, self.scatter = fixes, scatter(fixes)
        self.edges = np.arange(0, seconds, DT)
        places = np.where(fixes.heard(self.edges), np.interp(self.edges, *fixes)[1:], np.nan)
        rough_pace = max(Chords(places, 5 * ONE_SECOND).pace, 1e-3)
        shortest = max(CHORD_SCATTERS * self.scatter, CHORD_METRES) / rough_pace
        shortest = max(float(np.clip(shortest, *CHORD_SECONDS)), 2 * fixes.period)
        longest = min(seconds / LEAST_CHORDS, LONGEST_CHORD)
        spans = [shortest, *(span for span in (2 * shortest, 4 * shortest) if span < longest)]
        self._views = [Chords(places, round(span / DT)) for span in spans]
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
        if min(view.as_rate(rate).error for view in views) < self.as_rate(rate).error:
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
    def surely_turns(self) -> bool:
        directions = self._views[-1].direction
        known = directions[np.isfinite(directions)]
        return bool(len(known) and np.ptp(np.unwrap(known)) > TRUE_TURNING)

    @property
    def is_precise(self) -> bool:
        """Whether its turns are true ones, which grow with the chord. Those of noise shrink."""
        short, long = (usual(view.turns, 0.9) for view in (self._views[0], self._views[-1]))
        return long > max(GROWTH * short, SLIGHT_TURN)

    def as_speed(self, steps: Array) -> Match:
        return _best([view.as_speed(steps) for view in self._views])

    def as_rate(self, *signals: Array) -> Match:
        """Its terms are the scales by which the signals add up to a yaw rate."""
        return _best([view.as_rate(*signals) for view in self._views])

    def is_along_fixed_axis(self, steps: Array) -> bool:
        """Whether a signal is the velocity towards east, or the like, and not the speed."""
        return any(view.is_along_fixed_axis(steps) for view in self._views[:2])

    def miss_of_turns(self, *signals: Array) -> float:
        """Over chords of every length, to compare two ways of reading one signal.

        Short chords alone favour whichever suits the quick turns, and overlook a wrong heading.
        """
        return float(np.mean([view.as_rate(*signals).miss for view in self._views]))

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


def _best(matches: list[Match]) -> Match:
    """Short chords show a lag best."""
    lag = next((match.lag for match in matches[:2] if match.lag), 0.0)
    return min(matches, key=lambda match: match.error)._replace(lag=lag)
