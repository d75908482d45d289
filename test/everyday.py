"""Random robots in everyday trouble, with no attack. The benchmark and the tests share them."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import groupby
from types import SimpleNamespace

import numpy as np
from driving import write_bag
from roving import HOME, TWIST, Drive, changed, gyro, judge, navsat, odometry, posed, sent, together

from sse_ros.cli import main
from sse_ros.config.loading import load_config

# Speed in m/s; and the receiver's wander and noise, in m.
KINDS = {
    'mower': (0.5, 0.015, 0.01),
    'rover': (1.5, 0.8, 0.2),
    'shuttle': (6.0, 0.03, 0.01),
    'car': (12.0, 2.5, 0.3),
}
LOCK_OUT = 30  # seconds for which a healthy receiver is flagged
FITTED, LAST, LONG, HOUR = 240, 220, 400, 3600  # seconds of a drive
ODOMETRIES = ('twist', 'odometry', 'pose')  # the second has a twist and a pose


class Robot:
    def __init__(self, seed, **fixed):
        rng = np.random.default_rng([seed, 1])
        self.seed, self.kind = seed, list(KINDS)[seed % len(KINDS)]
        self.pace, self.wander, self.noise = KINDS[self.kind]
        self.hertz = rng.choice([1, 2, 5])
        self.lever = complex(*rng.uniform(-1, 1, 2)) * min(0.4 + self.pace / 8, 1.5)
        self.up = (up := rng.normal(size=3)) / np.linalg.norm(up)
        self.lag = rng.uniform(0, 0.15)
        self.odometry = ODOMETRIES[seed // len(KINDS) % len(ODOMETRIES)]
        self.signed = self.kind != 'car'
        self.wheels_turn = rng.random() < 0.5  # whether the wheels give a yaw rate too
        vars(self).update(fixed)

    def drive(self, seed, duration, parked=5):
        """It starts parked, and later stops and reverses."""
        rng = np.random.default_rng([self.seed, seed, 2])
        stop = rng.uniform(max(70, parked + 30), duration - 40)
        reverse = (stop + 6, stop + 12, -min(self.pace / 2, 1.5))
        legs = [(0, parked, 0.0), (stop, stop + 18, 0.0), reverse]
        for start in range(LONG + 200, duration, 600):
            legs.append((start, start + rng.uniform(5, 120), 0.0))
        course = Drive([self.seed, seed], duration, self.pace, legs)
        poses = None if self.odometry == 'twist' else course.poses()  # before it is carried
        return SimpleNamespace(course=course, rng=rng, bias=rng.normal(0, 0.003), poses=poses)

    def sense(self, day):
        course = day.course
        day.track = course.track(self.hertz, self.wander, self.noise, self.lever, self.lag)
        day.reported = np.hypot(self.wander, self.noise) * np.ones(len(day.track[0]))
        day.speeds, day.rates = course.speeds(), course.rates(bias=day.bias, noise=0.002)

    def streams(self, day):
        course, (times, speeds) = day.course, day.speeds
        turns = 1.04 * np.interp(times, course.t, course.rate) + course.noise(len(times), 0.02)
        twists = np.column_stack([speeds if self.signed else abs(speeds), turns * self.wheels_turn])

        def write(message, twist):
            message.twist.linear.x, message.twist.angular.z = twist

        fixes, reported = navsat(day.track), np.interp(day.track[0], *day.reports)
        for (_, _, fix), noise in zip(fixes, reported.tolist(), strict=True):
            fix.position_covariance[0] = fix.position_covariance[4] = noise**2
        if self.odometry == 'twist':
            wheels = sent('/wheels', TWIST, (times, twists), write)
        elif self.odometry == 'odometry':
            wheels = odometry(day.poses, (times, twists))
        else:
            wheels = posed(day.poses)
        return fixes, wheels, gyro(day.rates, up=self.up)

    @property
    def troubles(self):
        """Those that its sensors can have."""
        return [one for one in TROUBLES if self.odometry in NEEDS.get(one, ODOMETRIES)]

    def set_up(self, folder):
        """The parameters that `sse init` writes from a normal drive."""
        day = self.drive(0, FITTED)
        self.sense(day)
        day.reports = day.track[0], day.reported
        bag, out = folder / f'normal{self.seed}', folder / f'robot{self.seed}.yaml'
        write_bag(bag, together(*self.streams(day)))
        with redirect_stdout(StringIO()), redirect_stderr(errors := StringIO()):
            assert main(['init', str(bag), '--out', str(out)]) == 0, errors.getvalue()
        return load_config(out).parameters | {'datum': HOME, 'gate': True}

    def run(self, values, seed, trouble, spoof=None, seconds=None):
        """A drive with one of the TROUBLES. `spoof(day)` may add an attack."""
        parked = {cold_start: 40, settles_silently: 40, gyro_warms: 240}.get(trouble, 5)
        is_long = trouble in (*MOVED, gyro_warms)
        day = self.drive(seed, seconds or (LONG if is_long else LAST), parked)
        day.start = day.rng.uniform(60, 100)
        if trouble is carried:
            carried(self, day)
        self.sense(day)
        times = day.track[0]
        if trouble is not carried:
            trouble(self, day)
        if spoof:
            spoof(day)
        day.reports = times, day.reported
        run = judge(day.course, values, *self.streams(day), bounded=False)
        run.day, run.alarms = day, alarms(run)
        return run


def alarms(run):
    """The start and the end of each span in which the receiver is flagged or a suspect."""
    flags = ['gnss' in one + other for one, other in zip(run.attacked, run.suspects, strict=True)]
    spans = [list(span) for flag, span in groupby(zip(flags, run.times), lambda x: x[0]) if flag]  # noqa: B905
    return [(span[0][1], span[-1][1]) for span in spans]


def _way(day):
    return np.exp(2j * np.pi * day.rng.random())


def _degrade(day, start, end, metres):
    """The fixes step and wander by about so much, and say so."""
    times, places = day.track
    during = (times >= start) & (times < end)
    step, sway = metres * day.rng.uniform(0.5, 1.3) * _way(day), 0.5 * metres * _way(day)
    day.track = times, places + during * (step + sway * np.sin((times - start) / 9))
    day.reported = np.where(during, np.hypot(metres, day.reported), day.reported)


def _settling(day, seconds):
    times, places = day.track
    error = day.rng.uniform(10, 40) * np.exp(-times / seconds)
    day.track = times, places + error * _way(day)
    return error


def nothing(robot, day):
    pass


def cold_start(robot, day):
    day.reported = np.hypot(day.reported, _settling(day, day.rng.uniform(4, 14)))


def settles_silently(robot, day):
    _settling(day, day.rng.uniform(2, 5))


def lost_rtk(robot, day):
    """Or a roof, for a receiver that never had it."""
    metres = max(day.rng.uniform(0.3, 4), 5 * robot.wander)
    _degrade(day, day.start, day.start + day.rng.uniform(10, 90), metres)


def tunnel(robot, day):
    end = day.start + day.rng.uniform(15, 90)
    _degrade(day, end, end + 4, max(5.0, 5 * robot.wander))
    day.track = changed(day.track, day.start, end, lambda t, z: None)


def stray_fixes(robot, day):
    times, places = day.track
    for index in day.rng.choice(np.flatnonzero(times > 10), 3):
        places[index] += day.rng.uniform(3, 60) * _way(day)


def gyro_gap(robot, day):
    end = day.start + day.rng.uniform(0.5, 4)
    day.rates = changed(day.rates, day.start, end, lambda t, w: None)


def wheels_gap(robot, day):
    end = day.start + day.rng.uniform(0.5, 6)
    day.speeds = changed(day.speeds, day.start, end, lambda t, v: None)


def boot_bias(robot, day):
    times, rates = day.rates
    day.rates = times, rates + day.rng.choice([-1, 1]) * day.rng.uniform(0.015, 0.06)


def gyro_warms(robot, day):
    """While it is parked."""
    times, rates = day.rates
    creep = day.rng.choice([-1, 1]) * day.rng.uniform(0.005, 0.04)
    day.rates = times, rates + creep * (1 - np.exp(-times.clip(20, 240) / 150 + 20 / 150))


def twist_has_no_sign(robot, day):
    day.speeds = day.speeds[0], abs(day.speeds[1])


def pose_leaps(robot, day):
    """As when it closes a loop. Later it starts again from zero."""
    times, poses = day.poses
    for start in (day.start, day.start + 40):
        leap = day.rng.uniform(0.5, 3) * max(robot.pace / 2, 1) * _way(day)
        poses[times >= start, :2] += leap.real, leap.imag
    later = times >= day.start + 70
    places = (poses[later, :2] - poses[later][0, :2]) @ [1, 1j] * np.exp(-1j * poses[later][0, 2])
    poses[later] = np.column_stack([places.real, places.imag, poses[later, 2] - poses[later][0, 2]])


def wheels_spin(robot, day):
    seconds = day.rng.uniform(3, 15)
    day.speeds = changed(
        day.speeds, day.start, day.start + seconds, lambda t, v: v + robot.pace / 2
    )


def carried(robot, day):
    """By up to 30 m and turned, in 15 s, of which no sensor of motion notices anything."""
    course = day.course
    share = np.clip((course.t - day.start) / 15, 0, 1)
    turn = share * day.rng.uniform(-3, 3)
    moves = np.diff(course.place, prepend=course.place[0]) * np.exp(1j * turn)
    course.place = course.place[0] + np.cumsum(moves) + share * day.rng.uniform(5, 30) * _way(day)
    course.yaw = course.yaw + turn


MOVED = (wheels_spin, carried)  # the manual predicts a lock-out of max_coast for these
TROUBLES = (
    nothing,
    cold_start,
    settles_silently,
    lost_rtk,
    tunnel,
    stray_fixes,
    gyro_gap,
    wheels_gap,
    boot_bias,
    gyro_warms,
    twist_has_no_sign,
    pose_leaps,
    *MOVED,
)
NEEDS = {
    twist_has_no_sign: ['odometry'],
    pose_leaps: ['pose'],
    wheels_gap: ['twist', 'odometry'],
    wheels_spin: ['twist', 'odometry'],
}


def is_predicted(trouble, run, start, end):
    """Whether the manual allows a lock-out over this span."""
    if trouble is settles_silently:
        return end < 65
    max_coast = run.estimates[0].config.vehicle.max_coast
    return trouble in MOVED and run.day.start <= start and end < run.day.start + max_coast + 35


def needs_a_person(run):
    """Whether the receiver is shut out at the end, and waiting has not ended that or never will."""
    start, end = run.alarms[-1] if run.alarms else (0, 0)
    is_overdue = end - start > run.estimates[0].config.vehicle.max_coast + 35
    is_hopeless = is_overdue or run.estimates[-1].pose.needing_a_person
    return bool(end > run.times[-1] - 1 and is_hopeless)


def surprises(trouble, run):
    """The lock-outs that the manual does not predict."""
    lock_outs = [span for span in run.alarms if span[1] - span[0] > LOCK_OUT]
    if trouble in MOVED and run.alarms and run.alarms[-1][1] > run.times[-1] - 1:
        lock_outs.append(run.alarms[-1])
    return [span for span in lock_outs if not is_predicted(trouble, run, *span)]
