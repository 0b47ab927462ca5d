"""`cmle`: the conditional maximum likelihood estimate of the weights."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.budget import Cost, require
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import to_floats
from ahgm._exact.solution import Solution
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Problem
from ahgm._numeric.poisson import require_float_sized
from ahgm._stats.boundary import Face, IntegerHull, ZeroCells
from ahgm._stats.designs import design_columns
from ahgm._stats.estimates import ConditionalMLE, Contrasts
from ahgm._stats.likelihood import Maximum, maximize
from ahgm._stats.models import model, observed_problem


def cmle(
    counts: Any,
    A: Any = None,
    *,
    design: Any = None,
    scores: Any = None,
    reference: Any = None,
    **options: Unpack[Options],
) -> ConditionalMLE:
    """Estimate the weights by Newton's method on the exact likelihood of u given Au.

    Parameters
    ----------
    counts : array_like of counts
    A : array_like of int, optional
        What to condition on. The default is the margins of an R×C table, or of each table of a
        K×R×C array.
    design : {"common", "linear-by-linear"} or array_like, shape (cells, p), optional
        A sub-model log x = design · θ. "common" gives K tables the same odds ratios, and one table
        a single odds ratio for all its adjacent cells.
    scores : pair of array_like, optional
        Of the rows and the columns, for "linear-by-linear". The default is 0, 1, 2, ….
    reference : pair of int, optional
        The row and the column that odds ratios are taken against; by default the first that are
        not empty.
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.cmle([[1, 1, 2, 3], [1, 3, 1, 1]]).weights.round(5)
    array([[1.     , 0.36534, 1.87696, 2.73105],
           [1.     , 1.     , 1.     , 1.     ]])
    """
    data, job = Counts.checked(counts, "counts"), Job.of(options)
    require_float_sized(sum(data.values))
    if A is None and len(data.shape) > 3:
        raise InputError("a table of more than three axes needs a model: pass A")
    cells = len(data.values)
    require(Cost(2e-6 * cells**2 + 1e-8 * cells**3, 200 * cells**2), job.budget, "The estimate")
    strata = A is None and len(data.shape) == 3
    problem = observed_problem(
        data, model(data.shape, "conditional-independence") if strata else A, job.budget
    )
    columns = None if design is None and scores is None else design_columns(data, design, scores)
    if A is None:
        fixed_weights, fixed_ratios, labels, against = _table_references(data, reference)
        ratios = lattice.circuits(problem.rows, fixed_ratios)
        circuits = lattice.circuits(problem.rows, fixed_weights)
    elif reference is not None:
        raise InputError("reference is for tables; with A, the first independent cells are fixed")
    else:
        ratios = circuits = lattice.circuits(problem.rows, range(cells))
        labels = Labels(([", ".join(data.labels.of_cell(cell)) for cell in ratios],))
        against = ", with the other cells' weights at 1"
    fitted = _Fitted(problem, data.values, list(columns.values()) if columns else None, job)
    log_weights = np.zeros(cells)
    log_weights[list(circuits)] = fitted.of_cells(list(circuits.values()))[0]
    coefficients = None
    if columns:
        units = np.eye(len(columns), dtype=int).tolist()
        coefficients = Contrasts(Labels((list(columns),)), *fitted.of_parameters(units))
    with np.errstate(over="ignore"):
        weights = data.labels.on(np.exp(log_weights))
    return ConditionalMLE(
        weights,
        data.labels.on(fitted.means),
        fitted.log_likelihood,
        fitted.face.is_proper,
        Contrasts(labels, *fitted.of_cells(list(ratios.values()))),
        coefficients,
        against,
    )


def _table_references(data: Counts, reference: Any) -> tuple[list[int], list[int], Labels, str]:
    """Orders of the cells with the fixed ones first, for the weights and the odds ratios."""
    *strata, height, width = data.shape
    table = data.array().reshape(-1, height, width).sum(axis=0)
    rows, columns = (np.flatnonzero(table.sum(axis=axis)).tolist() or [0] for axis in (1, 0))
    row, column = rows[0], columns[0]
    if reference is not None:
        chosen = inputs.array(reference, "reference", inputs.count, axes=1)[1]
        if len(chosen) != 2 or chosen[0] >= height or chosen[1] >= width:
            raise InputError(f"reference must be a row below {height} and a column below {width}")
        row, column = chosen

    def cross_first(i: int, j: int) -> list[int]:
        return sorted(
            range(len(data.values)), key=lambda c: c // width % height != i and c % width != j
        )

    kept = [[i for i in range(height) if i != row], [j for j in range(width) if j != column]]
    labels = data.labels.part([*map(range, strata), *kept])
    against = (
        f", against row {data.labels.names(-2)[row]} and column {data.labels.names(-1)[column]}"
    )
    return cross_first(rows[-1], columns[0]), cross_first(row, column), labels, against


class _Fitted:
    """The maximum on the face of the counts. Without a design, each cell has a parameter."""

    def __init__(
        self, problem: Problem, counts: Vector, design: list[list[mpq]] | None, job: Job
    ) -> None:
        width = len(counts)
        units = tuple(tuple(int(i == j) for j in range(width)) for i in range(width))
        self._design = design
        scaled = (
            [lattice.cleared(column) for column in design]
            if design
            else [(unit, 1) for unit in units]
        )
        whole: Matrix = tuple(column for column, _ in scaled)
        self._scales = [scale for _, scale in scaled]
        parts = Solution(problem, "auto", job).require_points()
        tables = all(
            (p.block.table or not p.block.freedom) and max(map(len, p.cells)) == 1 for p in parts
        )
        self.face: Face
        if tables and not design:
            self.face = ZeroCells(problem.rows, counts, parts)
        else:
            self.face = IntegerHull(problem.rows, counts, whole)
        self.means, self.log_likelihood = np.array(counts, float), 0.0
        self._chosen: list[int] = []
        self._maximum = Maximum(np.zeros(0), np.zeros((0, 0)), self.means, 0.0)
        if self.face.tangent:
            order = None if design else sorted(range(width), key=counts.__getitem__)
            self._chosen = lattice.independent_columns(self.face.tangent, order)
        if cells := self.face.cells:
            self._maximum = maximize(
                lattice.select(problem.rows + self.face.rows, cells),
                tuple(counts[cell] for cell in cells),
                lattice.select(tuple(whole[j] for j in self._chosen), cells),
                job,
            )
            self.means[cells], self.log_likelihood = (
                self._maximum.means,
                self._maximum.log_likelihood,
            )

    def of_cells(self, contrasts: Sequence[Sequence[mpq]]) -> tuple[np.ndarray, np.ndarray]:
        """The estimates of contrasts of the log weights, and their covariance."""
        if self._design:
            contrasts = [[lattice.dot(column, row) for column in self._design] for row in contrasts]
        return self.of_parameters(contrasts)

    def of_parameters(self, contrasts: Sequence[Sequence[mpq]]) -> tuple[np.ndarray, np.ndarray]:
        """The estimates of contrasts of θ, and their covariance."""
        scaled = [
            [k * scale for k, scale in zip(row, self._scales, strict=True)] for row in contrasts
        ]
        limits = np.array([self.face.limit(lattice.cleared(row)[0]) for row in scaled])
        rows = to_floats([[row[j] for j in self._chosen] for row in scaled]).reshape(
            len(scaled), len(self._chosen)
        )
        covariance = rows @ self._maximum.covariance @ rows.T
        lost = np.flatnonzero(limits)
        covariance[lost], covariance[:, lost] = np.nan, np.nan
        covariance[lost, lost] = np.abs(limits[lost])
        return rows @ self._maximum.theta + limits, covariance
