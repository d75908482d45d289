"""Text files and numbers, as editors and spreadsheets save them."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from sse_ros.errors import InputError

MAX_BYTES = 4_000_000
NUMBER = re.compile(r'[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?')
PAIR = re.compile(r'\[([+-]?\d{1,15}),(\d+(?:[eE][+-]?\d+)?)\]')  # `[1,5]`: two numbers, or 1.5
# `0,005` or `1 000`, in a list: nobody writes the number 5 as 005.
SPLIT_NUMBER = re.compile(r'(?<![\w.+-])[+-]?\d+(?:, ?| )0\d+(?![\d.])')
MARKS = [
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
]


def locate(name: str, folders: Sequence[Path]) -> Path:
    """The file of this name in the first of the folders that has one."""
    paths = [folder / os.path.expanduser(name) for folder in folders]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[0])


def read_bytes(path: Path) -> bytes:
    try:
        with path.open('rb') as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f'{path}: {error.strerror}') from None
    if len(raw) > MAX_BYTES:
        raise InputError(f'{path}: found over {MAX_BYTES // 10**6} MB, expected at most that')
    return raw


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, or failing that Latin-1, with any line ends."""
    raw = read_bytes(path)
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), 'utf-8-sig')
    if encoding == 'utf-8-sig' and b'\0' in raw[:2]:  # UTF-16 with no mark
        encoding = 'utf-16-le' if raw[0] else 'utf-16-be'
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode('cp1252', errors='replace')
    return re.sub('\r+\n?', '\n', text).replace('\u00a0', ' ').rstrip('\x1a')


def to_number(text: str) -> float | None:
    """A decimal number, or None. Unlike `float`, it takes no nan, inf or 1_000."""
    if not text.isascii() and 'No' in map(unicodedata.category, text):
        return None  # 10² would become 102
    text = unicodedata.normalize('NFKC', text).strip().replace('\u2212', '-')
    return float(text) if NUMBER.fullmatch(text) else None


def split_number(text: str) -> str:
    """Why a list of numbers cannot be what its writer meant, or ''."""
    if found := SPLIT_NUMBER.search(text):
        return f'found {found[0]!r}, expected a decimal point and no mark between thousands'
    return ''
