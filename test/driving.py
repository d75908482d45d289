"""Real messages into the estimator, with no ROS graph: the clock is just a number."""

from heapq import merge
from itertools import count, takewhile
from math import cos, sin, tau

import numpy as np

from sse_ros.config.loading import parse_config
from sse_ros.messages.stamps import SECOND, nanoseconds, set_stamp
from sse_ros.sim.scenarios import Scenario
from sse_ros.stream.estimator import Estimator
from sse_ros.stream.models import make_readers

try:
    from sse_ros.bags.definitions import KIT
    from sse_ros.bags.definitions import describe_standard as describe
except ImportError:
    from sse_ros.ros.interfaces import KIT, describe

EPOCH = 1_700_000_000 * SECOND
POINT = 'geometry_msgs/msg/PointStamped'


def _oval(time):
    """10 m by 6 m in 18 s: x, y, vx, vy."""
    rate = tau / 18
    angle = rate * time
    return [5 * cos(angle), 3 * sin(angle), -5 * rate * sin(angle), 3 * rate * cos(angle)]


def _pull(name, time):
    """Both receivers are drawn off at 3 m/s, by 12 m."""
    if not name.startswith('gnss') or not 5 <= time % 18 < 12:
        return 0.0
    return min(3 * (time % 18 - 5) / 12, 1) * np.array([9.6, 7.2])


DEMO = Scenario(  # for config/demo.yaml
    truth=_oval,
    rates={'gnss_a': 10, 'gnss_b': 8, 'lidar': 20, 'visual': 30, 'uwb': 15},
    noise={'gnss_a': 0.15, 'gnss_b': 0.2, 'lidar': 0.08, 'visual': 0.12, 'uwb': 0.15},
    attack=_pull,
)


def at(seconds):
    return EPOCH + nanoseconds(seconds)


def rig(names='abcde', **changes):
    """The parameters of like sensors that read a position which moves steadily."""
    values = {'dt': 0.05, 'window': 10, 'max_attacked': 2}
    values |= {'model.states': ['p', 'v'], 'model.A': '1 0.05; 0 1'}
    for name in names:
        own = {'topic': f'/{name}', 'type': POINT, 'fields': ['point.x'], 'C': '1 0'}
        values |= {f'sensors.{name}.{key}': value for key, value in own.items()}
        values[f'sensors.{name}.noise_bound'] = 0.2
    return values | {key.replace('__', '.'): value for key, value in changes.items()}


def point(stamp, x, kit=KIT):
    message = kit.new(POINT)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
    message.point.x = float(x)
    return message


def steady(seconds, tamper=None, names='abcde', start=0.0, kit=KIT):
    """(received, topic, message) for `rig`, at 20 to 48 Hz. The truth is p = 2 t.

    `tamper(name, time, value)` may return the (received, stamp, value) to send instead, in seconds.
    """
    rng, events = np.random.default_rng(0), []
    for index, name in enumerate(names):
        for time in np.arange(start + 0.003 * index, start + seconds, 1 / (20 + 7 * index)):
            value = 2 * time + rng.uniform(-0.02, 0.02)
            sent = tamper(name, time, value) if tamper else None
            for received, stamp, x in [(time, time, value)] if sent is None else sent:
                stamp = 0 if stamp is None else at(stamp)
                events.append((at(received), f'/{name}', point(stamp, x, kit)))
    return sorted(events, key=lambda event: event[0])


def readings(config, scenario):
    """(time, source, values) without end. Each topic has a clock of its own, off the grid."""
    rng = np.random.default_rng(0)
    phases = {source.topic: rng.random() for source in config.sources}

    def of(source):
        for step in count():
            time = (step + phases[source.topic]) / scenario.rates[source.name]
            values = scenario.values(source, time)
            if source in config.sensors:
                values = values + scenario.noise[source.name] * rng.uniform(-1, 1, len(values))
            yield time, source, values.tolist()

    return merge(*map(of, config.sources), key=lambda reading: reading[0])


def simulate(config, scenario, seconds):
    """(received, topic, message) of a scenario. Sensors that share a topic share its messages."""
    readers = dict(zip(config.sources, make_readers(config, describe), strict=True))
    messages = {}
    for time, source, values in takewhile(lambda r: r[0] < seconds, readings(config, scenario)):
        message = messages.setdefault((at(time), source.topic), KIT.new(source.type))
        if source.type == 'sensor_msgs/msg/JointState' and not len(message.name):
            paths = [s.fields[0] for s in config.sources if s.topic == source.topic]
            message.name = [path[path.index('[') + 1 : -1] for path in paths]
            message.velocity = KIT.floats([0.0] * len(paths))
        if hasattr(message, 'header'):
            set_stamp(message, at(time))
        if source.type == 'sensor_msgs/msg/NavSatFix':
            message.status.status = 0
            if datum := readers[source].datum:
                message.latitude, message.longitude, message.altitude = datum.geodetic([0, 0, 0])
        readers[source].write(message, values)
    return [(time + 2_000_000, topic, message) for (time, topic), message in messages.items()]


def estimator_for(values):
    return Estimator(parse_config(values), describe)


def drive(estimator, events):
    """Yields each estimate."""
    for received, topic, message in events:
        yield from estimator.advance(received)
        if message is not None:  # or it is only a reading of the clock
            estimator.add(topic, message, received)


def seconds(estimate):
    return (estimate.stamp - EPOCH) / SECOND


def between(estimates, start, end):
    chosen = [estimate for estimate in estimates if start <= seconds(estimate) <= end]
    assert chosen
    return chosen


def verdicts(estimates, start, end, *keys):
    keys = keys or ('status', 'attacked')
    return {tuple(e.verdict[key] for key in keys) for e in between(estimates, start, end)}


def write_bag(path, events):
    from sse_ros.bags.writer import BagWriter

    with BagWriter(path) as writer:
        for received, topic, message in events:
            writer.write(topic, message, received)
    return path
