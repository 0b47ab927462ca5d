"""The sums that a log-linear model fixes, from its name or from lists of axes."""

from itertools import combinations
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.summary import shape_text

SQUARE_MODELS = ("symmetry", "quasi-symmetry", "quasi-independence")
MODEL_NAMES = ("independence", "conditional-independence", "no-three-way", *SQUARE_MODELS)


def partitions(sizes: Vector, margins: Any) -> list[np.ndarray]:
    """A model without its matrix. For each family of fixed sums, the sum that each cell is in.

    −1 marks a cell that is in none of them.
    """
    index = np.indices(sizes).reshape(len(sizes), -1)
    if isinstance(margins, str):
        require_shape(margins, sizes)
    if isinstance(margins, str) and margins in SQUARE_MODELS:
        rows, columns = index
        pairs = np.unique(index.min(axis=0) * sizes[0] + index.max(axis=0), return_inverse=True)[1]
        return {
            "symmetry": [pairs],
            "quasi-symmetry": [rows, columns, pairs],
            "quasi-independence": [rows, columns, np.where(rows == columns, rows, -1)],
        }[margins]
    return [
        np.ravel_multi_index(tuple(index[list(axes)]), [sizes[axis] for axis in axes])
        if axes
        else np.zeros(index.shape[1], int)
        for axes in _margins(margins, len(sizes))
    ]


def _margins(margins: Any, axes: int) -> list[Vector]:
    if margins is None or isinstance(margins, str):
        name = inputs.choice(margins or MODEL_NAMES[0], "margins", MODEL_NAMES)
        if name == "independence":
            return [(axis,) for axis in range(axes)]
        pairs = combinations(range(axes), 2)
        return [pair for pair in pairs if name == "no-three-way" or pair[0] == 0]
    if not inputs.is_sequence(margins) or not (listed := list(margins)):
        raise InputError(
            "margins must be a name or a list of tuples of axes, such as [(0, 1), (2,)]"
        )
    found = []
    for index, margin in enumerate(listed):
        parts = margin if inputs.is_sequence(margin) else [margin]
        own = inputs.array(parts, f"margins[{index}]", inputs.count, axes=1)[1]
        if any(axis >= axes for axis in own):
            raise InputError(
                f"margins[{index}] names axis {max(own)}, but the axes are 0 to {axes - 1}"
            )
        found.append(tuple(sorted(set(own))))
    return found


def require_shape(name: str, sizes: Vector) -> None:
    if name in SQUARE_MODELS and (len(sizes) != 2 or sizes[0] != sizes[1]):
        raise InputError(f"the model {name} needs a square table, not {shape_text(sizes)}")
    if name in MODEL_NAMES[1:3] and len(sizes) < 3:
        raise InputError(f"the model {name} needs a table of three or more axes, not {len(sizes)}")
