"""The manual says what the product does."""

import json
import os
import re
import shlex
from pathlib import Path
from statistics import median

import pytest
import yaml

from sse_ros.config import linear, vehicle
from sse_ros.config.loading import SHARED, load_config

ROOT = Path(__file__).resolve().parents[1]
FIGURE = r'\d+(?:,\d{3})*(?:\.\d+)?'
# Of the Husky's error in metres under these attacks: the median, and the worst.
LIMITS = {'30 m': (5, 8), '100 m': (5, 8), '0.5 m/s': (15, 22), '2 m/s': (8, 12)}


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
    """Run the `sse` commands of a script, and return what they print. test_play.py has `play`."""
    output = ''
    for line in script.splitlines():
        if line.startswith('sse ') and not line.startswith('sse play'):
            status, printed, errors = sse(*shlex.split(line.replace('$BAG', str(bag)))[1:])
            assert (status, errors) == (0, ''), line
            output += printed
    return output


def discrepancy(shown, printed):
    """Over what is allowed: a tenth of a figure, or two in its last decimal place."""
    decimals = len(shown.partition('.')[2])
    shown, printed = (float(figure.replace(',', '')) for figure in (shown, printed))
    return abs(shown - printed) / max(shown / 10, 2 * 10**-decimals if decimals else 0.5)


def nearest(part, output):
    """Of the places in the output with these words, the one whose figures differ least."""
    words = (re.sub(r'(\\\s)+', r'\\s+', re.escape(text)) for text in re.split(FIGURE, part))
    figures = re.findall(FIGURE, part)
    found = [
        (list(map(discrepancy, figures, match.groups())), match)
        for match in re.finditer(f'({FIGURE})'.join(words), output)
    ]
    assert found, f'a page shows:\n{part}\nbut what is printed is:\n{output}'
    return min(found, key=lambda one: sum(min(each, 2) for each in one[0]))


def assert_shown_as_printed(page, output):
    """Three dots stand for what the page leaves out. $SSE_REWRITE_DOCS puts today's figures in."""
    shown, path, wrong = blocks(page, 'text'), ROOT / 'docs' / page, []
    assert shown
    for block in shown:
        rest, parts = output, block.split('...')
        for index, part in enumerate(map(str.strip, parts)):
            discrepancies, match = nearest(part, rest) if part else ([], re.match('', rest))
            if max(discrepancies, default=0) > 1:
                wrong.append(f'{page} shows:\n{part}\nbut what is printed is:\n{match[0]}')
            if any(discrepancies):
                parts[index] = parts[index].replace(part, match[0])
            rest = rest[match.end() :]
        if os.environ.get('SSE_REWRITE_DOCS'):
            path.write_text(path.read_text('utf-8').replace(block, '...'.join(parts)), 'utf-8')
            wrong.clear()
    assert not wrong, '\n'.join([*wrong, 'To take these, run again with SSE_REWRITE_DOCS=1.'])


def test_a_figure_that_has_moved_is_noticed():
    output = 'jump 10 m   0.4 s  5.2 m\njump 100 m   0.3 s  1,250 m'
    assert max(nearest('jump 100 m 0.4 s 1,200 m', output)[0]) < 1
    assert max(nearest('jump 10 m 0.4 s 4.3 m', output)[0]) > 1


def some_of_the_drill(*given):
    """The attacks that the guide shows or that have limits, and each other kind once.

    The benchmark of the vehicle has the whole sweep.
    """
    from sse_ros.drill.plan import plan

    chosen, others = {}, {}
    for trial in plan(*given):
        if trial.size not in LIMITS:
            others.setdefault((trial.sensor == 0, trial.kind), []).append(trial)
        elif trial.size == '100 m' or not trial.early:
            chosen[trial.size, trial.start] = trial  # so a drift goes only one way at each start
    in_turn = [trials[3 * turn % len(trials)] for turn, trials in enumerate(others.values())]
    return [*chosen.values(), *in_turn]


def test_the_guide_to_an_ordinary_robot(sse, data, tmp_path, monkeypatch):
    pytest.importorskip('rosbags')
    monkeypatch.setattr('sse_ros.cli.commands.drill.plan', some_of_the_drill)
    monkeypatch.chdir(tmp_path)
    script = ''.join(blocks('guide.md', 'sh') + blocks('commands.md', 'sh'))
    output = follow(sse, script, data / 'bags' / 'husky_ros1.bag')
    for page in ('guide.md', 'commands.md'):
        assert_shown_as_printed(page, output)
    assert re.search(r'from 2(4[5-9]|5[0-5])\.\d s to 310\.\d s, gnss disagreed', output)
    drill = json.loads((tmp_path / 'out' / 'drill' / 'drill.json').read_text())
    assert drill['clean']['false_alarms'] == [] and drill['trusted'] == ['wheels']
    trials = [trial for row in drill['rows'] for trial in row['trials']]
    assert not any(t['blamed'] or t['past_bound'] for t in trials)
    assert not any(t['locked_out'] and not t['early'] for t in trials)
    rows = {row['size']: row for row in drill['rows'] if row['sensor'] == 'gnss'}
    for size, limits in LIMITS.items():
        late = [trial for trial in rows[size]['trials'] if not trial['early']]
        errors = [trial['error_99']['ours'] for trial in late if trial['named_after'] is not None]
        assert len(errors) == len(late) >= 3
        assert median(errors) < limits[0] and max(errors) < limits[1]
