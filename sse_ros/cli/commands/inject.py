"""`sse inject`."""

import os
import shlex
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from contextlib import suppress
from pathlib import Path

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.drill.attacks import KINDS, Attack
from sse_ros.drill.inject import inject
from sse_ros.errors import InputError

UNITS = """\
X is in the config's units. Write --bias=-1,2 for a leading minus.
On a vehicle, it is in those of the sensor's role, whatever its fields, scale and mounting:

  position         metres east and north, or a pose's x and y; the altitude stays
                   --scale stretches the distance from the datum
  speed, yaw_rate  m/s or rad/s; with two wheels as its fields, each gets half
  heading          radians, anticlockwise; roll and pitch stay
  odometry         x, y and yaw in its own frame
                   only its increments are used, so a lasting attack is a --drift

For --dropout, name all the sensors that share the messages."""


def _amounts(text: str) -> list[float]:
    return [number(-1e300, 1e300)(part) for part in text.split(',')]


def declare(parser: ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = UNITS, RawDescriptionHelpFormatter
    declare_job(parser, 'the bag to write', 'the attack')
    parser.add_argument('--sensors', required=True, metavar='A,B', help='names from the config')
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        '--bias',
        type=_amounts,
        metavar='X[,Y]',
        help='a jump: add this, as one value for all fields or one per field',
    )
    add('--drift', type=_amounts, metavar='X[,Y]', help='a drift: add this much more each second')
    add('--scale', type=_amounts, metavar='X[,Y]', help='multiply by this')
    add('--freeze', action='store_true', default=None, help='repeat the last true value')
    add('--replay', type=number(1e-3), metavar='S', help='repeat the values of S seconds earlier')
    add('--dropout', action='store_true', default=None, help='remove the messages')


def run(options: Namespace) -> int:
    attack = _attack(options)
    names = [name.strip() for name in options.sensors.split(',') if name.strip()]
    if not names:
        raise InputError('--sensors: found nothing, expected names from the config')
    with job(options) as (bag, config, selection, out):
        changed = inject(bag, config, names, attack, selection, out)
    warn(bag.warnings)
    print(f'Wrote {options.out}, a copy of the bag with this attack in it:')
    say(f'  {name}: {attack.kind} on {count} messages' for name, count in changed.items())
    if bag.ros1 and options.out.suffix != '.bag':
        _link_as_bag(options.out)
    print(f'Next, see whether it is detected: {_replay_command(options)}')
    return 0


def _attack(options: Namespace) -> Attack:
    kind = next(kind for kind in KINDS if getattr(options, kind) is not None)
    given = getattr(options, kind)
    return Attack(kind, given if isinstance(given, list) else [given])


def _replay_command(options: Namespace) -> str:
    words = ['sse', 'replay', options.out, '--config', options.config]
    for old, new in options.remap:
        words += ['--remap', f'{old}:={new}']
    for path in options.msg:
        words += ['--msg', path]
    return shlex.join(map(str, [*words, '--out', f'{options.out}_report']))


def _link_as_bag(written: Path) -> None:
    """Other tools know a ROS 1 bag by its ending, and the caller knows it by the name it gave."""
    link = written.with_name(f'{written.name}.bag')
    with suppress(OSError):  # the name is taken, or the file system has no links
        link.symlink_to(written.name)
    if os.path.realpath(link) == os.path.realpath(written):
        print(f'It is a ROS 1 bag, so other tools need the name {link}, which links to it.')
    else:
        warn([f'{written} is a ROS 1 bag; other tools need a name that ends in .bag, so rename it'])
