"""`sse calibrate`."""

from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.config.document import as_yaml
from sse_ros.tuning.calibrate import calibrate, in_words


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'the config to write')
    add = parser.add_argument
    add('--margin', type=number(1, 1e3), default=1.5, help='bound over worst residual (1.5)')


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        calibration = calibrate(bag, config, selection, options.margin)
        lines = list(in_words(calibration))
        note = f'# Noise bounds measured by sse calibrate, with a margin of {options.margin:g}.\n'
        out.write_text(note + as_yaml(calibration.config.parameters), encoding='utf-8')
    say([*lines, f'Wrote {options.out}'])
    warn(calibration.warnings)
    return 0
