"""Where a linear config promises less than it seems to."""

from collections.abc import Iterator
from itertools import compress
from math import sqrt

from sse_ros.config.config import Config
from sse_ros.core import Solver, analysis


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


def caveats(config: Config) -> Iterator[str]:
    yield from blind_spots(config)
    for names, states in resting_on_trust(config).items():
        yield (
            f'the guarantee for {", ".join(states)} rests on trust in {", ".join(names)}: '
            'a lie there may go unseen, however large'
        )


def blind_spots(config: Config) -> Iterator[str]:
    """Settings under which a lie well past a sensor's bound goes unseen."""
    if config.stride > config.window:
        yield (
            f'{1 - config.window / config.stride:.0%} of the samples fall between two windows '
            f'and are never judged; raise rate to {1 / (config.window * config.dt):.3g} or more'
        )
    bounds = config.noise_bound()
    tolerance = sqrt(config.epsilon / len(bounds))
    swamp = (bounds > 0) & (2 * tolerance > bounds)
    if names := [sensor.name for sensor in config.sensors if swamp[sensor.columns].any()]:
        yield (
            f'epsilon swamps the bounds of {", ".join(names)}: it adds {tolerance:.3g} to as '
            f'little as {bounds[swamp].min():.3g}, so a lie may pass for noise; leave epsilon out'
        )
    exact = [sensor.name for sensor in config.sensors if not bounds[sensor.columns].all()]
    if exact and tolerance and 'epsilon' not in config.parameters:
        yield (
            f'a bound of {", ".join(exact)} is 0, so the default epsilon lets {tolerance:.3g} pass '
            'in whatever units it has; give a bound, or epsilon'
        )


def resting_on_trust(config: Config) -> dict[tuple[str, ...], list[str]]:
    """The states that are guaranteed only while some sensors are honest, by those sensors.

    To expect no liar at all is to trust every sensor.
    """
    most = config.max_attacked
    trusted = [index for index, s in enumerate(config.sensors) if s.trusted or not most]
    if not trusted:
        return {}
    solver = config.solver()

    def secure(among: list[int]) -> set[str]:
        settings = config.window, solver.noise_bound, max(most, 1), config.epsilon
        guaranteed = analysis.guaranteed(Solver(config.model, *settings, among))
        return set(compress(config.states, guaranteed))

    try:
        resting = secure(trusted) - secure([])
        without = {i: secure([j for j in trusted if j != i]) for i in trusted[:20] if resting}
    except analysis.TooLarge:
        resting, without = set(config.states), {}
    found: dict[tuple[str, ...], list[str]] = {}
    for state in filter(resting.__contains__, config.states):
        needed = [i for i, states in without.items() if state not in states]
        enough = needed and state in secure(needed)
        found.setdefault(tuple(config.names(needed if enough else trusted)), []).append(state)
    return found
