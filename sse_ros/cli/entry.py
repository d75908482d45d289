"""The programs that need ROS. NumPy and ROS are imported late, after the arguments are read."""

import os
import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from functools import partial
from pathlib import Path

from sse_ros import __version__
from sse_ros.cli.process import guarded, load, stop_on_signals
from sse_ros.ros.process.loopback import LOOPBACK

MAX_DOMAIN = 232
NODE = """\
It flags spoofed and faulty sensors, and publishes a secure estimate:

  %(prog)s --ros-args -p config_file:=robot.yaml

It listens to the config's topics, and publishes /sse/state, /sse/error_bound, /sse/verdict and
/diagnostics. docs/reference.md has its other topics and its parameters."""
SIMULATOR = """\
It publishes SIMULATED and SPOOFED data on a config's topics, inputs included, once a node listens.
The true states go on /true_state. It uses this machine alone, and the shell's ROS domain, which
is now {domain}. Set ROS_DOMAIN_ID to one that no robot uses.

  %(prog)s --ros-args -p config:=robot.yaml

parameters:
  config     a linear config, of which it attacks max_attacked sensors
  robot      without a config: five_sensors (the default) or vehicle
  listeners  how many subscribers it waits for on each topic (1)"""


def _parser(program: str, description: str) -> ArgumentParser:
    parser = ArgumentParser(
        program, description=description, formatter_class=RawDescriptionHelpFormatter
    )
    parser.add_argument('--version', action='version', version=__version__)
    return parser


def _read_own_arguments(program: str, description: str, **switches: str) -> Namespace:
    """All but ROS's. With --help, or with one that is unknown, the program ends here."""
    parser = _parser(program, description)
    for name, meaning in switches.items():
        parser.add_argument(f'--{name}', action='store_true', help=meaning)
    parser.usage = '%(prog)s [options] [--ros-args ...]'
    words, is_ros = [], False
    for word in sys.argv[1:]:
        is_ros |= word == '--ros-args'
        if word in ('-h', '--help') or not (is_ros or ':=' in word):
            words.append(word)
        is_ros &= word != '--'
    return parser.parse_args(words)


def _serve(
    program: str, module: str, node_class: str, *, as_text: bool = False, **options: bool
) -> int:
    stop = stop_on_signals()

    def run() -> int:
        kind = partial(getattr(load(module), node_class), **options)
        with load('sse_ros.ros.process.running').running(kind, as_text=as_text) as (_, spin):
            while not stop.is_set():
                spin()
        return 0

    return guarded(program, run)


def node() -> int:
    _read_own_arguments('sse_node', NODE)
    return _serve('sse_node', 'sse_ros.ros.node', 'SseNode', as_text=True)


def lifecycle_node() -> int:
    program, description = 'sse_lifecycle_node', f'{NODE}\nIt waits to be configured and activated.'
    active = _read_own_arguments(
        program, description, active='do both at once, as after a crash'
    ).active
    return _serve(program, 'sse_ros.ros.lifecycle', 'SseLifecycleNode', as_text=True, active=active)


def simulator() -> int:
    domain = os.environ.get('ROS_DOMAIN_ID', '').replace('%', '%%') or 0
    _read_own_arguments('sse_simulator', SIMULATOR.format(domain=domain))
    os.environ.update(LOOPBACK)
    return _serve('sse_simulator', 'sse_ros.ros.demo.simulator', 'Simulator')


def demo() -> int:
    options, stop = _demo_options(), stop_on_signals()
    return guarded('sse_demo', lambda: load('sse_ros.cli.demo').main(options, stop))


def _demo_options() -> Namespace:
    parser = _parser(
        'sse_demo',
        'Run the node against a simulated robot that is attacked, for one lap.\n'
        'It uses this machine alone, and a ROS domain of its own.',
    )
    add = parser.add_argument
    add('--out', type=Path, default=Path('sse_demo'), help='for the bag and report')
    add('--force', action='store_true', help='overwrite an existing output')
    add('--robot', default='five_sensors', help='five_sensors (the default) or vehicle')
    add('--config', default='', help='a linear config, in place of --robot')
    domain = 70 + os.getpid() % 17
    add('--domain-id', type=int, default=domain, metavar='N', help='by default, one of 70 to 86')
    options = parser.parse_args()
    if not 0 < options.domain_id <= MAX_DOMAIN:
        parser.error(f'--domain-id: found {options.domain_id}, expected 1 to {MAX_DOMAIN}')
    return options
