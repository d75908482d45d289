"""`sse init`."""

from argparse import ArgumentParser, Namespace

from sse_ros.bags.staging import staged
from sse_ros.cli.commands.shared import declare_part, open_bag, say, stages, warn
from sse_ros.forensics.playback import Selection
from sse_ros.vehicle_setup import check, summary
from sse_ros.vehicle_setup.init import init


def declare(parser: ArgumentParser) -> None:
    declare_part(parser, 'the config to write')


def run(options: Namespace) -> int:
    with (
        open_bag(options) as bag,
        staged(options.out, overwrite=options.force, inputs=[bag.path, *bag.files]) as out,
        stages() as progress,
    ):
        setup = init(bag, Selection({}, options.start, options.end), progress)
        config = setup.calibration.config
        out.write_text(summary.commented(config, 'sse init', setup.reasons), encoding='utf-8')
        lines = [*summary.chosen(setup), '', *summary.checked(setup.calibration), '']
        lines += check.in_words(check.assess(config))
    say([*lines, '', f'Wrote {options.out}'])
    warn(setup.calibration.warnings)
    return 0
