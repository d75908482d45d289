"""What a replay tells an analyst: its sentences, its map and its plots."""

import csv
import json
import re
from datetime import datetime, timezone
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

pytest.importorskip('rosbags')
pytest.importorskip('pyproj')

import pyproj
from driving import KIT, at, rig, steady
from replaying import lie, mute, only

from sse_ros import __version__
from sse_ros.config.loading import parse_config
from sse_ros.forensics.report.page import utc_in_words
from sse_ros.messages.stamps import set_stamp
from sse_ros.outputs.units import units_of
from sse_ros.pages.chart import GRID

EARTH = pyproj.Geod(ellps='WGS84')
HOME = 8.0, 47.0  # longitude and latitude
FIX, TWIST = 'sensor_msgs/msg/NavSatFix', 'geometry_msgs/msg/TwistStamped'
DATUM = {'datum': [HOME[1], HOME[0], 0]}


def truth(t):
    """Due east at 5 m/s."""
    return EARTH.fwd(*HOME, 90, 5 * t)[:2]


def drive(seconds, offset, receivers='a'):
    """`offset(time)` is how far the first receiver is moved, on a bearing of 120°."""
    rng = np.random.default_rng(0)
    for t in np.arange(0, seconds, 0.1).tolist():
        for name in receivers:
            fix = KIT.new(FIX)
            noisy = EARTH.fwd(*truth(t), rng.uniform(0, 360), 0.05)[:2]
            fix.longitude, fix.latitude, _ = EARTH.fwd(*noisy, 120, offset(t) * (name == 'a'))
            set_stamp(fix, at(t))
            yield at(t), f'/{name}', fix
        twist = KIT.new(TWIST)
        twist.twist.linear.x = 5 + rng.uniform(-0.02, 0.02)
        set_stamp(twist, at(t))
        yield at(t), '/wheels', twist


def sensors(**each):
    return {f'sensors.{name}.{k}': v for name, own in each.items() for k, v in own.items()}


def linear(receivers):
    config = {'dt': 0.1, 'window': 10, 'max_attacked': 1, 'model.states': ['x', 'y', 'vx', 'vy']}
    config['model.A'] = '1 0 0.1 0; 0 1 0 0.1; 0 0 1 0; 0 0 0 1'
    own = {'type': FIX, 'fields': ['east', 'north'], 'C': '1 0 0 0; 0 1 0 0', 'sample_noise': 0.1}
    wheels = {'topic': '/wheels', 'type': TWIST, 'fields': ['twist.linear.x', 'twist.linear.y']}
    wheels |= {'C': '0 0 1 0; 0 0 0 1', 'sample_noise': 0.05}
    return (
        config | DATUM | sensors(**{n: own | {'topic': f'/{n}'} for n in receivers}, wheels=wheels)
    )


MOTION = {'topic': '/wheels', 'type': TWIST, 'trusted': True}
VEHICLE = {'vehicle.max_speed': 10} | sensors(
    a={'role': 'position', 'topic': '/a', 'type': FIX, 'noise': 0.1, 'wander': 0.2},
    wheels=MOTION | {'role': 'speed', 'noise': 0.02},
    gyro=MOTION | {'role': 'yaw_rate', 'noise': 0.002},
)


def charts(folder, heading):
    """The SVG of each figure under a heading, by its caption."""
    page = (folder / 'report.html').read_text(encoding='utf-8')
    section = page.split(f'<h2>{heading}')[1].split('<h2>')[0]
    figures = map(ElementTree.fromstring, re.findall('<figure.*?</figure>', section))
    return {figure.findtext('figcaption'): figure for figure in figures}


def curve(figure, style):
    steps = ' '.join(p.get('d') for p in figure.iter('path') if p.get('class') == style)
    return np.array(re.findall(r'-?\d+', steps.replace('h0', '')), float).reshape(-1, 2)


def over_its_bound(figure, seconds):
    """When the curve is drawn above the dashed line."""
    points, limit = curve(figure, 'line reading'), curve(figure, 'line limit')[0, 1]
    return points[points[:, 1] < limit, 0] * seconds / GRID


