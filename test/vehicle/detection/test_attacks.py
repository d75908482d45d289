"""One receiver, wheels and a gyro under attack, against a simulated truth.

`judge` checks in each that the bound is finite and never passed.
"""

import numpy as np
import pytest
from roving import GYRO, WHEELS, Drive, changed, gnss, gyro, judge, navsat, place_of, vehicle, wheel

from sse_ros.messages.stamps import SECOND, header_stamp

START, END, LAST = 70, 110, 135
SEEDS = range(2)


def lies(way, track):
    times, places = track

    def before(seconds):
        return np.interp(seconds, times, places)

    return {
        'jump': lambda t, z: z + 30 * way,
        'far jump': lambda t, z: z + 2e5 * way,
        'drift': lambda t, z: z + 2 * way * t,
        'frozen': lambda t, z: 0 * z + z[0],
        'replayed': lambda t, z: before(START + t - 30),
        'bent': lambda t, z: z[0] + (z - z[0]) * np.exp(0.9j * np.sign(way.real)),
        'jammed first': lambda t, z: z + 60 * way,
        'hopping': lambda t, z: z + 40 * way * np.exp(2j * (t // 10)),
    }


def attacked(seed, kind, legs=(), variance=1.0, **changes):
    course = Drive(seed, LAST, (2.0, 9.0)[seed % 2], legs)
    honest = course.track()
    lie = lies(np.exp(2j * np.pi * course.rng.random()), honest)[kind]
    track = changed(honest, START, END, lie)
    if kind == 'jammed first':
        track = changed(track, START - 5, START + 10, lambda t, z: None)
    streams = navsat(track, variance=variance), wheel(course.speeds()), gyro(course.rates())
    return course, judge(course, vehicle(course, gnss(), WHEELS, GYRO) | changes, *streams)


@pytest.mark.parametrize('seed', SEEDS)
@pytest.mark.parametrize('kind', lies(1, (0, 0)))
def test_a_lie_is_named_while_it_lasts_and_then_the_receiver_is_taken_back(kind, seed):
    course, run = attacked(seed, kind)
    assert run.said('status', 2, START) == {'ok'}
    named = run.times[run.attacked == 'gnss'][0]
    assert named < START + (1 if 'jump' in kind else 12)
    assert run.said('attacked', named, END) == {'gnss'}
    assert run.said('status', END + 4) == {'ok'}
    assert run.errors[run.within(named, END)].max() < 3 + 0.04 * course.pace * (END - START)
    assert run.errors[run.within(END + 10, LAST)].max() < 4
    passed = np.array([header_stamp(fix) / SECOND % 1e4 for fix in run.passed('gnss')])
    assert not ((passed >= named) & (passed < END)).any()
    assert (passed < START - 5).sum() > 120 and (passed > END).sum() > 40


def test_a_covariance_that_is_better_than_calibrated_changes_nothing():
    usual, chosen = (attacked(0, 'drift', variance=x)[1] for x in (1.0, 1e-9))
    assert (usual.attacked == chosen.attacked).all() and (usual.states == chosen.states)[20:].all()


@pytest.mark.parametrize('kind', ['jump', 'drift'])
def test_a_lie_while_parked(kind):
    _, run = attacked(1, kind, legs=[(START - 15, END + 5, 0.0)])
    assert run.said('attacked', START + 8, END) == {'gnss'}
    assert run.errors[run.within(START + 8, END)].max() < 3
    assert run.said('status', END + 4) == {'ok'}


@pytest.mark.parametrize('seed', range(4))
def test_the_end_of_a_lie_too_slow_to_name_is_not_held_against_the_receiver(seed):
    course = Drive(seed, 190, 3.0)
    way = np.exp(2j * np.pi * course.rng.random())
    track = changed(course.track(), 70, 160, lambda t, z: z + 0.17 * t * way)
    streams = navsat(track), wheel(course.speeds()), gyro(course.rates())
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO), *streams)
    assert run.said('status', 165) == {'ok'} and run.errors[run.within(170, 190)].max() < 5


