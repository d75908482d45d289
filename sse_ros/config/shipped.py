"""Where the package's configs are, in a checkout, a pip install or a colcon one."""

from collections.abc import Sequence
from pathlib import Path

from sse_ros.config.text import locate
from sse_ros.errors import InputError


def shipped_config(name: str) -> Path:
    here = Path(__file__).absolute()
    folders = [here.resolve().parents[2], *(up / 'share' / 'sse_ros' for up in here.parents)]
    for folder in folders:
        if (path := folder / 'config' / f'{name}.yaml').is_file():
            return path
    raise InputError(f'{name}: no such file, and no shipped config of that name')


def find_config(name: str, folders: Sequence[Path] = (Path(),)) -> Path:
    """A path, or the bare name of a shipped config such as `car`."""
    path = locate(name, folders)
    return path if path.is_file() or not name.isidentifier() else shipped_config(name)
