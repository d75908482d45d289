"""A linear config's own motion, with noise within its limits.

The state obeys x(t+1) = A x(t) + B u(t) + v(t) exactly. It is a sum of motions that each do:
a point of rest, the free motion from a random state, and the steady response to waves of u and v.
That response is bounded even if A is unstable, as it is under a controller.
"""

from functools import lru_cache
from math import ceil, floor, inf, log, pi

import numpy as np
from scipy.linalg import null_space, schur

from sse_ros.config.config import Config
from sse_ros.core.arrays import Array
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.sim.scenarios import Scenario

MAX_SECONDS = 1e6
SIZE = 50  # noise limits: how far each part of the motion moves a reading, at most
MAX_ANGLE = 0.3  # rad, likewise; a pitch must stay within ±π / 2
REST = 3  # times that size, so that a height or a speed stays above zero
LAP = 36  # windows: about the period of the slower wave
WAVES = {1: 0.7, 2: 0.3}  # by harmonic, the share of the amplitude
MAX_GROWTH = 100  # over the run; an unstable mode that would grow more is left at rest
FAINT = 1e-5  # of the readings' gain; a motion that they hardly see is sized as if by this
HORIZON = 600  # s; the free motion is sized for this much of a longer run


def linear_scenario(config: Config, seconds: float, seed: int, jitter: float = 0) -> Scenario:
    """The motion is slow enough for messages to be timed wrongly by `jitter` seconds."""
    process_noise, sample_noise = _noise(config)
    motion = _Motion(config, seconds, seed, process_noise, sample_noise, jitter)
    rates, grid = {}, SECOND / nanoseconds(config.dt)
    for sensor in config.sensors:  # on the grid, as the model says nothing of other times
        rate = config.parameters.get(f'{sensor.key}.rate', inf)
        rates[sensor.name] = grid / max(floor(grid / rate), 1)
    for source in config.inputs:  # so often that none times out
        rates[source.name] = grid * max(ceil(config.dt / source.timeout), 1)
    noise = {sensor.name: sample_noise[sensor.columns] for sensor in config.sensors}
    return Scenario(motion.truth, rates, noise, inputs=motion.inputs)


def instability(config: Config, seconds: float) -> str:
    """What a run of this length does about an unstable model, or ''."""
    growth = abs(np.linalg.eigvals(config.model.A)).max()
    if growth <= _most_growth(config, seconds):
        return ''
    per_second = log(growth) / config.dt
    return (
        f'the model is unstable: left alone, its state doubles every {log(2) / per_second:.3g} s. '
        'So its growing part is held, as by a controller, and follows only the inputs and the '
        f'process noise. It moves freely in a run of under {log(MAX_GROWTH) / per_second:.3g} s'
    )


def _most_growth(config: Config, seconds: float) -> float:
    """Per step."""
    return MAX_GROWTH ** (config.dt / (seconds + config.dt))


def _noise(config: Config) -> tuple[Array, Array]:
    """The limits of v per state and of w per row, which together stay within each noise_bound."""
    bound, gathered = config.noise_bound(), config.model.window_noise(config.window, 0.0)
    felt = gathered > 0
    share = np.min(bound[felt] / gathered[felt] / 2, initial=1)
    sample_noise = (bound - share * gathered) / config.window**0.5
    for sensor in config.sensors:
        if sensor.sample_noise:
            sample_noise[sensor.columns] = sensor.sample_noise
    return share * config.model.process_noise, sample_noise


