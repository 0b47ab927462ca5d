"""`odds_ratio`: exact conditional inference for a 2×2 table, or for strata of them."""

import math
from typing import Any

from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget, require
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.public import public
from ahgm._base.summary import Interval, number, pvalue_text, shape_text
from ahgm._inference.odds_ratios.law import FirstCellsLaw, FourfoldMargins, strata_cost
from ahgm._inference.odds_ratios.two_sided import two_sided_log_pvalues
from ahgm._inference.one_parameter import ALTERNATIVES, ExactInference, LogPValues, interval_tails
from ahgm._poisson.log_pmf import require_float_sized

_WHAT = "The odds ratio"


@public
class OddsRatio:
    """The result of `odds_ratio`. Each figure is computed when it is first read."""

    def __init__(self, counts: Counts, alternative: str, method: str, budget: Budget) -> None:
        self._counts, self._budget = counts, budget
        self._alternative, self._method = alternative, method
        tables = counts.array().reshape(-1, 4).tolist()
        # Each first cell is counted from its least value, which is max(a − d, 0).
        self._observed = sum(min(a, d) for a, _, _, d in tables)
        self._law = FirstCellsLaw(
            FourfoldMargins(min(a, d) + min(b, c), abs(a - d), abs(b - c)) for a, b, c, d in tables
        )
        cost = strata_cost([margins.n for margins in self._law.copies_of])
        require(cost, budget, _WHAT, "At this size the Wald interval is accurate.")
        self._inference = ExactInference(self._law, self._observed)

    @cached_property
    def statistic(self) -> float:
        """The conditional maximum likelihood estimate; NaN where the margins fix the table."""
        with deadline.within(self._budget, _WHAT):
            return math.exp(self._inference.estimate)

    @cached_property
    def median_unbiased_estimate(self) -> float:
        """The odds ratio at which the two mid-p tails are equal.

        Where `statistic` is 0 or infinite, it is the one that gives the data the probability 1/2.
        """
        with deadline.within(self._budget, _WHAT):
            return math.exp(self._inference.median_unbiased)

    @cached_property
    def _log_pvalues(self) -> LogPValues:
        by_probability = (self._alternative, self._method) == ("two-sided", "probability")
        with deadline.within(self._budget, _WHAT):
            if by_probability:
                return two_sided_log_pvalues(self._law, self._observed, self._budget)
            return self._inference.log_pvalues(self._alternative)

    @property
    def log_pvalue(self) -> float:
        """The logarithm of the p-value, which is finite far below the range of floats."""
        return self._log_pvalues.ordinary

    @property
    def pvalue(self) -> float:
        """The p-value of an odds ratio of 1."""
        return math.exp(self.log_pvalue)

    @property
    def log_mid_pvalue(self) -> float:
        """The logarithm of `mid_pvalue`."""
        return self._log_pvalues.mid

    @property
    def mid_pvalue(self) -> float:
        """The p-value in which outcomes as extreme as the observed one count half."""
        return math.exp(self.log_mid_pvalue)

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: str | None = None
    ) -> Interval:
        """Return the exact interval: central, or one-sided for "less" and "greater"."""
        tails = interval_tails(confidence_level, alternative or self._alternative)
        with deadline.within(self._budget, _WHAT):
            return Interval(*map(math.exp, self._inference.interval(tails)))

    def __repr__(self) -> str:
        *strata, _, _ = self._counts.shape
        title = f"Common odds ratio of {strata[0]} strata" if strata else "Odds ratio"
        rows, columns = (" vs ".join(self._counts.labels.names(axis)) for axis in (-2, -1))
        test_name = self._alternative
        if test_name == "two-sided":
            test_name += ", " + (
                "central" if self._method == "central" else "by probability ordering"
            )
        low, high = map(number, self.confidence_interval())
        estimate = number(self.statistic)
        if self.statistic in (0, math.inf):
            estimate += f" (median unbiased: {number(self.median_unbiased_estimate)})"
        return (
            f"{title} (rows {rows}, columns {columns})\n"
            f"estimate      {estimate}\n"
            f"95% interval  {low} to {high}\n"
            f"p-value       {pvalue_text(self.log_pvalue)} ({test_name})"
        )


def odds_ratio(
    table: Any,
    *,
    alternative: str = "two-sided",
    method: str = "probability",
    budget: Budget | None = None,
) -> OddsRatio:
    """Return the conditional estimate, exact interval and exact test of an odds ratio.

    Parameters
    ----------
    table : array_like of counts, shape (2, 2) or (K, 2, 2)
        K strata share one odds ratio.
    alternative : {"two-sided", "less", "greater"}
    method : {"probability", "central"}
        The two-sided p-value sums the outcomes that are no more likely than the observed one, or
        doubles the smaller tail. The central one agrees with the interval.
    budget : Budget, optional

    Examples
    --------
    >>> result = ahgm.odds_ratio([[3, 1], [1, 3]])
    >>> round(result.statistic, 4), round(result.pvalue, 4)
    (6.4083, 0.4857)
    """
    limit = Job.of({"budget": budget}).budget
    with deadline.within(limit, _WHAT):
        counts = Counts.checked(table, "table")
        if counts.shape[-2:] != (2, 2) or len(counts.shape) > 3:
            raise InputError(
                f"table is {shape_text(counts.shape)}, but odds_ratio needs 2×2 or K×2×2; "
                "cmle fits larger tables"
            )
        require_float_sized(max(counts.values))
        inputs.choice(alternative, "alternative", ALTERNATIVES)
        inputs.choice(method, "method", ("probability", "central"))
        return OddsRatio(counts, alternative, method, limit)
