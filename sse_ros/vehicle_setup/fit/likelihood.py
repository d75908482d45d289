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
from sse_ros.vehicle.kalman import state
from sse_ros.vehicle.kalman.filters import LEAP, Filters, Observation, distance
from sse_ros.vehicle.kalman.prediction import predict
from sse_ros.vehicle.kalman.reckoning import SPACING, Fix, Odometer
from sse_ros.vehicle.kalman.step import Step
from sse_ros.vehicle.settings import Part, Vehicle
from sse_ros.vehicle_setup.series import Series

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
    'current': (0.2, 2.5),  # for a run that has one
}
SHIFTS = {
    'speed_lag': (0.0, 0.3),
    'rate_lag': (0.0, 0.3),
    'forward': (0.0, 1.0),
    'left': (0.0, 0.5),
}
RECEIVER = ('noise', 'wander', 'wander_time', 'jitter', 'forward', 'left')
OF_VEHICLE = ('slip', 'turn_noise', 'scale_drift', 'bias_drift')
NAMES = [*NOISES, *SHIFTS]
MEAN = np.array([log(usual) for usual, _ in NOISES.values()] + [x for x, _ in SHIFTS.values()])
SPREAD = np.array([log(factor) for _, factor in NOISES.values()] + [x for _, x in SHIFTS.values()])
OUTLIER = 6.0  # standard deviations; a fix farther off counts as if it were this far
UNTRIMMED = (1.0, 1.0, 0.0)  # a scale, a gain and a bias
IDLE = 0.1  # the weight of a fix while parked, which says little of those while driving
LONG_DRIVE = 600.0  # s; a shorter one says nothing of how the gyro's bias drifts

# The search, with distances in spreads.
NUDGE = 0.02  # between a guess and its neighbours
MAX_ROUNDS = 14
FURTHEST = 5  # from the usual values
BACK_OFF = 3  # a move that made things worse is divided by this
LEAST_MOVE = 0.03
SMALL_GAIN, SMALL_PROMISE = 0.3, 2.0  # of the cost; under both, the last round and the next end it

# Bursts of multipath, which would pass for slipping wheels.
STRAY = 3  # times the wander; a fix must be further off than this to be part of a burst
AROUND = 5.0  # seconds on either side of a stray fix that are left out with it
MAX_CLEANINGS = 3
LEAST_KEPT = 0.7  # of all fixes; bursts that are more common are the receiver's nature
NEARLY_ALL = 0.98  # of the fixes; if as many would be kept, another fit changes nothing

# A receiver that smooths its fixes.
ALIKE = 0.15  # the likeness of one offset to the next that shows it
THINNING = 2.5  # times the spacing of the fixes, in each new try
MAX_SPACING, LEAST_FIXES = 6.0, 25  # s, and how many must remain

# A current. A fit without it makes up for it with other noises.
SWOLLEN = ('speed_noise', 'turn_noise', 'scale_drift')
# It is tried if one of those is so many spreads above its usual value, and kept if it saves so much
# cost. Wheels whose grip changes save up to about 10, but such a vehicle seldom steers by compass.
CURRENT_EVIDENCE, WITH_COMPASS = (2.0, 20.0), (0.5, 6.0)
LEAST_SEEN = 0.04  # m/s; a smaller one is an error of the speed's scale

Tick = Callable[[], None]


class Run(NamedTuple):
    """A drive as one receiver and the fused motion sensors saw it."""

    steps: list[Step]
    fixes: Series  # complex
    one_lag: bool = False  # whether the rate has the speed's
    spacing: float = SPACING
    has_current: bool = False


class Fit(NamedTuple):
    values: dict[str, float]  # by NAMES
    scale: float
    gain: float
    bias: float
    likeness: float
    strays: Array  # the times of fixes that were far from what the filter expected
    cost: float = inf  # minus the logarithm of its likelihood times its prior
    has_current: bool = False


