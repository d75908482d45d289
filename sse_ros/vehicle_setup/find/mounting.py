"""Where the sensors are on the vehicle, by the bag's /tf_static."""

from contextlib import suppress

from sse_ros.bags.bag import Bag
from sse_ros.config.vehicle import MAX_LEVER
from sse_ros.errors import InputError
from sse_ros.messages.transforms import FrameTree, Transform, frame_name
from sse_ros.vehicle_setup.find.bag_fields import Topic

TRANSFORMS = ('tf2_msgs/msg/TFMessage', 'tf/msg/tfMessage')
BASE_FRAMES = ('base_link', 'base_footprint')  # by REP-105 and REP-120


def mount(bag: Bag, topics: list[Topic]) -> None:
    """Set each `lever` and `up`. The vehicle is an Odometry's child frame, or base_link."""
    tree = _static_tree(bag)
    bases = [frame_name(topic.child_frame) for topic in topics if topic.child_frame]
    bases += [f for base in BASE_FRAMES for f in sorted(tree.frames) if f.split('/')[-1] == base]
    for topic in topics:
        frame = frame_name(topic.frame)
        if frame in bases:  # which drivers name for want of a better
            continue
        root = tree.upwards(frame)[-1]
        own, *poses = (tree.pose(one, root, 0) for one in (frame, *bases))
        base = next((pose for pose in poses if isinstance(pose, Transform)), None)
        if base and isinstance(own, Transform):
            x, y, _ = base.rotation.inv().apply(own.translation - base.translation)
            topic.lever = complex(x, y) if abs(x) <= MAX_LEVER and abs(y) <= MAX_LEVER else None
            topic.up = (own.rotation.inv() * base.rotation).apply([0, 0, 1])


def _static_tree(bag: Bag) -> FrameTree:
    """It is sent once, at the start, so it counts whichever part of the bag is used."""
    tree = FrameTree()
    with_transforms = [name for name, kind in bag.topics.items() if kind in TRANSFORMS]
    static = [name for name in with_transforms if name.split('/')[-1] == 'tf_static']
    for record in bag.records(static) if static else ():
        with suppress(InputError):
            for link in bag.definitions.decode(record.type, record.data).transforms:
                tree.add(link, static=True)
    return tree
