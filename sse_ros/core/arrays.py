"""Array types, and the checks that turn a caller's argument into one."""

from collections.abc import Iterable
from functools import lru_cache
from math import inf
from numbers import Integral
from typing import Any

import numpy as np

Array = np.ndarray  # of floats
Mask = Any  # an array of booleans; NumPy's stubs let every reduction of one be a scalar too


def numbers(name: str, value: Any) -> Array:
    """A finite array that the caller cannot change afterwards."""
    try:
        array = np.array(value.toarray() if hasattr(value, 'toarray') else value)
        if value is None or np.iscomplexobj(array):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f'{name}: expected real numbers in rows of one length') from None
    if not np.isfinite(array).all():
        raise ValueError(f'{name}: found NaN or infinity, expected finite numbers')
    array.flags.writeable = False
    return array


def bounds(name: str, value: Any, length: int) -> Array:
    """`length` bounds, from one number or from that many."""
    if isinstance(value, float) and 0 <= value < inf:
        return value * ones(length)
    array = numbers(name, value).ravel()
    if array.size not in (1, length):
        raise ValueError(f'{name}: found {array.size} values, expected 1 or {length}')
    if (array < 0).any():
        raise ValueError(f'{name}: found {array.min():g}, expected 0 or more')
    return array * ones(length)


def whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, (int, Integral)) or int(value) < least:
        raise ValueError(f'{name}: found {value!r}, expected a whole number of {least} or more')
    return int(value)


def selection(name: str, indices: Iterable[int], length: int) -> Mask:
    """The mask that is true at `indices`."""
    mask = np.zeros(length, bool)
    for index in indices:
        if whole(name, index, 0) >= length:
            raise ValueError(f'{name}: found {index}, expected 0 to {length - 1}')
        mask[index] = True
    return mask


def members(mask: Mask) -> tuple[int, ...]:
    return tuple(mask.nonzero()[0].tolist())


@lru_cache(maxsize=64)
def ones(length: int) -> Array:
    """Shared, so never written to. A product with it is NumPy's quickest sum of a small array."""
    return np.ones(length)


@lru_cache(maxsize=16)
def upper(rows: int, columns: int) -> Array:
    """Shared too: ones on and above the diagonal, and zeros below. In LAPACK's order."""
    return np.tri(columns, rows).T


def squares(array: Array) -> Array:
    """Squared 2-norms along the last axis."""
    if array.size > 30_000:
        return np.einsum('...i,...i->...', array, array)
    if array.ndim == 2:  # where `dot` is the quicker
        return (array * array).dot(ones(array.shape[1]))
    return (array * array) @ ones(array.shape[-1])
