"""Definitions in the .msg language, and the files that hold them."""

import codecs
import os
import re
from collections.abc import Iterable
from keyword import iskeyword
from pathlib import Path

from sse_ros.errors import InputError
from sse_ros.messages.schema import CODES, Member, Types

SUFFIXES = ('.msg', '.idl')
MAX_BYTES = 2**20
PART = re.compile(r'^=+\s*\nMSG: *(\S+)', re.MULTILINE)  # begins each part of a bag's definition
LINE = re.compile(
    r'(?:@\w+\s+)*([A-Za-z][\w/]*)(?:<=\d+)?(\[(?:<=\d+|(\d+))?\])?\s+([A-Za-z]\w*)(\s*=|\s|$)'
)
ALIASES = {
    **{'bool': 'boolean', 'byte': 'octet', 'char': 'uint8', 'wchar': 'uint16'},
    **{'float32': 'float', 'float64': 'double', 'Header': 'std_msgs/msg/Header'},
    **{'time': 'builtin_interfaces/msg/Time', 'duration': 'builtin_interfaces/msg/Duration'},
}


def parse_msg(kind: str, text: str, *, ros1: bool = False) -> dict[str, dict[str, Member]]:
    """The type, and the parts that follow it in the same text. Raises ValueError."""
    pieces = [kind, *PART.split(text)]
    types: dict[str, dict[str, Member]] = {}
    for name, body in zip(pieces[::2], pieces[1::2], strict=True):
        package = name.partition('/')[0]
        members = types[_qualified(package, name)] = {}
        for line in filter(None, (line.partition('#')[0].strip() for line in body.splitlines())):
            if not (found := LINE.match(line)):
                raise ValueError(f'found {line[:60]!r}, expected a type and a name')
            item, array, length, member, after = found.groups()
            if '=' not in after and length != '0':  # a constant takes no room
                item = 'int8' if ros1 and item == 'byte' else _qualified(package, item)
                members[member + '_' * iskeyword(member)] = Member(
                    item, int(length or 0) if array else None
                )
    return types


def msg_text(types: Types, kind: str) -> str:
    """The inverse of `parse_msg`."""
    words = {'boolean': 'bool', 'octet': 'byte', 'float': 'float32', 'double': 'float64'}
    lines = []
    for part in sorted(types, key=lambda part: part != kind):
        if part != kind:
            lines += ['=' * 80, f'MSG: {part.replace("/msg/", "/")}']
        for name, (item, length) in types[part].items():
            array = '' if length is None else f'[{length or ""}]'
            word = words.get(item, item.replace('/msg/', '/'))
            lines.append(f'{word}{array} {name.removesuffix("_")}')
    return '\n'.join(lines) + '\n'


def _qualified(package: str, name: str) -> str:
    name = ALIASES.get(name, name)
    if name in (*CODES, 'string', 'wstring') or name.count('/') > 1:
        return name
    return name.replace('/', '/msg/') if '/' in name else f'{package}/msg/{name}'


def read_definition(path: Path) -> str:
    """Only its comments can be other than ASCII, so their encoding does not matter."""
    try:
        with path.open('rb') as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f'cannot read {path}: {error.strerror}') from None
    if len(raw) > MAX_BYTES:
        raise InputError(f'{path} is too large for a message definition')
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode('utf-16' if wide else 'utf-8-sig', 'replace')


def in_workspace(kind: str) -> Path | None:
    """The type's file in the sourced workspace, where an overlay comes before its underlays."""
    if parts := re.fullmatch(r'(\w+)/msg/(\w+)', kind):
        for prefix in filter(None, os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep)):
            for suffix in SUFFIXES:
                path = Path(prefix, 'share', parts[1], 'msg', parts[2] + suffix)
                if os.access(path, os.R_OK):
                    return path
    return None


class NamedFiles:
    """The definitions among some files and folders."""

    def __init__(self, paths: Iterable[Path | str]) -> None:
        self._by_name: dict[str, list[Path]] = {}
        for path in map(Path, paths):
            found = sorted(path.rglob('*'), reverse=True) if path.is_dir() else [path]
            if not (
                found := [file for file in found if file.suffix in SUFFIXES and file.is_file()]
            ):
                cause = 'has no .msg or .idl file' if path.exists() else 'does not exist'
                raise InputError(f'--msg: {path} {cause}')
            for file in found:
                self._by_name.setdefault(file.stem, []).append(file.absolute())
        self.files = [file for files in self._by_name.values() for file in files]

    def find(self, kind: str, *, loosely: bool) -> Path | None:
        """The file in a folder that has its package's name; `loosely`, else any of its name."""
        package, files = kind.partition('/')[0], self._by_name.get(kind.rpartition('/')[2], [])
        if own := [file for file in files if package in file.parts[-4:-1]]:
            return own[0]
        if not loosely or not files:
            return None
        if len({read_definition(f) for f in files if f.suffix == files[0].suffix}) > 1:
            raise InputError(f'--msg: {kind} may be {files[0]} or {files[-1]}; name only one')
        return files[0]
