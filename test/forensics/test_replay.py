"""`sse replay`."""

import csv
import hashlib
import json
import re
import signal
import subprocess
import sys
import time

import pytest

pytest.importorskip('rosbags')

from driving import at, drive, estimator_for, rig, steady, write_bag

from sse_ros.bags.bag import Bag
from sse_ros.config.document import as_yaml


def table(folder):
    with (folder / 'estimates.csv').open(encoding='utf-8') as file:
        return list(csv.DictReader(file))


def told(record):
    return [
        (i['kind'], ','.join(i['sensors']), round(i['start_in_bag']), round(i['end_in_bag'] - 0.3))
        for i in record['incidents']
    ]


def test_the_car(sse, data, tmp_path):
    car = data / 'car'
    options = '--config', car / 'car.yaml', '--fail-on-finding', '--out'
    assert sse('replay', car / 'car_clean', *options, tmp_path / 'clean')[0] == 0
    assert json.loads((tmp_path / 'clean' / 'incidents.json').read_text())['incidents'] == []
    status, output, errors = sse('replay', car / 'car_attacked', *options, tmp_path / 'out')
    assert (status, errors) == (3, '') and 'front_left and front_right disagreed' in output
    record = json.loads((tmp_path / 'out' / 'incidents.json').read_text())
    wheels, gnss = record['incidents']
    assert (wheels['sensors'], gnss['sensors']) == (['front_left', 'front_right'], ['gnss'])
    assert (
        wheels['start'] == pytest.approx(1533226508.05, abs=0.1)
        and 30 < wheels['end_in_bag'] < 31.1
    )
    assert 44 < gnss['start_in_bag'] < 46.5 and 54 < gnss['end_in_bag'] < 55.1
    assert wheels['size'] == pytest.approx(3, abs=0.3)
    assert gnss['sizes']['gnss']['twist.linear.x'] == pytest.approx(-4.8, abs=0.4)
    digest = hashlib.sha256((car / 'car_attacked' / 'car_attacked.mcap').read_bytes()).hexdigest()
    assert {'path': 'car_attacked.mcap', 'sha256': digest} in record['inputs']
    assert (record['version'], record['config']['window']) == (1, 20)
    page = (tmp_path / 'out' / 'report.html').read_text()
    assert f'"finding">{record["finding"]}<' in page and 'http' not in page.replace(
        'http-equiv', ''
    )


def test_every_kind_of_incident(replay, tmp_path):
    def tamper(name, t, x):
        if (name == 'e' and 12 <= t < 22) or (name == 'd' and t < 0.8):  # d is slow to start
            return []
        lie = 2 * (name == 'a' and 2 <= t < 8 and t % 1 < 0.1)  # flickers
        lie += 4 * (name == 'b' and 5 <= t < 10) + 3 * (name in 'ab' and 15 <= t < 19)
        return [(t, t, x + lie + ord(name) * (name in 'abc' and 25 <= t < 27))]

    events = steady(30, tamper)
    status, _, record = replay(events, '--mcap', odometry__x='p')
    assert status == 0
    # The edges of a sudden lie contradict themselves, which names its tellers for a moment.
    assert [incident for incident in told(record) if incident[3] > incident[2]] == [
        ('attacked', 'a', 2, 7),
        ('attacked', 'b', 5, 10),
        ('silent', 'e', 12, 22),
        ('ambiguous', 'a,b,c,d', 15, 19),
        ('inconsistent', '', 25, 27),
    ]
    assert [i['size'] for i in record['incidents'][:2]] == pytest.approx([2, 4], abs=0.1)

    rows = table(tmp_path / 'out')
    assert list(rows[0]) == [
        'time',
        'status',
        'attacked',
        'suspects',
        'silent',
        'p',
        'p_bound',
        'v',
        'v_bound',
    ]
    assert {row['p'] + row['v_bound'] for row in rows if row['status'] == 'inconsistent'} == {''}
    direct = list(drive(estimator_for(rig()), events))
    assert [row['status'] for row in rows] == [e.verdict['status'] for e in direct] + ['ok'] * 2
    with Bag(tmp_path / 'out' / 'estimates.mcap') as bag:
        assert set(bag.topics) == {'/diagnostics'} | {
            f'/sse/{name}' for name in ('state', 'error_bound', 'verdict', 'odometry', 'markers')
        }
        verdicts = [bag.decode(r).status[0].values[0].value for r in bag.records(['/sse/verdict'])]
        positions = [bag.decode(r).position[0] for r in bag.records(['/sse/state'])]
    assert verdicts == [row['status'] for row in rows]
    assert positions[5:] == [float(row['p']) for row in rows if row['p']][5 - len(positions) :]


def test_remapping_and_cutting(replay, tmp_path):
    events = steady(9, lambda name, t, x: [(t, t, x + 5)] if name == 'a' and t < 3 else None)
    options = '--remap', '/old:=/a', '--start', 4, '--end', 7, '--fail-on-finding'
    assert replay(events, *options, sensors__a__topic='/old')[:2] == (0, '')
    times = [float(row['time']) - at(0) / 1e9 for row in table(tmp_path / 'out')]
    assert (times[0], times[-1]) == pytest.approx((4, 7))


