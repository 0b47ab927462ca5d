"""`logistic_regression` and `poisson_regression`, and their result."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Unpack

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.jobs import Job, Options
from ahgm._base.public import public
from ahgm._base.summary import Interval, number, pvalue_text
from ahgm._base.text import aligned, from_logarithm
from ahgm._inference.one_parameter import ALTERNATIVES, LogPValues, interval_tails
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.exact import exact_coefficients

if TYPE_CHECKING:
    from ahgm._inference.regression.conditional import ConditionalRegression

_WHAT = "The regression"
_LARGEST_FLOAT_LOG = 700  # a ratio past e^±700 is at the end of the range of floats
_LARGEST_PRINTED_LOG = 1e15  # past this a float leaves no digit of the ratio


class _Coefficient(Protocol):
    """What either method gives for a coefficient."""

    estimate: float
    standard_error: float
    median_unbiased: bool
    estimable: bool
    log_pvalues: LogPValues

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""


@public
class Regression:
    """The result of `logistic_regression` or `poisson_regression`. Arrays follow `terms`."""

    def __init__(
        self,
        data: RegressionData,
        terms: Sequence[_Coefficient],
        alternative: str,
        budget: Budget,
        joint_fit: "ConditionalRegression | None" = None,
    ) -> None:
        self._names = [data.covariates[term].name for term in data.terms]
        all_names = [covariate.name for covariate in data.covariates]
        self._unreported = [name for name in all_names if name not in self._names]
        self._terms, self._alternative, self._budget = terms, alternative, budget
        self._is_logistic, self._references = data.is_logistic, data.references
        self._joint_fit = joint_fit
        total, strata = sum(data.y), max(data.strata) + 1
        self._sample = f"{total} of {sum(data.sizes)}" if data.is_logistic else f"{total} events"
        if strata > 1:
            self._sample += f" in {strata} strata"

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
        """The method, which is "exact" or "conditional"."""
        return "exact" if self._joint_fit is None else "conditional"

    @property
    def coefficients(self) -> np.ndarray:
        """The log odds ratios, or log rate ratios, for one unit; NaN where not `estimable`."""
        return np.array([term.estimate for term in self._terms])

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
        """The standard errors from the conditional information; exact inference uses none."""
        return np.array([term.standard_error for term in self._terms])

    @property
    def covariance(self) -> np.ndarray | None:
        """The covariance of the coefficients; None for the exact method, which fits each alone."""
        return None if self._joint_fit is None else self._joint_fit.coefficients.covariance

    @property
    def log_likelihood(self) -> float | None:
        """The maximum log likelihood given the strata's totals; None for the exact method."""
        return None if self._joint_fit is None else self._joint_fit.log_likelihood

    @property
    def log_pvalues(self) -> np.ndarray:
        """The logarithms of `pvalues`, finite far below the range of floats."""
        return np.array([term.log_pvalues.ordinary for term in self._terms])

    @property
    def pvalues(self) -> np.ndarray:
        """The p-values of each coefficient being 0. Two-sided ones double the smaller tail."""
        return np.asarray(np.exp(self.log_pvalues))

    @property
    def mid_pvalues(self) -> np.ndarray:
        """The p-values in which the observed value counts half."""
        return np.asarray(np.exp([term.log_pvalues.mid for term in self._terms]))

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: str | None = None
    ) -> Interval:
        """Return the coefficients' intervals: central, or one-sided for "less" and "greater"."""
        tails = interval_tails(confidence_level, alternative or self._alternative)
        with deadline.within(self._budget, _WHAT):
            return Interval(*np.array([term.interval(tails) for term in self._terms]).T)

    def summary(self, confidence_level: float = 0.95) -> str:
        """Return the table that `print` shows, at any level."""
        is_exact = self._joint_fit is None
        ends = self.confidence_interval(confidence_level)
        padding = " " if self.median_unbiased.any() else ""  # aligns with those that get a star
        interval = f"{100 * float(confidence_level):.10g}% interval"
        ratio = "odds ratio" if self._is_logistic else "rate ratio"
        rows = [["term", "coefficient", ratio, interval, "p-value", "mid-p"]]
        for name, term, low, high in zip(self._names, self._terms, *ends, strict=True):
            figures = ["not estimable", "", "", "", ""]
            if term.estimable:
                mark = "*" if term.median_unbiased else padding
                figures = [
                    number(term.estimate) + mark,
                    _ratio_text(term.estimate),
                    f"{_ratio_text(low)} to {_ratio_text(high)}",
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
        given = "the other terms" if self._joint_fit is None else "the data"
        is_separated = np.isinf(self.coefficients).any()
        notes = {
            "* median unbiased, since the likelihood has no maximum": self.median_unbiased.any(),
            f"Not estimable: {given} leave no information on it.": not self.estimable.all(),
            'The data are separated; method="exact" gives finite estimates.': is_separated,
            f"Reference levels: {references}": references,
            f"Adjusted also for: {', '.join(self._unreported)}": self._unreported,
            f"One-sided: {self._alternative}": self._alternative != "two-sided",
            "Intervals and p-values are Wald's.": self._joint_fit is not None,
        }
        return [note for note, applies in notes.items() if applies]

    def __repr__(self) -> str:
        return self.summary()


def _ratio_text(logarithm: float) -> str:
    """Return e^logarithm to four digits, also past the range of floats."""
    if _LARGEST_FLOAT_LOG < abs(logarithm) < _LARGEST_PRINTED_LOG:
        return from_logarithm(logarithm, 4)
    return f"{math.exp(logarithm) if logarithm <= _LARGEST_FLOAT_LOG else math.inf:.4g}"


def logistic_regression(
    y: Any,
    X: Any,
    trials: Any = None,
    strata: Any = None,
    terms: Any = None,
    *,
    method: str = "exact",
    alternative: str = "two-sided",
    reference: Mapping[Any, Any] | None = None,
    **options: Unpack[Options],
) -> Regression:
    """Fit an exact logistic regression, which is valid for few and for separated data.

    Each coefficient is inferred from the law of its sufficient statistic given all the others.

    Parameters
    ----------
    y : array_like of counts, shape (n,)
        The successes of each row: 0 or 1 without `trials`.
    X : array_like of shape (n, p), pandas frame, or mapping of names to columns
        The covariates, without an intercept. Decimals are taken exactly. A named column of text or
        categories becomes an indicator for each level but the reference.
    trials : array_like of counts, optional
    strata : array_like of labels, optional
        Each stratum or matched set has an intercept of its own.
    terms : list of indices or names, optional
        The columns of X to report, in this order. The others are still adjusted for.
    method : {"exact", "conditional"}
        "conditional" conditions on the strata alone and gives Wald inference. It suits continuous
        covariates, whose exact law is past any budget.
    alternative : {"two-sided", "less", "greater"}
    reference : mapping of columns to levels, optional
        By default a factor's first category, or its first level in alphabetical order. A column of
        numbers that is named here is a factor.
    **options
        As for `evaluate`. Workers share the terms.

    Examples
    --------
    >>> fit = ahgm.logistic_regression([0, 5], [[0], [1]], trials=[100, 100])
    >>> fit.coefficients.round(4), fit.median_unbiased, fit.pvalues.round(4)
    (array([1.9414]), array([ True]), array([0.0594]))
    """
    return _fit(
        lambda: RegressionData.checked(True, y, X, trials, strata, terms, reference),
        method,
        alternative,
        options,
    )


def poisson_regression(
    y: Any,
    X: Any,
    exposure: Any = None,
    strata: Any = None,
    terms: Any = None,
    *,
    method: str = "exact",
    alternative: str = "two-sided",
    reference: Mapping[Any, Any] | None = None,
    **options: Unpack[Options],
) -> Regression:
    """Fit an exact Poisson regression, which is valid for few events and for groups without any.

    Parameters
    ----------
    y : array_like of counts, shape (n,)
    exposure : array_like of numbers ≥ 0, optional
        Such as person-years: the mean of a row is its exposure times its rate.
    X, strata, terms, method, alternative, reference, **options
        As for `logistic_regression`.

    Examples
    --------
    >>> fit = ahgm.poisson_regression([11, 23], [0, 1], exposure=[800, 3011])
    >>> low, high = fit.confidence_interval()
    >>> fit.coefficients.round(3), low.round(3), high.round(3)
    (array([-0.588]), array([-1.346]), array([0.233]))
    """
    return _fit(
        lambda: RegressionData.checked(False, y, X, exposure, strata, terms, reference),
        method,
        alternative,
        options,
    )


def _fit(
    checked_data: Callable[[], RegressionData], method: str, alternative: str, options: Options
) -> Regression:
    """Return either regression. The data are checked here, so that the budget covers that too."""
    job = Job.of(options)
    inputs.choice(method, "method", ("exact", "conditional"))
    inputs.choice(alternative, "alternative", ALTERNATIVES)
    with deadline.within(job.budget, _WHAT):
        data = checked_data()
        if method == "exact":
            exact = exact_coefficients(data, alternative, job)
            return Regression(data, exact, alternative, job.budget)
        # The likelihood's modules would slow `import ahgm`.
        from ahgm._inference.regression.conditional import WaldCoefficient, fit_requested_terms

        fit = fit_requested_terms(data, job)
        wald = [WaldCoefficient(fit.coefficients, j, alternative) for j in range(len(data.terms))]
        return Regression(data, wald, alternative, job.budget, fit)
