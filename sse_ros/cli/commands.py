"""What each `sse` command reads, writes and prints. The bag tools load only when needed."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.errors import InputError
from sse_ros.messages.schema import Describe
from sse_ros.stream.reader import Reader
from sse_ros.tuning.check import assess, report_in_words

if TYPE_CHECKING:
    from sse_ros.bags.bag import Bag
    from sse_ros.forensics.playback import Selection

MAX_PRINTED = 50  # incidents


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f'sse: warning: {warning}', file=sys.stderr)


def _known_types(kind: str) -> Describe | None:
    """Whichever of rosbags and ROS is installed and has the type's package."""
    package = kind.partition('/')[0]
    with suppress(ImportError):
        from sse_ros.bags.definitions import describe_standard, standard_store

        if any(name.startswith(f'{package}/') for name in standard_store().types):
            return describe_standard
    with suppress(ImportError):
        from sse_ros.ros.interfaces import describe

        import_module(f'{package}.msg')
        return describe
    return None


def check(options: Namespace) -> int:
    config = load_config(find_config(options.config))
    unchecked = []
    for source in config.sources:
        if describe := _known_types(source.type):
            Reader(config, source, describe)
        else:
            unchecked.append(source.type)
    report = assess(config)
    _warn(
        f'{kind} is not installed, so its fields were not checked'
        for kind in dict.fromkeys(unchecked)
    )
    _say([json.dumps(report, indent=2)] if options.json else report_in_words(report))
    return 0


def topics(options: Namespace) -> int:
    from sse_ros.bags.bag import Bag
    from sse_ros.tuning.topics import in_words, survey

    with Bag(options.bag) as bag:
        found = survey(bag)
        _warn(bag.warnings)
        _say([json.dumps(found, indent=2)] if options.json else in_words(bag, found))
    return 0


@contextmanager
def _job(options: Namespace) -> Iterator[tuple['Bag', Config, 'Selection', Path]]:
    """The inputs, and a path that becomes --out only if all goes well."""
    from sse_ros.bags.bag import Bag
    from sse_ros.bags.staging import staged
    from sse_ros.forensics.playback import Selection

    config = load_config(find_config(options.config))
    with Bag(options.bag) as bag:
        inputs = [bag.path, *bag.files, *config.files]
        with staged(options.out, overwrite=options.force, inputs=inputs) as out:
            yield bag, config, Selection(dict(options.remap), options.start, options.end), out


def replay(options: Namespace) -> int:
    from sse_ros.forensics.replay import Replay

    with _job(options) as (bag, config, selection, out):
        run = Replay(bag, config, selection)
        out.mkdir()
        run.judge(out, mcap=options.mcap)
        record = run.conclude(out)
    _warn(record['warnings'])
    incidents: list[dict[str, Any]] = record['incidents']
    _say(f'{incident["kind"]}: {incident["summary"]}' for incident in incidents[:MAX_PRINTED])
    if not 0 < len(incidents) <= MAX_PRINTED:
        print(f'... {len(incidents)} in all' if incidents else record['finding'])
    print(f'Report: {options.out / "report.html"}')
    return 3 if incidents and options.fail_on_finding else 0


def calibrate(options: Namespace) -> int:
    from sse_ros.config.document import as_yaml
    from sse_ros.tuning.calibrate import calibrate, in_words

    with _job(options) as (bag, config, selection, out):
        calibration = calibrate(bag, config, selection, options.margin)
        lines = list(in_words(calibration))
        note = f'# Noise bounds measured by sse calibrate, with a margin of {options.margin:g}.\n'
        out.write_text(note + as_yaml(calibration.config.parameters), encoding='utf-8')
    _say([*lines, f'Wrote {options.out}'])
    _warn(calibration.warnings)
    return 0


def inject(options: Namespace) -> int:
    from sse_ros.tuning.inject import KINDS, Attack, inject

    kind, amount = next((k, given) for k in KINDS if (given := getattr(options, k)) is not None)
    attack = Attack(kind, amount if isinstance(amount, list) else [amount])
    names = [name.strip() for name in options.sensors.split(',') if name.strip()]
    if not names:
        raise InputError('--sensors: found nothing, expected names from the config')
    with _job(options) as (bag, config, selection, out):
        changed = inject(bag, config, names, attack, selection, out)
    _warn(
        [*bag.warnings, *(f'{topic} holds no messages and was not copied' for topic in bag.skipped)]
    )
    _say(f'{name}: {kind} on {count} messages' for name, count in changed.items())
    print(f'Wrote {options.out}')
    return 0
