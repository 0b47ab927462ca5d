"""The choice of a method for a test of trend, in one table or in a batch.

A stack of tables has the shape (tables, rows, columns), or (tables, strata, rows, columns).
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base import blas, inputs
from ahgm._base.budget import Cost
from ahgm._base.counts import Counts
from ahgm._base.errors import AccuracyError, BudgetError, InputError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._geometry import lattice
from ahgm._inference.free_count.model import FOURFOLD
from ahgm._inference.free_count.pvalues import free_count_log_pvalues
from ahgm._inference.pvalues import PValue
from ahgm._inference.small_tables.partial_tables import LARGEST_TOTAL
from ahgm._inference.small_tables.pvalues import is_small_shape, small_trend_log_pvalues
from ahgm._inference.trend.exact import exact_pvalue, least_cost
from ahgm._inference.trend.monte_carlo import monte_carlo_pvalue
from ahgm._inference.trend.scores import row_and_column_scores, whole_scores
from ahgm._inference.trend.strata import TrendStratum, TrendTail, extreme_tails

_SECONDS_TO_SUM = 2.0  # about what the default number of draws takes
_LARGEST_CELL_SCORE = 2**44  # of a small table, whose statistic then fits in 58 bits
_OPPOSITE = {"less": "greater", "greater": "less"}
_Side = tuple[mpq, ...] | str  # the scores of the rows or of the columns, or "midranks"


@dataclass(frozen=True)
class Trend:
    """The checked arguments of `trend_test` that do not depend on the counts."""

    sides: tuple[_Side, ...]
    alternative: str
    method: str
    draws: int | None

    @classmethod
    def checked(
        cls, scores: Any, shape: tuple[int, ...], alternative: str, method: str, draws: int | None
    ) -> "Trend":
        """Return the test of tables of this shape that a user's arguments describe, or raise."""
        inputs.choice(alternative, "alternative", inputs.Alternative)
        inputs.choice(method, "method", inputs.TestMethod)
        if len(shape) not in (2, 3):
            raise InputError(f"table has shape {shape}; a trend needs R×C or K×R×C")
        given = list(scores) if inputs.is_sequence(scores) else scores
        checked = row_and_column_scores(given, np.zeros((1, *shape[-2:]), np.int64))
        pairs = zip(given if isinstance(given, list) else [given] * 2, checked, strict=True)
        sides = tuple(word if isinstance(word, str) else side for word, side in pairs)
        return cls(sides, alternative, method, draws)

    def side_scores(self, table: np.ndarray) -> list[tuple[mpq, ...]]:
        """Return the scores of the rows and of the columns of one table."""
        return row_and_column_scores(self.sides, table.reshape(-1, *table.shape[-2:]))

    def moments(self, tables: np.ndarray) -> np.ndarray:
        """Return the statistic, its mean and z, in the shape (3, tables).

        They are found in whole numbers, which neither cancel nor overflow. Within a stratum of
        total n, each side has a sum S = Σ score × line sum and a spread n Σ score² × line sum − S².
        The mean is S_rows S_columns / n, and the variance is the spreads' product over n² (n − 1).
        """
        strata = tables.reshape(len(tables), -1, *tables.shape[-2:])
        totals = np.maximum(strata.sum(axis=(2, 3)), 1).astype(object)
        scores, sums, spreads = [], [], []  # of the rows, and then of the columns
        denominator, extent = 1, 1  # the products of both sides' denominators, and of their ranges
        for side, lines in zip(self.sides, (strata.sum(axis=3), strata.sum(axis=2)), strict=True):
            if isinstance(side, str):
                whole, scale = _doubled_midranks(lines.sum(axis=1)).astype(object), 2
            else:
                numerators, scale = lattice.clear_denominators(side)
                whole = np.array([numerators], object)
                extent *= max(max(numerators) - min(numerators), 1)
            weighted = lines * whole[:, None]
            sums.append(weighted.sum(axis=2))
            spreads.append(totals * (weighted * whole[:, None]).sum(axis=2) - sums[-1] ** 2)
            scores.append(whole[:, None])
            denominator *= scale
        observed = ((strata * scores[1][:, :, None]).sum(axis=3) * scores[0]).sum(axis=2)
        try:
            statistics = (observed.sum(axis=1) / denominator).astype(float)
            means = (sums[0] * sums[1] / (totals * denominator)).astype(float).sum(axis=1)
        except OverflowError:
            raise InputError("the scores are too large for floats") from None
        # In units of the scores' extent, z's two parts are within the range of floats.
        distances = ((totals * observed - sums[0] * sums[1]) / (totals * extent)).astype(float)
        variances = spreads[0] * spreads[1] / ((totals * extent) ** 2 * np.maximum(totals - 1, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            z = distances.sum(axis=1) / np.sqrt(variances.astype(float).sum(axis=1))
        return np.array([statistics, means, z])

    def log_pvalues_together(self, tables: np.ndarray) -> np.ndarray:
        """Return the logarithms of the p-values and mid-p values, in the shape (2, tables).

        A table that needs a method of its own gets NaN.
        """
        shape = tables.shape[-2:]
        if self.method != "monte-carlo" and tables.shape[1:-2] in ((), (1,)):
            tables = tables.reshape(-1, *shape)
            if shape == (2, 2):
                return self._fourfold_log_pvalues(tables)
            if is_small_shape(shape):
                with suppress(AccuracyError):  # the scores may still suit some of the tables
                    return self._small_log_pvalues(tables)
        return np.full((2, len(tables)), np.nan)

    def _fourfold_log_pvalues(self, tables: np.ndarray) -> np.ndarray:
        """Return the tests of 2×2 tables, in which the statistic is linear in the first cell."""
        row_rise, column_rise = (
            1 if isinstance(side, str) else side[1] - side[0] for side in self.sides
        )
        if not row_rise * column_rise:  # every table ties
            return np.tile(np.log([[1.0], [0.5]]), len(tables))
        alternative = self.alternative
        if row_rise * column_rise < 0:
            alternative = _OPPOSITE.get(alternative, alternative)
        counts = np.ascontiguousarray(tables.reshape(-1, 4).T)
        # X² orders these tables by the first cell's distance from its mean, as a trend does.
        return free_count_log_pvalues(FOURFOLD, counts, alternative, "X2")

    def _small_log_pvalues(self, tables: np.ndarray) -> np.ndarray:
        """Return the tests of small tables, or NaN for all if their whole scores are too large."""
        scores, is_rounded = [], False
        for side, summed_axis in zip(self.sides, (2, 1), strict=True):
            if isinstance(side, str):
                lines = np.minimum(tables.sum(axis=summed_axis), LARGEST_TOTAL)
                scores.append(_doubled_midranks(lines).T)
            else:
                # Against the scores 0 and 1, the second column of cells holds this side's own.
                whole = whole_scores(side, (mpq(0), mpq(1)), LARGEST_TOTAL)
                scores.append(whole.cells[:, 1:].repeat(len(tables), axis=1))
                is_rounded |= bool(whole.tolerance)
        smaller, larger = sorted(int(side.max()) for side in scores)
        if smaller * larger > _LARGEST_CELL_SCORE:
            return np.full((2, len(tables)), np.nan)
        return small_trend_log_pvalues(tables, scores[0], scores[1], self.alternative, is_rounded)

    def pvalue_alone(self, counts: Counts, rng: Any, job: Job) -> PValue:
        """Return the p-value of one table by the general methods."""
        tables = np.array(counts.values, np.int64).reshape(-1, *counts.shape[-2:])
        tables, (row_scores, column_scores) = _informative_strata(tables, self.side_scores(tables))
        if not len(tables):
            return PValue.summed(0.0, 0.0)
        cell_scores, tolerance = whole_scores(row_scores, column_scores, sum(counts.values))
        strata = TrendStratum.distinct(tables, cell_scores)
        observed = int((tables * cell_scores).sum())
        tails, hold_every_table = extreme_tails(strata, observed, tolerance, self.alternative)
        with blas.one_thread():
            pvalue = _pvalue(
                strata, tails, self.method, self.draws, np.random.default_rng(rng), job
            )
        return pvalue._replace(log=0.0) if hold_every_table else pvalue


def _doubled_midranks(line_sums: np.ndarray) -> np.ndarray:
    """Return twice the midranks of rows or columns with sums of the shape (tables, lines)."""
    return np.asarray(2 * line_sums.cumsum(axis=1) - line_sums + 1)


def _pvalue(
    strata: Sequence[TrendStratum],
    tails: Sequence[TrendTail],
    method: str,
    draws: int | None,
    rng: np.random.Generator,
    job: Job,
) -> PValue:
    """Return the probability of the tails by the given method; "auto" takes the cheaper one."""
    if method == "exact":
        return exact_pvalue(strata, tails, job)
    if method == "auto":
        # Draws count as taking the time that a sum is allowed, and the sum stops if it takes more.
        allowance = replace(job.budget, seconds=min(_SECONDS_TO_SUM, job.budget.seconds / 2))
        summing: Plan[None] = Plan("exact", least_cost(strata))
        if cheapest([summing, Plan("monte-carlo", Cost(allowance.seconds))]) is summing:
            with suppress(AccuracyError, BudgetError):
                return exact_pvalue(strata, tails, replace(job, budget=allowance))
    return monte_carlo_pvalue(strata, tails, draws, rng, job)


def _informative_strata(
    tables: np.ndarray, side_scores: Sequence[Sequence[mpq]]
) -> tuple[np.ndarray, list[list[mpq]]]:
    """Return the strata whose statistic can vary, and the scores of their rows and columns.

    Rows are sorted by score, those of equal score are merged, and empty ones are dropped. So are
    the columns.
    """
    distinct_scores = []
    for axis, scores in enumerate(side_scores, start=1):
        totals = tables.sum(axis=(0, 3 - axis))
        order = sorted(np.flatnonzero(totals).tolist() or [0], key=scores.__getitem__)
        rising = [scores[line] for line in order]
        starts = [k for k in range(len(order)) if k == 0 or rising[k] != rising[k - 1]]
        tables = np.add.reduceat(tables.take(order, axis), starts, axis)
        distinct_scores.append([rising[k] for k in starts])
    has_two_rows = (tables.sum(axis=2) > 0).sum(axis=1) > 1
    has_two_columns = (tables.sum(axis=1) > 0).sum(axis=1) > 1
    return tables[has_two_rows & has_two_columns], distinct_scores
