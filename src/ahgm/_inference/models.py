"""From a log-linear model, by name or by its margins, to its matrix A and its fibre."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs, misreadings
from ahgm._base.budget import Budget, Cost, capped_float, require
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector, Weights
from ahgm._base.margins import MODEL_NAMES, SQUARE_MODELS, partitions, require_shape
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Problem
from ahgm._geometry.fibre import require_finite_fibres
from ahgm._geometry.tables import TableMargins

# Rough costs of an entry of A, only to refuse a matrix that cannot be held.
_SECONDS_PER_ENTRY, _BYTES_PER_ARRAY_ENTRY, _BYTES_PER_PROBLEM_ENTRY = 1e-7, 32, 50


def model_matrix(
    shape: Any, margins: Any, structural_zeros: Any = None, design: Any = None
) -> np.ndarray:
    """Return the matrix A for the arguments of `ahgm.model`, which are not yet checked."""
    regressors = None if design is None else inputs.matrix(design, "design")
    if shape is None and regressors is None:
        raise InputError("give a table's shape, a design matrix, or both")
    given = [len(regressors or ())] if shape is None else shape
    sizes = inputs.array(given, "shape", inputs.count, axes=1)[1]
    if not sizes or min(sizes) < 1:
        raise InputError(f"shape is {inputs.shown(sizes)}; each axis needs at least one level")
    cell_count = math.prod(sizes)
    if regressors and len(regressors) != cell_count:
        raise InputError(f"design has {len(regressors)} rows, but the table has {cell_count} cells")
    _require_matrix_size(cell_count)
    # For each fixed margin, the index of the sum that each cell belongs to.
    fixed = [] if margins is None and regressors else partitions(sizes, margins)
    _require_matrix_size(cell_count * sum(int(level.max()) + 1 for level in fixed))
    blocks = [np.arange(level.max() + 1)[:, None] == level for level in fixed]
    if isinstance(margins, str) and margins == "hardy-weinberg":
        blocks = [1 * blocks[0] + blocks[1]]  # how often a genotype has each allele
    if regressors:
        blocks.append(np.array(regressors, object).T)
    if structural_zeros is not None:
        blocks.append(
            np.array(_zero_cells(structural_zeros, sizes), int)[:, None] == np.arange(cell_count)
        )
    matrix: np.ndarray = np.vstack(blocks) * 1
    if regressors and not fixed:
        require_finite_fibres(tuple(map(tuple, matrix.tolist())))
    return matrix.astype(np.int64) if np.abs(matrix).max() < 2**31 else matrix


def _require_matrix_size(entries: int) -> None:
    """Refuse a dense matrix that would not fit in memory."""
    cost = Cost(
        _SECONDS_PER_ENTRY * capped_float(entries), _BYTES_PER_ARRAY_ENTRY * capped_float(entries)
    )
    require(cost, Budget(), "The matrix of this model", raisable=False)


def _zero_cells(zeros: Any, sizes: Vector) -> list[int]:
    """Return the flat indices of the structural zeros, from a mask or a list of index tuples."""
    shape, raw = inputs.nested(zeros, "structural_zeros")
    if not raw:
        return []
    entries = inputs.array(zeros, "structural_zeros", inputs.count)[1]
    is_boolean = all(isinstance(entry, bool | np.bool_) for entry in raw)
    could_be_indices = shape[1:] == (len(sizes),) and not is_boolean
    if shape == sizes and max(entries) <= 1:
        if not could_be_indices:
            return [position for position, entry in enumerate(entries) if entry]
        if not all(isinstance(cell, tuple) for cell in zeros):
            raise InputError(
                "structural_zeros could be a mask or indices; use True and False, or tuples"
            )
    if not could_be_indices:
        raise InputError(
            f"structural_zeros must be a mask of shape {sizes}, or a list of index tuples"
        )
    cells = np.array(entries, object).reshape(shape)
    if len(outside := cells[(cells >= sizes).any(axis=1)]):
        raise InputError(
            f"structural_zeros names the cell {outside[0].tolist()}, outside the shape {sizes}"
        )
    return sorted(set(np.ravel_multi_index(tuple(cells.astype(int).T), sizes).tolist()))


def table_problem(
    row_sums: Vector, column_sums: Vector, x: Weights | None, budget: Budget
) -> Problem:
    """Return the problem of a two-way table, unless its matrix alone is past the budget."""
    cells = len(row_sums) * len(column_sums)
    entries = cells * (len(row_sums) + len(column_sums))
    cost = Cost(_SECONDS_PER_ENTRY * entries, _BYTES_PER_PROBLEM_ENTRY * entries)
    require(cost, budget, "A table with this many cells")
    return Problem.of_table(TableMargins.full(row_sums, column_sums), x or (mpq(1),) * cells)


def observed_problem(
    counts: Counts, matrix: Any, budget: Budget, weights: Weights | None = None
) -> Problem:
    """Return the fibre of some counts under a matrix or a named model, by default independence."""
    name = model_name(counts, matrix)
    if name == "independence" and len(counts.shape) == 2:
        table = counts.array()
        problem = table_problem(tuple(table.sum(axis=1)), tuple(table.sum(axis=0)), weights, budget)
        return replace(problem, known=counts.values)
    rows = inputs.matrix(model_matrix(counts.shape, name) if name else matrix)
    if len(rows[0]) != len(counts.values):
        raise InputError(f"there are {len(counts.values)} counts, but A has {len(rows[0])} columns")
    require_finite_fibres(rows)
    x = weights or (mpq(1),) * len(counts.values)
    return Problem(rows, lattice.apply(rows, counts.values), x, known=counts.values)


def model_name(counts: Counts, matrix: Any) -> str | None:
    """Return the name of the model, checked against the counts' shape, or None for a matrix."""
    if matrix is None and len(counts.shape) == 1:
        advice = ", which ahgm.crosstab makes" if counts.labels.named else ""
        raise InputError(
            f"a list of counts needs a model: pass A, or give a table of two or more axes{advice}"
        )
    if len(counts.shape) == 1 and getattr(matrix, "shape", None) == counts.shape:
        raise InputError("A must be a matrix; for two columns of data, use ahgm.crosstab(a, b)")
    if matrix is not None and not isinstance(matrix, str):
        return None
    name = MODEL_NAMES[0] if matrix is None else inputs.choice(matrix, "A", MODEL_NAMES)
    require_shape(name, counts.shape)
    if name in SQUARE_MODELS:
        misreadings.warn_of_unpaired_levels(counts.labels.levels, name)
    return name
