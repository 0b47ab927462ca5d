"""`exact_test`: the conditional test of a log-linear model, in one table or in a batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Alternative, Ordering, TestMethod, Weights
from ahgm._base.jobs import Job, Options
from ahgm._base.public import public
from ahgm._base.results import Summary
from ahgm._base.summary import ORDERINGS, number, shape_text
from ahgm._base.table_batch import Axes, TableBatch
from ahgm._inference import costs
from ahgm._inference.batches import (
    ChunkMethod,
    TestedBatch,
    batch_pvalues,
    map_chunks,
    require_float_sized_totals,
    testing_method,
)
from ahgm._inference.goodness_of_fit.planner import TWO_ALLELES, GoodnessOfFit
from ahgm._inference.models import model_name
from ahgm._inference.pvalues import PValue, Tested
from ahgm._poisson.log_pmf import LARGEST_COUNT, require_float_sized

if TYPE_CHECKING:
    import pandas

_WHAT = "The test"
_SPELLINGS = {name.lower(): name for name in ORDERINGS}
_SUBJECTS = {
    "conditional-independence": "conditional independence",
    "hardy-weinberg": "Hardy–Weinberg equilibrium",
    "no-three-way": "no three-way interaction",
}


@overload
def exact_test(
    table: Any,
    A: Any = ...,
    weights: Any = ...,
    method: TestMethod = ...,
    *,
    statistic: Ordering | Callable[[np.ndarray], Any] = ...,
    alternative: Alternative = ...,
    axis: None = ...,
    draws: int | None = ...,
    rng: Any = ...,
    **options: Unpack[Options],
) -> ExactTest: ...


@overload
def exact_test(
    table: Any,
    A: Any = ...,
    weights: Any = ...,
    method: TestMethod = ...,
    *,
    statistic: Ordering | Callable[[np.ndarray], Any] = ...,
    alternative: Alternative = ...,
    axis: Axes,
    draws: int | None = ...,
    rng: Any = ...,
    **options: Unpack[Options],
) -> ExactTestBatch: ...


def exact_test(
    table: Any,
    A: Any = None,
    weights: Any = None,
    method: TestMethod = "auto",
    *,
    statistic: Ordering | Callable[[np.ndarray], Any] = "probability",
    alternative: Alternative = "two-sided",
    axis: Axes | None = None,
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> ExactTest | ExactTestBatch:
    """Test a log-linear model given its sufficient statistics.

    The p-value is exact where that takes up to about two seconds. Otherwise it is
    (1 + extreme draws) / (1 + draws), or from importance sampling where few would be extreme.

    Parameters
    ----------
    table : array_like of counts
    A : array_like of int, or str, optional
        The model: a matrix such as `ahgm.model` gives, or one of the names that it takes. The
        default is independence of all axes. "hardy-weinberg" takes genotype counts, as a triangle
        or as a square table whose cells (i, j) and (j, i) add up, or as the three of two alleles.
    weights : array_like, optional
        The weight x ≥ 0 of each cell in the null law x^u / u!. They default to ones.
    method : {"auto", "exact", "monte-carlo"}
        "exact" takes up to the whole budget and never draws; "monte-carlo" draws at once, and sums
        only if draws give no estimate.
    statistic : {"probability", "G2", "X2"} or function
        What makes a table extreme. A function takes a stack of n tables and returns n numbers, of
        which the large ones are extreme.
    alternative : {"two-sided", "less", "greater"}
        Where one count is free, "greater" means a large count in the first cell that can vary.
    axis : int or tuple of int, optional
        The axes of one table, such as (-2, -1). The other axes are then a batch of tables, and the
        attributes of the result are arrays.
    draws : int, optional
        How many tables to draw, if any are. The default takes about a second.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.exact_test([[1, 3, 1, 4], [3, 5, 1, 3]])
    Test of independence in a 2×4 table, by probability ordering
    p-value    0.7933 (exact)
    """
    job = Job.of(options)
    draws, rng = inputs.draws_and_rng(draws, rng)
    with deadline.within(job.budget, _WHAT):
        if axis is not None:
            batch = TableBatch.checked(table, axis, LARGEST_COUNT)
            test = _checked(batch.empty_table(), A, weights, statistic, alternative, method, draws)
            return _test_all(test, batch, rng, job)
        counts = Counts.checked(_as_square(table) if _names_genotypes(A) else table, "table")
        test = _checked(counts, A, weights, statistic, alternative, method, draws)
        return _test_one(test, counts, rng, job)


def _checked(
    counts: Counts,
    matrix: Any,
    weights: Any,
    statistic: Any,
    alternative: str,
    method: str,
    draws: int | None,
) -> GoodnessOfFit:
    """Return the test that a user's arguments describe for these counts, or raise."""
    inputs.choice(method, "method", TestMethod)
    inputs.choice(alternative, "alternative", Alternative)
    ordering = _checked_statistic(statistic, alternative)
    require_float_sized(sum(counts.values))
    if _names_genotypes(matrix) and weights is not None:
        raise InputError("the model hardy-weinberg takes no weights")
    x = _checked_weights(weights, counts)
    if _names_genotypes(matrix) and counts.shape == (3,):
        matrix, x = TWO_ALLELES
    model = model_name(counts, matrix) or inputs.matrix(matrix)
    test = GoodnessOfFit(counts.shape, model, x, ordering, alternative, method, draws)
    if alternative != "two-sided" and test.moving_cells is None:
        raise InputError(
            f'alternative="{alternative}" needs a model with one free count, such as '
            "independence in a 2×2 table; odds_ratio and trend_test take larger tables"
        )
    return test