@pytest.mark.parametrize(
    ('config', 'receivers', 'size'), [(linear('abc'), 'abc', 12.3), (VEHICLE, 'a', 80)]
)
def test_a_spoof_is_told_as_a_distance_a_time_and_a_place(
    replay, tmp_path, config, receivers, size
):
    events = list(drive(24, lambda t: size * (15 <= t < 20), receivers))
    record = replay(events, '--remap', '/a:=a', config=config)[2]
    (incident,) = record['incidents']
    assert incident['offsets']['a'] == pytest.approx({'distance': size, 'bearing': 120}, rel=0.02)
    words = r'a disagreed with the rest, by up to [\d.]+ m to the south-east \(bearing 1\d\d°\)\.'
    assert re.search(words, record['finding']) and incident['topics'] == ['/a']
    start = datetime.strptime(incident['start_utc'], '%Y-%m-%dT%H:%M:%S.%fZ')
    assert start.replace(tzinfo=timezone.utc).timestamp() == pytest.approx(at(15) / 1e9, abs=0.2)
    assert EARTH.inv(incident['longitude'], incident['latitude'], *truth(15))[2] < 1.5

    out = tmp_path / 'out'
    features = json.loads((out / 'track.geojson').read_text())['features']
    found = {f['properties']['role']: f['geometry']['coordinates'] for f in features}
    claimed = EARTH.fwd(*truth(15), 120, size)[:2]
    pairs = [(found['estimate'][0], HOME), (found['estimate'][-1], truth(23.9))]
    pairs += [(found['start'], truth(15))]
    assert max(EARTH.inv(*one, *other)[2] for one, other in pairs) < 1.5
    assert min(EARTH.inv(*place, *claimed)[2] for place in found['claim']) < 0.5
    assert EARTH.inv(*found['end'], *truth(incident['end_in_bag']))[2] < 1.5

    (track,) = charts(out, 'Track').values()
    labels = [text.text for text in track.iter('text') if text.get('class') == 'label']
    assert labels[:3] == ['start', '1 ends', '1 begins'] and re.fullmatch(r'\d+ m', labels[3])
    assert len(curve(track, 'line claim')) > 10
    assert all(re.search(', (m|rad)', caption) for caption in charts(out, 'States'))
    for name, figure in charts(out, 'Each sensor').items():
        over = over_its_bound(figure, 24)
        assert (
            (over.min(), over.max()) == pytest.approx((15, 20.4), abs=0.7)
            if name == 'a'
            else not len(over)
        )
    page = (out / 'report.html').read_text(encoding='utf-8')
    assert '2023-11-14 22:13:35' in page and f'latitude {incident["latitude"]:.6f}°' in page
    assert not re.search(r'\blied\b|<script|src=|href=|url\(', page)


def test_a_lone_receiver_is_drawn_as_it_was_judged(replay, tmp_path):
    """Without it nothing sees the position, and a plain fit would blame the wheels."""
    record = replay(list(drive(8, lambda t: 30 * (t >= 5))), config=linear('a'))[2]
    (incident,) = record['incidents']
    assert incident['at_least'] == ['a'] and 15 < incident['offsets']['a']['distance'] < 30.2
    assert 'by at least' in record['finding']
    receiver, wheels = charts(tmp_path / 'out', 'Each sensor').values()
    assert len(over_its_bound(receiver, 8)) > 5 and not len(over_its_bound(wheels, 8))


@pytest.mark.parametrize(
    ('config', 'receivers', 'rate'), [(linear('abc'), 'abc', 0.1), (VEHICLE, 'a', 3)]
)
def test_a_drift_has_an_onset(replay, config, receivers, rate):
    record = replay(list(drive(32, lambda t: rate * max(t - 15, 0), receivers)), config=config)[2]
    (incident,) = record['incidents']
    assert incident['start_in_bag'] > 16.5 and incident['onset_in_bag'] == pytest.approx(15, abs=1)
    onset, start = (f'{incident[key]:.1f} s' for key in ('onset_in_bag', 'start_in_bag'))
    if config is VEHICLE:  # whose sentence is about the fault in hindsight
        assert re.match(f'From {onset} to .* the alarm only from {start}', record['finding'])
    else:
        assert f'began at about {onset}' in record['finding']


def page_text(folder, pattern):
    page = (folder / 'report.html').read_text(encoding='utf-8')
    return unescape(re.sub('<.*?>', ' ', re.search(pattern, page, re.DOTALL)[0]))


def test_the_places_of_a_drift_agree_in_every_file(replay, tmp_path):
    record = replay(list(drive(32, lambda t: 3 * max(t - 15, 0))), config=VEHICLE)[2]
    (incident,) = record['incidents']
    features = json.loads((tmp_path / 'out' / 'track.geojson').read_text())['features']
    points = {f['properties']['role']: f['geometry']['coordinates'] for f in features}
    listed = page_text(tmp_path / 'out', '<ol.*</ol>')
    for role, prefix in {'start': '', 'onset': 'onset_', 'end': 'end_'}.items():
        assert points[role] == [incident[f'{prefix}longitude'], incident[f'{prefix}latitude']]
        assert role == 'end' or f'longitude {points[role][0]:.6f}°' in listed
    assert EARTH.inv(*points['onset'], *truth(incident['onset_in_bag']))[2] < 1.5
    assert EARTH.inv(*points['onset'], *points['start'])[2] > 5


