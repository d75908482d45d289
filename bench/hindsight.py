"""A replay's hindsight on the public drives: its errors, its dates, and what it costs."""

import csv
import json
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from bench.measure import duration, in_own_process, table
from bench.vehicle import DATA, MAIN_SHAPES, sse
from sse_ros.bags.bag import Bag
from sse_ros.bags.definitions import blank
from sse_ros.bags.writer import BagWriter
from sse_ros.config.config import Config
from sse_ros.config.document import as_yaml
from sse_ros.config.loading import load_config
from sse_ros.core.arrays import Array
from sse_ros.drill.attacks import Attack
from sse_ros.drill.plan import Trial, plan_lasting, plan_shapes
from sse_ros.drill.runs import Runs, SpoofedReader
from sse_ros.drill.shapes import DRIFTS, DROPOUT, LASTING_SHAPES, OTHER_SHAPES, Shape
from sse_ros.forensics.hindsight.hindsight import Hindsight, ReceiverFault
from sse_ros.forensics.replay import Replay
from sse_ros.messages.geodesy import Datum
from sse_ros.messages.stamps import SECOND, set_stamp
from sse_ros.playback.playback import Playback, Selection
from sse_ros.stream.estimator import Estimator

HUSKY, BERLIN = DATA / 'bags/husky_ros1.bag', DATA / 'drives/berlin_precise'
KINGSTON = DATA / 'drives/kingston'
SHAPES = (*MAIN_SHAPES, *OTHER_SHAPES, DRIFTS[0])
STARTS = 9  # the error depends much on what the true fixes happen to do during an attack
SLOW_DRIFT = 0.3  # m/s
DIRECTIONS = {'east': 1, 'north': 1j, 'west': -1, 'south': -1j}
LASTING_PART, LASTING_START = Selection(end=2500), 1780 * SECOND
RECEIVER = 0  # `sse init` puts it first
HOME = [47.0, 8.0, 0.0]


def fitted(path: Path, out: Path) -> Path:
    """The config that `sse init` writes from the first half of a drive."""
    config = out / f'{path.stem}.yaml'
    with Bag(path) as bag:
        half = ((bag.end or 0) - (bag.start or 0)) / SECOND / 2
    sse('init', path, '--end', half, '--out', config, '--force')
    return config


class Run(NamedTuple):
    """The estimator and its hindsight, as `sse replay` joins them."""

    estimator: Estimator
    hindsight: Hindsight
    live: list[complex]  # the place of each estimate


class Drive:
    """Each attacked run starts from a copy of the clean one, and goes on to the bag's end."""

    def __init__(self, bag: Bag, config: Config, part: Selection | None = None) -> None:
        self._runs = Runs(bag, config, part or Selection())
        self.config, self.leg = config, self._runs.leg
        self._shared = {id(thing): thing for thing in (bag, config, *config.sources)}
        types = {source.topic: source.type for source in config.sources}
        self._messages = [
            (now, topic, bag.definitions.decode(types[topic], data))
            for now, topic, data in self._runs.playback.messages(self.leg)
        ]
        estimator = Estimator(config, bag.describe)
        self._clean = Run(estimator, Hindsight(config, estimator.judge), [])  # type: ignore[arg-type]
        self._clean_until = 0
        self._readings: list[tuple[int, list[float]]] = []
        reader = deepcopy(estimator, dict(self._shared))
        for now, topic, message in self._messages:
            if topic == config.sensors[RECEIVER].topic:
                self._runs.model.note_fixes(reader, topic, message, now, self.leg.origin)
                self._readings.append((now, reader.channels[RECEIVER].reader.values(message)[0]))

    def attacked(self, trial: Trial, *, to_its_end: bool = False) -> Run:
        """Give the trials in order of their starts. With `to_its_end`, the bag ends inside it."""
        self._feed(self._clean, self._clean_until, trial.start)
        self._clean_until = trial.start
        run = deepcopy(self._clean, dict(self._shared))
        channel = run.estimator.channels[RECEIVER]
        channel.reader = SpoofedReader(channel.reader, trial, self._readings)  # type: ignore[assignment]
        self._feed(run, trial.start, trial.end if to_its_end else self.leg.end + 1)
        return run

    def unattacked(self) -> Run:
        """Call this after the last trial."""
        self._feed(self._clean, self._clean_until, self.leg.end + 1)
        return self._clean

    def errors(self, run: Run, trial: Trial) -> tuple[float, float]:
        """Live and in hindsight: the 99th percentile, over the attack and half as long again."""
        fixes = self._runs.fixes[RECEIVER]
        first, last = (self._runs.seconds(time) for time in (trial.start, trial.span[1]))
        fixes = fixes[(fixes[:, 0] >= first) & (fixes[:, 0] <= last)]
        times = np.divide(run.hindsight.times, SECOND)
        smoothed = run.hindsight.poses(np.arange(len(times))).place
        live, in_hindsight = (
            np.quantile(abs(np.interp(fixes[:, 0], times, track) - fixes[:, 1:] @ [1, 1j]), 0.99)
            for track in (np.array(run.live), smoothed)
        )
        return float(live), float(in_hindsight)

    def _feed(self, run: Run, start: int, stop: int) -> None:
        estimator = run.estimator
        reader = estimator.channels[RECEIVER].reader
        for now, topic, message in self._messages:
            if start <= now < stop:
                for estimate in estimator.advance(now - 1):
                    run.hindsight.add(estimate, estimate.stamp - self.leg.origin)
                    run.live.append(complex(*estimate.state[:2]))
                if isinstance(reader, SpoofedReader):
                    reader.now = now
                estimator.add(topic, message, now)


