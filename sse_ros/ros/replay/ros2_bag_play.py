"""How `ros2 bag play` is run for the node, so that a replay cannot drive a robot."""

import os
from pathlib import Path

import yaml

from sse_ros.config.config import Config
from sse_ros.config.document import LOADER
from sse_ros.errors import InputError

DOMAINS = ('69', '39')  # two, so that one differs from the shell's
INPUT_PREFIX = '/replayed'
DISCOVERY_DELAY = '4'  # seconds, so that the node hears the first messages
CLOCK_RATE = '200'  # Hz


def own_domain() -> str:
    """One that is not this shell's."""
    current = os.environ.get('ROS_DOMAIN_ID', '').strip()
    return next(domain for domain in DOMAINS if domain != current)


def resolved(topic: str, namespace: str = '') -> str:
    if topic.startswith('/'):
        return topic
    return '/' + f'{namespace.strip("/")}/{topic.replace("~", "sse")}'.lstrip('/')


def remappings(config: Config, namespace: str) -> dict[str, str]:
    """Inputs are often commands, so they are played under names that no robot obeys."""
    topics = (resolved(source.topic, namespace) for source in config.inputs)
    return {topic: INPUT_PREFIX + topic for topic in topics}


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
    topics = sorted({resolved(source.topic, namespace) for source in config.sources})
    line = ['ros2', 'bag', 'play', str(bag), '--rate', speed, '--delay', DISCOVERY_DELAY]
    line += ['--topics', *topics]
    line += ['/clock'] if _has_clock(bag) else ['--clock', CLOCK_RATE]
    renamed = remappings(config, namespace)
    if renamed:
        line += ['--remap', *(f'{old}:={new}' for old, new in renamed.items())]
    return line
