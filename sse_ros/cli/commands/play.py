"""`sse play`: the live node on any bag, on this machine alone."""

from argparse import ArgumentParser, Namespace

from sse_ros.cli.commands.shared import CONFIG_HELP, declare_bag, declare_remap, number
from sse_ros.cli.entry import MAX_DOMAIN
from sse_ros.cli.process import load
from sse_ros.ros.replay.ros2_bag_play import own_domain


def declare(parser: ArgumentParser) -> None:
    declare_bag(parser)
    add = parser.add_argument
    add('--config', required=True, help=CONFIG_HELP)
    declare_remap(parser)
    add('--speed', type=number(0.01, 1000), default=1.0, metavar='X', help='times real time (1)')
    domain = number(0, MAX_DOMAIN)
    add('--domain', type=domain, default=own_domain(), metavar='N', help='ROS_DOMAIN_ID')


def run(options: Namespace) -> int:
    """ROS is imported only now, so that --help works without it."""
    return load('sse_ros.cli.play').main(options)
