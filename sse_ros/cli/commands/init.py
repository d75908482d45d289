"""`sse init`."""

import shlex
from argparse import ArgumentParser, Namespace

from sse_ros.bags.staging import staged
from sse_ros.cli.commands.shared import declare_part, open_bag, say, stages, warn
from sse_ros.playback.playback import Selection
from sse_ros.vehicle_setup import summary
from sse_ros.vehicle_setup.check import promises as check
from sse_ros.vehicle_setup.init import init


def declare(parser: ArgumentParser) -> None:
    declare_part(parser, 'the config to write')
    parser.add_argument(
        '--verbose', action='store_true', help='also print what was fitted and what was left out'
    )


def run(options: Namespace) -> int:
    with (
        open_bag(options) as bag,
        staged(options.out, overwrite=options.force, inputs=[bag.path, *bag.files]) as out,
        stages() as progress,
    ):
        setup = init(bag, Selection({}, options.start, options.end), progress)
        config = setup.calibration.config
        out.write_text(summary.commented(config, 'sse init', setup.sensors), encoding='utf-8')
        lines = [*summary.result(setup), f'Wrote {options.out}', '']
        lines += [*summary.chosen(setup, verbose=options.verbose), '']
        if options.verbose:
            lines += [*check.findings(check.assess(config)), '']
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
