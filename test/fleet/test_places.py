"""From incidents to the places that several bags share."""

import re

import numpy as np
import pytest

pytest.importorskip('rosbags')

from sse_ros.fleet.places import survey
from sse_ros.fleet.rows import MAX_EVENTS, Event, summarise
from sse_ros.fleet.summary import write_page

CONFIG = {
    'sensors.rover.type': 'sensor_msgs/msg/NavSatFix',
    'sensors.px4.fields': ['lat', 'lon'],
    'sensors.platform.fields': ['transform.translation.x'],
}
NOON = '2024-02-29T12:00:00.000Z'


def row(bag, *incidents):
    record = {'finding': '', 'warnings': [], 'start_utc': None, 'seconds': 60, 'config': CONFIG}
    return summarise(bag, record | {'incidents': list(incidents)}, reused=False)


def incident(kind='attacked', sensors=('rover',), gravity=5, at=NOON, place=(None, None)):
    where = dict(zip(('latitude', 'longitude'), place, strict=True))
    when = {'start_utc': at, 'end_utc': at}
    return {'kind': kind, 'sensors': sensors, 'gravity': gravity, **when, **where}


def test_the_most_severe_first():
    rows = [
        row('a'),
        row('b', incident('silent', gravity=0.9)),
        row('c', incident(gravity=2), incident(gravity=3)),
        row('d', incident(gravity=1.5), incident(gravity=4)),
    ]
    assert [r.bag for r in sorted(rows, key=lambda r: r.rank)] == ['d', 'c', 'b', 'a']


def test_only_gnss_incidents_are_events():
    sensors = ['rover'], ['px4', 'platform'], ['platform'], []
    assert [row('a', incident(sensors=names)).event_count for names in sensors] == [1, 1, 0, 1]
    flickering = row('a', *[incident('silent', gravity=0.1)] * 500, incident())
    assert len(flickering.events) == MAX_EVENTS and flickering.events[0].kind == 'attacked'


@pytest.mark.parametrize('spoofer', [(47.0, 8.0), (-16.8, 180.0), (0.0, 0.0)])
def test_a_spoofer_stands_out(spoofer):
    rng = np.random.default_rng(0)

    def met(degrees):
        latitude, longitude = spoofer + rng.uniform(-degrees, degrees, 2)
        return Event('attacked', 0, 1, latitude, (longitude + 180) % 360 - 180)

    sightings = [(f'lone_{index}', met(5)) for index in range(50)]
    sightings += [('parked', met(5))] * 30 + [(name, met(0.003)) for name in 'abcd']
    (place,), elsewhere, unplaced = survey([*sightings, ('e', Event('silent', 0, 1, None, None))])
    assert (place.bags, len(elsewhere), len(unplaced)) == (list('abcd'), 80, 1)
    off = place.latitude - spoofer[0], (place.longitude - spoofer[1] + 180) % 360 - 180
    assert np.abs(off).max() < 0.003


def test_the_page_with_and_without_positions(tmp_path):
    def page(*rows):
        write_page(tmp_path / 'index.html', tmp_path, rows)
        text = (tmp_path / 'index.html').read_text(encoding='utf-8')
        return re.findall(r'<figcaption>(\w+)', text), text

    plots, text = page(row('a', incident()), row('b', incident(at=None)))
    assert plots == ['When'] and 'no known position: 2' in text and 'no known date: 1' in text
    assert '>02-29 12:00<' in text and 'No two bags' not in text
    plots, text = page(*(row(name, incident(place=(47, 8))) for name in 'ab'))
    assert plots == ['Where', 'When'] and '47.0000, 8.0000' in text and '1: 2 bags' in text
    assert '>47°<' in text and '>8°<' in text
    plots, text = page(*(row(name, incident(place=(47, 8), at=None)) for name in 'ab'))
    assert plots == ['Where'] and '1970' not in text
