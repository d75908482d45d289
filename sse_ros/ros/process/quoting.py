"""The command line, with its parameters quoted so that ROS hands them on as text.

ROS's parser reads `y` as true, `010` as 8 and `[0,005]` as 0 and 5. It refuses `[x, y]`, which its
own `ros2 param dump` writes. As text, a value means the same by every route, and ROS still decides
which node each parameter is for, and which of two wins.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sse_ros.config.document import flat_yaml, read_sections
from sse_ros.config.keys import FLAGS
from sse_ros.config.loading import ROS_OWN
from sse_ros.config.matrices import list_text
from sse_ros.errors import InputError

# The value of `-p name:=value`, where it is a number or a list or matrix of them.
NUMBERS = re.compile(r':=([\[ +.-]*\d[-+.,;\d eE\[\]]*)$')


@contextmanager
def quoted(arguments: Sequence[str]) -> Iterator[list[str]]:
    """Holds for as long as its copies of the parameter files are needed: through `rclpy.init`."""
    try:
        scratch = TemporaryDirectory()
    except OSError:  # a system with no writable folder
        yield list(arguments)
        return
    with scratch as folder:
        line = list(arguments)
        for index, (flag, value) in enumerate(pairwise(arguments), 1):
            if flag in ('-p', '--param'):
                line[index] = NUMBERS.sub(r':="\1"', value)
            elif flag == '--params-file':
                line[index] = _copy(value, Path(folder, f'{index}-{Path(value).name}'))
        yield line


def _copy(original: str, copy: Path) -> str:
    """A file that cannot be copied is left to ROS, which may find a use for it or say why not."""
    try:
        if not Path(original).is_file():
            return original
        sections = read_sections(Path(original))
        if '' in sections:  # it has keys under no node's name
            return original
        texts = [_section_text(node, values) for node, values in sections.items()]
        copy.write_text(''.join(texts), encoding='utf-8')
    except (InputError, OSError):
        return original
    return str(copy)


def _section_text(node: str, values: dict[str, Any]) -> str:
    given = {key: _text(key, value) for key, value in values.items() if value not in (None, [])}
    return flat_yaml(node.replace('.', '/'), given) if given else ''


def _text(key: str, value: Any) -> Any:
    if ROS_OWN.fullmatch(key):
        return FLAGS.get(str(value).lower(), value)
    is_nested = isinstance(value, list) and not all(isinstance(item, str) for item in value)
    return list_text(value) if is_nested else value
