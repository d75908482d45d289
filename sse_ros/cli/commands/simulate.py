"""`sse simulate`."""

import csv
import shlex
from argparse import ArgumentParser, Namespace
from itertools import takewhile
from pathlib import Path

from sse_ros.bags.definitions import Definitions
from sse_ros.bags.staging import staged
from sse_ros.bags.writer import BagWriter
from sse_ros.cli.commands.shared import CONFIG_HELP, declare_types, number, warn
from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.errors import InputError
from sse_ros.forensics.files.tables import as_seconds, as_text
from sse_ros.messages.msg_files import msg_text
from sse_ros.messages.stamps import SECOND, nanoseconds
from sse_ros.sim.linear import MAX_SECONDS, instability, linear_scenario
from sse_ros.sim.scenarios import TRUE_STATE, Scenario, Simulation

START = 1000  # s, by the bag's clock: no date, and room for a stamp that lags
MAX_MESSAGES = 5_000_000
TRUTH = 'truth.csv'


def declare(parser: ArgumentParser) -> None:
    parser.epilog = f'The true states are on {TRUE_STATE}, and in {TRUTH} in the folder of the bag.'
    add = parser.add_argument
    add('config', help=CONFIG_HELP)
    add('--seconds', type=number(1e-3, MAX_SECONDS), default=60, metavar='N', help='length (60)')
    add('--seed', type=int, default=0, help='another one gives another motion and noise (0)')
    add('--out', type=Path, required=True, help='the bag to write')
    add('--force', action='store_true', help='overwrite an existing output')
    declare_types(parser)


def run(options: Namespace) -> int:
    config, seconds = load_config(find_config(options.config)), options.seconds
    if config.vehicle:
        raise InputError(f'{options.config}: found a vehicle, expected a linear model')
    if options.seed < 0:
        raise InputError(f'--seed: found {options.seed}, expected 0 or more')
    scenario = linear_scenario(config, seconds, options.seed)
    longest = MAX_MESSAGES / (sum(scenario.rates.values()) + 1 / config.dt)
    if seconds > longest:
        raise InputError(f'--seconds: found {seconds:g}, expected at most {longest:.0f} here')
    inputs = [*config.files, *options.msg]
    definitions = Definitions({}, paths=options.msg, on_file=inputs.append)
    simulation = Simulation(
        config, scenario, definitions.decoder, definitions.describe, options.seed
    )
    dt = nanoseconds(config.dt)
    start = nanoseconds(START + max(0, *(s.time_offset for s in config.sources))) // dt * dt + dt
    end = start + nanoseconds(seconds)
    texts = {
        kind: definitions.text(kind) or msg_text(definitions.decoder.types(kind), kind)
        for kind in simulation.topics.values()
    }
    with staged(options.out, overwrite=options.force, inputs=inputs) as out:
        with BagWriter(out, texts=texts) as writer:
            messages = takewhile(lambda m: m.received <= end, simulation.messages(start))
            for received, topic, data in messages:
                writer.write_raw(topic, simulation.topics[topic], received, data)
        if out.is_dir():
            _write_truth(out / TRUTH, config, scenario, range(start, end + 1, dt))
    print(f'Wrote {options.out}: {seconds:g} s of the model, with no attack.')
    also = f', and in {options.out / TRUTH}' if options.out.is_dir() else ''
    print(f'The true states are on {TRUE_STATE}{also}.')
    warn(filter(None, [instability(config, seconds)]))
    drill = ['sse', 'drill', str(options.out), '--config', options.config]
    print(f'Next, attack it with sse inject, or in many ways: {shlex.join(drill)} --out drill')
    return 0


def _write_truth(path: Path, config: Config, scenario: Scenario, stamps: range) -> None:
    """With the times of estimates.csv."""
    with path.open('w', encoding='utf-8', newline='') as file:
        writer = csv.writer(file, lineterminator='\n')
        writer.writerow(['time', *map(as_text, config.states)])
        for stamp in stamps:
            state = scenario.truth((stamp - stamps.start) / SECOND)
            writer.writerow([as_seconds(stamp), *state.tolist()])
