"""The noises, lags and lever arm under which a drive's fixes are most likely.

The navigator's own filter scores a guess, and one array of filters scores every neighbouring guess
at once. Each number has a prior, so what the drive does not determine stays at its usual value.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from math import inf, log
from typing import NamedTuple

import numpy as np

from sse_ros.core.arrays import Array
from sse_ros.vehicle import state
from sse_ros.vehicle.detector import SPACING
from sse_ros.vehicle.filters import LEAP, Filters, Observation, distance
from sse_ros.vehicle.prediction import predict
from sse_ros.vehicle.settings import Part, Vehicle
from sse_ros.vehicle.step import Step
from sse_ros.vehicle.stepper import PARKED, wheel_bias
from sse_ros.vehicle_setup.series import Series, shifted

# The usual value of each, and how far it may be off: as a factor for the first, else as a sum.
NOISES = {
    'noise': (0.3, 6.0),
    'wander': (1.5, 4.0),
    'wander_time': (30.0, 1.4),
    'jitter': (0.02, 3.0),
    'slip': (0.02, 2.5),
    'speed_noise': (0.03, 3.0),
    'rate_noise': (0.0014, 3.0),
    'turn_noise': (0.006, 2.5),
    'scale_drift': (1e-3, 2.0),
    'bias_drift': (2e-5, 2.5),
}
SHIFTS = {
    'speed_lag': (0.0, 0.3),
    'rate_lag': (0.0, 0.3),
    'forward': (0.0, 1.0),
    'left': (0.0, 0.5),
}
RECEIVER = ('noise', 'wander', 'wander_time', 'jitter', 'forward', 'left')
NAMES = [*NOISES, *SHIFTS]
MEAN = np.array([log(usual) for usual, _ in NOISES.values()] + [x for x, _ in SHIFTS.values()])
SPREAD = np.array([log(factor) for _, factor in NOISES.values()] + [x for _, x in SHIFTS.values()])
OUTLIER = 6.0  # standard deviations; a fix farther off counts as if it were this far
IDLE = 0.1  # the weight of a fix while parked, which says little of those while driving
NUDGE = 0.02  # spreads
MAX_ROUNDS = 14
AROUND = 5.0  # seconds on either side of a stray fix that are left out with it
ALIKE = 0.15

Tick = Callable[[], None]


class Run(NamedTuple):
    """A drive as one receiver and the fused motion sensors saw it."""

    dt: float
    speed: Array  # for each step, or NaN
    rate: Array
    gyro: bool  # whether the rate has a bias
    fixes: Series  # complex
    one_lag: bool = False  # whether the rate has the speed's
    spacing: float = SPACING


class Fit(NamedTuple):
    values: dict[str, float]  # by NAMES
    scale: float
    gain: float
    bias: float
    likeness: float
    strays: Array  # the times of fixes that were far from what the filter expected


def most_likely(
    run: Run, vehicle: Vehicle, start: Mapping[str, float], free: Collection[str], tick: Tick
) -> Fit:
    """The `free` numbers fitted, from `start`, and without bursts.

    A receiver that smooths its fixes seems steadier from one to the next than it is over seconds.
    It shows by offsets that resemble each other, and is then fitted on fixes further apart.
    """
    fit, count = _descend(run, vehicle, start, free, tick), len(run.fixes.times)
    for _ in range(3):  # bursts of multipath would pass for slipping wheels
        calm = run.fixes.without(fit.strays, AROUND)
        if not 0.7 * count < len(calm.times) < 0.98 * len(run.fixes.times):
            break
        fit = _descend(run := run._replace(fixes=calm), vehicle, fit.values, free, tick)
    seconds = np.ptp(run.fixes.times)
    while fit.likeness > ALIKE and (spacing := 2.5 * max(run.spacing, run.fixes.period)) < min(
        6, seconds / 25
    ):
        run = run._replace(spacing=spacing)
        rest = set(free) - {'noise', 'jitter'}  # these two show only from one fix to the next
        kept = {name: x for name, x in fit.values.items() if name not in rest or name in RECEIVER}
        fit = _descend(run, vehicle, kept, rest, tick)
    return fit


def _descend(
    run: Run, vehicle: Vehicle, start: Mapping[str, float], free: Collection[str], tick: Tick
) -> Fit:
    """By Fisher scoring."""
    guess = MEAN.copy()
    for name, value in start.items():
        guess[NAMES.index(name)] = log(value) if name in NOISES else value
    which = [
        i
        for i, name in enumerate(NAMES)
        if name in free and not (run.one_lag and name == 'rate_lag')
    ]
    nudges = np.vstack([np.zeros(len(NAMES)), np.diag(NUDGE * SPREAD)[which]])
    likeness, strays = 0.0, np.zeros(0)
    best, least, move, learnt = guess, inf, np.zeros(len(NAMES)), [1.0, 1.0, 0.0]
    for _ in range(MAX_ROUNDS):
        times, offsets, S, weights, states = _filter(
            run, vehicle, _values(guess + nudges, run.one_lag)
        )
        tick()
        prior = ((guess - MEAN) / SPREAD)[which]
        cost, slope, curvature = _score(offsets, S, weights)
        if not (cost := cost + prior @ prior / 2) < least:
            move /= 3
        else:
            best, gained, least, learnt = guess, least - cost, cost, states
            likeness = _likeness(offsets[1:, 0], S[1:, 0], weights[1:])
            wide = max(vehicle.min_lie, 3 * np.exp(guess[NAMES.index('wander')]))
            strays = times[(distance(offsets[:, 0], S[:, 0]) > LEAP) & (abs(offsets[:, 0]) > wide)]
            step = -np.linalg.solve(curvature + np.eye(len(which)), slope + prior)
            move[which] = step / max(1, abs(step).max()) * SPREAD[which]
            if gained < 0.3 and -step @ (slope + prior) < 2:
                break
        if abs(move / SPREAD).max() < 0.03:
            break
        guess = (best + move).clip(MEAN - 5 * SPREAD, MEAN + 5 * SPREAD)
    values = {name: float(x[0]) for name, x in _values(best[None], run.one_lag).items()}
    return Fit(values, learnt[0], learnt[1], learnt[2], likeness, strays)


def _likeness(offsets: Array, S: Array, weights: Array) -> float:
    """How much each offset resembles the one before; 0 if the model is right."""
    z = offsets / np.sqrt(S[:, 0, 0] + S[:, 1, 1]) * weights
    z /= np.maximum(abs(z) / 2, 1)
    return float(np.vdot(z[1:], z[:-1]).real / (np.vdot(z, z).real + 1e-12))


def _values(guesses: Array, one_lag: bool) -> dict[str, Array]:
    values = {n: np.exp(x) if n in NOISES else x for n, x in zip(NAMES, guesses.T, strict=True)}
    return values | ({'rate_lag': values['speed_lag']} if one_lag else {})


def _score(offsets: Array, S: Array, weights: Array) -> tuple[float, Array, Array]:
    """Minus the log-likelihood, and its slope and expected curvature per spread."""
    far = (distance(offsets, S) / OUTLIER) ** 2
    cost = OUTLIER**2 * (np.minimum(far, 1) + np.log(np.maximum(far, 1)))
    cost = (cost + np.log(np.linalg.det(S))) / 2
    inverse = np.linalg.inv(S[:, 0]) * weights[:, None, None] ** 0.5
    moved = offsets[:, 1:] - offsets[:, :1]
    moved = np.stack([moved.real, moved.imag], axis=-1)
    grown = inverse[:, None] @ (S[:, 1:] - S[:, :1])
    curvature = np.einsum('tia,tab,tjb,t->ij', moved, inverse, moved, weights**0.5, optimize=True)
    curvature += np.einsum('tiab,tjba->ij', grown, grown, optimize=True) / 2
    slope = weights @ (cost[:, 1:] - cost[:, :1]) - curvature.diagonal() / 2
    return float(weights @ cost[:, 0]), slope / NUDGE, curvature / NUDGE**2


def _filter(
    run: Run, vehicle: Vehicle, values: dict[str, Array]
) -> tuple[Array, Array, Array, Array, list[float]]:
    """Each fix's time, offset and covariance by each guess, and weight; scale, gain and bias."""
    own = {name: values[name] for name in ('slip', 'turn_noise', 'scale_drift', 'bias_drift')}
    vehicle = replace(vehicle, **own)  # type: ignore[arg-type]
    slow = {name: values[name] for name in ('wander', 'wander_time', 'jitter')}
    part = Part('position', (values['noise'],) * 2, **slow)  # type: ignore[arg-type]
    lever = values['forward'] + 1j * values['left']
    filters = Filters.near(run.fixes.values[0], vehicle, part, len(lever))
    found: list[tuple[float, Array, Array, float]] = []
    states = []
    for step, place, time, age, speed in _steps(run, values, wheel_bias(vehicle)):
        predict(filters, step, vehicle, part)
        if place is None:
            continue
        innovation = filters.innovation(Observation(place, lever - speed * age, speed, age), part)
        filters.update(innovation, OUTLIER)
        filters.constrain(alike=True)
        is_parked = step.has_speed and not step.length[0]
        weight = IDLE if is_parked else 1.0
        found.append((time, innovation.value, innovation.covariance, weight if found else 0.0))
        if not is_parked and filters[:1].knows_heading(state.KNOWN_HEADING)[0]:
            states.append(filters.x[0].copy())
    learnt = [1.0, 1.0, 0.0]
    if states:
        x = np.array(states[len(states) // 2 :])
        scale, bias = np.median(x[:, [state.SPEED_SCALE, state.GYRO_BIAS]], axis=0).tolist()
        learnt = [scale, float(x[-1, state.GYRO_GAIN]), bias]
    times, offsets, S, weights = map(np.array, zip(*found, strict=True))
    return times, offsets, S, weights, learnt


def _steps(
    run: Run, values: dict[str, Array], bias_per_metre: float
) -> Iterator[tuple[Step, complex | None, float, float, Array]]:
    """The motion up to each fix that the navigator would follow, and that fix with its age."""
    dt, count = run.dt, len(run.speed)
    speed, rate = (
        np.array([shifted(np.nan_to_num(signal), -lag / dt) for lag in values[name]]).T
        for signal, name in ((run.speed, 'speed_lag'), (run.rate, 'rate_lag'))
    )
    speed[abs(speed[:, 0]) < PARKED] = 0.0

    def summed(steps: Array) -> Array:
        return np.concatenate([0 * steps[:1], np.cumsum(steps, axis=0)])

    angle, length = summed(rate * dt), summed(abs(speed) * dt)
    path = summed(speed * dt * np.exp(0.5j * (angle[1:] + angle[:-1])))
    no_speed, no_rate = summed(np.isnan(run.speed) * 1), summed(np.isnan(run.rate) * 1)
    ends = np.ceil(run.fixes.times / dt - 1e-6).astype(int).clip(1, count)
    begin, longest, wheels = ends[0] - 1, max(1, round(2 / dt)), False
    for end, time, place in zip(ends.tolist(), *run.fixes, strict=True):
        if (end - begin) * dt < run.spacing and end > ends[0]:
            continue
        while begin < end:
            until = end if end - begin <= longest else begin + longest // 2 + 1
            span, turn = (until - begin) * dt, angle[until] - angle[begin]
            had, wheels = wheels, no_speed[until] == no_speed[begin]
            turning, driven = no_rate[until] == no_rate[begin], length[until] - length[begin]
            chord = (path[until] - path[begin]) * np.exp(-1j * angle[begin]) * wheels
            step = Step(
                span,
                chord,
                turn * turning,
                driven * wheels,
                values['speed_noise'] if wheels else None,
                values['rate_noise'] if turning else None,
                span if run.gyro else chord.real * bias_per_metre,
                turn / span if run.gyro and wheels and turning and not driven[0] else None,
                last_speed=speed[begin - 1, 0] if had and not wheels else 0.0,
            )
            yield step, place if until == end else None, time, end * dt - time, speed[until - 1]
            begin = until
