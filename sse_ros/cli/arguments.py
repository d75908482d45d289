"""The `sse` command. It exits 0 when it ran and 2 on bad input, and needs no ROS."""

import argparse
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from sse_ros import __version__
from sse_ros.cli.process import guarded, load
from sse_ros.errors import InputError

COMMANDS = {
    'init': "Write a vehicle's config from the bag of a normal drive.",
    'check': 'Say which attacks a config can detect, and what it assumes.',
    'drill': 'Attack a clean bag in many ways, and say what is detected.',
    'replay': 'Find which sensor disagreed, when, and by how much.',
    'fleet': 'Replay every bag under a folder.',
    'topics': "List a bag's topics, with their rates, fields and stamps.",
    'calibrate': "Measure the sensors' noise from a clean bag, and write it into a config.",
    'simulate': "Write a clean bag of a linear config's own motion.",
    'inject': 'Copy a bag with an attack in it.',
    'play': 'Run the live node on a bag, on this machine alone.',
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith('expected one argument'):
            message += ' (write --option=-1,2 if it starts with a minus)'
        raise InputError(f'{message}; see {self.prog} --help')


def _run(arguments: Sequence[str]) -> int:
    """Only the chosen command is imported, so that it alone needs its libraries."""
    parser = _Parser(prog='sse', description='Detect spoofed and faulty sensors in ROS bags.')
    parser.add_argument('--version', action='version', version=__version__)
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')
    for name, text in COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if name in arguments[:1]:
            module = load(f'sse_ros.cli.commands.{name}')
            module.declare(command)
            command.set_defaults(run=module.run)
    options, unknown = parser.parse_known_args(arguments)
    if unknown:  # the command's own help lists its options
        commands.choices[options.command].error(f'unrecognized arguments: {" ".join(unknown)}')
    return options.run(options)


def main(arguments: Sequence[str] | None = None) -> int:
    # As an exception, so that partial outputs and temporary files are removed.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return guarded('sse', lambda: _run(sys.argv[1:] if arguments is None else arguments))
    finally:
        signal.signal(signal.SIGTERM, before)