def trials_of(drive: Drive, shapes: Sequence[Shape], starts: int) -> list[Trial]:
    """Each shape at the drill's three late starts, and at others spread evenly between those.

    Of the two ways, the starts and the shapes take turns.
    """
    config, leg, chosen = drive.config, drive.leg, []
    for number, shape in enumerate(shapes):
        trials = plan_shapes(config, leg.start, leg.end, RECEIVER, [shape], early=False)
        drilled = sorted({trial.start for trial in trials})
        for turn in range(starts):
            start = drilled[0] + (drilled[-1] - drilled[0]) * turn // (starts - 1)
            ways = [trial for trial in trials if trial.start == drilled[turn % len(drilled)]]
            chosen.append(replace(ways[(number + turn) % len(ways)], start=start))
    return sorted(chosen, key=lambda trial: trial.start)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def errors_under_attack(name: str, path: Path, config: Path, quick: bool) -> Iterator[list[Any]]:
    with Bag(path) as bag:
        drive = Drive(bag, load_config(config))
        trials = trials_of(drive, MAIN_SHAPES, 3) if quick else trials_of(drive, SHAPES, STARTS)
        errors = [drive.errors(drive.attacked(trial), trial) for trial in trials]
        clean = drive.unattacked()
        # With no attack, what is left is the healthy fixes' own error and the antenna's lever.
        floors = [drive.errors(clean, trial)[1] for trial in trials]
    results = np.column_stack([errors, floors])
    main = {(trial.kind, trial.size) for trial in trials_of(drive, MAIN_SHAPES, 3)}
    is_main = np.array([(trial.kind, trial.size) in main for trial in trials])
    starts = np.array([round((trial.start - drive.leg.origin) / SECOND) for trial in trials])
    groups = {'jumps and drifts': is_main, 'other shapes': ~is_main}
    groups["all, from the drill's starts"] = np.isin(starts, np.quantile(starts, [0, 0.5, 1]))
    groups |= {f'all, from {start} s': starts == start for start in np.unique(starts)}
    for label, chosen in groups.items():
        if chosen.any():
            means = [f'{geometric_mean(column):.1f} m' for column in results[chosen].T]
            worst = '{:.1f} / {:.1f} m'.format(*results[chosen, :2].max(axis=0))
            yield [f'{name}: {label}', chosen.sum(), *means, worst]


def dates(config: Path, quick: bool) -> Iterator[list[str]]:
    """Of the Husky's slow drift, at each of the late starts."""
    with Bag(HUSKY) as bag:
        drive = Drive(bag, load_config(config))
        for base in trials_of(drive, [Shape('drift', SLOW_DRIFT)], STARTS)[: 1 if quick else None]:
            onset, end = base.start - drive.leg.origin, base.end - drive.leg.origin
            row = [f'{onset / SECOND:.0f} s']
            for way in DIRECTIONS.values():
                attack = Attack('drift', [SLOW_DRIFT * way.real, SLOW_DRIFT * way.imag])
                hindsight = drive.attacked(replace(base, attack=attack)).hindsight
                row.append(dating_errors(hindsight, onset, end))
            yield row


