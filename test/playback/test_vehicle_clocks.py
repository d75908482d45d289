"""A vehicle's replay over a step of the clock, and over a pause that looks like one."""

import json
from copy import deepcopy

import pytest

pytest.importorskip('rosbags')

from driving import at, write_bag
from roving import GYRO, WHEELS, Drive, changed, gnss, gyro, navsat, together, vehicle, wheel

from sse_ros.config.document import as_yaml
from sse_ros.messages.stamps import SECOND, header_stamp, set_stamp

COURSE = Drive(0, 100, 2.0)
TRACK, MOTION = COURSE.track(), (wheel(COURSE.speeds()), gyro(COURSE.rates()))


def replayed(sse, folder, events):
    state = folder / 'state' / 'robot.json'
    config = vehicle(COURSE, gnss(), WHEELS, GYRO) | {'state_file': str(state)}
    (folder / 'robot.yaml').write_text(as_yaml(config))
    bag = write_bag(folder / 'bag', events)
    assert sse('replay', bag, '--config', folder / 'robot.yaml', '--out', folder / 'out')[0] == 0
    assert not state.parent.exists()
    return json.loads((folder / 'out' / 'incidents.json').read_text())


@pytest.mark.parametrize('step', [-25, 30, 3600])
def test_the_flag_outlasts_a_step_and_ends_with_the_attack(sse, tmp_path, step):
    events = []
    track = changed(TRACK, 20, 40, lambda t, z: z + 30)
    for received, topic, message in together(navsat(track), *MOTION):
        if at(30) <= received < at(50):
            stepped = deepcopy(message)
            set_stamp(stepped, header_stamp(message) + step * SECOND)
            events.append((received + step * SECOND, topic, stepped))
        elif received < at(30):
            events.append((received, topic, message))
    record = replayed(sse, tmp_path, events)
    attacks = [one for one in record['incidents'] if one['kind'] == 'attacked']
    assert attacks[0]['start_in_bag'] == pytest.approx(20, abs=1)
    assert attacks[-1]['end_in_bag'] == pytest.approx(40 + max(step, 0), abs=1)
    assert any('state is kept' in warning for warning in record['warnings'])
    reviews = [attack['hindsight'] for attack in attacks]
    assert {(one['result'], one['reversible']) for one in reviews} == {('confirmed', False)}
    assert reviews[-1]['end_in_bag'] == pytest.approx(40 + max(step, 0), abs=1)
    assert attacks[-1]['offsets']['gnss']['distance'] == pytest.approx(30, abs=3)


def test_a_pause_in_which_the_vehicle_drove_on_is_no_step(sse, tmp_path):
    events = together(navsat(TRACK), *MOTION)
    record = replayed(sse, tmp_path, [one for one in events if not at(20) < one[0] < at(85)])
    assert {one['kind'] for one in record['incidents']} == {'silent'}
    assert not any('state is kept' in warning for warning in record['warnings'])
