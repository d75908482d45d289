"""`sse fleet` on this machine's processes."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path
from urllib.parse import unquote_to_bytes

import pytest

pytest.importorskip('rosbags')

from fleets import absent, arguments, copies, lying, make_bag, reports, results, rows, until

from sse_ros import __version__
from sse_ros.config.loading import load_config
from sse_ros.errors import InputError
from sse_ros.fleet.job import Job
from sse_ros.fleet.run import claimed
from sse_ros.playback.playback import Selection

ODD = '=<b>a & #1?\udcff'


def test_a_mixed_fleet(sse, tmp_path):
    root, out = tmp_path / 'in', tmp_path / 'out'
    make_bag(root / 'a' / 'deep' / 'clean')
    make_bag(root / 'b.mcap', absent, seconds=3)
    make_bag(root / 'z', lying).rename(root / ODD)
    (make_bag(root / 'cut') / 'metadata.yaml').unlink()
    (root / 'junk.db3').write_text('no bag')
    status, output, errors = sse(*arguments(tmp_path), '--jobs', 2, '--fail-on-finding')
    assert (status, errors) == (3, '')
    first, *_, last = output.splitlines()
    assert first == '5 bags: 2 with incidents, 1 failed, 1 with warnings, 1 clean.'
    assert last.startswith(f'Next: open {out / "index.html"}')
    assert results(tmp_path) == [
        ("'=<b>a & #1?\\udcff", 'incidents'),
        ('b.mcap', 'incidents'),
        ('junk.db3', 'failed'),
        ('cut', 'warnings'),
        ('a/deep/clean', 'clean'),
    ]
    attacked, _, junk, cut, _ = rows(tmp_path)
    assert 'b disagreed' in attacked['finding'] and attacked['start_utc'] == '2023-11-14T22:13:20Z'
    assert 'is not an MCAP' in junk['finding'] and junk['incidents'] == junk['report'] == ''
    assert 'no metadata.yaml' in cut['warnings']

    page = (out / 'index.html').read_text(encoding='utf-8')
    links = re.findall(r'href="(.*?)"', page)
    paths = [out / os.fsdecode(unquote_to_bytes(unescape(link))) for link in links]
    assert [path.parent.name for path in paths] == [ODD, 'b.mcap', 'cut', 'clean']
    assert all(path.is_file() for path in paths) and '<b>a' not in page

    alone = tmp_path / 'alone'
    assert sse('replay', root / 'b.mcap', '--config', tmp_path / 'rig.yaml', '--out', alone)[0] == 0
    for name in ('estimates.csv', 'incidents.json'):
        assert (alone / name).read_bytes() == (out / 'bags' / 'b.mcap' / name).read_bytes()

    # A bag that was not checked does not pass a check.
    shutil.rmtree(root / ODD)
    (root / 'b.mcap').unlink()
    status, output, errors = sse(*arguments(tmp_path), '--jobs', 1, '--fail-on-finding')
    assert status == 2 and '1 of 3 bags failed' in errors and '2 unchanged' in output
    assert sse(*arguments(tmp_path), '--jobs', 1)[0] == 0


def job_for(folder, **changes):
    config = load_config(arguments(folder, **changes)[3])
    return Job(folder / 'in', folder / 'out', config.parameters, config.files, Selection())


def test_what_is_redone(tmp_path):
    bag, out = make_bag(tmp_path / 'in' / 'bag.mcap'), tmp_path / 'out' / 'bag.mcap'

    def run(**changes):
        row = job_for(tmp_path, **changes)('bag.mcap')
        return row.result, row.reused

    assert [run(), run()] == [('clean', False), ('clean', True)]
    os.utime(bag, (0, 0))
    assert run() == ('clean', True)
    (out / 'report.html').write_text('')
    assert run() == ('clean', False)
    assert run(sensors__a__offset=3) == ('incidents', False)
    assert json.loads((out / 'incidents.json').read_text())['incidents'][0]['sensors'] == ['a']
    bag.write_bytes(bytes(bag.stat().st_size))  # the same size, and the same time
    os.utime(bag, (0, 0))
    assert run(sensors__a__offset=3) == ('failed', False) and not any(out.iterdir())


def test_an_older_versions_results_are_redone_and_kept(sse, tmp_path, monkeypatch):
    out = tmp_path / 'out'
    with claimed(out, force=False), monkeypatch.context() as patch:
        patch.setattr('sse_ros.forensics.replay.__version__', '0.1.0')
        patch.setattr('sse_ros.fleet.job.__version__', '0.1.0')
        for name in ('good.mcap', 'spoilt.mcap'):
            make_bag(tmp_path / 'in' / name)
            replace(job_for(tmp_path), results=out / 'bags', version='0.1.0')(name)

    def stored(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.glob('*/*')}

    before = stored(out / 'bags')
    (tmp_path / 'in' / 'spoilt.mcap').write_text('no bag')
    output = sse(*arguments(tmp_path), '--jobs', 1)[1]
    assert 'unchanged' not in output and f'kept in {out / "bags-0.1.0"}' in output
    assert len(before) == 8 and stored(out / 'bags-0.1.0') == before
    assert results(tmp_path) == [('spoilt.mcap', 'failed'), ('good.mcap', 'clean')]
    record = json.loads((out / 'bags' / 'good.mcap' / 'incidents.json').read_text())
    assert record['package_version'] == __version__


def test_a_worker_that_does_not_share_the_folder(tmp_path):
    with pytest.raises(InputError, match='does not see'):
        job_for(tmp_path)('bag')


def workers_of(process):
    children = Path(f'/proc/{process.pid}/task/{process.pid}/children').read_text().split()
    return [
        int(pid) for pid in children if b'spawn_main' in Path(f'/proc/{pid}/cmdline').read_bytes()
    ]


def test_a_killed_process_and_an_interrupt_lose_nothing(sse, tmp_path):
    names = copies(tmp_path / 'in', 12)
    line = [sys.executable, '-m', 'sse_ros.cli', *arguments(tmp_path), '--jobs', '1']
    with subprocess.Popen(
        line,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        until(lambda: reports(tmp_path))
        os.kill(workers_of(process)[0], signal.SIGKILL)
        until(lambda: len(reports(tmp_path)) >= 3)
        os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
        assert (process.communicate(timeout=60)[1], process.wait()) == ('sse: interrupted\n', 130)
    before = reports(tmp_path)
    assert set(before) < set(names)
    assert not (tmp_path / 'out' / 'fleet.csv').exists()
    assert not list(tmp_path.rglob('.sse-partial-*'))
    assert sse(*arguments(tmp_path), '--jobs', 1)[0] == 0
    assert results(tmp_path) == [(name, 'incidents') for name in names]
    assert before.items() < reports(tmp_path).items()


@pytest.mark.parametrize(
    ('more', 'cause'),
    [
        (['--jobs', '0'], 'expected a whole number'),
        (['--jobs', '2', '--scheduler', 'tcp://127.0.0.1:1'], 'not allowed with'),
        (['--remap', '/x:=/a'], 'the config has no topic /x'),
        (['--out', 'in'], 'is the input'),
        (['--out', '.', '--force'], 'holds the input'),
        (['--out', 'mine'], "is not a fleet's output"),
        (['--out', 'mine/index.html'], 'cannot write'),
    ],
)
def test_refusals(sse, tmp_path, monkeypatch, more, cause):
    monkeypatch.chdir(tmp_path)
    for path in (Path('in/bag.mcap'), Path('mine/index.html')):
        path.parent.mkdir()
        path.write_text('mine')
    status, _, errors = sse(*arguments(tmp_path), *more)
    assert status == 2 and cause in errors and errors.count('\n') == 1
    assert Path('mine/index.html').read_text() == 'mine' and not Path('out').exists()


def test_one_run_at_a_time(sse, tmp_path):
    (tmp_path / 'in').mkdir()
    assert 'there is no bag under' in sse(*arguments(tmp_path))[2]
    (tmp_path / 'in' / 'bag.mcap').touch()
    with claimed(tmp_path / 'out', force=False):
        assert 'another sse fleet is writing' in sse(*arguments(tmp_path))[2]


@pytest.mark.parametrize(
    ('tamper', 'seconds', 'changes'),
    [
        (None, 0.3, {}),  # shorter than a window
        (None, 3, {'rate': 1}),  # samples fall between the windows
        (lambda name, time, value: [] if name != 'a' and time < 1.9 else None, 2.6, {}),
    ],
)
def test_a_bag_that_was_partly_judged_is_not_clean(tmp_path, tamper, seconds, changes):
    make_bag(tmp_path / 'in' / 'bag.mcap', tamper, seconds)
    assert job_for(tmp_path, **changes)('bag.mcap').result == 'warnings'


def test_a_damaged_bag_says_so_and_loses_its_old_results(tmp_path):
    bag, out = make_bag(tmp_path / 'in' / 'bag.mcap'), tmp_path / 'out' / 'bag.mcap'
    job_for(tmp_path)('bag.mcap')
    (out / 'track.geojson').touch()
    data = bag.read_bytes()
    bag.write_bytes(data[: len(data) // 3] + bytes(200) + data[len(data) // 3 + 200 :])
    row = job_for(tmp_path)('bag.mcap')
    assert row.result == 'failed' and 'damaged' in row.finding and not any(out.iterdir())


def test_a_changed_definition_redoes_a_bag(tmp_path):
    make_bag(tmp_path / 'in' / 'bag.mcap')
    reused = []
    for text in ('float64 speed', 'float64 speed', 'float32 speed'):
        (path := tmp_path / 'Speed.msg').write_text(text)
        reused.append(replace(job_for(tmp_path), definitions=[path])('bag.mcap').reused)
    assert reused == [False, True, False]