def dating_errors(hindsight: Hindsight, onset: int, end: int) -> str:
    faults = faults_in(hindsight, onset, end)
    if not faults:
        return 'missed'
    found_onset = hindsight.times[faults[0].first_row]
    found_end = hindsight.times[faults[-1].last_row]
    return f'{(found_onset - onset) / SECOND:+.1f} s, {(found_end - end) / SECOND:+.1f} s'


def lasting(config: Path, shapes: Sequence[Shape]) -> Iterator[list[str]]:
    """Ten-minute attacks on Kingston; and the same with the bag cut before their ends."""
    with Bag(KINGSTON) as bag:
        drive = Drive(bag, load_config(config), LASTING_PART)
        origin = drive.leg.origin
        for trial in plan_lasting(drive.config, RECEIVER, shapes, [origin + LASTING_START]):
            run, cut = drive.attacked(trial), drive.attacked(trial, to_its_end=True)
            span = trial.start - origin, trial.end - origin
            yield [
                f'{trial.kind} {trial.size}',
                '{:.0f} / {:.0f} m'.format(*drive.errors(run, trial)),
                dating_errors(run.hindsight, *span),
                size_and_end(run.hindsight, *span),
                size_and_end(cut.hindsight, *span),
            ]


def faults_in(hindsight: Hindsight, onset: int, end: int) -> list[ReceiverFault]:
    """Kingston's receiver has faults of its own at other times."""
    times = hindsight.times
    return [f for f in hindsight.faults if times[f.first_row] < end and times[f.last_row] > onset]


def size_and_end(hindsight: Hindsight, onset: int, end: int) -> str:
    faults = faults_in(hindsight, onset, end)
    if not faults:
        return 'missed'
    fault = faults[-1]
    size = f'{abs(fault.offset.error):,.0f} m' if fault.offset else 'no size'
    return f'{"at least " * fault.is_floor}{size}, {"ended" if fault.has_ended else "not ended"}'


def replay(path: Path | str, config: Path | str, out: Path) -> float:
    """CPU seconds, from reading the config to the written report."""
    began = process_time()
    with Bag(path) as bag:
        run = Replay(bag, load_config(config), Selection())
        run.judge(out)
        run.conclude(out)
    return process_time() - began


def estimate_only(path: Path, config_path: Path) -> float:
    """CPU seconds of the node's estimator over a bag, with nothing noted or written."""
    began, config = process_time(), load_config(config_path)
    with Bag(path) as bag:
        estimator = Estimator(config, bag.describe, bag.definitions.decode)
        deque(Playback(bag, config, Selection()).estimates(estimator), maxlen=0)
    return process_time() - began


def read_track(path: Path) -> Array:
    """The time, x and y of each row."""
    with path.open(encoding='utf-8') as file:
        rows = csv.DictReader(file)
        return np.array([[float(row[key] or 'nan') for key in ('time', 'x', 'y')] for row in rows])


def against_reference(out: Path, config: Path) -> Iterator[list[str]]:
    """Kingston's. Its reference has a time, a latitude and a longitude in each row."""
    datum = load_config(config).datum
    assert datum
    rows = np.loadtxt(DATA / 'drives' / 'kingston_reference.csv', delimiter=',', skiprows=1)
    truth = np.array([datum.local(lat, lon, 0.0)[:2] for _, lat, lon in rows]) @ [1, 1j]
    start = json.loads((out / 'incidents.json').read_text())['start']
    times = rows[:, 0] + (0 if rows[0, 0] > 1e6 else round(start))
    for name, file in (('Live', 'estimates.csv'), ('In hindsight', 'hindsight.csv')):
        track = read_track(out / file)
        track = track[(track[:, 0] >= times[0]) & (track[:, 0] <= times[-1])]
        errors = abs(track[:, 1:] @ [1, 1j] - np.interp(track[:, 0], times, truth))
        yield [name, f'{np.nanmedian(errors):.2f} m', f'{np.nanmax(errors):.1f} m']


