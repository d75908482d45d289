"""Why a topic is not heard, as far as the ROS graph tells."""

from difflib import get_close_matches

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from sse_ros.config.config import Source


def why_unheard(node: Node, source: Source) -> str:
    """'' where its publishers look right."""
    topic = node.resolve_topic_name(source.topic)
    publishers = node.get_publishers_info_by_topic(topic)
    if not publishers:
        offered = [
            name for name, _ in node.get_topic_names_and_types() if node.count_publishers(name)
        ]
        near = get_close_matches(topic, offered, n=1, cutoff=0.75)
        return f'no publisher on {topic}' + (f' (there is {near[0]})' if near else '')
    if source.type not in (kinds := sorted({publisher.topic_type for publisher in publishers})):
        return f'{topic} carries {" and ".join(kinds)}, not {source.type}'
    if source.qos == 'reliable' and all(
        publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
        for publisher in publishers
    ):
        return f'QoS mismatch: {topic} is published best effort; set qos: best_effort'
    return ''