def most_likely(
    run: Run, vehicle: Vehicle, start: Mapping[str, float], free: Collection[str], tick: Tick
) -> Fit:
    """The `free` numbers fitted, from `start`, and without bursts.

    A receiver that smooths its fixes seems steadier from one to the next than it is over seconds.
    It shows by offsets that resemble each other, and is then fitted on fixes further apart.
    """
    fit, count = _descend(run, vehicle, start, free, tick), len(run.fixes.times)
    for _ in range(MAX_CLEANINGS):
        calm = run.fixes.without(fit.strays, AROUND)
        if not LEAST_KEPT * count < len(calm.times) < NEARLY_ALL * len(run.fixes.times):
            break
        run = run._replace(fixes=calm)
        fit = _descend(run, vehicle, fit.values, free, tick)
    widest = min(MAX_SPACING, np.ptp(run.fixes.times) / LEAST_FIXES)
    rest = set(free) - {'noise', 'jitter'}  # these two show only from one fix to the next
    while fit.likeness > ALIKE:
        spacing = THINNING * max(run.spacing, run.fixes.period)
        if spacing >= widest:
            break
        run, free = run._replace(spacing=spacing), rest
        kept = {name: x for name, x in fit.values.items() if name not in rest or name in RECEIVER}
        fit = _descend(run, vehicle, kept, rest, tick)
    may_get_current = 'current' in free and not run.has_current
    return _with_any_current(fit, run, vehicle, free, tick) if may_get_current else fit


def _with_any_current(
    fit: Fit, run: Run, vehicle: Vehicle, free: Collection[str], tick: Tick
) -> Fit:
    swelling, saving = WITH_COMPASS if vehicle.having('heading') else CURRENT_EVIDENCE
    if all(log(fit.values[name] / NOISES[name][0], NOISES[name][1]) < swelling for name in SWOLLEN):
        return fit
    start = {name: x for name, x in fit.values.items() if name not in SWOLLEN}
    adrift = _descend(run._replace(has_current=True), vehicle, start, free, tick)
    is_clear = adrift.cost < fit.cost - saving and adrift.values['current'] > LEAST_SEEN
    return adrift if is_clear else fit


class _Stretch(NamedTuple):
    """Steps that the filters take as one, and any fix at their end."""

    step: Step
    last: Step  # of those
    time: float = 0.0
    fix: Fix | None = None


class _Filtered(NamedTuple):
    """A drive by an array of guesses. Arrays are by fix, and then by guess."""

    times: Array
    offsets: Array  # of the fix from where it was expected
    S: Array  # their covariances
    weights: Array
    learnt: tuple[float, float, float]  # by the first guess: the scale, the gain and the bias


def _descend(
    run: Run, vehicle: Vehicle, start: Mapping[str, float], free: Collection[str], tick: Tick
) -> Fit:
    """By Fisher scoring."""
    guess = MEAN.copy()
    for name, value in start.items():
        guess[NAMES.index(name)] = log(value) if name in NOISES else value
    is_short = np.ptp(run.fixes.times) < LONG_DRIVE
    is_unused = {'rate_lag': run.one_lag, 'current': not run.has_current, 'bias_drift': is_short}
    which = [i for i, name in enumerate(NAMES) if name in free and not is_unused.get(name)]
    nudges = np.vstack([np.zeros(len(NAMES)), np.diag(NUDGE * SPREAD)[which]])
    best, least_cost, move = guess, inf, np.zeros(len(NAMES))
    fit = Fit(_numbers(guess, run.one_lag), *UNTRIMMED, 0.0, np.zeros(0))
    stretches = list(_stretches(run, vehicle))
    for _ in range(MAX_ROUNDS):
        filtered = _filter(run, stretches, vehicle, _values(guess + nudges, run.one_lag))
        tick()
        prior = ((guess - MEAN) / SPREAD)[which]
        cost, slope, curvature = _score(filtered.offsets, filtered.S, filtered.weights)
        cost, slope = cost + prior @ prior / 2, slope + prior
        if cost < least_cost:
            best, gained, least_cost = guess, least_cost - cost, cost
            fit = _as_fit(_numbers(guess, run.one_lag), filtered, vehicle.min_lie)
            step = -np.linalg.solve(curvature + np.eye(len(which)), slope)
            move[which] = step / max(1, abs(step).max()) * SPREAD[which]
            if gained < SMALL_GAIN and -step @ slope < SMALL_PROMISE:
                break
        else:
            move /= BACK_OFF
        if abs(move / SPREAD).max() < LEAST_MOVE:
            break
        guess = (best + move).clip(MEAN - FURTHEST * SPREAD, MEAN + FURTHEST * SPREAD)
    return fit._replace(cost=least_cost, has_current=run.has_current)


def _as_fit(values: dict[str, float], filtered: _Filtered, min_lie: float) -> Fit:
    """Of the first guess, which has these values."""
    offsets, S = filtered.offsets[:, 0], filtered.S[:, 0]
    is_far = abs(offsets) > max(min_lie, STRAY * values['wander'])
    is_stray = is_far & (distance(offsets, S) > LEAP)
    likeness = _likeness(offsets[1:], S[1:], filtered.weights[1:])
    return Fit(values, *filtered.learnt, likeness, filtered.times[is_stray])


