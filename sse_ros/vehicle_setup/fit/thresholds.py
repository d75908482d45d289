"""How far healthy sensors stray, and the thresholds and tolerances that cover it."""

from dataclasses import replace
from math import hypot
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.vehicle.motion.check import Finding
from sse_ros.vehicle.motion.fusion import Fusion, motion_rows
from sse_ros.vehicle.settings import BY_BOUND, LEAST_THRESHOLD, SWAY, Vehicle, with_sway
from sse_ros.vehicle_setup.fit.clean_run import CleanRun, follow
from sse_ros.vehicle_setup.fit.parameters import Guess
from sse_ros.vehicle_setup.fit.recording import Recording
from sse_ros.vehicle_setup.series import Series, smoothed

BURST = 3.0  # times min_lie; a receiver that is suddenly farther off than this has a burst
AROUND = 8.0  # seconds on either side of a burst that are left out with it
LEAST_KEPT = 0.7  # of the fixes; bursts that are more common are the receiver's nature
ENOUGH = 200.0  # seconds of driving; a shorter drive may have met only the receiver's better moods
SHORTEST = 60.0  # seconds; a drive that is shorter still gets no wider thresholds
WIDENING = 0.65  # the power of that shortfall by which thresholds are widened
SPARE_COST = 4.0  # on top of the margin, since a threshold is tried for far longer than a drive
LEAST_MIN_LIE = 0.5  # m; wheels slip by less than this every day, however precise the fixes


class Strays(NamedTuple):
    scores: dict[int, Series]  # by sensor, in the units of its thresholds or tolerances
    bursts: dict[int, Array]  # by receiver: their times
    yaws: Array  # for each step, by the best receiver


def fit_min_lie(guess: Guess, seconds: float) -> None:
    """Lower it to what the best receiver's own errors cannot reach."""
    vehicle = guess.vehicle
    errors = [
        hypot(part.noise[0], part.wander, part.jitter * vehicle.max_speed / 2)
        for part in (vehicle.parts[receiver] for receiver in guess.fits)
    ]
    by_errors = LEAST_THRESHOLD * min(errors) * _widening(seconds)
    fitted = max(by_errors, SWAY * vehicle.max_speed, LEAST_MIN_LIE)
    guess.vehicle = replace(vehicle, min_lie=min(float(f'{fitted:.2g}'), vehicle.min_lie))


def measure(
    config: Config, recording: Recording, guess: Guess, margin: float, until: float
) -> Strays:
    """Also sets each receiver's leap, from the fixes up to `until`."""
    readings = guess.readings(recording)
    findings = guess.findings(config, recording)
    scores, bursts = {}, {}
    for receiver in reversed(guess.fits):  # the best one last
        fixes = guess.fixes(recording, receiver)
        bursts[receiver] = _fit_leap(guess, receiver, findings, fixes, margin, until)
        fixes = fixes.without(bursts[receiver], AROUND)
        run = follow(guess.vehicle, guess.vehicle.parts[receiver], findings, fixes, scored=True)
        scores[receiver] = Series(fixes.times, run.scores)
    if rows := motion_rows(guess.vehicle):
        misses = _misses(guess.vehicle, readings, findings, config.window)
        for sensor in {row.sensor for row in rows}:
            own = [row.sensor == sensor for row in rows]
            scores[sensor] = Series(config.dt * np.arange(len(misses)), misses[:, own])
    return Strays(scores, bursts, run.yaws)


def _misses(vehicle: Vehicle, readings: Array, findings: list[Finding], window: int) -> Array:
    """(steps, rows): each one's distance from the fused speed and rate, as the search sees it."""
    rows, fused = motion_rows(vehicle), np.array([finding.reading[:2] for finding in findings])
    means = np.array([smoothed(column, window) for column in readings.T]).T
    speed, rate = (smoothed(column, window)[:, None] for column in fused.T)
    kinds, lefts = np.array([row.is_speed for row in rows]), [row.left for row in rows]
    fusion = Fusion(rows)
    room = [[fusion.leeway(some, vehicle.max_speed)] for some in means.tolist()]
    found = np.where(kinds, abs(means) - abs(speed - lefts * np.nan_to_num(rate)), means - rate)
    return np.nan_to_num(abs(found) / room)


def _fit_leap(
    guess: Guess, receiver: int, findings: list[Finding], fixes: Series, margin: float, until: float
) -> Array:
    """Returns the times of the bursts, which the leap does not cover."""
    run = follow(guess.vehicle, guess.vehicle.parts[receiver], findings, fixes, scored=False)
    bursts = _bursts(guess.vehicle, receiver, fixes, run)
    times, leaps = Series(fixes.times, run.leaps).without(bursts, AROUND)
    largest = leaps[times <= until].max(initial=0.0)
    if largest > guess.vehicle.min_lie / 2:
        guess.set(receiver, leap=margin * largest / LEAST_THRESHOLD)
    return bursts


def _bursts(vehicle: Vehicle, receiver: int, fixes: Series, run: CleanRun) -> Array:
    part = vehicle.parts[receiver]
    size = max(BURST * vehicle.min_lie, LEAST_THRESHOLD * hypot(part.wander, part.noise[0]))
    bursts = fixes.times[run.sudden > size]
    are_common = len(fixes.without(bursts, AROUND).times) < LEAST_KEPT * len(fixes.times)
    are_mild = run.sudden.max() < 2 * size  # these cost little to cover
    return bursts[:0] if are_common or are_mild else bursts


def limits(vehicle: Vehicle, sensor: int, strays: Series, margin: float) -> Array:
    """A sensor's thresholds or tolerances."""
    worst, part = strays.values.max(axis=0, initial=0.0), vehicle.parts[sensor]
    if part.role != 'position':
        rows = [row for row in motion_rows(vehicle) if row.sensor == sensor]
        # Tyres wear, and a gyro starts with another bias each time.
        of_speed, of_rate = 0.03 + 0.004 * vehicle.max_speed, max(2 * vehicle.gyro_bias, 0.01)
        return np.maximum(margin**2 * worst, [of_speed if r.is_speed else of_rate for r in rows])
    # For a fault, the margin is on the cost, which is half the square of the threshold.
    thresholds = np.sqrt(margin * worst**2 + 2 * SPARE_COST)
    thresholds[BY_BOUND] = margin * worst[BY_BOUND]
    # The floor under a precise receiver's wander already covers a short drive.
    own_share = 1 - with_sway(vehicle, part).sway_share
    seconds = np.ptp(strays.times) if len(strays.times) else 0.0
    return np.maximum(thresholds, LEAST_THRESHOLD * (1 + (_widening(seconds) - 1) * own_share))


def _widening(seconds: float) -> float:
    return max(1, ENOUGH / max(seconds, SHORTEST)) ** WIDENING


def check(vehicle: Vehicle, strays: Strays, split: float, margin: float) -> dict[int, float]:
    """By sensor: how near it came after `split` to limits that were set before."""
    checks = {}
    for sensor, (times, scores) in sorted(strays.scores.items()):
        early, late = Series(times[times < split], scores[times < split]), scores[times >= split]
        if len(late) and (late.any() or vehicle.parts[sensor].role == 'position'):
            checks[sensor] = float((late / limits(vehicle, sensor, early, margin)).max())
    return checks
