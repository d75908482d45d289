"""What a newcomer does first: the README's linear model, the linear guide, and the demos."""

import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rosbags')

from driving import EPOCH, at, drive, verdicts
from test_docs import assert_shown_as_printed, blocks, follow

from sse_ros.bags.definitions import Definitions
from sse_ros.cli.process import command
from sse_ros.errors import InputError
from sse_ros.sim.demos import load_demo
from sse_ros.sim.scenarios import TRUE_STATE, Simulation
from sse_ros.stream.estimator import Estimator

SEARCHES = {'guided': '', 'paper': 'search: paper\n'}


def from_readme(language, words):
    (block,) = [block for block in blocks('../README.md', language) if words in block]
    return block


def demos(*runs):
    """What `sse_demo` prints for each folder and its arguments. They run side by side."""
    pytest.importorskip('rclpy')
    first_domain = 70 + len(runs) * (os.getpid() % 8)  # above those of the other tests
    with ExitStack() as stack:
        children = []
        for domain, (folder, arguments) in enumerate(runs, first_domain):
            line = [*command('demo'), *arguments, '--out', 'demo', '--domain-id', str(domain)]
            child = subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True)
            children.append(stack.enter_context(child))
        outputs = [child.communicate(timeout=150)[0] for child in children]
    assert not any(child.returncode for child in children)
    assert all((folder / 'demo' / 'report.html').is_file() for folder, _ in runs)
    return outputs


def flagged(output):
    """When each set of sensors was first flagged."""
    found = re.findall(r'([\d.]+) s  .*?(?:attacked|suspects): ([\w,]+)', output)
    return {names: float(time) for time, names in reversed(found)}


def worst_errors(output):
    """Of the secure estimate, and of its rival."""
    return [float(x) for x in re.findall(r'(?m)  ([\d.]+)(?: m)? +[\d.]+(?: m)?$', output)]


@pytest.fixture
def oscillators(tmp_path):
    """By search, a folder with the README's config."""
    for search, key in SEARCHES.items():
        (tmp_path / search).mkdir()
        (tmp_path / search / 'oscillator.yaml').write_text(from_readme('yaml', 'model:') + key)
    return {search: tmp_path / search for search in SEARCHES}


@pytest.mark.parametrize('search', SEARCHES)
def test_the_readmes_oscillator_in_a_replay(sse, oscillators, monkeypatch, search):
    monkeypatch.chdir(oscillators[search])
    follow(sse, re.sub(' #.*', '', from_readme('sh', 'sse simulate')), None)
    record = json.loads(next(Path().rglob('incidents.json')).read_text())
    assert record['config'].get('search', 'guided') == search
    (incident,) = record['incidents']
    assert (incident['kind'], incident['sensors']) == ('attacked', ['b', 'd'])
    assert incident['start_in_bag'] == pytest.approx(10, abs=0.1)


def test_the_demos_and_the_readmes_oscillator_live(oscillators, tmp_path_factory):
    """One test, as each lap passes in real time and they can pass together."""
    line = re.search('^sse_demo (.*)', from_readme('sh', 'sse simulate'), re.MULTILINE)[1]
    arguments = shlex.split(line, comments=True)
    linear, vehicle, *of_oscillators = demos(
        (tmp_path_factory.mktemp('linear'), []),
        (tmp_path_factory.mktemp('vehicle'), ['--robot', 'vehicle']),
        *((folder, arguments) for folder in oscillators.values()),
    )
    for output in of_oscillators:
        assert flagged(output) == {'a,b': pytest.approx(5.4, abs=0.6)}, output
        assert 'no attack seen' in output.rpartition('attacked:')[2]
        secure, plain = worst_errors(output)
        assert secure < 0.3 < plain
    secure, plain = worst_errors(linear)
    assert 5 <= flagged(linear)['gnss_a,gnss_b'] < 6 and secure < 1 < plain
    secure, kalman = worst_errors(vehicle)
    assert 14 < flagged(vehicle)['gnss'] < 18 and secure < 5 and kalman > 12
    assert re.search(r' s  attacked: gnss$', vehicle, re.MULTILINE)
    assert vehicle.count('healthy') == 1


def test_simulated_commands_stay_out_of_the_default_domain():
    commanded = load_demo('five_sensors', 'diff_drive')
    commanded.check_domain(87)
    with pytest.raises(InputError, match='/cmd_vel is an input'):
        commanded.check_domain(0)


@pytest.mark.parametrize('name', ['car', 'diff_drive', 'drone', 'single_gnss', 'paper'])
def test_the_demo_attacks_max_attacked_sensors_of_any_config(name):
    config, scenario, lap, story = load_demo('five_sensors', name)
    attacked = [s.name for s in config.sensors if np.any(scenario.attack(s.name, lap + 6))]
    assert len(attacked) == config.max_attacked and all(name in story for name in attacked)
    types = Definitions({})
    messages = Simulation(config, scenario, types.decoder, types.describe, 0).messages(EPOCH)
    events = takewhile(lambda message: message.received < at(7), messages)
    estimator = Estimator(config, types.describe, types.decode)
    estimates = list(drive(estimator, (event for event in events if event.topic != TRUE_STATE)))
    assert verdicts(estimates, 1, 4.9) == {('ok', '')}
    assert verdicts(estimates, 5, 7) == {('attacked', ','.join(attacked))}


def test_the_guide_to_a_linear_model(sse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('speed.yaml').write_text(blocks('linear_guide.md', 'yaml')[0])
    output = follow(sse, ''.join(blocks('linear_guide.md', 'sh')), None)
    assert_shown_as_printed('linear_guide.md', output)
    assert re.search(r'from 20\.0 s to 30\.\d s, radar disagreed.*No incident', output, re.DOTALL)
    on_this_machine = blocks('fleet.md', 'sh')[0]
    assert_shown_as_printed('fleet.md', follow(sse, on_this_machine, None))
