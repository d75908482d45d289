"""Where a linear config promises less than it seems to."""

from collections.abc import Iterator
from functools import cache
from itertools import compress
from math import sqrt

from sse_ros.config.config import Config
from sse_ros.core import Solver, analysis

MAX_TRIED = 20  # trusted sensors; leaving out each is an analysis of its own


def shortfall(config: Config, solver: Solver) -> Iterator[str]:
    """A warning where `max_attacked` is more than the model can guarantee."""
    try:
        weak = ', '.join(compress(config.states, ~analysis.guaranteed(solver)))
    except analysis.TooLarge as error:
        yield f'cannot tell whether the model withstands max_attacked: {error}'
        return
    if weak:
        yield (
            f'max_attacked is {config.max_attacked}, more than the model can guarantee for '
            f'{weak}; see sse check'
        )


def model_warnings(config: Config) -> Iterator[str]:
    yield from blind_spots(config)
    for names, states in resting_on_trust(config).items():
        yield (
            f'the guarantee for {", ".join(states)} holds only if {", ".join(names)} can be '
            'trusted: an attack there may go undetected, however large'
        )


def blind_spots(config: Config) -> Iterator[str]:
    """Settings under which an attack well past a sensor's bound goes undetected."""
    if config.stride > config.window:
        yield (
            f'{1 - config.window / config.stride:.0%} of the samples fall between two windows '
            f'and are never checked; raise rate to {1 / (config.window * config.dt):.3g} or more'
        )
    bounds = config.noise_bound()
    tolerance = sqrt(config.epsilon / len(bounds))
    swamp = (bounds > 0) & (2 * tolerance > bounds)
    names = [sensor.name for sensor in config.sensors if swamp[sensor.columns].any()]
    if names:
        yield (
            f'epsilon swamps the noise limits of {", ".join(names)}: it adds {tolerance:.3g} to '
            f'as little as {bounds[swamp].min():.3g}, so an attack may pass for noise; '
            'leave epsilon out'
        )
    exact = [sensor.name for sensor in config.sensors if not bounds[sensor.columns].all()]
    if exact and tolerance and 'epsilon' not in config.parameters:
        yield (
            f'a noise limit of {", ".join(exact)} is 0, so the default epsilon lets '
            f'{tolerance:.3g} pass in whatever units it has; give a noise_bound, or epsilon'
        )


def resting_on_trust(config: Config) -> dict[tuple[str, ...], list[str]]:
    """The states that are guaranteed only while some sensors are healthy, by those sensors.

    To expect no attack at all is to trust every sensor.
    """
    sensors = enumerate(config.sensors)
    trusted = [index for index, sensor in sensors if sensor.trusted or not config.max_attacked]
    if not trusted:
        return {}
    try:
        needs = _trust_needed(config, trusted)
    except analysis.TooLarge:
        needs = dict.fromkeys(config.states, trusted)
    found: dict[tuple[str, ...], list[str]] = {}
    for state, needed in needs.items():
        found.setdefault(tuple(config.names(needed)), []).append(state)
    return found


def _trust_needed(config: Config, trusted: list[int]) -> dict[str, list[int]]:
    """For each state that needs trust: the sensors that it cannot do without, or else all."""
    settings = config.window, config.solver().noise_bound, max(config.max_attacked, 1)

    @cache
    def secure(*among: int) -> set[str]:
        solver = Solver(config.model, *settings, config.epsilon, among)
        return set(compress(config.states, analysis.guaranteed(solver)))

    def is_vital(sensor: int, state: str) -> bool:
        return state not in secure(*(other for other in trusted if other != sensor))

    needs = {}
    for state in config.states:
        if state in secure(*trusted) and state not in secure():
            vital = [sensor for sensor in trusted[:MAX_TRIED] if is_vital(sensor, state)]
            needs[state] = vital if state in secure(*vital) else trusted
    return needs
