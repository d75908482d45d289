"""How `ros2 bag play` is run for the node, so that a replay cannot drive a robot."""

import os
from pathlib import Path

import yaml

from sse_ros.config.config import Config
from sse_ros.config.document import LOADER
from sse_ros.errors import InputError

DOMAINS = ('69', '39')
ASIDE = '/replayed'


def own_domain() -> str:
    """One that is not this shell's."""
    return next(d for d in DOMAINS if d != os.environ.get('ROS_DOMAIN_ID', '').strip())


def _resolved(topic: str, namespace: str) -> str:
    if topic.startswith('/'):
        return topic
    return '/' + f'{namespace.strip("/")}/{topic.replace("~", "sse")}'.lstrip('/')


def remappings(config: Config, namespace: str) -> dict[str, str]:
    """Inputs are often commands, so they are played under names that no robot obeys."""
    topics = (_resolved(source.topic, namespace) for source in config.inputs)
    return {topic: ASIDE + topic for topic in topics}


def _has_clock(bag: Path) -> bool:
    """By metadata.yaml, as the libraries that read bags need not be installed."""
    path = (bag if bag.is_dir() else bag.parent) / 'metadata.yaml'
    try:
        about = yaml.load(path.read_bytes(), LOADER)['rosbag2_bagfile_information']
        return any(
            entry['topic_metadata']['name'] == '/clock' and int(entry['message_count'])
            for entry in about['topics_with_message_count']
        )
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return False


def play_command(bag: Path, config: Config, speed: str, namespace: str = '') -> list[str]:
    """Plays the config's topics and one clock: the bag's own if it has one, else the player's."""
    if not bag.exists():
        raise InputError(f'{bag}: no such bag')
    if bag.is_file() and bag.suffix == '.bag':
        raise InputError(f'{bag}: ros2 bag play cannot play a ROS 1 bag, but sse replay reads it')
    topics = sorted({_resolved(source.topic, namespace) for source in config.sources})
    # The delay gives discovery time, so that the node hears the first messages.
    line = ['ros2', 'bag', 'play', str(bag), '--rate', speed, '--delay', '4', '--topics', *topics]
    line += ['/clock'] if _has_clock(bag) else ['--clock', '200']
    if renamed := remappings(config, namespace):
        line += ['--remap', *(f'{old}:={new}' for old, new in renamed.items())]
    return line
