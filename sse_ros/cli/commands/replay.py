"""`sse replay`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from sse_ros.cli.commands.shared import declare_job, job, say, warn
from sse_ros.forensics.findings import on_trust
from sse_ros.forensics.replay import Replay
from sse_ros.forensics.report.page import gravest

MAX_PRINTED = 50  # incidents


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'a folder to write')
    add = parser.add_argument
    add('--mcap', action='store_true', help="also write the node's topics as estimates.mcap")
    add('--fail-on-finding', action='store_true', help='exit 3 if there is an incident')


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        run = Replay(bag, config, selection)
        out.mkdir()
        run.judge(out, mcap=options.mcap)
        record = run.conclude(out)
    warn(record['warnings'])
    incidents: list[dict[str, Any]] = record['incidents']
    say(
        f'{incidents[i]["kind"]}: {incidents[i]["summary"]}'
        for i in gravest(incidents, MAX_PRINTED)
    )
    if len(incidents) > MAX_PRINTED:
        print(f'... and {len(incidents) - MAX_PRINTED} less grave')
    if len(incidents) not in (1, 2):
        print(record['finding'])
    elif record['trusted']:
        print(on_trust(record['trusted']))
    print(f'Report: {options.out / "report.html"}')
    return 3 if incidents and options.fail_on_finding else 0