def _checked_statistic(statistic: Any, alternative: str) -> str | Callable[[np.ndarray], Any]:
    if not callable(statistic):
        spelling = _SPELLINGS.get(str(statistic).lower(), statistic)
        return inputs.choice(spelling, "statistic", Ordering)
    if alternative != "two-sided":
        raise InputError(
            "the large values of a function are its extreme ones, so leave alternative out; "
            "to test the small values, negate the function"
        )
    function: Callable[[np.ndarray], Any] = statistic
    return function


def _names_genotypes(matrix: Any) -> bool:
    return isinstance(matrix, str) and matrix == "hardy-weinberg"


def _as_square(genotypes: Any) -> Any:
    from ahgm._inference.goodness_of_fit.hardy_weinberg import as_square

    return as_square(genotypes)


def _test_one(test: GoodnessOfFit, counts: Counts, rng: Any, job: Job) -> ExactTest:
    shape = shape_text(counts.shape)
    title = _title(test, f"a {shape} table" if len(counts.shape) > 1 else f"{shape} counts")
    table = np.array(counts.values, np.int64).reshape(1, *counts.shape)
    has_value = test.statistic != "probability"
    if callable(test.statistic):
        pvalue = test.pvalue_alone(counts, rng, job)
    else:
        pvalue = PValue(*test.log_pvalues_together(table)[:, 0].tolist())
    if math.isnan(pvalue.log):  # the methods for small tables have left it to the general ones
        null = test.null(counts, job)  # its fit serves the result too
        value = null.statistic.value if has_value else None
        pvalue = test.pvalue_under(null, rng, job)
        return ExactTest(pvalue, value, null.expected.copy, counts.labels, title)
    value = float(test.statistics(table)[0, 0]) if has_value else None
    return ExactTest(pvalue, value, partial(test.expected, table), counts.labels, title)


def _test_all(test: GoodnessOfFit, batch: TableBatch, rng: Any, job: Job) -> ExactTestBatch:
    require_float_sized_totals(batch)
    if impossible := [cell for cell, weight in enumerate(test.weights or ()) if not weight]:
        batch.refuse(lambda t: t[:, impossible].any(axis=1), "has a count in a cell of weight 0")
    together = testing_method(test.log_pvalues_together, test.shape, test.uses_free_count)
    pvalues = batch_pvalues(together, test.pvalue_alone, batch, rng, job)
    return ExactTestBatch(pvalues, batch, test, job)


