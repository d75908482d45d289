"""The manual says what the product does."""

import json
import re
import shlex
from pathlib import Path
from statistics import median

import pytest
import yaml

from sse_ros.config import linear, vehicle
from sse_ros.config.loading import SHARED, load_config

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    text = (ROOT / 'docs' / page).read_text(encoding='utf-8')
    return re.findall(f'```{language}\n(.*?)```', text, re.DOTALL)


def test_the_docs_have_every_key():
    text = ''.join(page.read_text(encoding='utf-8') for page in ROOT.glob('docs/*.md'))
    known = [*linear.KNOWN.items(), *vehicle.KNOWN.items()]
    keys = {key for head, group in known for key in (head, *group)} | {*SHARED}
    in_text = re.findall(r'[`.](\w+)(?=[`.])', text)
    with_defaults = re.findall(r'(\w+):', blocks('vehicle_keys.md', 'yaml')[1])
    assert not keys - {*in_text, *with_defaults}


def test_a_vehicles_defaults(tmp_path):
    defaults = yaml.safe_load(blocks('vehicle_keys.md', 'yaml')[1])
    least = {
        'vehicle': {'max_speed': 2.0},
        'sensors': {
            role: {'role': role, 'topic': f'/{role}', 'type': 'nav_msgs/msg/Odometry'}
            for role in defaults['sensors']
        },
    }
    in_full = defaults | {
        'vehicle': least['vehicle'] | defaults['vehicle'],
        'sensors': {
            role: own | defaults['sensors'][role] for role, own in least['sensors'].items()
        },
    }

    def settings(parameters):
        (tmp_path / 'a.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': parameters}}))
        config = load_config(tmp_path / 'a.yaml')
        return config.dt, config.window, config.max_attacked, config.vehicle

    assert settings(in_full) == settings(least)


def test_links_lead_somewhere():
    for page in (ROOT / 'README.md', *ROOT.glob('docs/*.md')):
        for link, anchor in re.findall(r'\]\((?!http)([^)#]*)#?([^)]*)', page.read_text('utf-8')):
            target = page.parent / (link or page.name)
            assert target.exists(), f'{page.name}: {link}'
            if anchor:
                heads = re.findall(r'^#+ (.*)', target.read_text('utf-8').lower(), re.MULTILINE)
                assert anchor in [re.sub(r'[^\w -]', '', head).replace(' ', '-') for head in heads]


def test_the_library_example():
    (example,) = blocks('library.md', 'python')
    exec(example, names := {})
    assert names['result'].attacked == (0, 3)


def follow(sse, script, bag):
    """Run the `sse` commands of a script, and return what they print."""
    output = ''
    for line in script.splitlines():
        if line.startswith('sse '):
            status, printed, errors = sse(*shlex.split(line.replace('$BAG', str(bag)))[1:])
            assert (status, errors) == (0, ''), line
            output += printed
    return output


def without_figures(text):
    """Figures depend on the machine and the noise, and a table's spaces on its figures."""
    return ' '.join(re.sub(r'\d+(\.\d+)?', '#', text).split())


def assert_shown_as_printed(page, output):
    """Three dots stand for what the page leaves out."""
    shown = blocks(page, 'text')
    assert shown
    for block in shown:
        rest = without_figures(output)
        for part in filter(None, map(without_figures, block.split('...'))):
            assert part in rest, f'{page} shows:\n{part}\nbut it prints:\n{output}'
            rest = rest.partition(part)[2]


def test_the_guide_to_an_ordinary_robot(sse, data, tmp_path, monkeypatch):
    pytest.importorskip('rosbags')
    monkeypatch.chdir(tmp_path)
    script = ''.join(blocks('guide.md', 'sh') + blocks('commands.md', 'sh'))
    output = follow(sse, script, data / 'bags' / 'husky_ros1.bag')
    for page in ('guide.md', 'drill.md', 'commands.md'):
        assert_shown_as_printed(page, output)
    assert re.search(r'from 2(4[5-9]|5[0-5])\.\d s to 310\.\d s, gnss disagreed', output)
    drill = json.loads((tmp_path / 'out' / 'drill' / 'drill.json').read_text())
    assert drill['clean']['false_alarms'] == [] and drill['trusted'] == ['wheels']
    trials = [trial for row in drill['rows'] for trial in row['trials']]
    assert not any(t['blamed'] or t['past_bound'] for t in trials)
    assert not any(t['locked_out'] and not t['early'] for t in trials)
    rows = {row['size']: row for row in drill['rows'] if row['sensor'] == 'gnss'}
    for size, limits in {
        '30 m': (5, 8),
        '100 m': (5, 8),
        '0.5 m/s': (15, 22),
        '2 m/s': (8, 12),
    }.items():
        late = [trial for trial in rows[size]['trials'] if not trial['early']]
        errors = [trial['error_99']['ours'] for trial in late if trial['named_after'] is not None]
        assert len(errors) == len(late) >= 3
        assert median(errors) < limits[0] and max(errors) < limits[1]
