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

_ENTRIES_A_CHUNK = 2**22


def require_same_order(given: Any, known: Any, name: str) -> None:
    """Refuse labels that are those of the distribution, shuffled."""
    if list(given) != list(known) and set(given) == set(known):
        raise InputError(
            f"{name} has its labels in another order: {list(given)}, not {list(known)}"
        )


def checked_points(
    value: Any, name: str, convert: Callable[[Any, str], int], labels: Labels
) -> tuple[Vector, np.ndarray]:
    """The shape of an array of points, and those as rows of integers. One point has shape ()."""
    entries = _plain_counts(value)
    if entries is None:
        shape, listed = inputs.array(value, name, convert)
        entries = exact_array([listed])
    else:
        shape = entries.shape
    known, own = tuple(map(len, labels.levels)), Labels.of(value, shape)
    if own.framed and labels.framed and shape == known:
        for given, levels in zip(own.levels, labels.levels, strict=True):
            require_same_order(given, levels, name)
    width = int(np.prod(known))
    for point_shape in (known, (width,)):
        if shape[-len(point_shape) :] == point_shape:
            return shape[: -len(point_shape)], entries.reshape(-1, width)
    raise InputError(f"{name} has shape {shape}, but a point has shape {known}")


def _plain_counts(value: Any) -> np.ndarray | None:
    """An array of counts that needs no check entry by entry."""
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


def possible(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Which points are in the fibre, with no count in a cell of weight 0."""
    barred = [cell for cell, weight in enumerate(problem.x) if not weight]
    found = np.asarray((points >= 0).all(axis=1) & (points[:, barred] == 0).all(axis=1), bool)
    table, values = problem.table, exact_array([problem.values])
    summed = table is not None and table.is_full and int(points.max(initial=0)) < 2**40
    columns = None if summed else exact_array(problem.rows).T
    chunk = max(1, _ENTRIES_A_CHUNK // (len(problem.x) * (1 if summed else len(problem.rows))))
    for start in range(0, len(points), chunk):
        deadline.check()
        some = points[start : start + chunk]
        if columns is None:
            assert table is not None
            grids = some.reshape(-1, *table.shape)
            sums = np.hstack((grids.sum(axis=2), grids.sum(axis=1)))
        else:
            sums = product(some, columns)
        found[start : start + chunk] &= (sums == values).all(axis=1)
    return found
