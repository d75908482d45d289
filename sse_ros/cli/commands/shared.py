"""Arguments and printing that several commands have in common."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.config.text import to_number

if TYPE_CHECKING:  # `sse check` works without the bag libraries
    from sse_ros.bags.bag import Bag
    from sse_ros.playback.playback import Selection

CONFIG_HELP = 'a config file, or the name of one in config/, such as demo or car'
CLEAR_LINE = '\r\x1b[K'


def say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that a log of both streams has them in order
    for warning in warnings:
        print(f'sse: warning: {warning}', file=sys.stderr)


@contextmanager
def stages() -> Iterator[Callable[[str], None]]:
    """Shows what is being done, in one line, and only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    dots = cycle('.' * count for count in range(1, 7))

    def show(stage: str) -> None:
        print(f'{CLEAR_LINE}{stage}{next(dots)}', end='', file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print(CLEAR_LINE, end='', file=sys.stderr)


def number(least: float, most: float = 1e9) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if (value := to_number(text)) is None or not least <= value <= most:
            raise argparse.ArgumentTypeError(f'found {text!r}, expected {least:g} to {most:g}')
        return value

    return convert


def _remap(text: str) -> tuple[str, str]:
    old, _, new = text.replace(':=', '=').partition('=')
    if not old or not new:
        raise argparse.ArgumentTypeError(f'found {text!r}, expected CONFIG_TOPIC:=BAG_TOPIC')
    return old, new


def declare_bag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('bag', type=Path, help='a bag folder or a storage file')
    declare_types(parser)


def declare_types(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--msg',
        type=Path,
        action='append',
        default=[],
        metavar='PATH',
        help='a .msg file, or a folder of them, for types that a bag lacks; may be repeated',
    )


def open_bag(options: argparse.Namespace) -> 'Bag':
    from sse_ros.bags.bag import Bag

    return Bag(options.bag, options.msg)


def declare_part(parser: argparse.ArgumentParser, out: str, span: str = 'the part to use') -> None:
    """A bag, a part of it, and an output."""
    declare_bag(parser)
    add = parser.add_argument
    add('--out', type=Path, required=True, help=out)
    add('--force', action='store_true', help='overwrite an existing output')
    add('--start', type=number(0), metavar='S', help=f'start of {span}, s into the bag')
    add('--end', type=number(0), metavar='S', help=f'end of {span}, s into the bag')


def declare_job(parser: argparse.ArgumentParser, out: str, span: str = 'the part to use') -> None:
    """Those, and a config."""
    declare_part(parser, out, span)
    parser.add_argument('--config', required=True, help=CONFIG_HELP)
    declare_remap(parser)


def declare_remap(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--remap',
        type=_remap,
        action='append',
        default=[],
        metavar='FROM:=TO',
        help="read the config's topic FROM from the bag's topic TO; may be repeated",
    )


@contextmanager
def job(options: argparse.Namespace) -> Iterator[tuple['Bag', Config, 'Selection', Path]]:
    """The inputs, and a path that becomes --out only if all goes well."""
    from sse_ros.bags.staging import staged
    from sse_ros.playback.playback import Selection

    config = load_config(find_config(options.config))
    with open_bag(options) as bag:
        inputs = [bag.path, *bag.files, *config.files]
        with staged(options.out, overwrite=options.force, inputs=inputs) as out:
            yield bag, config, Selection(dict(options.remap), options.start, options.end), out