class _Motion:
    def __init__(
        self,
        config: Config,
        seconds: float,
        seed: int,
        process_noise: Array,
        sample_noise: Array,
        jitter: float,
    ) -> None:
        self._model, self._dt = config.model, nanoseconds(config.dt) / SECOND
        self._random = np.random.default_rng([seed, 1])  # apart from the noise
        is_angle = angle_rows(config)
        self._size = np.where(sample_noise > 0, SIZE * sample_noise, 1.0)
        self._size[is_angle] = np.minimum(self._size[is_angle], MAX_ANGLE)
        # Sources that share a message and differ in time_offset cannot all be on the grid.
        spread = max(
            one.time_offset - other.time_offset
            for one in config.sources
            for other in config.sources
            if one.topic == other.topic
        )
        self._lead_in = ceil(spread / self._dt)  # steps, which one of them may look back
        self._mistimed = max(jitter / self._dt, 1.0 if spread else 0.0)  # steps
        self._limit = config.solver().radius / config.window**0.5
        self._least_gain = FAINT * (np.linalg.norm(config.model.C / self._size[:, None]) or 1)
        self._rest = self._point_of_rest(np.where(is_angle, 0, REST))
        self._start_waves(config.window, process_noise)
        self._start_free_motion(seconds, _most_growth(config, seconds))
        self._state = lru_cache(maxsize=16)(self._state_at)

    def truth(self, time: float) -> Array:
        step, share = self._step(time)
        state = self._state(step)
        return state + share * (self._state(step + 1) - state) if share else state

    def inputs(self, time: float) -> Array:
        return (self._input_waves @ np.exp(1j * self._turns * self._step(time)[0])).real

    def _step(self, time: float) -> tuple[int, float]:
        step, share = divmod(round(time / self._dt, 6) + self._lead_in, 1)
        return int(step), share

    def _state_at(self, step: int) -> Array:
        free = self._free_start
        for bit, power in enumerate(self._powers):
            if step >> bit & 1:
                free = power @ free
        forced = (self._state_waves @ np.exp(1j * self._turns * step)).real
        return self._rest + self._free_basis @ free + forced

    def _excess(self, states: Array, changes: Array) -> Array:
        """By what factor each column of `states`, or its change in a step, is too large."""
        C = self._model.C
        by_size = abs(C @ states) / self._size[:, None]
        by_change = 2 * self._mistimed * abs(C @ changes) / self._limit[:, None]
        unseen = self._least_gain * np.linalg.norm(states, axis=0)
        return np.maximum(np.maximum(by_size, by_change).max(axis=0), unseen)

    def _point_of_rest(self, sizes: Array) -> Array:
        """Where A x = x, and the readings are nearest to these."""
        still = null_space(self._model.A - np.eye(len(self._model.A)))
        gains = self._model.C @ still / self._size[:, None]
        gram = gains.T @ gains + self._least_gain**2 * np.eye(still.shape[1])
        return still @ np.linalg.solve(gram, gains.T @ sizes)

    def _start_waves(self, window: int, process_noise: Array) -> None:
        """A push of p zᵗ, with |z| = 1, is answered by x = (z - A)⁻¹ p zᵗ."""
        A, B = self._model.A, self._model.B
        self._turns = 2 * pi / (LAP * window * self._random.uniform(1, 1.1)) * np.array([*WAVES])
        z = np.exp(1j * self._turns)

        def waves(count: int) -> Array:
            return np.exp(2j * pi * self._random.random((count, len(z)))) * [*WAVES.values()]

        def response(pushes: Array) -> tuple[Array, float]:
            systems = z[:, None, None] * np.eye(len(A)) - A
            states = np.linalg.solve(systems, pushes.T[:, :, None])[:, :, 0].T
            return states, self._excess(states, states * (z - 1)).sum()

        inputs = waves(B.shape[1])
        driven, excess = response(B @ inputs)
        self._input_waves, driven = inputs / (excess or 1), driven / (excess or 1)
        disturbed, excess = response(process_noise[:, None] * waves(len(A)))
        self._state_waves = driven + disturbed / max(excess, 1)

    def _start_free_motion(self, seconds: float, most_growth: float) -> None:
        """In the coordinates of the modes that may move, so that rounding excites no other."""
        form, basis, count = schur(
            self._model.A, sort=lambda real, imaginary: abs(complex(real, imaginary)) <= most_growth
        )
        self._free_basis, self._powers = basis[:, :count], [form[:count, :count]]
        while 2 ** len(self._powers) <= seconds / self._dt + 2 * self._lead_in + 2:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        start = self._random.normal(size=count)
        within = self._powers[: ceil(HORIZON / self._dt).bit_length()]
        states = self._free_basis @ np.transpose([start, *(power @ start for power in within)])
        excess = self._excess(states, self._model.A @ states - states).max()
        self._free_start = start / (excess or 1)


def angle_rows(config: Config) -> Array:
    return np.array([
        (sensor.angle and sensor.angle[index]) or path.endswith(('roll', 'pitch', 'yaw'))
        for sensor in config.sensors
        for index, path in enumerate(sensor.fields)
    ])  # fmt: skip