def cost(name: str, path: Path, config: Path, out: Path, turns: int) -> list[str]:
    """The least of several runs of each, in turn. It leaves the results in `out`."""
    seconds = [(estimate_only(path, config), replay(path, config, out)) for _ in range(turns)]
    without, with_it = np.min(seconds, axis=0)
    return [name, duration(without), duration(with_it), f'{with_it / without:.2f}×']


def write_circles(folder: Path, hours: float) -> None:
    """A bag and its config. The vehicle circles, and is spoofed for a minute of each hour."""
    speed, radius, datum, rng = 5.0, 100.0, Datum(*HOME), np.random.default_rng(0)
    types = 'sensor_msgs/msg/NavSatFix', 'geometry_msgs/msg/TwistStamped'
    fix, twist = map(blank, types)
    twist.twist.linear.x, twist.twist.angular.z = speed, speed / radius
    with BagWriter(folder / 'bag') as writer:
        for tick in range(round(hours * 3600 * 2)):
            time, now = tick / 2, 1_700_000_000 * SECOND + tick * SECOND // 2
            set_stamp(twist, now)
            writer.write('/twist', twist, now)
            if tick % 2 == 0:
                place = radius * np.exp(1j * time * speed / radius) + complex(*rng.normal(0, 1, 2))
                place += 50 if 300 <= time % 3600 < 360 else 0
                fix.latitude, fix.longitude, _ = datum.geodetic([place.real, place.imag, 0])
                set_stamp(fix, now)
                writer.write('/fix', fix, now)
    motion = {'topic': '/twist', 'type': types[1], 'trusted': True}
    sensors: dict[str, dict[str, Any]] = {
        'gnss': {'role': 'position', 'topic': '/fix', 'type': types[0]},
        'wheels': motion | {'role': 'speed', 'signed': True},
        'gyro': motion | {'role': 'yaw_rate'},
    }
    values = {f'sensors.{name}.{key}': x for name, own in sensors.items() for key, x in own.items()}
    values |= {'vehicle.max_speed': 2 * speed, 'datum': HOME}
    (folder / 'config.yaml').write_text(as_yaml(values), encoding='utf-8')


def replay_circles(folder: str) -> float:
    return replay(Path(folder, 'bag'), Path(folder, 'config.yaml'), Path(folder))


def memory(hours: float, scratch: str) -> list[Any]:
    folder = Path(mkdtemp(dir=scratch))
    write_circles(folder, hours)
    seconds, peak = in_own_process('bench.hindsight', 'replay_circles', str(folder))
    record = json.loads((folder / 'incidents.json').read_text())
    counts = record['estimates'], len(record['incidents'])
    return [f'{hours:g} h', *counts, duration(seconds), f'{peak:.0f} MB']


def run(quick: bool, out: Path) -> None:
    if not (DATA / 'drives').is_dir():
        print(f'Skipped: there are no drives in {DATA}; set SSE_DATA.')
        return
    drives = {'Husky': HUSKY} if quick else {'Husky': HUSKY, 'Berlin, precise': BERLIN}
    configs = {name: fitted(path, out) for name, path in drives.items()}
    table(
        ['Geometric mean error', 'Trials', 'Live', 'Hindsight', 'With no attack', 'Worst of both'],
        (
            row
            for name, path in drives.items()
            for row in errors_under_attack(name, path, configs[name], quick)
        ),
    )
    heading = f'Errors of the onset and the end; {SLOW_DRIFT} m/s for 60 s on the Husky, from'
    table([heading, *DIRECTIONS], dates(configs['Husky'], quick))
    with TemporaryDirectory() as scratch:
        costs = [cost('Husky', HUSKY, configs['Husky'], Path(scratch), 3)]
        if not quick:
            config = fitted(KINGSTON, out)
            costs.append(cost('Kingston', KINGSTON, config, Path(scratch), 1))
            table(['Kingston', 'Median error', 'Worst'], against_reference(Path(scratch), config))
            heads = ['Ten minutes', 'Live / hindsight', 'Onset, end', 'Size', 'If the bag is cut']
            table(heads, lasting(config, [shape for shape in LASTING_SHAPES if shape != DROPOUT]))
        table(['CPU time', 'The estimator alone', 'The whole replay', 'Ratio'], costs)
        heads = ['Simulated circles', 'Estimates', 'Incidents', 'CPU time', 'Peak memory']
        table(heads, [memory(0.25 if quick else 10, scratch)])