def _numbers(guess: Array, one_lag: bool) -> dict[str, float]:
    return {name: float(x[0]) for name, x in _values(guess[None], one_lag).items()}


def _likeness(offsets: Array, S: Array, weights: Array) -> float:
    """How much each offset resembles the one before; 0 if the model is right."""
    z = offsets / np.sqrt(S[:, 0, 0] + S[:, 1, 1]) * weights
    z /= np.maximum(abs(z) / 2, 1)  # so that no outlier counts for more than 2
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
    run: Run, stretches: list[_Stretch], vehicle: Vehicle, values: dict[str, Array]
) -> _Filtered:
    own = {name: values[name] for name in OF_VEHICLE}
    own['current'] = values['current'] if run.has_current else np.zeros(1)
    vehicle = replace(vehicle, skid=0.0)  # it is a margin for other days, and no fit to this one
    vehicle = replace(vehicle, **own)  # type: ignore[arg-type]
    slow = {name: values[name] for name in ('wander', 'wander_time', 'jitter')}
    part = Part('position', (values['noise'],) * 2, **slow)  # type: ignore[arg-type]
    filters = Filters.near(run.fixes.values[0], vehicle, part, len(values['noise']))
    found: list[tuple[float, Array, Array, float]] = []
    states = []
    for step, last, time, fix in stretches:
        predict(filters, _by_guess(step, values), vehicle, part)
        if fix is None:
            continue
        innovation = filters.innovation(_observation(fix, last, values), part)
        filters.update(innovation, OUTLIER)
        filters.constrain(alike=True)
        is_parked = step.has_speed and not step.length
        weight = IDLE if is_parked else 1.0
        found.append((time, innovation.value, innovation.covariance, weight if found else 0.0))
        if not is_parked and filters[:1].knows_heading(state.KNOWN_HEADING)[0]:
            states.append(filters.x[0].copy())
    times, offsets, S, weights = map(np.array, zip(*found, strict=True))
    return _Filtered(times, offsets, S, weights, _learnt(states))


def _learnt(states: list[Array]) -> tuple[float, float, float]:
    """The scale, the gain and the bias, from the later half of a filter's states."""
    if not states:
        return UNTRIMMED
    x = np.array(states[len(states) // 2 :])
    scale, bias = np.median(x[:, [state.SPEED_SCALE, state.GYRO_BIAS]], axis=0).tolist()
    return scale, float(x[-1, state.GYRO_GAIN]), bias


def _stretches(run: Run, vehicle: Vehicle) -> Iterator[_Stretch]:
    """From the first fix to the last, as the detector would gather the steps."""
    dt, odometer = run.steps[0].dt, Odometer()
    indices = (np.ceil(run.fixes.times / dt - 1e-6).astype(int) - 1).clip(0, len(run.steps) - 1)
    rows = dict(
        zip(*(part.tolist() for part in np.unique(indices, return_index=True)), strict=True)
    )
    followed = -inf
    for index in range(indices[0], indices[-1] + 1):
        step = run.steps[index]
        if not odometer.can_gather(step) and (gathered := odometer.take_pending()):
            yield _Stretch(gathered, step)
        odometer.advance(step, 1.0, vehicle)
        if index in rows and (index - followed) * dt >= run.spacing:
            time, place, followed = (
                run.fixes.times[rows[index]],
                run.fixes.values[rows[index]],
                index,
            )
            yield _Stretch(
                odometer.take_pending() or step, step, time, Fix(place, (index + 1) * dt - time)
            )


def _by_guess(step: Step, values: dict[str, Array]) -> Step:
    """With each guess's noises. A yaw rate that is later than the speed leaves the path behind."""
    late_turn = step.turn / step.dt * (values['rate_lag'] - values['speed_lag'])
    return step._replace(
        chord=step.chord * np.exp(1j * late_turn),
        speed_noise=values['speed_noise'] if step.has_speed else None,
        rate_noise=values['rate_noise'] if step.has_rate else None,
    )


def _observation(fix: Fix, last: Step, values: dict[str, Array]) -> Observation:
    """Sensors that are late have yet to tell of the last moments before a fix."""
    velocity, rate = last.chord / last.dt, last.turn / last.dt
    ahead = values['speed_lag'] - fix.age
    moved = velocity * ahead * np.exp(0.5j * rate * ahead)
    lever = (values['forward'] + 1j * values['left']) * np.exp(1j * rate * ahead)
    late_turn = rate * (values['rate_lag'] - values['speed_lag'])
    return Observation(fix.place, (moved + lever) * np.exp(1j * late_turn), velocity, fix.age)