def test_the_headline_has_the_bag_and_utc(replay, tmp_path):
    record = replay(steady(9, lie('b', 3, 6)))[2]
    assert (record['bag'], record['end_utc'][:19]) == ('bag', '2023-11-14T22:13:28')
    header = page_text(tmp_path / 'out', '<header>.*</header>')
    assert re.search(r'For 3\.\d s, b disagreed with the rest by up to 5(\.0\d)? m\. ', header)
    assert f'sse_ros {__version__}' in header and record['package_version'] == __version__
    assert 'Sensor report: bag' in header and '2023-11-14 22:13:20.0 to 22:13:28.9 UTC' in header
    assert re.search(r'incident: 2023-11-14 22:13:23.0 to 22:13:26.\d UTC', header)


@pytest.mark.parametrize(
    ('end', 'words'),
    [
        (None, '2023-12-31 23:59:59.9 UTC'),
        ('2024-01-01T00:00:01.000Z', '2023-12-31 23:59:59.9 to 2024-01-01 00:00:01.0 UTC'),
    ],
)
def test_an_instant_and_a_span_over_midnight(end, words):
    assert utc_in_words('2023-12-31T23:59:59.999Z', end) == words


def test_a_replay_from_inside_an_attack_says_that_it_trusted_the_first_fixes(replay, tmp_path):
    record = replay(list(drive(24, lambda t: 80 * (2 < t < 15))), '--start', 4, config=VEHICLE)[2]
    assert record['incidents'][0]['start_in_bag'] == pytest.approx(15, abs=0.3)  # the true fixes
    assumed = {one['kind']: one for one in record['assumptions']}
    assert assumed['first_fixes']['sensors'] == ['a']
    assert assumed['trusted']['sensors'] == ['gyro', 'wheels']
    section = page_text(tmp_path / 'out', '<h2>Assumptions.*?</ul>')
    assert 'first fixes of a' in section and all(one['text'] in section for one in assumed.values())


def test_what_could_have_been_missed_is_what_check_says(replay, sse, tmp_path):
    (missed,) = replay(steady(2))[2]['could_be_missed']
    sensors = json.loads(sse('check', tmp_path / 'rig.yaml', '--json')[1])['sensors']
    assert missed['size'] == max(sensor['detectable_bias'][0] for sensor in sensors)
    assert f'{missed["size"]:.2g} m in any of 5' in page_text(tmp_path / 'out', '"missed">.*?</p>')


@pytest.mark.parametrize(
    ('keys', 'words'), [({}, 'any steady offset'), ({'vehicle.max_carry': 50}, 'by up to 50 m')]
)
def test_a_vehicle_tells_what_waiting_allows_and_what_could_be_missed(replay, keys, words):
    record = replay(list(drive(3, lambda t: 0)), config=VEHICLE | keys)[2]
    assert words in {one['kind']: one['text'] for one in record['assumptions']}['max_carry']
    jump, drift, protection = record['could_be_missed']
    assert 4 < jump['size'] < 20 and 0.1 < drift['size'] < 5 and 'larger' in protection['text']


FLAG = {'topic': '/flag', 'type': 'std_msgs/msg/Int32', 'field': 'data', 'values': [2]}
FLAGGING = VEHICLE | {f'sensors.a.spoofing_flag.{key}': value for key, value in FLAG.items()}


def test_a_receivers_own_warning_is_no_disagreement(replay):
    events = list(drive(20, lambda t: 80 * (10 <= t < 15)))
    for t in np.arange(0, 20, 0.5):
        flag = KIT.new(FLAG['type'])
        flag.data = 2 if 9.5 <= t < 15.5 else 0
        events.append((at(t), '/flag', flag))
    record = replay(sorted(events, key=lambda event: event[0]), config=FLAGGING)[2]
    (incident,) = record['incidents']
    assert (incident['kind'], incident['warned'], incident['size']) == ('ambiguous', ['a'], None)
    assert re.fullmatch(r'For [56](\.\d)? s, a warned of spoofing\.', record['headline'])
    assert 'disagreed' not in record['finding']


def test_a_flag_that_is_not_in_the_bag_is_a_warning(replay):
    _, errors, record = replay(list(drive(3, lambda t: 0)), config=FLAGGING)
    assert 'spoofing_flag.topic: /flag is not in the bag' in errors
    assert record['headline'] == 'No incident, but see the warnings.'


