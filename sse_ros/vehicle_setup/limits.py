"""How far honest sensors stray, and the thresholds and tolerances that cover it."""

from math import hypot
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.vehicle.fusion import motion_rows
from sse_ros.vehicle.reckoner import allowed_wander
from sse_ros.vehicle.settings import LEAST_THRESHOLD, Vehicle
from sse_ros.vehicle_setup import agreement
from sse_ros.vehicle_setup.clean_run import Trial, follow, fuse
from sse_ros.vehicle_setup.fitting import Guess
from sse_ros.vehicle_setup.recording import Recording
from sse_ros.vehicle_setup.series import Series

BURST = 3.0  # times min_lie; a receiver that is suddenly further off than this has a burst
AROUND = 8.0  # seconds on either side of a burst that are left out with it
ENOUGH = 200.0  # seconds of driving
LEAST_KEPT = 0.7  # of the fixes; bursts that are more common are the receiver's nature


class Strays(NamedTuple):
    scores: dict[int, Series]  # by sensor, in the units of its thresholds or tolerances
    bursts: dict[int, Array]  # by receiver: their times
    trial: Trial  # of the best receiver


def measure(
    config: Config, recording: Recording, guess: Guess, margin: float, until: float
) -> Strays:
    """Also sets each receiver's leap, from the fixes up to `until`."""
    vehicle, readings = guess.vehicle, guess.readings(recording)
    findings, scores, bursts = fuse(config, vehicle, readings), {}, {}
    for sensor in reversed(guess.fits):
        part, fixes = vehicle.parts[sensor], guess.fixes(recording, sensor)
        trial = follow(vehicle, part, findings, fixes)
        most = max(BURST * vehicle.min_lie, LEAST_THRESHOLD * hypot(part.wander, part.noise[0]))
        bursts[sensor] = fixes.times[trial.sudden > most]
        kept = len(fixes.without(bursts[sensor], AROUND).times) / len(fixes.times)
        if kept < LEAST_KEPT or trial.sudden.max() < 2 * most:  # mild ones cost little to cover
            bursts[sensor] = fixes.times[:0]
        times, leaps = Series(fixes.times, trial.leaps).without(bursts[sensor], AROUND)
        if (largest := leaps[times <= until].max(initial=0.0)) > vehicle.min_lie / 2:
            guess.set(sensor, leap=margin * largest / LEAST_THRESHOLD)
        if guess.vehicle.parts[sensor].leap or len(bursts[sensor]):
            fixes = fixes.without(bursts[sensor], AROUND)
            trial = follow(vehicle, guess.vehicle.parts[sensor], findings, fixes)
        scores[sensor] = Series(fixes.times, trial.scores)
    if rows := motion_rows(vehicle):
        fused = np.array([finding.reading[:2] for finding in findings])
        misses = agreement.misses(rows, readings, fused, vehicle, config.window)
        for sensor in {row.sensor for row in rows}:
            own = [row.sensor == sensor for row in rows]
            scores[sensor] = Series(config.dt * np.arange(len(misses)), misses[:, own])
    return Strays(scores, bursts, trial)


def limits(vehicle: Vehicle, sensor: int, strays: Series, margin: float) -> Array:
    """A sensor's thresholds or tolerances."""
    worst, part = strays.values.max(axis=0, initial=0.0), vehicle.parts[sensor]
    if part.role == 'position':
        # A short drive may have met only the receiver's better moods. One that is allowed more
        # wander than it has is covered already.
        short = max(1, ENOUGH / max(np.ptp(strays.times) if len(strays.times) else 0, 60)) ** 0.65
        share = part.wander / allowed_wander(vehicle, part)
        return np.maximum(margin * worst, LEAST_THRESHOLD * (1 + (short - 1) * share**2))
    rows = [row for row in motion_rows(vehicle) if row.sensor == sensor]
    return np.maximum(margin**2 * worst, [agreement.least_tolerance(row, vehicle) for row in rows])


def check(vehicle: Vehicle, strays: Strays, split: float, margin: float) -> dict[int, float]:
    """By sensor: how near it came after `split` to limits that were set before."""
    checks = {}
    for sensor, (times, scores) in sorted(strays.scores.items()):
        early, late = Series(times[times < split], scores[times < split]), scores[times >= split]
        if len(late) and (late.any() or vehicle.parts[sensor].role == 'position'):
            checks[sensor] = float((late / limits(vehicle, sensor, early, margin)).max())
    return checks
