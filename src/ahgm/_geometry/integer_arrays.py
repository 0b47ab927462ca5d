"""Exact integer arrays: in machine words where that is safe, and Python integers otherwise."""

from typing import Any

import numpy as np

SMALL = 2**31  # a difference of two products of smaller numbers fits a word


def exact_array(values: Any) -> np.ndarray:
    """An array of int64 if every entry is below `SMALL`, or else of objects."""
    try:
        words = np.array(values, np.int64)
    except OverflowError:
        return np.array(values, object)
    small = not words.size or -SMALL < words.min() <= words.max() < SMALL
    return words if small else words.astype(object)


def product(left: Any, right: Any) -> np.ndarray:
    """The exact matrix product."""
    one, other = exact_array(left), exact_array(right)
    if object not in (one.dtype, other.dtype) and one.size and other.size:
        bound = int(np.abs(one).max()) * int(np.abs(other).max()) * len(other)
        if bound < 2**53:  # floats are exact here, and far quicker
            return np.asarray(one.astype(float) @ other.astype(float)).astype(np.int64)
    return np.asarray(one.astype(object) @ other.astype(object))


def distinct(values: Any) -> np.ndarray:
    """The different values, sorted. A plain `np.unique` loads `numpy.ma`, which takes 10 ms."""
    return np.asarray(np.unique(values, return_counts=True)[0])
