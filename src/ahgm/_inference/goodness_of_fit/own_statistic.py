"""The p-value of a user's own statistic, by listing the fibre where that is quick, or from draws.

Whole numbers are compared exactly. Floats tie if they agree to eleven digits. An observed value
that is 0 but for rounding has no such digits, so it ties with the values that lie within the
rounding of a typical one, provided that a wide gap parts those from all others.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost, fits, refusal
from ahgm._base.errors import BudgetError, InputError
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry import lattice_points
from ahgm._inference.goodness_of_fit import costs
from ahgm._inference.goodness_of_fit.fibre_sum import FibreSum
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis
from ahgm._inference.plain_draws import MOST_DRAWS, drawn_tables, number_of_draws, plain_pvalue
from ahgm._inference.pvalues import PValue
from ahgm._sampling.tail_estimate import TailSums

TableFunction = Callable[[np.ndarray], Any]

_SECONDS_TO_LIST, _SECONDS_TO_DRAW = 2.0, 1.2
_MOST_TABLES_A_CALL, _MOST_COUNTS_A_CALL = 2048, 2**20  # the deadline is checked between calls
_MOST_LISTED_CELLS = 400  # with more, the loops take long to set up and are hardly ever quick
_TIE = 1e-11  # relative to the observed value
_ROUNDING, _GAP = 1e-13, 1e-8  # relative to a typical value
_ADVICE = 'method="monte-carlo" draws tables instead.'


def checked_values(function: TableFunction, tables: np.ndarray) -> np.ndarray:
    """Return the function's value for each table of a stack, or raise if it gives anything else."""
    size = max(1, min(_MOST_TABLES_A_CALL, _MOST_COUNTS_A_CALL // max(tables[:1].size, 1)))
    starts = deadline.checked(range(0, len(tables), size))
    return np.concatenate([_called(function, tables[start : start + size]) for start in starts])


def _called(function: TableFunction, tables: np.ndarray) -> np.ndarray:
    wanted = f"it takes a stack of tables, here of shape {tables.shape}, and gives each a number"
    try:
        values = np.asarray(function(tables.astype(np.int64)))  # a copy, which it may change
    except Exception as error:
        error.add_note(f"This was raised by statistic=; {wanted}.")
        raise
    if values.shape != (len(tables),):
        returned = f"an array of shape {values.shape}" if values.shape else "a single value"
        raise InputError(f"statistic returned {returned}; {wanted}, in the shape ({len(tables)},)")
    if values.dtype.kind not in "biuf":
        try:
            values = values.astype(float, casting="unsafe" if values.dtype == object else "safe")
        except (TypeError, ValueError):
            raise InputError(f"statistic returned no real numbers; {wanted}") from None
    if np.isnan(values).any():
        table = np.array2string(tables[np.isnan(values).argmax()], threshold=50, separator=", ")
        raise InputError(f"statistic returned NaN for the table {' '.join(table.split())}")
    return values


class _Comparison:
    """The log weights of the tables seen so far, by how they compare with the observed one."""

    def __init__(self, function: TableFunction, table: np.ndarray, cells: np.ndarray) -> None:
        self._function, self._table, self._cells = function, table, cells
        (self._observed,) = checked_values(function, table[None])
        # Less extreme, nearly tied from below, tied, nearly tied from above, and more extreme.
        self._log_weights = np.full(5, -math.inf)
        self._typical: float | None = None
        self._has_gap = True

    def add(self, counts: np.ndarray, log_weights: np.ndarray) -> None:
        """Compare the tables whose varying cells have these counts, of shape (tables, cells)."""
        tables = np.tile(self._table.ravel(), (len(counts), 1))
        tables[:, self._cells] = counts
        values = checked_values(self._function, tables.reshape(-1, *self._table.shape))
        ranks = np.where(values > self._observed, 2, np.where(values < self._observed, -2, 0))
        if values.dtype.kind == "f" and np.isfinite(self._observed):
            if self._typical is None:
                sizes = np.abs(values[np.isfinite(values)])
                self._typical = float(np.quantile(np.append(sizes, 0), 0.75))
            distances = np.abs(values - self._observed)
            # A function that works in single precision rounds far more.
            tie = max(_TIE, 4 * float(np.finfo(values.dtype).eps)) * abs(self._observed)
            ranks[distances <= _ROUNDING * self._typical] //= 2
            ranks[distances <= tie] = 0
            self._has_gap &= not (distances[np.abs(ranks) == 2] < _GAP * self._typical).any()
        added = [log_sum_exp(log_weights[ranks == rank]) for rank in range(-2, 3)]
        self._log_weights = np.logaddexp(self._log_weights, added)

    def log_sums(self) -> tuple[float, float, float]:
        """Return the log weights of the extreme tables, of the ties among them, and of all."""
        ties = slice(1, 4) if self._has_gap else slice(2, 3)
        extreme, tied = self._log_weights[ties.start :], self._log_weights[ties]
        return log_sum_exp(extreme), log_sum_exp(tied), log_sum_exp(self._log_weights)


def own_pvalue(
    function: TableFunction,
    table: np.ndarray,
    null: Hypothesis,
    as_log_linear: Callable[[], Hypothesis],
    method: str,
    draws: int | None,
    rng: Any,
    job: Job,
) -> PValue:
    """Return the probability under the hypothesis that the function is at least as large.

    `as_log_linear()` returns the hypothesis in its general form, which can list its tables.
    """
    if not len(null.cells):
        return PValue.summed(0.0, 0.0)
    table_seconds = costs.OWN_STATISTIC + costs.OWN_STATISTIC_CELL * table.size
    if method != "monte-carlo":
        general = as_log_linear() if len(null.cells) <= _MOST_LISTED_CELLS else None
        if general and (loops := general.fibre_sum()):
            cost = Cost(loops.seconds + loops.tables * table_seconds)
            if fits(cost, job.budget) and (method == "exact" or cost.seconds < _SECONDS_TO_LIST):
                return _listed_pvalue(_Comparison(function, table, general.cells), loops, job)
            if method == "exact":
                raise refusal(cost, job.budget, "Listing every table", _ADVICE)
        if method == "exact":
            raise BudgetError(f"There are too many tables to list at this size. {_ADVICE}")
    sampler = null.sampler(draws or MOST_DRAWS)
    comparison = _Comparison(function, table, null.cells)
    seconds = min(_SECONDS_TO_DRAW, job.budget.seconds / 2)
    size = number_of_draws(sampler, draws, seconds, table_seconds, job)
    for counts in drawn_tables(sampler, size, np.random.default_rng(rng), job):
        comparison.add(counts, np.zeros(len(counts)))
    extreme, tied, _ = (round(math.exp(log)) for log in comparison.log_sums())
    return plain_pvalue(TailSums(size, extreme, tied, squares=extreme))


def _listed_pvalue(comparison: _Comparison, loops: FibreSum, job: Job) -> PValue:
    with job.stage("tables", math.ceil(loops.tables)) as advance:
        for counts in _listed_counts(loops):
            neg_log_pmf = loops.statistic.fitted.scores("probability", counts).sum(axis=1)
            comparison.add(counts, -neg_log_pmf)
            advance(len(counts))
    log_extreme, log_tied, log_all = comparison.log_sums()
    if log_tied == -math.inf:
        raise InputError("statistic returned different values for the same table")
    return PValue.summed(log_extreme - log_all, log_tied - log_all)


def _listed_counts(loops: FibreSum) -> Iterator[np.ndarray]:
    """Yield the varying cells of every table of the fibre, in arrays of shape (tables, cells)."""
    cells, depth = loops.moves.shape
    for multiples in lattice_points.points(loops.limits, depth, _MOST_COUNTS_A_CALL // cells + 1):
        yield loops.statistic.observed + multiples.T @ loops.moves.T
