"""The score tests of tables, as problems: the named designs, and a design under any model.

"general"               T is the table summed over the strata (Cochran–Mantel–Haenszel)
"row-means"             T is the total score of each row, summed over the strata
"marginal-homogeneity"  T is the row sums, under symmetry (Stuart–Maxwell)
"""

import math
from functools import cache, partial
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.budget import Cost, require
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.summary import shape_text
from ahgm._inference.designs import checked_design
from ahgm._inference.goodness_of_fit.planner import null_hypothesis
from ahgm._inference.models import model_matrix, observed_problem
from ahgm._inference.score import costs
from ahgm._inference.score.moments import stratified_moments, symmetric_moments
from ahgm._inference.score.problem import DrawnCells, ScoreProblem, WholeDesign
from ahgm._inference.score.quadratic_form import QuadraticForm
from ahgm._partial_sums.shifting.lines import Cells, sparse

_ADVICE = "Merge levels, or use exact_test."


def model_of_design(name: str, shape: tuple[int, ...]) -> str:
    """Return the null model of a named design, or raise if the table's shape does not suit it."""
    if name == "marginal-homogeneity":
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f'design="{name}" needs a square table, not {shape_text(shape)}')
        return "symmetry"
    if len(shape) not in (2, 3):
        raise InputError(f'design="{name}" needs an R×C or K×R×C table, not {shape_text(shape)}')
    return "independence" if len(shape) == 2 else "conditional-independence"


def named_design(name: str, counts: Counts, scores: Any, job: Job) -> WholeDesign:
    """Return the columns of a named design. They need not be independent."""
    tables = np.array(counts.values, np.int64).reshape(-1, *counts.shape[-2:])
    _, height, width = tables.shape
    _, rows, columns = np.indices(tables.shape).reshape(3, -1)
    components = height * width if name == "general" else height
    entries = tables.size * components
    seconds = entries * (costs.DESIGN_ENTRY + costs.EXACT_PRODUCT * components)
    cost = Cost(seconds, entries * costs.BYTES_PER_DESIGN_ENTRY)
    require(cost, job.budget, f"The covariance of {components} statistics", _ADVICE)
    component_of_cell = rows * width + columns if name == "general" else rows
    indicators = 1 * (component_of_cell[:, None] == np.arange(components))
    if name != "row-means":
        return WholeDesign(indicators, np.zeros(components))
    cell_scores = WholeDesign.of([_cell_scores(scores, tables)], sum(counts.values))
    return WholeDesign(indicators * cell_scores.columns, cell_scores.rounding.repeat(components))


def _cell_scores(scores: Any, tables: np.ndarray) -> list[Any]:
    """Return the score of each cell: that of its column, counted from the least."""
    strata, height, width = tables.shape
    if isinstance(scores, str):
        inputs.choice(scores, "scores", ("midranks",))
        column_sums = tables.sum(axis=1, keepdims=True)
        twice_midranks = 2 * column_sums.cumsum(axis=2) - column_sums + 1
        # A constant in each stratum changes nothing, and small scores make the sum quicker.
        first_columns = (column_sums > 0).argmax(axis=2, keepdims=True)
        twice_midranks -= np.take_along_axis(twice_midranks, first_columns, axis=2)
        cell_scores = (twice_midranks * (column_sums > 0)).repeat(height, axis=1)
        return list(map(int, cell_scores.flat))
    given = range(width) if scores is None else scores
    _, column_scores = inputs.array(given, "scores", inputs.rational, axes=1)
    if len(column_scores) != width:
        raise InputError(f"scores has length {len(column_scores)}, but table has {width} columns")
    least = min(column_scores)
    return [score - least for _ in range(strata * height) for score in column_scores]


def design_of_array(design: Any, counts: Counts) -> WholeDesign:
    """Return the columns of a user's array, which has a row for each cell."""
    columns = checked_design(counts, design, None).columns
    return WholeDesign.of(columns.T.tolist(), sum(counts.values))


def table_problem(counts: Counts, model: Any, design: WholeDesign, job: Job) -> ScoreProblem:
    """Return the problem of a design under a model, which is a checked name or a matrix."""
    observed = np.array(counts.values, np.int64)
    shaped_design = design.columns.reshape(*counts.shape, -1)
    name = model if isinstance(model, str) else None
    if name == "hardy-weinberg":  # cell by cell, the design may tell (i, j) from (j, i)
        model = model_matrix(counts.shape, name)
    hypothesis = cache(partial(null_hypothesis, counts, model, None, "probability", job))

    def sampler(size: int, seconds: float) -> DrawnCells:
        null = hypothesis()
        return DrawnCells(null.sampler(size), null.cells)

    if (name, len(counts.shape)) in (("independence", 2), ("conditional-independence", 3)):
        tables = observed.reshape(-1, *counts.shape[-2:])
        moments = stratified_moments(tables, shaped_design.reshape(*tables.shape, -1))
        equations = partial(_margin_equations, tables)
    elif name == "symmetry":
        moments = symmetric_moments(observed.reshape(counts.shape), shaped_design)
        equations = partial(_pair_equations, observed.reshape(counts.shape))
    else:
        problem = observed_problem(counts, model, job.budget)
        cells = Cells(sparse(problem.rows), problem.values, problem.x)
        if not len(hypothesis().cells):
            design = design.select([])
        return ScoreProblem(observed, design, None, lambda: cells, sampler)
    form = QuadraticForm.of_moments(moments, design.rounding)
    design = design.select(form.components)
    return ScoreProblem(observed, design, form.for_its_components(), equations, sampler)


def _margin_equations(tables: np.ndarray) -> Cells:
    """Return the fibre in which each table keeps its row sums and its column sums."""
    cells = np.arange(tables.size).reshape(tables.shape)
    _, height, width = tables.shape
    lines = cells.reshape(-1, width).tolist() + cells.swapaxes(1, 2).reshape(-1, height).tolist()
    return _with_fixed_sums(lines, tables)


def _pair_equations(table: np.ndarray) -> Cells:
    """Return the fibre in which each cell and its mirror image keep their total."""
    side = len(table)
    pairs = [[i * side + j, j * side + i] for i in range(side) for j in range(i + 1)]
    return _with_fixed_sums(pairs, table)


def _with_fixed_sums(cell_sets: list[list[int]], table: np.ndarray) -> Cells:
    """Return the fibre in which each set of cells keeps its observed sum, with all weights 1."""
    counts = table.ravel().tolist()
    rows = [dict.fromkeys(cells, 1) for cells in cell_sets]
    totals = [sum(counts[cell] for cell in row) for row in rows]
    return Cells(rows, totals, [mpq(1)] * math.prod(table.shape))
