"""One sensor's misbehaviour never stops the verdicts, and the diagnostics say what is wrong."""

import numpy as np
import pytest
from driving import KIT, at, between, drive, estimator_for, rig, seconds, steady, verdicts

from sse_ros.outputs.health import Health, Unheard
from sse_ros.outputs.verdict import ERROR, OK, WARN

START, END = 4.0, 7.0  # of each fault
WINDOW = 0.5


def during(fault, names='a'):
    return lambda name, t, x: fault(t, x) if name in names and START <= t < END else None


def watch(events, **changes):
    """The estimates, the diagnostics at each whole second, and the most messages ever held."""
    estimator = estimator_for(rig(**changes))
    health, estimates, reports, held = Health(estimator, 'sse'), [], {}, 0
    for estimate in drive(estimator, events):
        estimates.append(estimate)
        held = max(held, *(len(channel.track.stamps) for channel in estimator.channels))
        if seconds(estimate).is_integer():
            found = health.reports(estimate, estimator.now)
            reports[seconds(estimate)] = {r.name.removeprefix('sse: '): r for r in found}
    return estimates, reports, held


FAULTS = {
    # name: (what is sent in place of each message, its standing, what the diagnostics say)
    'silence': (lambda t, x: [], 'silent', 'no message for'),
    'NaN': (lambda t, x: [(t, t, np.nan)], 'silent', 'point.x is not finite'),
    'infinity': (lambda t, x: [(t, t, np.inf)], 'silent', 'point.x is not finite'),
    'zero stamps': (lambda t, x: [(t, None, x)], 'silent', 'stamps are zero; set stamp: receive'),
    'far future': (lambda t, x: [(t, t + 3e7, x)], 'silent', 'ahead of the clock'),
    'far past': (lambda t, x: [(t, t - 3e7, x)], 'silent', 'behind the clock'),
    'near future': (lambda t, x: [(t, t + 1.5, x)], 'attacked', 'attacked'),
    'late': (lambda t, x: [(t, t - 0.3, x - 0.6)], 'ok', 'come 0.30 s after their stamps'),
    'duplicates': (lambda t, x: [(t, t, x)] * 3, 'ok', 'stamps repeat'),
    'one stamp': (lambda t, x: [(t, START, 2 * START)], 'silent', 'stamps'),
    'flood': (
        lambda t, x: [(t + k / 2000, t + k / 2000, x + k / 1000) for k in range(100)],
        'ok',
        'flooding at',
    ),
    'huge': (lambda t, x: [(t, t, 1e300)], 'attacked', 'attacked'),
    'bias': (lambda t, x: [(t, t, x + 1)], 'attacked', 'attacked'),
}


@pytest.mark.parametrize('fault', FAULTS)
def test_one_bad_sensor(fault):
    change, standing, words = FAULTS[fault]
    estimates, reports, held = watch(steady(10, during(change)))
    assert set(np.diff([estimate.stamp for estimate in estimates])) == {50_000_000}
    for estimate in between(estimates, 1, 10):
        error = abs(estimate.state - [2 * seconds(estimate), 2])
        assert (error <= estimate.result.error_bound).all() and error[0] < 0.15
        assert all(estimate.standing(other) == 'ok' for other in range(1, 5))
    assert reports[6]['a'].values['verdict'] == standing and words in reports[6]['a'].message
    assert reports[6]['a'].level == (ERROR if standing == 'attacked' else WARN)
    assert reports[6]['summary'].level == WARN and ' a' in reports[6]['summary'].message
    assert verdicts(estimates, END + WINDOW, 10, 'status', 'silent') == {('ok', '')}
    assert {report.level for report in reports[9].values()} == {OK}
    assert held < 100


def test_the_order_of_arrival_does_not_matter():
    rng = np.random.default_rng(1)
    tidy = list(drive(estimator_for(rig(latency=0.2)), steady(5)))
    jumbled = steady(5, lambda name, t, x: [(t + rng.uniform(0, 0.12), t, x)])
    jumbled = list(drive(estimator_for(rig(latency=0.2)), jumbled))
    for one, other in zip(between(tidy, 1, 4), between(jumbled, 1, 4), strict=True):
        assert np.array_equal(one.samples.Y, other.samples.Y)


def test_more_liars_than_allowed_give_no_estimate_until_they_stop():
    def scatter(name, t, x):
        return [(t, t, x + 3 * ord(name))] if name in 'abc' and START <= t < END else None

    estimates, reports, _ = watch(steady(9, scatter))
    assert verdicts(estimates, START + 0.1, END) == {('inconsistent', '')}
    assert np.isnan([estimate.state for estimate in between(estimates, START + 0.1, END)]).all()
    assert reports[6]['summary'].level == ERROR and 'more than 2' in reports[6]['summary'].message
    assert verdicts(estimates, END + WINDOW, 9) == {('ok', '')}


