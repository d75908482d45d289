"""`sse replay`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.errors import InputError
from sse_ros.forensics.replay import Replay
from sse_ros.forensics.report.page import severest
from sse_ros.outputs.wording import counted
from sse_ros.stream.vehicle.pose_message import (
    LEAST_VARIANCE,
    MAX_DISTANCE,
    MOST_VARIANCE,
    USUAL_VARIANCES,
)
from sse_ros.vehicle.restart.known_pose import KnownPose

MAX_PRINTED = 50  # incidents
MAX_WITHOUT_FINDING = 2  # so few incidents need no summing up


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'the folder to write the report and the results in')
    add = parser.add_argument
    add(
        '--warm-up',
        type=number(0),
        nargs='?',
        const=inf,
        default=0.0,
        metavar='S',
        help='first run the bag before --start, or S seconds of it, without reporting that',
    )
    add(
        '--pose',
        type=_pose,
        metavar='X,Y,YAW',
        help='where the vehicle is as the run begins, in m and rad; two more numbers give the '
        'standard deviations of the place and the yaw',
    )
    add('--mcap', action='store_true', help="also write the node's topics as estimates.mcap")
    add('--fail-on-finding', action='store_true', help='exit 3 if there is an incident')


def run(options: Namespace) -> int:
    if options.warm_up and options.start is None:
        raise InputError('--warm-up: it runs the bag before --start, so give that too')
    with job(options) as (bag, config, selection, out):
        if options.pose and not config.vehicle:
            raise InputError('--pose: only a vehicle has one, and this config is a linear model')
        if options.pose and config.geodetic and not config.datum:
            raise InputError('--pose: the map has no origin unless the config sets datum')
        run = Replay(bag, config, selection, warm_up=options.warm_up, pose=options.pose)
        out.mkdir()
        run.judge(out, mcap=options.mcap)
        record = run.conclude(out)
    say(_in_words(record))
    warn(record['warnings'])
    print(f'Report: {options.out / "report.html"}')
    print('Next: open the report in a browser, for the plots and all the assumptions.')
    return 3 if record['incidents'] and options.fail_on_finding else 0


def _pose(text: str) -> KnownPose:
    numbers = list(map(number(-MAX_DISTANCE, MAX_DISTANCE), text.split(',')))
    if len(numbers) not in (3, 5) or min(numbers[3:], default=1) <= 0:
        raise ArgumentTypeError(
            f'found {text!r}, expected X,Y,YAW and perhaps two standard deviations above 0'
        )
    x, y, yaw, *spreads = numbers
    variances = np.square(spreads)[[0, 0, 1]] if spreads else np.array(USUAL_VARIANCES)
    return KnownPose(complex(x, y), yaw, np.diag(variances.clip(LEAST_VARIANCE, MOST_VARIANCE)))


def _in_words(record: dict[str, Any]) -> Iterator[str]:
    incidents, kinds = record['incidents'], ['known_start', 'first_fixes', 'inputs']
    if 0 < len(incidents) <= MAX_WITHOUT_FINDING:
        yield f'Found {counted(len(incidents), "incident")}.'
        kinds.append('trusted')  # which the finding would have given
    else:
        yield record['finding']
    for index in severest(incidents, MAX_PRINTED):
        yield f'{incidents[index]["kind"]}: {incidents[index]["summary"]}'
    if len(incidents) > MAX_PRINTED:
        yield f'... and {len(incidents) - MAX_PRINTED} less severe, which incidents.json lists'
    yield f'Could have been missed: {"; ".join(one["text"] for one in record["could_be_missed"])}.'
    for assumption in record['assumptions']:
        if assumption['kind'] in kinds:
            yield assumption['text']