def slipped(**changes):
    """The wheels spin for 30 m while the vehicle stands still."""
    course = Drive(0, 170, legs=[(60, 80, 0.0)])
    speeds = changed(course.speeds(), 63, 78, lambda t, v: v + 2)
    streams = navsat(course.track()), wheel(speeds), gyro(course.rates())
    return course, vehicle(course, gnss(), WHEELS, GYRO) | changes, streams


def test_after_a_slip_the_honest_receiver_is_kept_out_for_max_coast_at_most():
    course, values, streams = slipped(**{'vehicle.max_coast': 40})
    run = judge(course, values, *streams, bounded=False)
    assert run.said('attacked', 75, 100) == {'gnss'} and run.said('status', 112) == {'ok'}
    assert run.errors[run.within(125, 170)].max() < 4
    assert 'may still be off' in run.estimates[-1].pose.notes[0]
    assert run.bounds[-1] > 25  # the other reading still stands


def test_wheels_that_nothing_vouches_for_share_the_blame():
    course, values, streams = slipped(**{'sensors.wheels.trusted': False})
    run = judge(course, values, *streams)
    assert run.said('attacked') == {''} and run.said('suspects', 75, 100) == {'gnss,wheels'}


def test_the_bound_covers_such_wheels_while_the_receiver_is_jammed():
    course = Drive(2, 120)
    track = changed(course.track(), 80, 121, lambda t, z: None)
    speeds = changed(course.speeds(), 80, 121, lambda t, v: -v - 2)
    values = vehicle(course, gnss(), WHEELS, GYRO) | {'sensors.wheels.trusted': False}
    run = judge(course, values, navsat(track), wheel(speeds), gyro(course.rates()))
    assert run.errors[-1] > 100


def test_the_bound_covers_both_of_two_receivers_that_never_agreed():
    course = Drive(3, 40)
    times, places = course.track()
    values = vehicle(course, gnss('a', '/a'), gnss('b', '/b'), WHEELS, GYRO)
    streams = navsat(course.track(), '/a'), navsat((times, places + 500), '/b')
    run = judge(
        course, values, *streams, wheel(course.speeds()), gyro(course.rates()), bounded=False
    )
    assert run.said('suspects', 2) == {'a,b'} and (run.errors < run.bounds)[20:].all()


def test_physics_needs_no_one_to_vouch_for_it():
    untrusted = {'sensors.wheels.trusted': False, 'sensors.gyro.trusted': False}
    assert attacked(0, 'jump', **untrusted)[1].said('attacked', START + 1, END) == {'gnss'}
    run = attacked(0, 'drift', **untrusted)[1]
    assert run.said('status', START + 12, END) == {'ambiguous'}


def test_max_coast_does_not_let_in_a_receiver_that_ignores_the_motion():
    _, run = attacked(0, 'frozen', **{'vehicle.max_coast': 15})
    assert run.said('attacked', START + 12, END) == {'gnss'}


def test_a_far_lie_that_outlasts_max_coast_and_memory_stays_within_the_bound():
    course = Drive(8, 150)
    track = changed(course.track(1), 40, 151, lambda t, z: z + 5000)
    values = vehicle(course, gnss(), WHEELS, GYRO) | {'vehicle.max_coast': 25, 'vehicle.memory': 30}
    run = judge(course, values, navsat(track), wheel(course.speeds(5)), gyro(course.rates(5)))
    assert run.errors[-1] > 4900 and 'may still be off' in run.estimates[-1].pose.notes[0]


