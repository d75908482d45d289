"""`sse topics`."""

import json
from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import (
    declare_bag,
    open_bag,
    say,
    warn,
)
from sse_ros.playback.topic_list import in_words, survey


def declare(parser: ArgumentParser) -> None:
    parser.epilog = 'In a field, [i] stands for an index, and [NAME] for the name of an element.'
    declare_bag(parser)
    parser.add_argument('--json', action='store_true', help='print JSON')


def run(options: Namespace) -> int:
    with open_bag(options) as bag:
        found = survey(bag)
        warn(bag.warnings)
        say([json.dumps(found, indent=2)] if options.json else in_words(bag, found))
    return 0
