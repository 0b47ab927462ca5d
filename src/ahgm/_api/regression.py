"""`logistic_regression` and `poisson_regression`."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

from ahgm._api.regression_result import WHAT, Regression
from ahgm._base import deadline, inputs
from ahgm._base.jobs import Job, Options
from ahgm._inference.one_parameter import ALTERNATIVES
from ahgm._inference.regression.data import Data
from ahgm._inference.regression.exact import exact_terms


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
    """Exact logistic regression, which is valid for few and for separated data.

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
        lambda: Data.checked(True, y, X, trials, strata, terms, reference),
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
    """Exact Poisson regression, which is valid for few events and for groups without any.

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
        lambda: Data.checked(False, y, X, exposure, strata, terms, reference),
        method,
        alternative,
        options,
    )


def _fit(
    checked: Callable[[], Data], method: str, alternative: str, options: Options
) -> Regression:
    job = Job.of(options)
    inputs.choice(method, "method", ("exact", "conditional"))
    inputs.choice(alternative, "alternative", ALTERNATIVES)
    with deadline.within(job.budget, WHAT):
        data = checked()
        if method == "exact":
            return Regression(data, exact_terms(data, alternative, job), alternative, job.budget)
        from ahgm._inference.regression.wald import wald_terms  # it loads SciPy

        terms, covariance, log_likelihood = wald_terms(data, alternative, job)
        return Regression(data, terms, alternative, job.budget, (covariance, log_likelihood))
