"""The manual says what the product does."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from sse_ros.config.linear import KNOWN
from sse_ros.config.loading import SHARED, load_config

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    text = (ROOT / 'docs' / page).read_text(encoding='utf-8')
    return re.findall(f'```{language}\n(.*?)```', text, re.DOTALL)


def test_the_docs_have_every_key():
    text = ''.join(page.read_text(encoding='utf-8') for page in ROOT.glob('docs/*.md'))
    keys = {key for group in KNOWN.values() for key in group} | {*SHARED, *KNOWN}
    assert not keys - set(re.findall(r'`(\w+)[`.]', text))


def test_links_lead_somewhere():
    for page in (ROOT / 'README.md', *ROOT.glob('docs/*.md')):
        for link in re.findall(r'\]\(([^)#]+)', page.read_text(encoding='utf-8')):
            assert (page.parent / link).exists(), f'{page.name}: {link}'


def test_the_library_example():
    (example,) = blocks('library.md', 'python')
    exec(example, names := {})
    assert names['result'].attacked == (0, 3)


def test_the_guide(sse, tmp_path, monkeypatch):
    pytest.importorskip('rosbags')
    from driving import DEMO, simulate, write_bag

    monkeypatch.chdir(tmp_path)
    (tmp_path / 'out').mkdir()
    config = shutil.copy(ROOT / 'config' / 'demo.yaml', 'out/robot.yaml')
    write_bag(tmp_path / 'bag', simulate(load_config(config), DEMO, 18))
    output = ''
    for line in ''.join(blocks('guide.md', 'sh')).splitlines():
        if line.startswith('sse '):
            status, printed, errors = sse(*shlex.split(line.replace('$BAG', 'bag'))[1:])
            assert (status, errors) == (0, ''), line
            output += printed
    assert re.search(r'from 2\.\d s to 4\.\d s, lidar disagreed.*No incident', output, re.DOTALL)