def test_a_warm_up_excuses_no_silence_at_the_start(replay):
    events = steady(6, lambda name, t, x: [] if name == 'a' and 2 < t < 4.5 else None)
    assert told(replay(events, '--start', 4, '--warm-up')[2]) == [('silent', 'a', 4, 4)]


def test_a_state_that_was_often_unguaranteed_is_reported(replay):
    errors = replay(steady(6, lambda name, t, x: [] if name in 'abc' and t > 3 else None))[1]
    assert re.search(r'not guaranteed.*: p \(4\d% of the time\)', errors)


def test_an_absent_topic_is_reported_with_the_nearest_name(replay):
    _, errors, record = replay(steady(5), sensors__a__topic='/aa')
    assert '/aa is not in the bag; did you mean /a?' in errors
    assert told(record) == [('silent', 'a', 0, 5)]


@pytest.mark.parametrize(
    ('tamper', 'arguments', 'changes', 'words'),
    [
        (None, [], {f'sensors.{n}.topic': f'/{n}x' for n in 'abcde'}, 'is not in the bag'),
        (None, [], {'sensors.a.type': 'sensor_msgs/Imu'}, 'carries geometry_msgs/msg/PointStamped'),
        (None, [], {'sensors.a.fields': 'pont.x'}, 'sensors.a.fields'),
        (None, ['--start', 50], {}, 'leave nothing'),
        (None, ['--start', 2, '--end', 1], {}, 'expected a time after --start'),
        (None, ['--end', 0.05], {}, 'no window'),
        (None, ['--remap', '/z:=/a'], {}, 'the config has no topic /z'),
        (None, ['--start', 50, '--warm-up'], {}, 'leave nothing'),
        (None, ['--warm-up'], {}, 'so give that too'),
        (None, ['--pose', '1,2,0'], {}, 'only a vehicle has one'),
        (None, ['--pose', '1,2'], {}, 'expected X,Y,YAW'),
        (None, ['--pose', '1,2,0,1,0'], {}, 'standard deviations above 0'),
        (None, ['--pose', '1,nan,0'], {}, "found 'nan'"),
        (None, ['--start', 'soon'], {}, "found 'soon'"),
        (lambda name, t, x: [(t, None, x)], [], {}, 'stamps are zero'),
    ],
)
def test_what_cannot_be_judged_is_never_clean(replay, tmp_path, tamper, arguments, changes, words):
    status, errors, _ = replay(steady(3, tamper), *arguments, **changes)
    assert status == 2 and words in errors and errors.count('\n') == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ['bag', 'rig.yaml']


def test_a_cut_off_bag_gives_a_warning_and_no_clean_bill(replay, tmp_path):
    whole = write_bag(tmp_path / 'whole.mcap', steady(200)).read_bytes()
    (tmp_path / 'cut.mcap').write_bytes(whole[: len(whole) * 2 // 3])
    status, errors, record = replay(tmp_path / 'cut.mcap')
    assert status == 0 and 'cut off' in errors and 'see the warnings' in record['finding']
    assert 1000 < record['estimates'] < 3000


def test_output_is_not_overwritten_unasked(replay, tmp_path):
    (tmp_path / 'out').mkdir()
    (tmp_path / 'out' / 'report.html').write_text('mine')
    status, errors, _ = replay(steady(2))
    assert status == 2 and '--force' in errors
    assert (tmp_path / 'out' / 'report.html').read_text() == 'mine'
    assert replay(tmp_path / 'bag', '--force')[0] == 0


def test_an_interrupted_run_leaves_nothing(tmp_path):
    write_bag(tmp_path / 'bag', steady(40))
    (tmp_path / 'rig.yaml').write_text(as_yaml(rig()))
    line = [sys.executable, '-m', 'sse_ros.cli', 'replay', tmp_path / 'bag']
    line += ['--config', tmp_path / 'rig.yaml', '--out', tmp_path / 'out']
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob('.*/*/out/estimates.csv')):
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[1] == 'sse: interrupted\n'
    assert sorted(path.name for path in tmp_path.iterdir()) == ['bag', 'rig.yaml']


def test_other_topics_are_never_decoded(replay, tmp_path):
    from sse_ros.bags.writer import BagWriter

    with BagWriter(tmp_path / 'bag') as writer:
        for received, topic, message in steady(3):
            writer.write(topic, message, received)
            writer.write_raw('/camera', 'sensor_msgs/msg/Image', received, b'not an image')
    assert replay(tmp_path / 'bag')[:2] == (0, '')


def test_names_stay_text_and_absurd_readings_are_drawn(replay, tmp_path):
    name = '=<script>$x_{$'
    own = {
        f'sensors.{name}.{key.split(".")[2]}': v for key, v in rig('e').items() if 'sensors' in key
    }
    events = steady(4, lambda name, t, x: [(t, t, 1e308)] if name == 'e' and t > 2 else None)
    assert replay(events, names='abcd', model__states=['@p', '</p>'], **own)[0] == 0
    row = table(tmp_path / 'out')[-1]
    assert row['attacked'] == f"'{name}" and "'@p" in row
    assert '<script>' not in (tmp_path / 'out' / 'report.html').read_text()


def test_a_long_silence_is_one_incident_and_no_long_walk(replay):
    _, _, record = replay(steady(3) + steady(3, start=1e6))
    assert record['estimates'] < 1500 and told(record)[0][:3] == ('silent', 'a,b,c,d,e', 3)