def test_each_residual_is_shown_against_its_bound_even_when_it_is_too_wide_to_fire():
    events = steady(7, during(lambda t, x: [(t, t, x + 1)]))
    values = watch(events, sensors__a__noise_bound=50)[1][6]['a'].values
    assert (values['verdict'], values['bound']) == ('ok', '50')
    assert float(values['residual']) == pytest.approx(10**0.5, rel=0.03)
    assert float(values['rate_hz']) == pytest.approx(20, abs=1.1) and float(values['age_s']) < 0.06


def test_a_looped_bag_starts_afresh():
    estimates = list(drive(estimator_for(rig()), steady(3, start=5) + steady(3)))
    assert verdicts(estimates, 0.5, 2.8) == verdicts(estimates, 5.5, 7.8) == {('ok', '')}


def test_a_slow_clock_does_not_change_the_grid():
    events = steady(6)
    coarse = [(time - time % 10**9, topic, message) for time, topic, message in events]
    slow, fine = (between(drive(estimator_for(rig()), e), 1, 4) for e in (coarse, events))
    assert [e.stamp for e in slow] == [e.stamp for e in fine]
    assert np.allclose([e.state for e in slow], [e.state for e in fine])


def test_nothing_is_estimated_once_all_sensors_are_quiet():
    estimator = estimator_for(rig())
    list(drive(estimator, steady(2)))
    last = list(estimator.advance(at(3)))[-1]
    assert last.verdict['status'] == 'no_data' and np.isnan(last.state).all()


def test_rate_thins_the_estimates():
    estimates = list(drive(estimator_for(rig(rate=5)), steady(3)))
    assert set(np.diff([estimate.stamp for estimate in estimates])) == {200_000_000}


def test_a_sensor_slower_than_the_grid_gives_only_the_samples_that_it_took():
    def slow(name, t, x):
        return None if name != 'a' else [(t, t + 0.013, 2 * (t + 0.013))] * (round(t * 20) % 5 == 0)

    for estimate in between(drive(estimator_for(rig()), steady(4, slow)), 1, 4):
        times = seconds(estimate) - 0.05 * np.arange(10)[::-1]
        column = estimate.samples.Y[:, 0]
        assert np.isfinite(column).sum() == 2 and np.nanmax(abs(column - 2 * times)) < 1e-6


def with_input(commands, **changes):
    """`rig`, as a position that is driven at a commanded speed of 2."""
    values = {'model.states': ['p'], 'model.A': '1', 'model.B': '0.05'}
    values |= {f'sensors.{name}.C': '1' for name in 'abcde'}
    values |= {'inputs.u.topic': '/u', 'inputs.u.type': 'std_msgs/Float64'}
    events = steady(10)
    for time, speed in commands:
        message = KIT.new('std_msgs/msg/Float64')
        message.data = speed
        events.append((at(time), '/u', message))
    events.sort(key=lambda event: event[0])
    return watch(events, **values, inputs__u__fields='data', **changes)


def test_a_missing_input_is_named_and_accuses_nobody():
    commands = [(t, 2.0) for t in np.arange(0, 10, 0.1) if not START <= t < END]
    estimates, reports, _ = with_input(commands, inputs__u__timeout=0.3)
    assert verdicts(estimates, 1, START) == verdicts(estimates, END + WINDOW, 10) == {('ok', '')}
    assert verdicts(estimates, START + 0.3, END) == {('no_data', '')}
    assert reports[6]['input u'].level == ERROR and 'u: missing' in reports[6]['summary'].message


def test_an_input_holds_and_is_averaged_over_each_step():
    estimates, reports, _ = with_input([(1.0, 2.0), (5.01, 7.0), (5.02, 2.0)])
    assert verdicts(estimates, 0, 1) == {('no_data', '')}
    assert verdicts(estimates, 1.5, 5) == {('ok', '')}
    assert between(estimates, 5.05, 5.05)[0].samples.U[-2:, 0] == pytest.approx([2, 3])
    assert reports[8]['input u'].message.startswith('held: no message for')


def test_an_idle_value_takes_over_after_the_timeout():
    estimates, reports, _ = with_input([(0.0, 2.0)], inputs__u__timeout=2, inputs__u__idle=2.01)
    assert verdicts(estimates, 1, 10) == {('ok', '')}
    assert pytest.approx(2.01) == between(estimates, 6, 6)[0].samples.U
    assert (reports[6]['input u'].level, reports[6]['input u'].message) == (OK, 'idle')


@pytest.mark.parametrize(
    ('note', 'level', 'message'),
    [
        (Unheard('nobody publishes it'), OK, 'idle'),
        (Unheard('no match of QoS', is_mismatch=True), WARN, 'idle: no match of QoS'),
    ],
)
def test_an_idle_input_warns_only_of_a_publisher_that_it_cannot_hear(note, level, message):
    own = {'topic': '/u', 'type': 'std_msgs/Float64', 'fields': 'data', 'timeout': 1, 'idle': 0}
    config = rig() | {'model.B': '0; 0.05'} | {f'inputs.u.{key}': own[key] for key in own}
    estimator = estimator_for(config)
    *_, estimate = drive(estimator, steady(3))
    report = Health(estimator, 'sse').reports(estimate, estimator.now, '', {'/u': note})[-1]
    assert (report.level, report.message) == (level, message)
