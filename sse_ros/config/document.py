"""A ROS 2 parameter file, to and from dotted keys.

Every scalar stays text until its key says what it should be. That avoids YAML's guesses, by which
`y` and `no` are booleans, `1e-5` is a string and `010` is 8.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from textwrap import wrap
from typing import Any

import yaml

from sse_ros.config.text import PAIR, read_text
from sse_ros.errors import InputError

LOADER = getattr(yaml, 'CBaseLoader', yaml.BaseLoader)
WIDTH = 100
MAX_DEPTH = 16
MAX_VALUES = 300_000  # counted with aliases expanded
SECTION = re.compile(r'(?:(.*)\.)?ros__parameters\.(.*)', re.DOTALL)
# `[[1. 0.] [0. 1.]]` as NumPy prints it and `[1 0; 0 1];` as MATLAB takes it are not YAML.
PASTED = re.compile(r'\b([ABC]: +)(\[[-+\d\s.,;eE\[\]]*\]);?(?=[ \t]*(?:#|$))', re.MULTILINE)


def read_parameters(path: Path) -> dict[str, Any]:
    """One file may configure many nodes. Ours is the wildcard, and the one with our keys."""
    sections = read_sections(path)
    bare = sections.pop('', {})
    if not sections:
        for key in bare:
            if misspelt := re.search(r'ros_*param\w*', key):
                raise InputError(f'{path}: found {misspelt[0]}, expected ros__parameters')
        return bare
    for key, value in bare.items():
        if value is not None:
            raise InputError(f'{key}: found outside ros__parameters, expected inside it')
    shared = sections.pop('/**', {})
    ours = [node for node, keys in sections.items() if _is_ours(node, keys)]
    if len(ours) > 1:
        raise InputError(f'{path}: found settings for {" and ".join(ours)}, expected one node')
    if not ours and not shared and len(sections) == 1:
        ours = list(sections)
    return shared | (sections[ours[0]] if ours else {})


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """The parameters for each node that the file names. Those outside any are under ''."""
    text = PASTED.sub(r'\1"\2"', read_text(path))
    try:
        _check_depth(text)
        roots = [root for root in yaml.compose_all(text, LOADER) if root.value]
    except yaml.YAMLError as error:
        raise InputError(f'{path}{_syntax_error(error, text)}') from None
    if len(roots) != 1 or not isinstance(roots[0], yaml.MappingNode):
        raise InputError(f'{path}: expected one YAML document of keys and values')
    sections: dict[str, dict[str, Any]] = {}
    for key, value in _flatten(roots[0], '', count()).items():
        found = SECTION.fullmatch(key)
        node, name = (found[1] or '/**', found[2]) if found else ('', key)
        sections.setdefault(node, {})[name] = value
    return sections


def _check_depth(text: str) -> None:
    """The C parser recurses without a limit, so look at its events first."""
    depth = 0
    for index, event in enumerate(yaml.parse(text, LOADER)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        _check_size('the config', depth, index)


def _check_size(key: str, depth: int, values: int) -> None:
    if depth > MAX_DEPTH or values > MAX_VALUES:
        raise InputError(f'{key}: expected at most {MAX_DEPTH} levels and {MAX_VALUES} values')


def _syntax_error(error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, 'problem_mark', None)
    if mark is None:
        return ': found a control character, expected YAML text'
    line = [*text.split('\n'), ''][mark.line]
    hint = ''
    if '\t' in line:
        hint = '; indent with spaces, not tabs'
    elif line.startswith('```'):
        hint = '; remove the ``` lines'
    elif line.count('[') > 1:
        hint = '; put quotes round text that has brackets'
    return f', line {mark.line + 1}: not YAML ({getattr(error, "problem", "")}){hint}'


def _flatten(
    mapping: yaml.Node, prefix: str, seen: Iterator[int], depth: int = 0
) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    names: set[str] = set()
    for name, node in mapping.value:
        line = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            raise InputError(f'line {line}: found a list or a mapping, expected a key')
        key = prefix + name.value.strip()
        _check_size(_short(key), depth, next(seen))
        if name.value == '<<':
            for source in node.value if isinstance(node, yaml.SequenceNode) else [node]:
                if not isinstance(source, yaml.MappingNode):
                    raise InputError(f'{_short(key)}: expected a mapping to merge, on line {line}')
                merged = _flatten(source, prefix, seen, depth + 1) | merged
            continue
        if isinstance(node, yaml.MappingNode):
            entries = _flatten(node, key + '.', seen, depth + 1)
        else:
            entries = {key: _value(node, _short(key), seen, depth)}
        if twice := {key} & names or entries.keys() & flat.keys():
            raise InputError(f'{_short(min(twice))}: found again on line {line}, expected once')
        names.add(key)
        flat |= entries
    return merged | flat


def _value(node: yaml.Node, key: str, seen: Iterator[int], depth: int) -> Any:
    _check_size(key, depth, next(seen))
    if isinstance(node, yaml.ScalarNode):
        empty = not node.style and node.value in ('', '~', 'null', 'Null', 'NULL')
        return None if empty else node.value
    if isinstance(node, yaml.MappingNode):
        raise InputError(f'{key}: found a mapping inside a list, expected `NAME:` with no dash')
    items = [_value(item, key, seen, depth + 1) for item in node.value]
    tight = len(items) == 2 and node.value[1].start_mark.index - node.value[0].end_mark.index == 1
    if tight and PAIR.fullmatch(text := f'[{items[0]},{items[1]}]'):
        return text  # it may be a decimal comma, which its key will check
    return items


def _short(key: str) -> str:
    return key.rpartition('ros__parameters.')[2]


def _is_ours(node: str, keys: Iterable[str]) -> bool:
    has_model = any(key.startswith(('model.states', 'vehicle.max_speed')) for key in keys)
    return has_model or re.search(r'\bsse$', node) is not None


def as_yaml(parameters: Mapping[str, Any], comments: Mapping[str, str] = {}) -> str:
    """A parameter file that ROS's own parser reads too.

    A key's comment stands beside its value where it fits, and otherwise above, as a parent's does.
    """
    tree: dict[str, Any] = {}
    for key, value in parameters.items():
        *parents, last = key.split('.')
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[last] = value
    lines = ['/**:', '  ros__parameters:', *_lines(tree, comments, '', '    ')]
    return '\n'.join(lines) + '\n'


def flat_yaml(node: str, parameters: dict[str, Any]) -> str:
    """One node's part of a parameter file, with dotted keys."""
    lines = [f'{_scalar(node)}:', '  ros__parameters:', *_lines(parameters, {}, '', '    ')]
    return '\n'.join(lines) + '\n'


def _lines(
    tree: dict[str, Any], comments: Mapping[str, str], prefix: str, indent: str
) -> Iterator[str]:
    for key, value in tree.items():
        line = f'{indent}{key if key.isidentifier() else _scalar(key)}:'
        comment = ''.join(c if c.isprintable() else ' ' for c in comments.get(prefix + key, ''))
        comment = ' '.join(comment.split())
        if isinstance(value, list):
            line += f' [{", ".join(map(_scalar, value))}]'
        elif not isinstance(value, dict):
            line += f' {_scalar(value)}'
        if comment and not isinstance(value, dict) and len(f'{line}  # {comment}') <= WIDTH:
            yield f'{line}  # {comment}'
            continue
        for part in wrap(comment, WIDTH - len(f'{indent}# '), break_on_hyphens=False):
            yield f'{indent}# {part}'
        yield line
        if isinstance(value, dict):
            yield from _lines(value, comments, f'{prefix}{key}.', indent + '  ')


def _scalar(value: Any) -> str:
    """Text is always quoted, since ROS reads a bare y as true."""
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, width=2**30, allow_unicode=True)
    return text.partition('\n')[0]
