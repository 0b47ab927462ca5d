"""Searching and sorting within each of many tables, by a few NumPy calls across all of them."""

from collections.abc import Callable

import numpy as np

_PROBES_PER_ROUND = 256  # NumPy takes about as long for so many entries as for one
_MOST_ROWS_TO_INSERT = 6  # insertion sort takes a time in the square of their number


def first_true(
    holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return for each table the least k ≥ `low` from which on a condition holds, at most `high`.

    `holds` gets values of k from low − 1 to high − 1, in the shape (probes, tables). Many tables
    are bisected; for few, each round takes many probes.
    """
    longest = int((high - low).max(initial=0))
    parts = max(2, min(_PROBES_PER_ROUND // max(len(low), 1), longest + 1))
    stride = 1
    while stride * parts <= longest:
        stride *= parts
    last_false, last_probe = low - 1, high - 1
    multiples = np.arange(1, parts)[:, None]
    while stride:
        fails = ~holds(np.minimum(last_false + stride * multiples, last_probe))
        last_false += stride * (fails[0] if parts == 2 else fails.sum(axis=0))
        stride //= parts
    return np.asarray(np.minimum(last_false + 1, high))


def sorted_columns(values: np.ndarray) -> np.ndarray:
    """Return `np.sort(values, axis=0)`, by an insertion sort that is quicker for a few rows."""
    if len(values) > _MOST_ROWS_TO_INSERT or values.size <= _PROBES_PER_ROUND:
        return np.sort(values, axis=0)
    rows = list(values)
    for end in range(1, len(rows)):
        for index in range(end, 0, -1):
            pair = rows[index - 1], rows[index]
            rows[index - 1], rows[index] = np.minimum(*pair), np.maximum(*pair)
    return np.array(rows)
