"""The part of `sse play` that needs ROS: the node in a process of its own, and the player."""

import os
import subprocess
from argparse import Namespace
from time import monotonic

from sse_ros.cli.commands.shared import open_bag
from sse_ros.cli.process import as_parameter, child
from sse_ros.config.config import Config
from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.errors import InputError
from sse_ros.playback.playback import Playback, Selection
from sse_ros.ros.process.loopback import LOOPBACK
from sse_ros.ros.process.running import running
from sse_ros.ros.replay.player import BagPlayer, played_latency, played_names

DISCOVERY = 45  # seconds at most


def main(options: Namespace) -> int:
    config = load_config(find_config(options.config))
    os.environ.update(LOOPBACK, ROS_DOMAIN_ID=str(int(options.domain)))
    with open_bag(options) as bag:
        playback = Playback(bag, config, Selection(dict(options.remap)))
        print(f'To watch from another shell: export ROS_DOMAIN_ID={options.domain:.0f}', flush=True)
        with child('node', *_node_arguments(config)) as node:
            _play(playback, config, options.speed, node)
    print('The bag has ended.')
    return 0


def _node_arguments(config: Config) -> list[str]:
    """The bag's /tf is not played, and a robot's state file must be left alone."""
    path = as_parameter(config.files[0])
    settings = [f'config_file:={path}', f'latency:={played_latency(config)}']
    settings += ['use_sim_time:=true', 'publish_tf:=false', 'state_file:=none']
    words = []
    for setting in settings:
        words += ['-p', setting]
    for topic, name in played_names(config).items():
        words += ['-r', f'{topic}:={name}']
    return words


def _play(playback: Playback, config: Config, speed: float, node: subprocess.Popen[bytes]) -> None:
    with running(lambda: BagPlayer(config, speed)) as (player, spin):
        deadline = monotonic() + DISCOVERY

        def wait() -> None:
            if node.poll() is not None or (monotonic() > deadline and not player.is_heard):
                raise InputError('the node stopped, or was not heard on loopback')
            spin()

        while not player.is_heard:
            wait()
        for now, topic, data in playback.messages():
            player.run_clock(now, wait)
            player.send(topic, data, playback.bag.definitions.decoder)
