"""`trend_test`: the exact Cochran–Armitage and linear-by-linear tests."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from gmpy2 import mpq

from ahgm._base import blas, deadline, inputs
from ahgm._base.budget import Cost
from ahgm._base.counts import Counts
from ahgm._base.errors import AccuracyError, BudgetError, InputError
from ahgm._base.inputs import TEST_METHODS
from ahgm._base.jobs import Job, Options
from ahgm._base.plan import Plan, cheapest
from ahgm._base.precision import to_floats
from ahgm._base.public import public
from ahgm._base.summary import number, pvalue_text, shape_text
from ahgm._inference.pvalues import PValue, Tested
from ahgm._inference.trend.exact import exact_pvalue, least_cost
from ahgm._inference.trend.monte_carlo import monte_carlo_pvalue
from ahgm._inference.trend.scores import row_and_column_scores, whole_scores
from ahgm._inference.trend.strata import TrendStratum, TrendTail, extreme_tails
from ahgm._poisson.log_pmf import require_float_sized
from ahgm._sampling.sampler import checked_generator

_SECONDS_TO_SUM = 2.0  # about what the default number of draws takes
_MOST_SCORES_SHOWN = 12
_AGAINST = {"two-sided": "two-sided", "less": "against a fall", "greater": "against a rise"}


@public
class TrendTest(Tested):
    """The result of `trend_test`.

    Attributes
    ----------
    statistic : float
        Σ row score × column score × count.
    mean : float
        The mean of the statistic, given the margins.
    z : float
        The statistic in standard deviations from its mean; NaN where it cannot vary.
    alternative : {"two-sided", "less", "greater"}
    """

    def __init__(
        self,
        pvalue: PValue,
        statistic: float,
        mean: float,
        z: float,
        alternative: str,
        heading: str,
    ) -> None:
        super().__init__(pvalue)
        self.statistic, self.mean, self.z = statistic, mean, z
        self.alternative, self._heading = alternative, heading

    def __repr__(self) -> str:
        lines = [
            self._heading,
            f"statistic  {number(self.statistic)} (mean {number(self.mean)}, z = {number(self.z)})",
            f"p-value    {self._pvalue_text()}",
        ]
        mid = [] if self.upper_bound else [f"mid-p      {pvalue_text(self.log_mid_pvalue)}"]
        return "\n".join(lines + mid)


def trend_test(
    table: Any,
    scores: Any = None,
    alternative: str = "two-sided",
    *,
    method: str = "auto",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> TrendTest:
    """Test independence against a trend, by Σ row score × column score × count given the margins.

    With two rows or two columns this is the Cochran–Armitage test.

    Parameters
    ----------
    table : array_like of counts, shape (R, C) or (K, R, C)
        The K strata keep their own margins, and their statistics are added.
    scores : pair, optional
        Of the rows and of the columns. Each is a list of numbers, "midranks", or None for
        0, 1, 2, …. "midranks" alone stands for both.
    alternative : {"two-sided", "less", "greater"}
        "greater" is that high row scores go with high column scores. Two-sided is by the
        distance from the mean.
    method : {"auto", "exact", "monte-carlo"}
        "auto" is exact where that takes about two seconds.
    draws : int, optional
        How many tables to draw, if any are. The default takes about two seconds.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.trend_test([[20, 19, 17, 14], [0, 1, 3, 6]], scores=(None, [0, 0.5, 1, 2]))
    Cochran–Armitage test of trend in a 2×4 table, two-sided
    rows       0, 1
    columns    0, 0.5, 1, 2
    statistic  15.5 (mean 8.75, z = 3.0664)
    p-value    0.002226 (exact)
    mid-p      0.001587
    """
    job, generator = Job.of(options), checked_generator(rng)
    inputs.choice(alternative, "alternative", _AGAINST)
    inputs.choice(method, "method", TEST_METHODS)
    if draws is not None and (draws := inputs.count(draws, "draws")) == 0:
        raise InputError("draws is 0; it must be at least 1")
    with deadline.within(job.budget, "The trend test"), blas.one_thread():
        counts = Counts.checked(table, "table")
        if len(counts.shape) not in (2, 3):
            raise InputError(f"table has shape {counts.shape}; a trend needs R×C or K×R×C")
        total = sum(counts.values)
        require_float_sized(total)
        tables = np.array(counts.values, np.int64).reshape(-1, *counts.shape[-2:])
        side_scores = row_and_column_scores(scores, tables)
        statistic, mean = _statistic_and_mean(tables, side_scores)
        heading = _heading(counts, side_scores, alternative)
        tables, (row_scores, column_scores) = _informative_strata(tables, side_scores)
        if not len(tables):
            certain = PValue.summed(0.0, 0.0)
            return TrendTest(certain, statistic, mean, math.nan, alternative, heading)
        cell_scores, tolerance = whole_scores(row_scores, column_scores, total)
        strata = TrendStratum.distinct(tables, cell_scores)
        observed = int((tables * cell_scores).sum())
        tails, hold_every_table = extreme_tails(strata, observed, tolerance, alternative)
        pvalue = _pvalue(strata, tails, method, draws, generator, job)
        distance = float(observed - sum(stratum.mean for stratum in strata))
        z = distance / math.sqrt(sum(stratum.variance for stratum in strata))
    if hold_every_table:
        pvalue = pvalue._replace(log=0.0)
    return TrendTest(pvalue, statistic, mean, z, alternative, heading)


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


def _statistic_and_mean(
    tables: np.ndarray, side_scores: Sequence[Sequence[mpq]]
) -> tuple[float, float]:
    """Return the observed statistic and its null mean, in the user's own scores."""
    row_scores, column_scores = (np.array(side, object) for side in side_scores)
    row_sums, column_sums = tables.sum(axis=2).astype(object), tables.sum(axis=1).astype(object)
    totals = np.maximum(row_sums.sum(axis=1), 1)
    stratum_means = (row_sums @ row_scores) * (column_sums @ column_scores) / totals
    observed = row_scores @ tables.sum(axis=0).astype(object) @ column_scores
    try:
        statistic, mean = to_floats([observed, stratum_means.sum()]).tolist()
    except AccuracyError:
        raise InputError("the scores are too large for floats") from None
    return statistic, mean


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


def _heading(counts: Counts, side_scores: Sequence[Sequence[mpq]], alternative: str) -> str:
    """Return the lines of a printed result that name the test and list its scores."""
    name = "Cochran–Armitage" if 2 in counts.shape[-2:] else "Linear-by-linear"
    lines = [f"{name} test of trend in a {shape_text(counts.shape)} table, {_AGAINST[alternative]}"]
    for axis, (title, scores) in enumerate(zip(("rows", "columns"), side_scores, strict=True)):
        texts = [number(float(min(max(score, -1e308), 1e308))) for score in scores]
        if counts.labels.framed:
            labels = counts.labels.names(axis)
            texts = [f"{label} = {text}" for label, text in zip(labels, texts, strict=True)]
        if len(texts) > _MOST_SCORES_SHOWN:
            texts = [*texts[: _MOST_SCORES_SHOWN - 2], "…"]
        lines.append(f"{title:11}{', '.join(texts)}")
    return "\n".join(lines)
