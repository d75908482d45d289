"""Why a topic is not heard, as far as the ROS graph tells."""

from difflib import get_close_matches

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from sse_ros.config.config import Source
from sse_ros.outputs.health import Unheard

MIN_LIKENESS = 0.75  # of another topic's name, for it to be offered as the one that was meant


def why_unheard(node: Node, source: Source) -> Unheard:
    """With no reason where its publishers look right."""
    topic = node.resolve_topic_name(source.topic)
    publishers = node.get_publishers_info_by_topic(topic)
    if not publishers:
        return Unheard(f'no publisher on {topic}{_similar_topic_hint(node, topic)}')
    types = sorted({publisher.topic_type for publisher in publishers})
    if source.type not in types:
        reason = f'{topic} carries {" and ".join(types)}, not {source.type}'
        return Unheard(reason, is_mismatch=True)
    offered = {publisher.qos_profile.reliability for publisher in publishers}
    if source.qos == 'reliable' and offered == {ReliabilityPolicy.BEST_EFFORT}:
        reason = f'QoS mismatch: {topic} is published best effort; set qos: best_effort'
        return Unheard(reason, is_mismatch=True)
    return Unheard()


def _similar_topic_hint(node: Node, topic: str) -> str:
    published = [
        name for name, _ in node.get_topic_names_and_types() if node.count_publishers(name)
    ]
    similar = get_close_matches(topic, published, n=1, cutoff=MIN_LIKENESS)
    return f' (there is {similar[0]})' if similar else ''
