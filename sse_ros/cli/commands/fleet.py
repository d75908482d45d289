"""`sse fleet`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

from sse_ros.cli.commands.shared import CONFIG_HELP, declare_remap, declare_types, say, warn
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.errors import InputError
from sse_ros.fleet.rows import BagResult
from sse_ros.fleet.run import Workers, on_pool, run_fleet
from sse_ros.fleet.summary import BAGS, PAGE, tally
from sse_ros.playback.playback import Selection
from sse_ros.pool import cores

MAX_PRINTED = 20  # bags
MAX_JOBS = 1024


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add('folder', type=Path, metavar='DIR', help='a folder with bags in it, at any depth')
    add('--config', required=True, help=CONFIG_HELP)
    add('--out', type=Path, required=True, help='a folder to write, or an earlier one to go on in')
    where = parser.add_mutually_exclusive_group().add_argument
    where('--jobs', type=_jobs, metavar='N', help='processes on this machine; default one per core')
    where('--scheduler', metavar='ADDRESS', help='run on a Dask cluster that shares the folders')
    declare_remap(parser)
    declare_types(parser)
    add('--mcap', action='store_true', help="also write each bag's estimates.mcap")
    add('--force', action='store_true', help='redo every bag, and write into any folder')
    add(
        '--fail-on-finding',
        action='store_true',
        help='exit 3 if there is an incident, or else 2 if a bag failed',
    )


def run(options: Namespace) -> int:
    config, selection = load_config(find_config(options.config)), Selection(dict(options.remap))
    with _workers(options) as workers:
        flags = {'msg': options.msg, 'mcap': options.mcap, 'force': options.force}
        rows = run_fleet(options.folder, options.out, config, selection, workers, **flags)
    say(map(_printable, _lines(rows, options.out / PAGE)))
    if options.fail_on_finding and rows[0].result == 'incidents':
        return 3
    failed = [row for row in rows if row.result == 'failed']
    if len(failed) == len(rows) or (failed and options.fail_on_finding):
        first = f'{failed[0].bag}: {failed[0].finding}'
        raise InputError(f'{len(failed)} of {len(rows)} bags failed, first {_printable(first)}')
    return 0


def _lines(rows: Sequence[BagResult], page: Path) -> Iterator[str]:
    yield tally(rows)
    reused = sum(row.reused for row in rows)
    if reused:
        yield f'Not replayed again: {reused:,} unchanged since the last run.'
    for kept in sorted(page.parent.glob(f'{BAGS}-*')):
        yield f'The results of another version are not used, and are kept in {kept}.'
    notable = [row for row in rows if row.result != 'clean']
    for row in notable[:MAX_PRINTED]:
        yield f'{row.result}: {row.bag}: {row.finding}'
    if len(notable) > MAX_PRINTED:
        yield f'... and {len(notable) - MAX_PRINTED:,} more.'
    yield f"Next: open {page}, which links to each bag's report."


def _workers(options: Namespace) -> AbstractContextManager[Workers]:
    if options.scheduler is None:
        return nullcontext(partial(on_pool, options.jobs or cores()))
    from sse_ros.fleet.cluster import cluster

    return cluster(options.scheduler, lambda warning: warn([warning]))


def _jobs(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= MAX_JOBS):
        raise ArgumentTypeError(f'found {text!r}, expected a whole number from 1 to {MAX_JOBS}')
    return int(text)


def _printable(text: str) -> str:
    """A file's name may hold line ends, a terminal's codes, or bytes of no encoding."""
    return ''.join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
