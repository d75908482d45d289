"""`sse drill`."""

import json
from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.drill import table
from sse_ros.drill.drill import drill, record
from sse_ros.drill.page import page
from sse_ros.drill.plan import plan
from sse_ros.drill.runs import Runs
from sse_ros.fleet.pool import cores


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'a folder to write')
    parser.add_argument('--jobs', type=number(1, 1024), metavar='N', help='processes (one a core)')


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        runs = Runs(bag, config, selection)
        trials = plan(config, runs.leg.start, runs.leg.end)
        print(f'One clean run, and then {len(trials)} attacks...\n', flush=True)
        done = drill(runs, trials, int(options.jobs or cores()))
        results = record(done)
        out.mkdir()
        (out / 'drill.json').write_text(json.dumps(results, indent=2, allow_nan=False) + '\n')
        text = page(bag.path.absolute().name, done, results)
        (out / 'drill.html').write_text(text, encoding='utf-8', errors='replace')
    warn(results['warnings'])
    say([*table.table(results), '', *table.key(results), '', *table.findings(results)])
    print(f'Page: {options.out / "drill.html"}')
    return 0