def test_a_known_start_needs_a_datum(replay):
    status, errors, _ = replay(list(drive(1, lambda t: 0)), '--pose', '0,0,0', config=VEHICLE)
    assert status == 2 and 'unless the config sets datum' in errors


def test_a_linear_model_assumes_nothing_of_its_first_samples(replay):
    kinds = [one['kind'] for one in replay(steady(2), sensors__b__trusted=True)[2]['assumptions']]
    assert kinds == ['trusted', 'max_attacked', 'calibration']


def test_a_silence_is_told_from_message_to_message_and_reduces_protection(replay, tmp_path):
    events = [e for e in drive(14, lambda t: 0) if e[1] != '/a' or not at(5.05) < e[0] < at(11.95)]
    record = replay(events, config=VEHICLE)[2]
    assert 'From 5.0 s to 12.0 s, a gave no data' in record['finding']
    spans = record['protection']
    assert [span['protection'] for span in spans] == ['starting', 'reduced', 'starting']
    first, last = spans[1]['start_in_bag'], spans[1]['end_in_bag']
    assert (first, last) == pytest.approx((8, 12), abs=0.7)  # after the receiver's timeout
    page = (tmp_path / 'out' / 'report.html').read_text()
    assert f'From {first:.1f} s to {last:.1f} s it was reduced' in page


def test_a_jump_that_goes_on_to_drift_is_not_dated_back(replay):
    events = steady(8, only('b', lambda t, x: [(t, t, x + t)] if t > 4 else None))
    assert 'began' not in replay(events)[2]['finding']


def test_a_long_window_does_not_stretch_an_attack(replay):
    assert (
        'it had stopped by about 4.0 s'
        in replay(steady(9, lie('b', 3, 4)), window=60)[2]['finding']
    )


@pytest.mark.parametrize(
    ('grave', 'words'),
    [
        (lie('c', 8, size=1), 'c disagreed'),
        (lambda name, t, x: [(t, t, ord(name) * 9)] if t > 8 else None, 'nothing explained'),
        (mute('cde', 5.5), 'c, d and e gave no data'),
    ],
)
def test_the_headline_passes_over_blips(replay, grave, words):
    def tamper(name, t, x):
        return (
            lie('a', 1, 1.04, 9)(name, t, x)
            or lie('a', 4, 4.04, 9)(name, t, x)
            or grave(name, t, x)
        )

    record = replay(steady(10, tamper))[2]
    assert len(record['incidents']) >= 3 and words in record['finding']


def test_a_state_that_no_sensor_reads_has_no_plain_fit(replay, tmp_path):
    record = replay(list(drive(6, lambda t: 0)), config=VEHICLE)[2]
    assert record['finding'].endswith(
        "throughout. Assumes that sensors 'gyro' and 'wheels' are healthy; nothing checks them."
    )
    states = charts(tmp_path / 'out', 'States')
    assert not len(curve(states['yaw, rad'], 'line plain')) and len(
        curve(states['x, m'], 'line plain')
    )


def test_batches_change_no_estimate(replay, tmp_path):
    """With --mcap each window is searched alone, as in the node. A batch rounds differently."""

    def verdicts_and_numbers():
        rows = list(csv.reader((tmp_path / 'out' / 'estimates.csv').read_text().splitlines()))
        return [row[:5] for row in rows], [float(x or 'nan') for row in rows[1:] for x in row[5:]]

    replay(steady(16, lie('b', 3, 14)))
    verdicts, numbers = verdicts_and_numbers()
    replay(tmp_path / 'bag', '--mcap', '--force')
    assert verdicts_and_numbers() == (verdicts, pytest.approx(numbers, rel=1e-8, nan_ok=True))


@pytest.mark.parametrize(
    ('changes', 'rows', 'states'),
    [
        ({}, ['m'], ['m', 'm/s']),
        ({'sensors.a.scale': 100}, [''], ['', '']),
        ({'sensors.a.scale': 100, 'odometry.x': 'p'}, ['m'], ['m', 'm/s']),
        (
            {'sensors.a.type': 'sensor_msgs/Imu', 'sensors.a.fields': 'orientation.yaw'},
            ['rad'],
            ['rad', 'rad/s'],
        ),
        ({'sensors.a.type': 'std_msgs/Float64', 'sensors.a.fields': 'data'}, [''], ['', '']),
    ],
)
def test_units_are_told_only_where_they_are_known(changes, rows, states):
    assert units_of(parse_config(rig('a', **changes))) == (rows, states)
