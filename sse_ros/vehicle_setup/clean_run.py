"""A drive put through the navigator's parts with nothing named, to see what honest data does."""

from cmath import phase
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.stream.vehicle import motion_solver
from sse_ros.vehicle import filters as slots
from sse_ros.vehicle.memory import MARGIN
from sse_ros.vehicle.motion import Finding, Motion
from sse_ros.vehicle.settings import AGES, Part, Vehicle
from sse_ros.vehicle.watch import Watch
from sse_ros.vehicle_setup.series import Series


class Trial(NamedTuple):
    directions: Array  # for each step: 1, or -1 where an unsigned speed was in reverse
    yaws: Array  # for each step; NaN while not known
    scores: Array  # (fixes, AGES): the farthest that it was from a copy of about that age
    leaps: Array  # for each fix: metres that the newest filter did not expect
    sudden: Array  # and that any of the last seconds did not


def credulous(config: Config, vehicle: Vehicle) -> Motion:
    """One that believes every sensor."""
    parts = tuple(
        replace(p, tolerance=(1e9,) * len(p.tolerance), trusted=True) for p in vehicle.parts
    )
    solver = partial(motion_solver, config)
    return Motion(replace(vehicle, parts=parts), config.dt, config.window, solver)


def fuse(config: Config, vehicle: Vehicle, readings: Array) -> list[Finding]:
    motion = credulous(config, vehicle)
    return [motion.judge(values) for values in readings.tolist()]


def follow(vehicle: Vehicle, part: Part, findings: list[Finding], fixes: Series) -> Trial:
    watch = Watch(vehicle, replace(part, trusted=True))
    directions, yaws = np.ones(len(findings)), np.full(len(findings), np.nan)
    scores = np.zeros((len(fixes.times), len(AGES)))
    leaps, sudden = np.zeros((2, len(fixes.times)))
    stop = forward = 0  # the steps at which this leg began, and forward was last certain
    for index, (finding, due) in enumerate(zip(findings, _due(findings, fixes), strict=True)):
        before, turned = watch.direction, watch.turned_round
        watch.advance(finding.step, finding.stopped)
        if watch.turned_round > turned:
            directions[forward:index] *= -1
            forward = index
        elif finding.stopped:
            stop = index
        elif watch.direction != before:
            directions[stop:index] = watch.direction
        directions[index] = watch.direction
        forward = index if watch.is_fast else forward
        for fix, age in due:
            watch.see(complex(fixes.values[fix]), age)
            if test := watch.test:
                # Each copy counts for the two ages between which its threshold is interpolated.
                far = (
                    test.distance
                    * (abs(test.offset) > vehicle.min_lie / MARGIN)
                    * (test.limit < np.inf)
                )
                place = np.interp(test.ages, AGES, range(len(AGES)))
                near = abs(place[:, None] - np.arange(len(AGES))) < 0.75
                surprise = abs(test.offset) * (test.distance > slots.LEAP)
                leaps[fix], sudden[fix] = surprise[0], surprise[test.ages <= AGES[1]].max(initial=0)
                scores[fix] = (far[:, None] * near).max(axis=0)
        if watch.aligned:
            yaws[index] = phase(watch.turned(slots.HEADING))
    return Trial(directions, yaws, scores, leaps, sudden)


def _due(findings: list[Finding], fixes: Series) -> Iterator[list[tuple[int, float]]]:
    """For each step, its fixes and their ages."""
    ends = findings[0].step.dt * np.arange(1, len(findings) + 1)
    counts = np.searchsorted(fixes.times, ends + 1e-9).tolist()
    for end, first, stop in zip(ends.tolist(), [0, *counts], counts, strict=False):
        yield [(fix, end - fixes.times[fix]) for fix in range(first, stop)]
