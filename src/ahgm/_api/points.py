"""The points that a user gives to a distribution: their shape, their labels and their fibre."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._geometry.blocks import Problem
from ahgm._geometry.integer_arrays import exact_array, product

_ENTRIES_PER_CHUNK = 2**22  # bounds the memory of a test of many points
_LARGEST_ADDEND = 2**40  # the margins of counts below it fit a machine word


def checked_points(
    value: Any, name: str, convert: Callable[[Any, str], int], labels: Labels
) -> tuple[Vector, np.ndarray]:
    """Return the shape of an array of points, () for one, and the points as rows of integers.

    `convert` checks an entry. A point may come in the shape of `labels`, or flat.
    """
    entries = _plain_counts(value)
    if entries is None:
        shape, listed = inputs.array(value, name, convert)
        entries = exact_array([listed])
    else:
        shape = entries.shape
    point_shape = tuple(map(len, labels.levels))
    if shape[-len(point_shape) :] == point_shape:
        labels.require_order_of(Labels.of(value, shape), name)
    cells = int(np.prod(point_shape))
    for last_axes in (point_shape, (cells,)):
        if shape[-len(last_axes) :] == last_axes:
            return shape[: -len(last_axes)], entries.reshape(-1, cells)
    raise InputError(f"{name} has shape {shape}, but a point has shape {point_shape}")


def _plain_counts(value: Any) -> np.ndarray | None:
    """Return the value as an array if it is plainly made of counts, and else None."""
    if type(value) is list and set(map(type, value)) == {list}:
        with suppress(ValueError, TypeError, OverflowError):  # the slow check names the fault
            if (listed := np.array(value)).dtype.kind == "i":
                value = listed
    if type(value) is not np.ndarray or value.dtype.kind not in "iuf" or not value.ndim:
        return None
    if value.size and not 0 <= float(value.min()) <= float(value.max()) < 2**53:
        return None
    whole = value.astype(np.int64, copy=False)
    return whole if value.dtype.kind != "f" or (whole == value).all() else None


def is_in_support(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Return whether each row of `points` is in the fibre, with no count in a cell of weight 0."""
    structural_zeros = [cell for cell, weight in enumerate(problem.x) if not weight]
    inside = (points >= 0).all(axis=1) & (points[:, structural_zeros] == 0).all(axis=1)
    inside, table, beta = np.asarray(inside, bool), problem.table, exact_array([problem.values])
    # The margins of a full table are quicker to add up than to multiply out.
    by_margins = table is not None and table.is_full and points.max(initial=0) < _LARGEST_ADDEND
    columns = None if by_margins else exact_array(problem.rows).T
    entries_per_point = len(problem.x) * (1 if by_margins else len(problem.rows))
    chunk_size = max(1, _ENTRIES_PER_CHUNK // entries_per_point)
    for start in range(0, len(points), chunk_size):
        deadline.check()
        chunk = slice(start, start + chunk_size)
        if table and by_margins:
            tables = points[chunk].reshape(-1, *table.shape)
            sums = np.hstack((tables.sum(axis=2), tables.sum(axis=1)))
        else:
            sums = product(points[chunk], columns)
        inside[chunk] &= (sums == beta).all(axis=1)
    return inside
