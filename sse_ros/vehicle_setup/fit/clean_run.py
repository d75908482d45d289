"""A drive put through the detector with nothing flagged, to see how far healthy data strays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf, nan

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.stream.vehicle.judge import motion_solver
from sse_ros.vehicle.detection.changes import CHANGES
from sse_ros.vehicle.detection.detector import Detector, Fix
from sse_ros.vehicle.detection.separation import tested_copies
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import LEAP, Observation, distance
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.motion.check import Finding, Motion
from sse_ros.vehicle.settings import AGES, BY_BOUND, BY_FAST_DRIFT, MARGIN, Part, Vehicle
from sse_ros.vehicle_setup.series import Series

NEVER = 1e3  # a threshold that no fault passes, though each is still tried
OLD = 45.0  # seconds of coasting from which a reference says how wide the bound must be


@dataclass
class CleanRun:
    yaws: Array  # for each step; NaN while not known
    scores: Array  # (fixes, thresholds): the threshold that would just have been passed
    leaps: Array  # for each fix: the metres that the filter did not expect
    sudden: Array  # and that any reference of the last seconds did not


def credulous(config: Config, vehicle: Vehicle) -> Motion:
    """One that believes every sensor."""
    parts = tuple(
        replace(p, tolerance=(1e9,) * len(p.tolerance), trusted=True) for p in vehicle.parts
    )
    solver = partial(motion_solver, config)
    return Motion(replace(vehicle, parts=parts), config.dt, config.window, solver)


def fuse(
    config: Config, vehicle: Vehicle, readings: Array, sideways: dict[int, Array]
) -> list[Finding]:
    motion = credulous(config, vehicle)
    return [
        motion.judge(values, sideways={i: speeds.item(step) for i, speeds in sideways.items()})
        for step, values in enumerate(readings.tolist())
    ]


def signed(vehicle: Vehicle, part: Part, findings: list[Finding], fixes: Series) -> list[Step]:
    """The steps, run backwards where the fixes show that an unsigned speed was in reverse."""
    steps = [finding.step for finding in findings]
    if not any(step.stopped for step in steps):
        return steps
    signs = np.ones(len(steps))
    stop = forward = 0  # the last steps at which it stopped, and surely drove forward
    for index, detector, due in _steps(vehicle, _with_threshold(part, inf), findings, fixes):
        step = steps[index]
        if step.stopped or index == len(steps) - 1:
            signs[stop : index + 1], stop = detector.estimate.direction, index
        if step.forward:
            if detector.estimate.direction < 0:  # so front and back had been mistaken
                signs[forward:stop] *= -1
            forward = index
        for _, fix in due:
            detector.see(fix)
    return [
        step._replace(chord=sign * step.chord, stopped=False, forward=False)
        for step, sign in zip(steps, signs.tolist(), strict=True)
    ]


def follow(
    vehicle: Vehicle, part: Part, findings: list[Finding], fixes: Series, *, scored: bool
) -> CleanRun:
    """Without `scored` no fault is tried, which is quicker."""
    count = len(fixes.times)
    run = CleanRun(np.full(len(findings), nan), np.zeros((count, len(AGES))), *np.zeros((2, count)))
    part = _with_threshold(part, NEVER if scored else inf)
    for index, detector, due in _steps(vehicle, part, findings, fixes):
        for row, fix in due:
            arm = detector.odometer.arm(fix.age, part.lever)
            innovation = abs(fix.place - detector.leader.fix(detector.pending, arm, fix.age))
            if innovation > LEAP * detector.spread:
                run.leaps[row] = innovation
            detector.see(fix)
            if detector.pending is None:  # it was followed
                observation = Observation(fix.place, arm, detector.odometer.speed, fix.age)
                run.sudden[row], run.scores[row, BY_BOUND] = _by_references(detector, observation)
                run.scores[row, :BY_BOUND] = _by_search(detector)
        if detector.estimate.has_heading:
            run.yaws[index] = detector.yaw
    run.sudden = np.maximum(run.sudden, run.leaps)
    return run


def _with_threshold(part: Part, threshold: float) -> Part:
    return replace(part, trusted=False, threshold=(threshold,) * len(AGES))


def _steps(
    vehicle: Vehicle, part: Part, findings: list[Finding], fixes: Series
) -> Iterator[tuple[int, Detector, list[tuple[int, Fix]]]]:
    """From the first fix on: each step's index, the detector after it, and the fixes to show it."""
    ends = findings[0].step.dt * np.arange(1, len(findings) + 1)
    counts = np.searchsorted(fixes.times, ends + 1e-9).tolist()
    detector = None
    for index, (first, stop) in enumerate(zip([0, *counts], counts, strict=False)):
        due = [
            (row, Fix(complex(fixes.values[row]), float(ends[index] - fixes.times[row])))
            for row in range(first, stop)
        ]
        if detector:
            detector.advance(findings[index].step)
            yield index, detector, due
        elif due:
            detector = Detector.start(vehicle, part, due[0][1])


def _by_search(detector: Detector) -> list[float]:
    """For each threshold of a fault: the highest at which one would now lead."""
    search, reached = detector.search, [0.0] * BY_BOUND
    is_serious = search.is_serious(detector.vehicle.min_lie / MARGIN)
    gains = NEVER**2 / 2 - (search.totals - search.totals.min())
    kinds = search.table['kind']
    for kind, gain in zip(kinds[is_serious].tolist(), gains[is_serious].tolist(), strict=True):
        threshold = CHANGES[kind].threshold
        if threshold is not None and gain > 0:
            reached[threshold] = max(reached[threshold], (2 * gain) ** 0.5)
    return reached


def _by_references(detector: Detector, fix: Observation) -> tuple[float, float]:
    """The metres that the young ones did not expect, and the test ratio of the old ones."""
    copies, part = detector.search.copies, detector.part
    value, covariance, _ = copies.filters.innovation(fix, part)
    test_ratios = distance(value, covariance, part.leap**2)
    ages = detector.odometer.time - copies.table['time']
    counts = copies.table['is_reference'] & copies.table['has_heading']
    counts &= copies.filters.variance(state.HEADING) < state.LOST_HEADING
    is_sudden = counts & (ages <= AGES[BY_FAST_DRIFT]) & (test_ratios > LEAP)
    is_old = counts & (ages >= OLD) & (abs(value) > detector.vehicle.min_lie / MARGIN)
    # An uncertain heading bends the ellipse into an arc, and the bound is a circle.
    by_circle = abs(value) / np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1] + part.leap**2)
    by_separation = np.zeros(0)
    if detector.references.copied == detector.odometer.time:  # as often as the node tests that
        _, by_separation = tested_copies(detector.search, detector.odometer.time)
    return abs(value[is_sudden]).max(initial=0.0), max([0.0, *by_circle[is_old], *by_separation])
