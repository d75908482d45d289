"""Outputs that appear whole or not at all, and never on top of an input."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sse_ros.errors import InputError


@contextmanager
def staged(target: Path, *, overwrite: bool, inputs: Iterable[Path]) -> Iterator[Path]:
    """Yield a path to make a file or a folder at, which becomes `target` if the block succeeds.

    Overwriting a folder replaces the files of the same names and leaves the others alone.
    """
    with _writing(target):
        place = _real(target)
        _refuse_inputs(target, inputs)
        _refuse_existing(target, overwrite)
        # A rename cannot cross file systems, and a user may own a folder but not its parent.
        inside = place.is_dir() and (place.is_mount() or not os.access(place.parent, os.W_OK))
        if not place.parent.exists():
            place.parent.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix='.sse-partial-', dir=place if inside else place.parent)
    with scratch:
        made = Path(scratch.name, 'new', place.name if target.name in ('', '..') else target.name)
        made.parent.mkdir()
        try:
            yield made
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise InputError(f'cannot write {target}: {error.strerror}') from error
            raise
        with _writing(target):
            _refuse_existing(target, overwrite or inside)  # it may have appeared meanwhile
            _install(list(_moves(made, place)), Path(scratch.name))


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f'cannot write {target}: {error.strerror}') from error


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises RuntimeError on a loop of links


def _places(path: Path) -> set[Path]:
    """Where a path leads, and where it is itself if it is a link."""
    return {_real(path), _real(path.parent) / path.name} if path.is_symlink() else {_real(path)}


def _refuse_inputs(target: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        for ours, theirs in ((a, b) for a in _places(target) for b in _places(Path(source))):
            if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
                how = 'is' if ours == theirs else 'holds' if ours in theirs.parents else 'is inside'
                raise InputError(f'the output {target} {how} the input {source}; choose another')


def _refuse_existing(target: Path, overwrite: bool) -> None:
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise InputError(f'cannot write {target}: it is neither a file nor a folder')
    if not overwrite and (any(target.iterdir()) if target.is_dir() else target.exists()):
        raise InputError(f'{target} already exists; pass --force to overwrite it')


def _moves(made: Path, place: Path) -> Iterator[tuple[Path, Path]]:
    is_folder = place.is_dir() and not place.is_symlink()
    if is_folder and made.is_dir():
        for child in sorted(made.iterdir()):
            yield from _moves(child, place / child.name)
    elif is_folder and any(place.iterdir()):
        raise InputError(f'cannot write the file {place}: a folder with files in it has that name')
    else:
        yield made, place


def _install(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    """Move all the old files out before any new one in, so that two runs' files never mix."""
    old = [(to, scratch / f'old{i}') for i, (_, to) in enumerate(moves) if os.path.lexists(to)]
    begun = []
    try:
        for source, to in old + moves:
            begun.append((source, to))
            source.rename(to)
    except BaseException:
        for source, to in reversed(begun):
            if os.path.lexists(to) and not os.path.lexists(source):
                to.rename(source)
        raise
