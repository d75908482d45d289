"""Fixes from end to end: the simulator's, `inject`'s, and a spoofer's, against PROJ."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip('pyproj')

import pyproj
from driving import (
    DEMO,
    KIT,
    at,
    describe,
    drive,
    estimator_for,
    rig,
    simulate,
    verdicts,
    write_bag,
)

from sse_ros.config.loading import load_config
from sse_ros.config.shipped import find_config
from sse_ros.messages.fields import FIX
from sse_ros.messages.stamps import header_stamp, set_stamp
from sse_ros.stream.reader import Reader

EARTH = pyproj.Geod(ellps='WGS84')
PLANE = pyproj.Transformer.from_pipeline(
    '+proj=pipeline +step +proj=cart +ellps=WGS84 '
    '+step +proj=topocentric +ellps=WGS84 +lat_0=47 +lon_0=8 +h_0=400'
)
EXACT = replace(DEMO, noise=dict.fromkeys(DEMO.noise, 0))


def local(fix):
    return np.array(PLANE.transform(fix.longitude, fix.latitude, fix.altitude))


def test_the_demos_fixes_are_where_it_drives():
    events = simulate(load_config(find_config('demo')), EXACT, 10)
    fixes = [message for _, _, message in events if hasattr(message, 'latitude')]
    assert len(fixes) == 180
    for fix in fixes:
        time = (header_stamp(fix) - at(0)) / 1e9
        claim = np.add(DEMO.truth(time)[:2], DEMO.attack('gnss_a', time))
        assert local(fix) == pytest.approx([*claim, 0], abs=1e-4) and fix.altitude == 400


def test_inject_moves_a_fix_along_the_ground(sse, tmp_path):
    highlevel = pytest.importorskip('rosbags.highlevel')
    bag = write_bag(tmp_path / 'bag', simulate(load_config(find_config('demo')), EXACT, 1))
    attack = '--sensors', 'gnss_a', '--bias=-3000,4000', '--out', tmp_path / 'copy'
    assert sse('inject', bag, '--config', 'demo', *attack)[0] == 0
    with highlevel.AnyReader([bag]) as old, highlevel.AnyReader([tmp_path / 'copy']) as new:
        pairs = zip(old.messages(), new.messages(), strict=True)
        moved = [
            [old.deserialize(m[2], FIX) for m in pair] for pair in pairs if pair[0][2] != pair[1][2]
        ]
    assert len(moved) == 10
    for honest, lie in moved:
        assert (local(lie) - local(honest))[:2] == pytest.approx([-3000, 4000], abs=2e-3)
        assert lie.altitude == honest.altitude


def receivers(field):
    values = rig('abc', max_attacked=1, gate=True, datum=[47, 8, 400])
    for name in 'abc':
        values |= {f'sensors.{name}.type': FIX, f'sensors.{name}.fields': field}
    return estimator_for(values)


def fix_at(time, bearing, distance, altitude):
    fix = KIT.new(FIX)
    set_stamp(fix, at(time))
    fix.longitude, fix.latitude, _ = EARTH.fwd(8, 47, bearing, distance)
    fix.status.status, fix.altitude = 0, altitude
    return fix


@pytest.mark.parametrize(('field', 'bearing'), [('north', 0), ('east', 90)])
@pytest.mark.parametrize('altitude', [-6.37e6 / 5, np.nan, 1e30])
def test_no_altitude_hides_a_lie_or_gets_it_through_the_gate(field, bearing, altitude):
    """Seen from the Earth's centre, the first altitude puts 1,250 m where 1,000 m is."""
    events = [
        (
            at(t),
            f'/{n}',
            fix_at(t, bearing, *((1250, altitude) if n == 'c' and t > 2 else (1000, 400))),
        )
        for t in np.arange(0, 4, 0.05)
        for n in 'abc'
    ]
    estimates = list(drive(receivers(field), events))
    assert verdicts(estimates, 2.1, 4) == {('attacked', 'c')}
    passed = [
        fix.altitude for estimate in estimates for name, fix in estimate.cleared if name == 'c'
    ]
    assert set(passed) == {400}


@pytest.mark.parametrize('distance', [6e3, 1e5, 5e6])
def test_level_flight_is_level_at_any_distance(distance):
    config = load_config(find_config('drone'))
    reader = Reader(config, config.sensors[1], describe)
    assert reader.values(fix_at(0, 30, distance, 403)) == ([3], '')
