"""The `sse` command. It exits 0 when it ran and 2 on bad input, and needs no ROS."""

import argparse
import signal
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from sse_ros import __version__
from sse_ros.cli.process import guarded
from sse_ros.config.text import to_number
from sse_ros.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f'{message}; see {self.prog} --help')


def _number(least: float, most: float = 1e9) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if (number := to_number(text)) is None or not least <= number <= most:
            raise argparse.ArgumentTypeError(f'found {text!r}, expected {least:g} to {most:g}')
        return number

    return convert


def _amounts(text: str) -> list[float]:
    return [_number(-1e300, 1e300)(part) for part in text.split(',')]


def _remap(text: str) -> tuple[str, str]:
    old, _, new = text.replace(':=', '=').partition('=')
    if not old or not new:
        raise argparse.ArgumentTypeError(f'found {text!r}, expected CONFIG_TOPIC:=BAG_TOPIC')
    return old, new


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog='sse', description='Secure state estimation, away from the robot.')
    main.add_argument('--version', action='version', version=__version__)
    commands = main.add_subparsers(dest='command', required=True, metavar='COMMAND')
    config_help = 'a config file, or the name of a shipped one'

    def command(name: str, text: str) -> Callable[..., Any]:
        return commands.add_parser(
            name, help=text, description=text, allow_abbrev=False
        ).add_argument

    def on_bag(name: str, text: str, out: str, span: str = 'the part to use') -> Callable[..., Any]:
        add = command(name, text)
        add('bag', type=Path, help='a bag folder or a storage file')
        add('--config', required=True, help=config_help)
        add('--out', type=Path, required=True, help=out)
        add('--force', action='store_true', help='overwrite an existing output')
        add('--start', type=_number(0), metavar='S', help=f'start of {span}, s into the bag')
        add('--end', type=_number(0), metavar='S', help='its end')
        add(
            '--remap',
            type=_remap,
            action='append',
            default=[],
            metavar='FROM:=TO',
            help="read the config's topic FROM from the bag's topic TO; may be repeated",
        )
        return add

    add = command('check', 'Say what a configured robot can withstand.')
    add('config', help=config_help)
    add('--json', action='store_true', help='print JSON')

    add = command('topics', "List a bag's topics, with their rates, fields and stamps.")
    add('bag', type=Path, help='a bag folder or a storage file')
    add('--json', action='store_true', help='print JSON')

    add = on_bag('replay', 'Find which sensor lied, when, and by how much.', 'a folder to write')
    add('--mcap', action='store_true', help="also write the node's topics as estimates.mcap")
    add('--fail-on-finding', action='store_true', help='exit 3 if there is an incident')

    add = on_bag('calibrate', 'Measure noise bounds from a clean bag.', 'the config to write')
    add('--margin', type=_number(1, 1e3), default=1.5, help='bound over worst residual (1.5)')

    add = on_bag('inject', 'Copy a bag with an attack in it.', 'the bag to write', 'the attack')
    add('--sensors', required=True, metavar='A,B', help='names from the config')
    add = commands.choices['inject'].add_mutually_exclusive_group(required=True).add_argument
    add('--bias', type=_amounts, metavar='X[,Y]', help='add this, to all fields or one each')
    add('--drift', type=_amounts, metavar='X[,Y]', help='add this much more each second')
    add('--scale', type=_amounts, metavar='X[,Y]', help='multiply by this')
    add('--freeze', action='store_true', default=None, help='repeat the last honest value')
    add('--replay', type=_number(1e-3), metavar='S', help='repeat the values of S seconds earlier')
    add('--dropout', action='store_true', default=None, help='remove the messages')
    return main


def main(arguments: Sequence[str] | None = None) -> int:
    def run() -> int:
        options = parser().parse_args(arguments)
        return getattr(import_module('sse_ros.cli.commands'), options.command)(options)

    # As an exception, so that partial outputs and temporary files are removed.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return guarded('sse', run)
    finally:
        signal.signal(signal.SIGTERM, before)
