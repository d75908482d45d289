"""Matrices as people write them: text, lists, and .csv, .npy or .mat files."""

import csv
import io
import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sse_ros.config.text import read_bytes, read_text, split_number, to_number
from sse_ros.core.arrays import Array, numbers
from sse_ros.errors import InputError

Shape = tuple[int, int]
SUFFIXES = ('.csv', '.npy', '.mat')
WRAPPER = re.compile(
    r'^\s*(\w+\s*=\s*)?([\w.]*(array|matrix)\s*\()?|(,\s*dtype=[\w.]+)?\)|\.\.\.\s*'
)


class WrongShape(InputError):
    """The numbers can be read, but are too many or too few."""


def read_matrix(value: Any, name: str, shape: Shape) -> Array:
    """A matrix of this shape, from a Path, text or lists. A .mat file may hold it by `name`."""
    if isinstance(value, Path):
        return _shaped(_from_file(value, name, shape), shape)
    return _shaped(_from_text(list_text(value)), shape)


def matrix_text(matrix: Array) -> str:
    """The form that both ROS's parser and ours read back exactly."""
    rows = (' '.join(repr(x).removesuffix('.0') for x in row) for row in matrix.tolist())
    return '; '.join(rows)


def list_text(value: Any) -> str:
    """Lists go back to text, since YAML splits a pasted `[1, 0; 0, 1]` in the wrong places."""
    return f'[{", ".join(map(list_text, value))}]' if isinstance(value, list) else str(value)


def _from_text(text: str) -> list[list[float]]:
    text = WRAPPER.sub(' ', text)
    if problem := split_number(text):
        raise InputError(problem)
    # NumPy wraps long rows, so where brackets mark the rows a line end does not.
    ends = r'[\];]' if text.count('[') > 1 else r'[;\n]'
    rows = (re.findall(r'[^\s,\[\]]+', row) for row in re.split(ends, text))
    return [[_entry(cell) for cell in row] for row in rows if row]


def _number(cell: str) -> float | None:
    """A comma that is still inside a cell is a decimal one."""
    return to_number(cell.replace(',', '.'))


def _entry(cell: str) -> float:
    if (number := _number(cell)) is None:
        raise InputError(f'found {repr(cell[:40]) if cell else "an empty cell"}, expected a number')
    return number


def _shaped(rows: Any, shape: Shape) -> Array:
    expected = f'expected {shape[0]}x{shape[1]}'
    if not np.size(rows[:1] if isinstance(rows, list) else rows):
        raise InputError(f'found no numbers, {expected}')
    if isinstance(rows, list) and len(lengths := {len(row) for row in rows}) > 1:
        raise InputError(f'found rows of {min(lengths)} and {max(lengths)} numbers, {expected}')
    matrix = np.atleast_2d(numbers('the matrix', rows))
    flat = len(matrix) == 1 or (matrix.shape[1] == 1 and shape[0] == 1)
    if matrix.shape != shape and not (flat and matrix.size == shape[0] * shape[1]):
        raise WrongShape(f'found {"x".join(map(str, matrix.shape))}, {expected}')
    return matrix.reshape(shape)


def _from_file(path: Path, name: str, shape: Shape) -> Any:
    if path.suffix.lower() == '.csv':
        return _from_csv(read_text(path), shape)
    file = io.BytesIO(read_bytes(path))
    try:
        if path.suffix.lower() == '.npy':
            return np.load(file, allow_pickle=False)
        from scipy.io import loadmat

        found = {key: value for key, value in loadmat(file).items() if not key.startswith('__')}
    except Exception as error:  # these readers fail on a damaged file in many ways
        raise InputError(f'{path} cannot be read ({error})') from None
    if name not in found and len(found) != 1:
        raise InputError(f'found {", ".join(found) or "nothing"} in {path}, expected {name}')
    return found[name] if name in found else found.popitem()[1]


def _from_csv(text: str, shape: Shape) -> Array:
    """The shape tells a comma between cells from a decimal one. Titles and labels are dropped."""
    text = re.sub(r'^(sep=.|\s*# .*)$', '', text, flags=re.MULTILINE)
    errors = []
    for delimiter in sorted(',;\t| ', key=lambda mark: (mark not in text, mark in ', ')):
        try:
            return _shaped(_cells(text, delimiter), shape)
        except (InputError, csv.Error) as error:
            errors.append(error)
    raise errors[0] if isinstance(errors[0], InputError) else InputError(str(errors[0]))


def _cells(text: str, delimiter: str) -> list[list[float]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [[cell.strip() for cell in row] for row in reader]
    if delimiter == ',':
        _refuse_thousands(rows)
    rows = [_without_trailing_blanks(row) for row in rows if _numeric_columns(row)]
    labels = min((_numeric_columns(row)[0] for row in rows), default=0)
    return [list(map(_entry, row[labels:])) for row in rows]


def _refuse_thousands(rows: list[list[str]]) -> None:
    for cell in chain.from_iterable(rows):
        if re.fullmatch(r'[+-]?[1-9]\d{0,2},\d{3}', cell):
            raise InputError(f'found {cell!r}, which could be thousands, expected a decimal point')


def _numeric_columns(row: list[str]) -> list[int]:
    return [index for index, cell in enumerate(row) if _number(cell) is not None]


def _without_trailing_blanks(row: list[str]) -> list[str]:
    last = max(index for index, cell in enumerate(row) if cell)
    return row[: last + 1]
