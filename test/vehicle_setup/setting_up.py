"""What the tests of `sse init` share."""

from driving import write_bag
from roving import changed, judge, navsat, together

from sse_ros.bags.bag import Bag
from sse_ros.config.loading import load_config
from sse_ros.playback.playback import Selection
from sse_ros.vehicle_setup.find.bag_fields import survey
from sse_ros.vehicle_setup.find.best_sensors import choose
from sse_ros.vehicle_setup.find.mounting import mount

FITTED, LAST = 150, 210


def fit(sse, folder, *streams, options=('--end', FITTED)):
    bag, out = write_bag(folder / 'bag', together(*streams)), folder / 'robot.yaml'
    status, printed, errors = sse('init', bag, *options, '--out', out)
    assert status == 0, errors
    return load_config(out), printed, errors


def chosen(folder, *streams, use=()):
    """The choice of sensors, with no fit."""
    with Bag(write_bag(folder / 'bag', together(*streams))) as bag:
        found = survey(bag, Selection())
        mount(bag, found.topics)
        return choose(found, use)


def scaled(series, factor):
    return series[0], factor(series[1])


def by_role(config, role):
    pairs = zip(config.sensors, config.vehicle.parts, strict=True)
    return [(sensor, part) for sensor, part in pairs if part.role == role]


def assert_works(course, config, track, *motion):
    """On the part that was not fitted: no alarm, and then a jump is flagged and ridden out."""
    values, end = config.parameters | {'datum': [47.0, 8.0, 400.0]}, course.duration
    spoofed = changed(track, end - 40, end - 10, lambda t, z: z + 30j)
    topics = {sensor.topic for sensor in config.sensors}
    run = judge(course, values, navsat(spoofed), *(s for s in motion if s[0][1] in topics))
    assert run.said('status', 3, end - 40) | run.said('status', end - 6) == {'ok'}
    assert run.said('attacked', end - 38, end - 10) == {'gnss'}
    assert run.errors[run.within(40, end)].max() < 4 + 1.5 * course.pace
