"""The result of a regression, and its summary."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Budget
from ahgm._base.public import public
from ahgm._base.summary import Interval, number, pvalue_text
from ahgm._base.text import aligned, from_logarithm
from ahgm._inference.one_parameter import tails_of
from ahgm._inference.regression.data import Data

WHAT = "The regression"


class Term(Protocol):
    """What either method gives for a coefficient."""

    coefficient: float
    standard_error: float
    median_unbiased: bool
    estimable: bool
    log_pvalues: tuple[float, float]  # the mid-p value second

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """The limits that leave these probabilities below and above."""


@public
class Regression:
    """The result of `logistic_regression` or `poisson_regression`. Arrays follow `terms`."""

    def __init__(
        self,
        data: Data,
        terms: Sequence[Term],
        alternative: str,
        budget: Budget,
        joint: tuple[np.ndarray, float] | None = None,
    ) -> None:
        self._names = [data.covariates[term].name for term in data.terms]
        self._others = [own.name for own in data.covariates if own.name not in self._names]
        self._terms, self._alternative, self._budget = terms, alternative, budget
        self._is_logistic, self._references, self._joint = data.is_logistic, data.references, joint
        total, strata = sum(data.y), max(data.strata) + 1
        self._sample = f"{total} of {sum(data.sizes)}" if data.is_logistic else f"{total} events"
        self._sample += f" in {strata} strata" * (strata > 1)

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients; that of an indicator is like "race[black]"."""
        return list(self._names)

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each factor."""
        return dict(self._references)

    @property
    def method(self) -> str:
        """Either "exact" or "conditional"."""
        return "exact" if self._joint is None else "conditional"

    @property
    def coefficients(self) -> np.ndarray:
        """Log odds ratios, or log rate ratios, for one unit; NaN where not `estimable`."""
        return np.array([term.coefficient for term in self._terms])

    @property
    def median_unbiased(self) -> np.ndarray:
        """Whether each is the median-unbiased estimate, as the likelihood has no maximum."""
        return np.array([term.median_unbiased for term in self._terms])

    @property
    def estimable(self) -> np.ndarray:
        """Whether the data say anything about each coefficient."""
        return np.array([term.estimable for term in self._terms])

    @property
    def standard_errors(self) -> np.ndarray:
        """From the conditional information. The exact intervals and p-values do not use them."""
        return np.array([term.standard_error for term in self._terms])

    @property
    def covariance(self) -> np.ndarray | None:
        """Of the coefficients; None for the exact method, which takes them one at a time."""
        return None if self._joint is None else self._joint[0].copy()

    @property
    def log_likelihood(self) -> float | None:
        """At the estimate, given the totals of the strata; None for the exact method."""
        return None if self._joint is None else self._joint[1]

    @property
    def log_pvalues(self) -> np.ndarray:
        """The logarithms of `pvalues`, finite far below the range of floats."""
        return np.array([term.log_pvalues[0] for term in self._terms])

    @property
    def pvalues(self) -> np.ndarray:
        """Of each coefficient being 0. Two-sided ones double the smaller tail."""
        return np.asarray(np.exp(self.log_pvalues))

    @property
    def mid_pvalues(self) -> np.ndarray:
        """The p-values in which the observed value counts half."""
        return np.asarray(np.exp([term.log_pvalues[1] for term in self._terms]))

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: str | None = None
    ) -> Interval:
        """Of the coefficients: central, or one-sided for "less" and "greater"."""
        tails = tails_of(confidence_level, alternative or self._alternative)
        with deadline.within(self._budget, WHAT):
            return Interval(*np.array([term.interval(tails) for term in self._terms]).T)

    def summary(self, confidence_level: float = 0.95) -> str:
        """The table that `print` shows, at any level."""
        is_exact, ends = self._joint is None, self.confidence_interval(confidence_level)
        interval = f"{100 * float(confidence_level):.10g}% interval"
        ratio = "odds ratio" if self._is_logistic else "rate ratio"
        rows = [["term", "coefficient", ratio, interval, "p-value", "mid-p"]]
        for name, term, low, high in zip(self._names, self._terms, *ends, strict=True):
            figures = ["not estimable", "", "", "", ""]
            if term.estimable:
                mark = "*" if term.median_unbiased else " " * bool(self.median_unbiased.any())
                figures = [
                    number(term.coefficient) + mark,
                    _ratio(term.coefficient),
                    f"{_ratio(low)} to {_ratio(high)}",
                    *("" if math.isnan(log) else pvalue_text(log) for log in term.log_pvalues),
                ]
            rows.append([name, *figures])
        family = "logistic" if self._is_logistic else "Poisson"
        lines = [
            f"{'Exact' if is_exact else 'Conditional'} {family} regression, {self._sample}",
            aligned([row if is_exact else row[:-1] for row in rows]),
        ]
        return "\n".join(lines + self._notes())

    def _notes(self) -> list[str]:
        references = ", ".join(f"{name} = {level}" for name, level in self._references.items())
        given = "the other terms" if self._joint is None else "the data"
        notes = {
            "* median unbiased, since the likelihood has no maximum": self.median_unbiased.any(),
            f"Not estimable: {given} leave no information on it.": not self.estimable.all(),
            'The data are separated; method="exact" gives finite estimates.': np.isinf(
                self.coefficients
            ).any(),
            f"Reference levels: {references}": references,
            f"Adjusted also for: {', '.join(self._others)}": self._others,
            f"One-sided: {self._alternative}": self._alternative != "two-sided",
            "Intervals and p-values are Wald's.": self._joint is not None,
        }
        return [note for note, applies in notes.items() if applies]

    def __repr__(self) -> str:
        return self.summary()


def _ratio(logarithm: float) -> str:
    if 700 < abs(logarithm) < 1e15:
        return from_logarithm(logarithm, 4)
    return f"{math.exp(logarithm) if logarithm <= 700 else math.inf:.4g}"
