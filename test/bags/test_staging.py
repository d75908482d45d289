import errno
from pathlib import Path

import pytest

from sse_ros.bags.staging import staged
from sse_ros.errors import InputError


def tree(folder):
    return {
        str(path.relative_to(folder)): path.read_text() if path.is_file() else None
        for path in folder.rglob('*')
    }


def fill(folder, text, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text(text)


def test_a_file_appears_only_at_the_end(tmp_path):
    target = tmp_path / 'a' / 'b.mcap'
    with staged(target, overwrite=False, inputs=[]) as path:
        assert path.name == 'b.mcap' and not path.exists()
        path.write_text('new')
        assert not target.exists()
    assert tree(tmp_path) == {'a': None, 'a/b.mcap': 'new'}


@pytest.mark.parametrize('failure', [KeyboardInterrupt, FileNotFoundError])
def test_a_failure_leaves_what_was_there(tmp_path, failure):
    fill(tmp_path / 'old', 'old', 'a')
    before = tree(tmp_path)
    for name in ('old', 'new'):
        with pytest.raises(failure), staged(tmp_path / name, overwrite=True, inputs=[]) as path:
            fill(path, 'new', 'a')
            raise failure
    assert tree(tmp_path) == before


def test_only_an_empty_folder_is_taken_unasked(tmp_path):
    out = tmp_path / 'out'
    out.mkdir()
    with staged(out, overwrite=False, inputs=[]) as path:
        fill(path, 'new', 'a')
    for target in (out, out / 'a'):
        with pytest.raises(InputError, match='--force'), staged(target, overwrite=False, inputs=[]):
            pytest.fail('refused too late')
    assert tree(tmp_path) == {'out': None, 'out/a': 'new'}


def test_a_target_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError), staged(tmp_path / 'a', overwrite=False, inputs=[]) as path:
        path.write_text('ours')
        (tmp_path / 'a').write_text('theirs')
    assert tree(tmp_path) == {'a': 'theirs'}


def test_overwriting_spares_other_files_and_follows_no_link(tmp_path, monkeypatch):
    out = tmp_path / 'out'
    fill(tmp_path, 'old', 'elsewhere')
    fill(out, 'old', 'a', 'notes')
    (out / 'b').symlink_to(tmp_path / 'elsewhere')
    monkeypatch.chdir(out)
    with staged(Path(), overwrite=True, inputs=[]) as path:
        fill(path, 'new', 'a', 'b')
    assert tree(out) == {'a': 'new', 'b': 'new', 'notes': 'old'}
    assert (tmp_path / 'elsewhere').read_text() == 'old'


def test_a_file_never_replaces_a_full_folder(tmp_path):
    out = tmp_path / 'out'
    fill(out, 'old', 'notes')
    with pytest.raises(InputError, match='folder'), staged(out, overwrite=True, inputs=[]) as path:
        path.write_text('new')
    assert tree(tmp_path) == {'out': None, 'out/notes': 'old'}


@pytest.mark.parametrize(
    'target', ['in/bag', 'in/bag/new/out', 'in', 'link', 'link/out', 'in/x/../bag', 'configs']
)
def test_inputs_are_never_a_target(tmp_path, target):
    (tmp_path / 'in' / 'bag').mkdir(parents=True)
    (tmp_path / 'link').symlink_to(tmp_path / 'in' / 'bag')
    fill(tmp_path, 'config', 'real.yaml')
    fill(tmp_path / 'configs', '')
    (tmp_path / 'configs' / 'car.yaml').symlink_to(tmp_path / 'real.yaml')
    inputs = [tmp_path / 'in' / 'bag', tmp_path / 'configs' / 'car.yaml']
    before = tree(tmp_path)
    with (
        pytest.raises(InputError, match='the input'),
        staged(tmp_path / target, overwrite=True, inputs=inputs),
    ):
        pytest.fail('refused too late')
    assert tree(tmp_path) == before


def test_an_unwritable_place_and_a_full_disk_are_one_line(tmp_path):
    fill(tmp_path, '', 'file')
    with (
        pytest.raises(InputError, match=r'cannot write .*Not a directory'),
        staged(tmp_path / 'file' / 'out', overwrite=True, inputs=[]),
    ):
        pytest.fail('refused too late')
    with pytest.raises(InputError, match='full'), staged(tmp_path / 'a', overwrite=True, inputs=[]):
        raise OSError(errno.ENOSPC, 'full')
