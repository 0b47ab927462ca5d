"""The row and column that odds ratios are against, and a better pair where zeros spoil them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ahgm._base.errors import InputError
from ahgm._files.table_builder import TableFile

LabelPair = tuple[str | None, str | None]  # of a row and a column; None stands for the first
_MAX_LEVELS_LISTED = 12


class Reference(NamedTuple):
    """These are the positions of the reference row and the reference column."""

    row: int
    column: int


def pooled(counts: np.ndarray) -> np.ndarray:
    """Return the rows × columns table, summed over any strata."""
    return np.asarray(counts.reshape(-1, *counts.shape[-2:]).sum(axis=0))


def first_reference(counts: np.ndarray) -> Reference:
    """Return the first row and the first column that are not empty."""
    is_filled = pooled(counts) > 0
    return Reference(int(np.argmax(is_filled.any(axis=1))), int(np.argmax(is_filled.any(axis=0))))


def readings_of_label(label: str | None) -> list[LabelPair]:
    """Return what a lone label may name, in order: a row and a column, a row, or a column."""
    return [(label, label), (label, None), (None, label)]


def named_reference(candidates: Sequence[LabelPair], table: TableFile, option: str) -> Reference:
    """Return the first of these pairs of labels that the table has; an error names the `option`."""
    rows, columns = table.levels[-2:]
    first = first_reference(table.entries)
    for row, column in candidates:
        if row in (*rows, None) and column in (*columns, None):
            return Reference(
                first.row if row is None else rows.index(row),
                first.column if column is None else columns.index(column),
            )
    raise InputError(
        f"{option} names no row or column; give a row and a column, or one of them, "
        f"from the rows {_listed(rows)} and the columns {_listed(columns)}"
    )


def _listed(levels: Sequence[str]) -> str:
    return ", ".join(levels[:_MAX_LEVELS_LISTED]) + ", …" * (len(levels) > _MAX_LEVELS_LISTED)


def finite_ratio_counts(counts: np.ndarray) -> np.ndarray:
    """Return, for each cell as the reference, how many odds ratios involve no zero count."""
    filled = (pooled(counts) > 0).astype(float)
    # The product counts the rectangles with a corner in each cell, the flat ones too.
    rectangles = np.linalg.multi_dot([filled, filled.T, filled])
    flat = filled.sum(axis=1, keepdims=True) + filled.sum(axis=0, keepdims=True) - 1
    return np.asarray(filled * (rectangles - flat)).astype(int)


def best_reference(counts: np.ndarray, current: Reference) -> Reference:
    """Return the reference that makes the most odds ratios finite.

    Among equals it keeps the current row or column if it can, and then takes the one that adds
    least to the variances of the log odds ratios, which are about Σ 1/count.
    """
    finite = finite_ratio_counts(counts)
    reciprocals = (1 / np.maximum(pooled(counts), 1)).astype(float)
    variances = reciprocals.mean(axis=1, keepdims=True) + reciprocals.mean(axis=0, keepdims=True)

    def demerit(cell: Reference) -> tuple[int, float]:
        return (cell.row != current.row) + (cell.column != current.column), variances[cell]

    return min(
        (Reference(*cell) for cell in np.argwhere(finite == finite.max()).tolist()), key=demerit
    )
