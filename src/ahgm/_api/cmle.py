"""`cmle`: the conditional maximum likelihood estimate of the weights."""

from typing import Any, Unpack

import numpy as np

from ahgm._api.cmle_result import ConditionalMLE, Contrasts
from ahgm._base import blas, deadline, inputs
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._floats.goals import checked_rtol
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference import designs
from ahgm._inference.likelihood import fitted, strata
from ahgm._inference.models import observed_problem
from ahgm._inference.separation.boundary import Strata
from ahgm._inference.separation.circuits import Circuits
from ahgm._poisson.log_pmf import require_float_sized


def cmle(
    counts: Any,
    A: Any = None,
    *,
    design: Any = None,
    scores: Any = None,
    reference: Any = None,
    rtol: float | None = None,
    **options: Unpack[Options],
) -> ConditionalMLE:
    """Estimate the weights by the exact likelihood of u given Au.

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
    rtol : float, optional
        The relative accuracy of the odds ratios, standard errors and expected counts. The default
        is 1e-10 where that takes about a second, and else a thousandth of each standard error.
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.cmle([[1, 1, 2, 3], [1, 3, 1, 1]]).weights.round(5)
    array([[1.     , 0.36534, 1.87696, 2.73105],
           [1.     , 1.     , 1.     , 1.     ]])
    """
    job, accuracy = Job.of(options), None if rtol is None else checked_rtol(rtol)
    with deadline.within(job.budget, "The estimate"), blas.one_thread():
        data = Counts.checked(counts, "counts")
        require_float_sized(sum(data.values))
        if A is None and len(data.shape) > 3:
            raise InputError("a table of more than three axes needs a model: pass A")
        values, saturated = np.array(data.values, np.int64), design is None and scores is None
        fitted.require_affordable(len(values), designs.parameter_count(data, design), job.budget)
        columns = None if saturated else designs.checked_design(data, design, scores)
        layout = _Layout(data, values, A, reference, job)
        fitted.require_affordable(
            len(values),
            len(columns.names if columns else layout.ratios.cells),
            job.budget,
            "A design= has fewer parameters." if saturated else "",
        )
        return _estimate(data, values, layout, columns, accuracy, job)


class _Layout:
    """The strata of a call, and the contrasts that give its weights and its odds ratios."""

    def __init__(
        self, data: Counts, values: np.ndarray, matrix: Any, reference: Any, job: Job
    ) -> None:
        self.strata: list[Strata]
        if matrix is None and len(data.shape) > 1:
            self._of_tables(data, values.reshape(data.shape), reference)
            return
        rows = exact_array(observed_problem(data, matrix, job.budget).rows)
        if reference is not None:
            raise InputError(
                "reference is for tables; with A, the first independent cells are fixed"
            )
        fibres = strata.apart(rows, values)
        self.strata = strata.of_fibres(fibres, job)
        self.weights = self.ratios = Circuits.of_fibres(fibres)
        cells = self.ratios.cells[:, 0].tolist()
        self.labels = Labels(([", ".join(data.labels.of_cell(cell)) for cell in cells],))
        self.against = ", with the other cells' weights at 1"

    def _of_tables(self, data: Counts, tables: np.ndarray, reference: Any) -> None:
        *layers, height, width = data.shape
        pooled = tables.reshape(-1, height, width).sum(axis=0)
        rows, columns = (np.flatnonzero(pooled.sum(axis=axis)).tolist() or [0] for axis in (1, 0))
        row, column = rows[0], columns[0]
        if reference is not None:
            chosen = inputs.array(reference, "reference", inputs.count, axes=1)[1]
            if len(chosen) != 2 or chosen[0] >= height or chosen[1] >= width:
                raise InputError(
                    f"reference must be a row below {height} and a column below {width}"
                )
            row, column = chosen
        self.strata = [strata.of_tables(tables)]
        self.weights = Circuits.of_tables(data.shape, rows[-1], columns[0])
        self.ratios = Circuits.of_tables(data.shape, row, column)
        kept = [[i for i in range(height) if i != row], [j for j in range(width) if j != column]]
        self.labels = data.labels.part([*map(range, layers), *kept])
        row_name, column_name = data.labels.names(-2)[row], data.labels.names(-1)[column]
        self.against = f", against row {row_name} and column {column_name}"


def _estimate(
    data: Counts,
    values: np.ndarray,
    layout: _Layout,
    design: designs.Design | None,
    rtol: float | None,
    job: Job,
) -> ConditionalMLE:
    sub = design and fitted.SubModel(layout.strata, values, design, job)
    model = sub or fitted.Saturated(layout.strata, values, job)
    ratios = model.of_cells(layout.ratios)
    maximum = model.maximum(rtol, ratios)
    weights = ratios if layout.weights is layout.ratios else model.of_cells(layout.weights)
    log_weights = np.zeros(len(values))
    log_weights[layout.weights.cells[:, 0]] = weights.values(maximum)
    coefficients = None
    if design and sub:
        coefficients = Contrasts(Labels((design.names,)), sub.coefficients().estimates(maximum))
    return ConditionalMLE(
        maximum.log_likelihood,
        model.on_boundary,
        maximum.rtol,
        maximum.error,
        data.labels,
        log_weights,
        model.expected(maximum),
        Contrasts(layout.labels, ratios.estimates(maximum)),
        coefficients,
        layout.against,
    )
