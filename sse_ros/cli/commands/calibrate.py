"""`sse calibrate`."""

from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import declare_job, job, number, say, stages, warn
from sse_ros.config.document import as_yaml
from sse_ros.linear_setup.calibrate import calibrate, in_words
from sse_ros.vehicle_setup import calibration as vehicle
from sse_ros.vehicle_setup import check, summary


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'the config to write')
    add = parser.add_argument
    add(
        '--margin',
        type=number(1, 1e3),
        default=1.5,
        help='safety factor on the largest error in the bag (default: 1.5)',
    )


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        if config.vehicle:
            with stages() as progress:
                fitted = vehicle.calibrate(bag, config, selection, options.margin, progress)
            lines = [*summary.checked(fitted), '', *check.in_words(check.assess(fitted.config)), '']
            text, warnings = summary.commented(fitted.config, 'sse calibrate', {}), fitted.warnings
        else:
            measured = calibrate(bag, config, selection, options.margin)
            lines, warnings = list(in_words(measured)), measured.warnings
            text = (
                f'# Noise bounds measured by sse calibrate, with a margin of {options.margin:g}.\n'
            )
            text += as_yaml(measured.config.parameters)
        out.write_text(text, encoding='utf-8')
    say([*lines, f'Wrote {options.out}'])
    warn(warnings)
    print(f'Next: try it with sse drill {options.bag} --config {options.out} --out DIR')
    return 0
