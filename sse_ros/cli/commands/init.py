"""`sse init`."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from sse_ros.bags.staging import staged
from sse_ros.cli.commands.shared import declare_part, open_bag, say, stages, warn
from sse_ros.playback.playback import Selection
from sse_ros.vehicle_setup import summary
from sse_ros.vehicle_setup.check import promises
from sse_ros.vehicle_setup.init import Knowledge, init

TOPIC_OPTIONS = {
    '--use': 'use this topic, which you know that a spoofer cannot move',
    '--without': 'leave this topic out',
}


def declare(parser: ArgumentParser) -> None:
    declare_part(parser, 'the config to write')
    add = parser.add_argument
    for option, text in TOPIC_OPTIONS.items():
        add(option, action='append', default=[], metavar='TOPIC', help=f'{text}; may be repeated')
    add('--boat', action=BooleanOptionalAction, help='whether a current or a wind carries it')
    add('--verbose', action='store_true', help='also print what was left out, and the limits')


def run(options: Namespace) -> int:
    with (
        open_bag(options) as bag,
        staged(options.out, overwrite=options.force, inputs=[bag.path, *bag.files]) as out,
        stages() as progress,
    ):
        known = Knowledge(options.use, options.without, options.boat)
        setup = init(bag, Selection({}, options.start, options.end), known, progress)
        config = setup.calibration.config
        out.write_text(summary.commented(config, 'sse init', setup.sensors), encoding='utf-8')
        lines = [*summary.result(setup), f'Wrote {options.out}', '']
        lines += [*summary.chosen(setup, verbose=options.verbose), '']
        if options.verbose:
            lines += [*promises.findings(promises.assess(config)), '']
            lines += [*summary.margins(setup.calibration), '']
    say(lines)
    warn(summary.warnings(setup))
    say(summary.conclusion(setup.shortfalls, drill_command(options)))
    return 0


def drill_command(options: Namespace) -> str:
    results = options.out.with_name('drill')
    words = ['sse', 'drill', options.bag, '--config', options.out, '--out', results]
    for path in options.msg:
        words += ['--msg', path]
    return shlex.join(map(str, words))
