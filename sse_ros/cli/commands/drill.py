"""`sse drill`."""

import json
from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.drill import table
from sse_ros.drill.conclusion import conclusion, headline
from sse_ros.drill.drill import drill
from sse_ros.drill.page import page
from sse_ros.drill.plan import plan
from sse_ros.drill.record import record
from sse_ros.drill.runs import Runs
from sse_ros.pool import cores


def declare(parser: ArgumentParser) -> None:
    declare_job(parser, 'a folder to write')
    parser.add_argument('--jobs', type=number(1, 1024), metavar='N', help='processes (one a core)')


def run(options: Namespace) -> int:
    with job(options) as (bag, config, selection, out):
        runs = Runs(bag, config, selection)
        trials = plan(config, runs.leg.start, runs.leg.end)
        done = drill(runs, trials, int(options.jobs or cores()))
        results = record(done)
        out.mkdir()
        (out / 'drill.json').write_text(json.dumps(results, indent=2, allow_nan=False) + '\n')
        text = page(bag.path.absolute().name, done, results)
        (out / 'drill.html').write_text(text, encoding='utf-8', errors='replace')
    warn(results['warnings'])
    say([headline(results), *(sentence.text for sentence in conclusion(results)), ''])
    say(line for section in table.sections(results) for line in table.table(section))
    say(f'{head}: {meaning}' for head, meaning in table.key(results))
    print(f'\nNext: open {options.out / "drill.html"} to see the attacks plotted.')
    return 0
