"""The sums that a log-linear model fixes, from its name or from lists of axes.

A model is held without its matrix A, as one partition of the cells for each family of fixed sums:
independence in a two-way table has the partition into rows and the partition into columns.
"""

from itertools import combinations
from typing import Any, Literal, get_args

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.summary import shape_text

SquareModel = Literal["symmetry", "quasi-symmetry", "quasi-independence", "hardy-weinberg"]
ModelName = Literal["independence", "conditional-independence", "no-three-way", SquareModel]
SQUARE_MODELS: tuple[str, ...] = get_args(SquareModel)
MODEL_NAMES: tuple[str, ...] = get_args(ModelName)


def partitions(shape: Vector, margins: Any) -> list[np.ndarray]:
    """Return, for each family of fixed sums, the number of the sum that each cell is in.

    Each array has an entry for each cell, row by row; −1 marks a cell in none of the family's sums.
    `margins` is the name of a model or a list of tuples of axes. "hardy-weinberg" fixes only
    the sum of its two families, the first and the second allele of each genotype.
    """
    index = np.indices(shape).reshape(len(shape), -1)
    if isinstance(margins, str):
        require_shape(margins, shape)
    if isinstance(margins, str) and margins in SQUARE_MODELS:
        rows, columns = index
        unordered = index.min(axis=0) * shape[0] + index.max(axis=0)
        pairs = np.unique(unordered, return_inverse=True)[1]  # (i, j) and (j, i) share a number
        return {
            "symmetry": [pairs],
            "quasi-symmetry": [rows, columns, pairs],
            "quasi-independence": [rows, columns, np.where(rows == columns, rows, -1)],
            "hardy-weinberg": [rows, columns],
        }[margins]
    return [
        np.ravel_multi_index(tuple(index[list(axes)]), [shape[axis] for axis in axes])
        if axes
        else np.zeros(index.shape[1], int)
        for axes in _margin_axes(margins, len(shape))
    ]


def _margin_axes(margins: Any, axis_count: int) -> list[Vector]:
    """Return the axes of each margin that a hierarchical model fixes."""
    if margins is None or isinstance(margins, str):
        name = inputs.choice(margins or "independence", "margins", MODEL_NAMES)
        if name == "independence":
            return [(axis,) for axis in range(axis_count)]
        pairs = combinations(range(axis_count), 2)
        # Conditional independence is given the first axis.
        return [pair for pair in pairs if name == "no-three-way" or pair[0] == 0]
    if not inputs.is_sequence(margins) or not (listed := list(margins)):
        raise InputError(
            "margins must be a name or a list of tuples of axes, such as [(0, 1), (2,)]"
        )
    margin_axes = []
    for index, margin in enumerate(listed):
        given = margin if inputs.is_sequence(margin) else [margin]
        _, axes = inputs.array(given, f"margins[{index}]", inputs.count, axes=1)
        if any(axis >= axis_count for axis in axes):
            raise InputError(
                f"margins[{index}] names axis {max(axes)}, but the axes are 0 to {axis_count - 1}"
            )
        margin_axes.append(tuple(sorted(set(axes))))
    return margin_axes


def require_shape(name: str, shape: Vector) -> None:
    """Raise unless the named model applies to a table of this shape."""
    if name in SQUARE_MODELS and (len(shape) != 2 or shape[0] != shape[1]):
        raise InputError(f"the model {name} needs a square table, not {shape_text(shape)}")
    if name in ("conditional-independence", "no-three-way") and len(shape) < 3:
        raise InputError(f"the model {name} needs a table of three or more axes, not {len(shape)}")