@public
class ExactTest(Tested):
    """The result of `exact_test`."""

    def __init__(
        self,
        pvalue: PValue,
        statistic: float | None,
        expected: Callable[[], np.ndarray],
        labels: Labels,
        title: str,
    ) -> None:
        super().__init__(pvalue)
        self._statistic, self._title = statistic, title
        self._expected, self._labels = expected, labels

    @property
    def statistic(self) -> float | None:
        """The observed G², X² or function; None for probability ordering."""
        return self._statistic

    @property
    def expected(self) -> np.ndarray | pandas.DataFrame | pandas.Series:
        """The maximum likelihood counts under the model and its weights."""
        return self._labels.attach(self._expected())

    def _fields(self) -> dict[str, Any]:
        figures = self._attributes("statistic", "expected")
        return super()._fields() | figures | self._labels.fields()

    def _summary(self) -> Summary:
        rows = self._labels.summary_rows()
        if self.statistic is not None:
            rows.append(("statistic", number(self.statistic)))
        return Summary(self._title, [*rows, ("p-value", self._pvalue_text())])


@public
class ExactTestBatch(TestedBatch):
    """The result of `exact_test` with `axis`: the attributes of `ExactTest`, as arrays."""

    def __init__(
        self, pvalues: dict[str, np.ndarray], batch: TableBatch, test: GoodnessOfFit, job: Job
    ) -> None:
        super().__init__(pvalues, batch, _title(test, batch.description()))
        self._test, self._job = test, job.serial()

    def _computed(self, function: Callable[[np.ndarray], np.ndarray], figures: int) -> np.ndarray:
        with deadline.within(self._job.budget, _WHAT):
            method = ChunkMethod(function, figures, costs.FREE_COUNT_TEST)
            return map_chunks(method, self._batch, self._job)

    @cached_property
    def statistic(self) -> np.ndarray | None:
        """The observed G², X² or function; None for probability ordering."""
        if self._test.statistic == "probability":
            return None
        return self._computed(self._test.statistics, 1)[0, ...]

    @cached_property
    def expected(self) -> np.ndarray:
        """The maximum likelihood counts, in the shape of the array of tables that was given."""
        shape, axes = self._batch.table_shape, self._batch.table_axes
        cells = self._computed(self._test.expected, math.prod(shape))
        return np.moveaxis(cells.reshape(shape + self._batch.shape), range(len(axes)), axes)

    def _columns(self) -> dict[str, np.ndarray]:
        return super()._columns() | (
            {} if self.statistic is None else {"statistic": self.statistic}
        )


def _checked_weights(given: Any, counts: Counts) -> Weights | None:
    """Return the weights of the cells in one flat tuple, or None where all are 1."""
    if given is None:
        return None
    shape, x = inputs.array(given, "weights", inputs.rational)
    both_are_tables = len(shape) > 1 and len(counts.shape) > 1
    if len(x) != len(counts.values) or (both_are_tables and shape != counts.shape):
        raise InputError(
            f"the shape of weights is {shape_text(shape)}, not {shape_text(counts.shape)}"
        )
    if shape == counts.shape:
        counts.labels.require_order_of(Labels.of(given, shape), "weights")
    for cell, (weight, count) in enumerate(zip(x, counts.values, strict=True)):
        if weight < 0 or (count and not weight):
            cause = "negative" if weight else f"0, but its cell has the count {count}"
            raise InputError(f"weights{inputs.subscript(cell, shape)} is {cause}")
    return None if set(x) == {1} else x


def _title(test: GoodnessOfFit, data: str) -> str:
    """Return the first line of a summary: what is tested in these data, and what is extreme."""
    subject = _SUBJECTS.get(test.model, test.model) if isinstance(test.model, str) else "the model"
    subject += " with weights" * bool(test.weights)
    if (test.model, test.weights) == TWO_ALLELES:
        subject = _SUBJECTS["hardy-weinberg"]
    if isinstance(test.statistic, str):
        extreme = f"by {ORDERINGS[test.statistic]}"
    else:
        name = getattr(test.statistic, "__name__", "")
        extreme = f"by {name if name.isidentifier() else 'the given statistic'}"
    if test.alternative != "two-sided" and test.moving_cells:
        cell = inputs.subscript(test.moving_cells.positions[0], test.shape)
        extreme = (
            f"against a {'larger' if test.alternative == 'greater' else 'smaller'} cell {cell}"
        )
    return f"Test of {subject} in {data}, {extreme}"
