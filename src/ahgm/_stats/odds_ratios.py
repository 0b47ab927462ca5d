"""`odds_ratio`: exact conditional inference for a 2×2 table, or for strata of them."""

import math
from typing import Any

from ahgm._base import inputs
from ahgm._base.budget import Budget, Cost, require
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.public import public
from ahgm._numeric.poisson import require_float_sized
from ahgm._stats.strata import Strata, Stratum, rising_root
from ahgm._stats.summary import Interval, number, pvalue_text, shape_text
from ahgm._stats.two_sided import log_two_sided

ALTERNATIVES = ("two-sided", "less", "greater")


@public
class OddsRatio:
    """The result of `odds_ratio`. Each figure is computed when it is first read."""

    def __init__(self, counts: Counts, alternative: str, method: str, budget: Budget) -> None:
        self._counts, self._alternative, self._method, self._budget = (
            counts,
            alternative,
            method,
            budget,
        )
        tables = counts.array().reshape(-1, 4).tolist()
        self._observed = sum(min(a, d) for a, _, _, d in tables)
        self._law = Strata(
            Stratum(min(a, d) + min(b, c), abs(a - d), abs(b - c)) for a, b, c, d in tables
        )
        terms = sum(50 + 8 * math.sqrt(stratum.n) for stratum in self._law.repeats)
        cost = Cost(1e-6 * terms + 4e-3 * len(self._law.repeats), 200 * terms)
        require(cost, budget, "The odds ratio", "At this size the Wald interval is accurate.")

    @cached_property
    def statistic(self) -> float:
        """The conditional maximum likelihood estimate; NaN where the margins fix the table."""
        if not self._law.largest:
            return math.nan
        if self._observed in (0, self._law.largest):
            return math.inf if self._observed else 0.0
        return math.exp(self._theta)

    @cached_property
    def _theta(self) -> float:
        return self._law.theta_for(self._observed)

    @cached_property
    def log_pvalue(self) -> float:
        """The logarithm of the p-value, which is finite far below the range of floats."""
        if not self._law.largest:
            return 0.0
        if self._alternative == "two-sided" and self._method == "probability":
            return log_two_sided(self._law, self._observed, self._budget)
        less, greater = (self._law.log_tail(self._observed, side, 0.0)[0] for side in (-1, 1))
        both = math.log(2) + min(less, greater)
        return min(0.0, {"less": less, "greater": greater, "two-sided": both}[self._alternative])

    @property
    def pvalue(self) -> float:
        """The p-value of an odds ratio of 1."""
        return math.exp(self.log_pvalue)

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: str | None = None
    ) -> Interval:
        """The exact interval: central, or one-sided for "less" and "greater"."""
        sides = inputs.choice(alternative or self._alternative, "alternative", ALTERNATIVES)
        tail = (1 - inputs.confidence(confidence_level)) / (2 if sides == "two-sided" else 1)
        open_below = sides == "less" or self._observed == 0
        open_above = sides == "greater" or self._observed == self._law.largest
        return Interval(
            0.0 if open_below else self._limit(1, float(tail)),
            math.inf if open_above else self._limit(-1, float(tail)),
        )

    def _limit(self, side: int, tail: float) -> float:
        def excess(theta: float) -> tuple[float, float]:
            value, slope = self._law.log_tail(self._observed, side, theta)
            return side * (value - math.log(tail)), side * slope

        spread = math.sqrt(self._law.gap(self._theta, 0)[1])
        guess = self._theta - side * math.sqrt(-math.log(tail)) / spread
        return math.exp(rising_root(excess, guess))

    def __repr__(self) -> str:
        *strata, _, _ = self._counts.shape
        title = f"Common odds ratio of {strata[0]} strata" if strata else "Odds ratio"
        rows, columns = (" vs ".join(self._counts.labels.names(axis)) for axis in (-2, -1))
        kind = self._alternative
        if kind == "two-sided":
            kind += ", " + ("central" if self._method == "central" else "by probability ordering")
        low, high = map(number, self.confidence_interval())
        return (
            f"{title} (rows {rows}, columns {columns})\n"
            f"estimate      {number(self.statistic)}\n"
            f"95% interval  {low} to {high}\n"
            f"p-value       {pvalue_text(self.log_pvalue)} ({kind})"
        )


def odds_ratio(
    table: Any,
    *,
    alternative: str = "two-sided",
    method: str = "probability",
    budget: Budget | None = None,
) -> OddsRatio:
    """The conditional estimate, exact interval and exact test of an odds ratio.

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
    counts = Counts.checked(table, "table")
    if counts.shape[-2:] != (2, 2) or len(counts.shape) > 3:
        raise InputError(
            f"table is {shape_text(counts.shape)}, but odds_ratio needs 2×2 or K×2×2; "
            "cmle fits larger tables"
        )
    require_float_sized(max(counts.values))
    inputs.choice(alternative, "alternative", ALTERNATIVES)
    inputs.choice(method, "method", ("probability", "central"))
    return OddsRatio(counts, alternative, method, Job.of({"budget": budget}).budget)