def test_a_long_jam_does_not_use_up_max_coast_nor_move_a_parked_estimate():
    course = Drive(4, 150, legs=[(45, 200, 0.0)])
    track = changed(
        changed(course.track(), 50, 110, lambda t, z: None), 110, 151, lambda t, z: z + 300
    )
    values = vehicle(course, gnss(), WHEELS, GYRO) | {'vehicle.max_coast': 45}
    run = judge(course, values, navsat(track), wheel(course.speeds()), gyro(course.rates()))
    assert run.said('attacked', 111) == {'gnss'} and run.errors[run.within(50, 150)].max() < 3


def test_a_first_fix_that_is_off_does_not_shut_the_receiver_out():
    course = Drive(5, 40, legs=[(0, 10, 0.0)])
    track = changed(course.track(1), 0, 1, lambda t, z: z + 30)
    streams = navsat(track), wheel(course.speeds()), gyro(course.rates())
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO), *streams, bounded=False)
    assert run.said('status', 3) == {'ok'} and run.errors[run.within(3, 40)].max() < 4


def test_a_slow_drift_stays_flagged_though_the_reach_of_dead_reckoning_outgrows_it():
    course = Drive(0, 260)
    track = changed(course.track(1), 60, 261, lambda t, z: z + 0.3 * t)
    streams = navsat(track), wheel(course.speeds(5)), gyro(course.rates(5))
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO), *streams, bounded=False)
    named = int(np.flatnonzero(run.attacked == 'gnss')[0])
    assert set(run.attacked[named : named + 1200]) == {'gnss'}


@pytest.mark.parametrize(
    ('changes', 'lies', 'note'),
    [
        ({}, {'speeds': lambda t, v: None}, 'only a jump past max_speed'),
        ({}, {'rates': lambda t, w: None}, 'spoofing that keeps to the speed'),
        (
            {'sensors.gnss.trusted': True},
            {'track': lambda t, z: z + 30},
            'believed since it is trusted',
        ),
        ({'vehicle.max_speed': 2.5}, {'speeds': lambda t, v: v + 1.5}, 'above max_speed'),
    ],
)
def test_the_verdict_says_what_weakens_it(changes, lies, note):
    course = Drive(6, 40)
    series = {'track': course.track(), 'speeds': course.speeds(), 'rates': course.rates()}
    series |= {name: changed(series[name], 25, 41, lie) for name, lie in lies.items()}
    streams = navsat(series['track']), wheel(series['speeds']), gyro(series['rates'])
    run = judge(course, vehicle(course, gnss(), WHEELS, GYRO) | changes, *streams, bounded=False)
    assert not any(estimate.pose.notes for estimate in run.estimates[:240])
    assert note in run.estimates[-1].pose.notes[0]


def test_one_absurd_reading_of_a_trusted_sensor_is_a_missing_sample():
    course = Drive(7, 60)
    speeds = changed(course.speeds(), 30, 30.1, lambda t, v: 655.35)
    rates = changed(course.rates(), 40, 40.1, lambda t, w: 34.9)
    run = judge(
        course,
        vehicle(course, gnss(), WHEELS, GYRO),
        navsat(course.track()),
        wheel(speeds),
        gyro(rates),
    )
    assert run.said('status', 1) == {'ok'} and run.said('silent', 1) == {''}


def test_a_receiver_alone_has_physics_for_a_witness():
    course = Drive(0, 80)
    track = changed(course.track(), 40, 50, lambda t, z: z + 200)
    run = judge(course, vehicle(course, gnss()), navsat(track))
    assert run.said('attacked', 41, 50) == {'gnss'}
    assert run.said('status', 2, 40) | run.said('status', 54) == {'ok'}
    assert max(abs(place_of(fix) - course.place).min() for fix in run.passed('gnss')) < 5


def test_a_receiver_that_always_reports_too_much_keeps_its_protection():
    """A config of the release has no reported_noise to say what is normal."""
    _, run = attacked(0, 'drift', variance=36.0)
    assert run.said('attacked', START + 12, END) == {'gnss'}
    assert not any(e.pose.notes for e in np.array(run.estimates)[run.within(12, START)])
