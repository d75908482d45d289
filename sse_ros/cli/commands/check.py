"""`sse check`."""

import json
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from importlib import import_module

from sse_ros.cli.commands.shared import (
    CONFIG_HELP,
    say,
    warn,
)
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.linear_setup import check as linear
from sse_ros.linear_setup import check_text as linear_text
from sse_ros.messages.schema import Describe
from sse_ros.stream.reader import Reader
from sse_ros.vehicle_setup.check import promises as vehicle


def _known_types(kind: str) -> Describe | None:
    """Whichever of rosbags and ROS is installed and has the type's package."""
    package = kind.partition('/')[0]
    with suppress(ImportError):
        from sse_ros.bags.definitions import describe_standard, standard_store

        if any(name.startswith(f'{package}/') for name in standard_store().types):
            return describe_standard
    with suppress(ImportError):
        from sse_ros.ros.interfaces import describe

        import_module(f'{package}.msg')
        return describe
    return None


def declare(parser: ArgumentParser) -> None:
    parser.add_argument('config', help=CONFIG_HELP)
    parser.add_argument('--json', action='store_true', help='print JSON')


def run(options: Namespace) -> int:
    config = load_config(find_config(options.config))
    unchecked = []
    for source in config.sources:
        describe = _known_types(source.type)
        if describe:
            Reader(config, source, describe)
        else:
            unchecked.append(source.type)
    if config.vehicle:
        assess, in_words = vehicle.assess, vehicle.in_words
    else:
        assess, in_words = linear.assess, linear_text.in_words
    report = assess(config)
    warn(
        f'{kind} is not installed, so its fields were not checked'
        for kind in dict.fromkeys(unchecked)
    )
    say([json.dumps(report, indent=2)] if options.json else in_words(report))
    return 0
