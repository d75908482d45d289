"""`sse inject`."""

import os
import shlex
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from contextlib import suppress
from pathlib import Path

from sse_ros.cli.commands.shared import declare_job, job, number, say, warn
from sse_ros.drill.attacks import FLICKER, TURNS, Attack
from sse_ros.drill.inject import inject
from sse_ros.errors import InputError

KINDS = {  # what each does with its X
    'jump': 'add X',
    'drift': 'add X more each second',
    'growing_drift': 'add X t², with t in seconds',
    'swell': 'grow to X and fade again',
    'smooth_jump': 'add X, eased in and out',
    'jam_then_jump': 'send nothing for a third of the time, and then add X',
    'flicker': f'add X for {FLICKER:g} s, and nothing for {FLICKER:g} s, in turns',
    'fixed_place': 'stand still, X away from the last true value',
    'circles': 'circle that place in ten minutes, with a twentieth of X as the radius',
    'rotation': 'turn the track by X rad about its start',
    'bend': 'bend the track, as a gyro bias of X rad/s would',
    'scale': 'multiply by X',
    'replay': 'repeat the values of X seconds earlier',
    'freeze': 'repeat the last true value',
    'dropout': 'remove the messages',
}
OTHER_NAMES = {'jump': ['--bias'], 'replay': ['--repeat'], 'dropout': ['--jamming']}
UNITS = """\
X is one value for all fields, or one for each, in the config's units.
Write --jump=-1,2 for a leading minus.
On a vehicle, it is in those of the sensor's role, whatever its fields, scale and mounting:

  position         metres east and north, or a pose's x and y; the altitude stays
                   --scale stretches the distance from the datum
  speed, yaw_rate  m/s or rad/s; with two wheels as its fields, each gets half
  heading          radians, anticlockwise; roll and pitch stay
  odometry         x, y and yaw in its own frame
                   only its increments are used, so a lasting attack is a --drift

To remove messages, name all the sensors that share them."""


def _amounts(text: str) -> list[float]:
    return [number(-1e300, 1e300)(part) for part in text.split(',')]


def declare(parser: ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = UNITS, RawDescriptionHelpFormatter
    declare_job(parser, 'the bag to write', 'the attack')
    parser.add_argument('--sensors', required=True, metavar='A,B', help='names from the config')
    parser.add_argument(
        '--jammed-ends',
        type=number(0),
        default=0.0,
        metavar='S',
        help='also remove the messages of the first and the last S seconds',
    )
    attacks = parser.add_argument_group('attacks').add_mutually_exclusive_group(required=True)
    for kind, text in KINDS.items():
        names = ['--' + kind.replace('_', '-'), *OTHER_NAMES.get(kind, [])]
        if kind in ('freeze', 'dropout'):
            attacks.add_argument(*names, action='store_const', const=0.0, help=text)
        elif kind in (*TURNS, 'replay'):
            one_number = number(1e-3 if kind == 'replay' else -1e9)
            attacks.add_argument(*names, type=one_number, metavar='X', help=text)
        else:
            attacks.add_argument(*names, type=_amounts, metavar='X[,Y]', help=text)


def run(options: Namespace) -> int:
    attack = _attack(options)
    names = [name.strip() for name in options.sensors.split(',') if name.strip()]
    if not names:
        raise InputError('--sensors: found nothing, expected names from the config')
    with job(options) as (bag, config, selection, out):
        changed = inject(bag, config, names, attack, selection, out)
    warn(bag.warnings)
    print(f'Wrote {options.out}, a copy of the bag with this attack in it:')
    kind = attack.kind.replace('_', ' ')
    say(f'  {name}: {kind} on {count} messages' for name, count in changed.items())
    if bag.ros1 and options.out.suffix != '.bag':
        _link_as_bag(options.out)
    print(f'Next, see whether it is detected: {_replay_command(options)}')
    return 0


def _attack(options: Namespace) -> Attack:
    kind = next(kind for kind in KINDS if getattr(options, kind) is not None)
    given = getattr(options, kind)
    amounts = given if isinstance(given, list) else [given]
    return Attack(kind, amounts, jammed_ends=options.jammed_ends)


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
