"""`sse replay`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from sse_ros.cli.commands.shared import declare_job, job, say, warn
from sse_ros.forensics.replay import Replay
from sse_ros.forensics.report.page import severest
from sse_ros.outputs.wording import counted

MAX_PRINTED = 50  # incidents
MAX_WITHOUT_FINDING = 2  # so few incidents need no summing up


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'the folder to write the report and the results in')
    add = parser.add_argument
    add('--mcap', action='store_true', help="also write the node's topics as estimates.mcap")
    add('--fail-on-finding', action='store_true', help='exit 3 if there is an incident')


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        run = Replay(bag, config, selection)
        out.mkdir()
        run.judge(out, mcap=options.mcap)
        record = run.conclude(out)
    say(_in_words(record))
    warn(record['warnings'])
    print(f'Report: {options.out / "report.html"}')
    print('Next: open the report in a browser, for the plots and all the assumptions.')
    return 3 if record['incidents'] and options.fail_on_finding else 0


def _in_words(record: dict[str, Any]) -> Iterator[str]:
    incidents, kinds = record['incidents'], ['first_fixes', 'inputs']
    if 0 < len(incidents) <= MAX_WITHOUT_FINDING:
        yield f'Found {counted(len(incidents), "incident")}.'
        kinds.append('trusted')  # which the finding would have given
    else:
        yield record['finding']
    for index in severest(incidents, MAX_PRINTED):
        yield f'{incidents[index]["kind"]}: {incidents[index]["summary"]}'
    if len(incidents) > MAX_PRINTED:
        yield f'... and {len(incidents) - MAX_PRINTED} less severe, which incidents.json lists'
    for assumption in record['assumptions']:
        if assumption['kind'] in kinds:
            yield assumption['text']
