"""`sse calibrate`."""

from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import declare_job, job, number, say, stages, warn
from sse_ros.config.document import as_yaml
from sse_ros.linear_setup.calibrate import calibrate, in_words
from sse_ros.vehicle_setup import summary
from sse_ros.vehicle_setup.check import promises
from sse_ros.vehicle_setup.check.shortfalls import shortfalls
from sse_ros.vehicle_setup.fit import calibration as vehicle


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
    next_step = f'try it with sse drill {options.bag} --config {options.out} --out DIR'
    with job(options) as (bag, config, selection, out):
        if config.vehicle:
            with stages() as progress:
                fitted = vehicle.calibrate(bag, config, selection, options.margin, progress)
            limits = promises.findings(promises.assess(fitted.config))
            lines = [*summary.margins(fitted), '', *limits, '']
            ending = list(summary.conclusion(shortfalls(fitted), next_step))
            text = summary.commented(fitted.config, 'sse calibrate', {})
            warnings = [*summary.corrections(config, fitted), *fitted.warnings]
        else:
            measured = calibrate(bag, config, selection, options.margin)
            lines, warnings = list(in_words(measured)), measured.warnings
            ending = [f'Next: {next_step}']
            text = (
                f'# Noise limits measured by sse calibrate, with a margin of {options.margin:g}.\n'
            )
            text += as_yaml(measured.config.parameters)
        out.write_text(text, encoding='utf-8')
    say([*lines, f'Wrote {options.out}'])
    warn(warnings)
    say(ending)
    return 0
