"""`logistic_regression` and `poisson_regression`, and their result."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Unpack

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, InputError
from ahgm._base.inputs import Alternative, RegressionMethod, TestMethod
from ahgm._base.jobs import Job, Options
from ahgm._base.named_array import NamedArray
from ahgm._base.precision import DEFAULT_RTOL, checked_rtol
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import Interval, number, pvalue_text
from ahgm._base.text import from_logarithm
from ahgm._inference.one_parameter import LogPValues, interval_tails
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.variables import Arguments

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from ahgm._api.joint_test import JointStatistic
    from ahgm._api.score_test import ScoreTest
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
    way: str
    relative_error: float
    log_pvalues: LogPValues

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""


@public
class Regression(Result):
    """The result of `logistic_regression` or `poisson_regression`.

    Its arrays follow `terms`, and take those names as indices too: `fit.coefficients["age"]`.
    """

    def __init__(
        self,
        data: RegressionData,
        terms: Sequence[_Coefficient],
        alternative: str,
        budget: Budget,
        joint_fit: "ConditionalRegression | None" = None,
    ) -> None:
        self._data = data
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
    def success(self) -> str | None:
        """The level of the response that counts as 1; None where the response is a count."""
        return self._data.success

    @property
    def notes(self) -> list[str]:
        """How the data were read: the success, and any rows or columns that were left out."""
        return list(self._data.notes)

    def _named(self, values: Any) -> np.ndarray:
        return NamedArray.of(values, self._names)

    @property
    def method(self) -> str:
        """The method, which is "exact" or "conditional"."""
        return "exact" if self._joint_fit is None else "conditional"

    @property
    def coefficients(self) -> np.ndarray:
        """The log odds ratios, or log rate ratios, for one unit; NaN where not `estimable`."""
        return self._named([term.estimate for term in self._terms])

    @property
    def median_unbiased(self) -> np.ndarray:
        """Whether each is the median-unbiased estimate, as the likelihood has no maximum."""
        return self._named([term.median_unbiased for term in self._terms])

    @property
    def estimable(self) -> np.ndarray:
        """Whether the data say anything about each coefficient."""
        return self._named([term.estimable for term in self._terms])

    @property
    def standard_errors(self) -> np.ndarray:
        """The standard errors from the conditional information; exact inference uses none."""
        return self._named([term.standard_error for term in self._terms])

    @property
    def covariance(self) -> np.ndarray | None:
        """The covariance of the coefficients; None for the exact method, which fits each alone."""
        return None if self._joint_fit is None else self._joint_fit.coefficients.covariance

    @property
    def log_likelihood(self) -> float | None:
        """The maximum log likelihood given the strata's totals; None for the exact method."""
        if self._joint_fit is None:
            return None
        return self._joint_fit.log_likelihood - self._data.log_pooling

    @property
    def log_pvalues(self) -> np.ndarray:
        """The logarithms of `pvalues`, finite far below the range of floats."""
        return self._named([term.log_pvalues.ordinary for term in self._terms])

    @property
    def pvalues(self) -> np.ndarray:
        """The p-values of each coefficient being 0. Two-sided ones double the smaller tail."""
        return self._named(np.exp(self.log_pvalues))

    @property
    def mid_pvalues(self) -> np.ndarray:
        """The p-values in which the observed value counts half."""
        return self._named(np.exp([term.log_pvalues.mid for term in self._terms]))

    @property
    def ways(self) -> list[str]:
        """How each term was computed: by "sums" or "cubature", or else "Wald"."""
        return [term.way for term in self._terms]

    @property
    def relative_errors(self) -> np.ndarray:
        """The numerical errors of the p-values: inf where none can be stated, NaN for Wald's."""
        return self._named([term.relative_error for term in self._terms])

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: Alternative | None = None
    ) -> Interval:
        """Return the coefficients' intervals: central, or one-sided for "less" and "greater"."""
        tails = interval_tails(confidence_level, alternative or self._alternative)
        with deadline.within(self._budget, _WHAT):
            try:
                limits = np.array([term.interval(tails) for term in self._terms])
            except AccuracyError as error:
                raise AccuracyError(
                    f"limits at this level cannot have the accuracy of the fit: {error}"
                ) from None
        return Interval(*map(self._named, limits.T))

    def test(
        self,
        terms: Any,
        statistic: "JointStatistic" = "score",
        *,
        method: TestMethod = "auto",
        draws: int | None = None,
        rng: Any = None,
        **options: Unpack[Options],
    ) -> "ScoreTest":
        """Test that the coefficients of some terms are all 0, given the other terms.

        The test is conditional whatever the method of the fit. Its p-value is exact where that is
        quick, and else from draws.

        Parameters
        ----------
        terms : name or index, or a list of them
            The name of a factor means all its levels.
        statistic : {"score", "probability"}
            Whether the sufficient statistics are extreme by their conditional score or probability.
        method, draws, rng, **options
            As for `score_test`. The budget is by default that of the fit.
        """
        from ahgm._api.joint_test import joint_test

        job = Job.of(Options(budget=self._budget) | options)
        return joint_test(self._data, terms, statistic, method, draws, rng, job)

    @cached_property
    def factor_tests(self) -> "dict[str, ScoreTest | None]":
        """The score test of each factor with more than two levels; None where none is quick."""
        from ahgm._api.joint_test import factor_tests

        return factor_tests(self._data, self._budget)

    def to_frame(self, confidence_level: float = 0.95) -> "pandas.DataFrame":
        """Return a pandas frame of the terms. `low` and `high` bound a coefficient."""
        import pandas

        columns = {
            name: np.asarray(values) for name, values in self._columns(confidence_level).items()
        }
        return pandas.DataFrame(columns, pandas.Index(self._names, name="term"))

    def plot(self, confidence_level: float = 0.95, *, response: str | None = None) -> "Figure":
        """Return a Matplotlib figure of the odds or rate ratios, with their intervals.

        Its title names the `response`.
        """
        from ahgm._pictures.regression import regression_figure

        name = response or self.success or ""
        return regression_figure(self, confidence_level, self._is_logistic, self._alternative, name)

    def _columns(self, confidence_level: float) -> dict[str, np.ndarray]:
        """Return the columns of `to_frame`, each with an entry for each term."""
        low, high = self.confidence_interval(confidence_level)
        with np.errstate(over="ignore"):
            ratios = np.exp(self.coefficients)
        return {
            "coefficient": self.coefficients,
            "standard_error": self.standard_errors,
            "low": low,
            "high": high,
            "odds_ratio" if self._is_logistic else "rate_ratio": ratios,
            "pvalue": self.pvalues,
            "log_pvalue": self.log_pvalues,
            "mid_pvalue": self.mid_pvalues,
            "median_unbiased": self.median_unbiased,
            "estimable": self.estimable,
            "way": np.array(self.ways),
            "relative_error": self.relative_errors,
        }

    def _fields(self) -> dict[str, Any]:
        low, high = self.confidence_interval()
        return {
            "family": "logistic" if self._is_logistic else "poisson",
            "alternative": self._alternative,
            **self._attributes("method", "terms", "coefficients", "standard_errors"),
            "confidence_level": 0.95,
            "low": low,
            "high": high,
            **self._attributes("pvalues", "log_pvalues", "mid_pvalues", "ways", "relative_errors"),
            **self._attributes("median_unbiased", "estimable", "covariance", "log_likelihood"),
            **self._attributes("references", "success", "notes"),
            "factor_tests": {
                name: test and test.to_dict() for name, test in self.factor_tests.items()
            },
        }

    def summary(self, confidence_level: float = 0.95) -> str:
        """Return the table that `print` shows, at any level."""
        return self._summary(confidence_level).text()

    def _summary(self, confidence_level: float = 0.95) -> Summary:
        from ahgm._api.joint_test import factor_test_lines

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
        title = f"{'Exact' if is_exact else 'Conditional'} {family} regression, {self._sample}"
        header, *rows = (row if is_exact else row[:-1] for row in rows)  # Wald's has no mid-p
        notes = factor_test_lines(self.factor_tests) + self.notes + self._notes()
        return Summary(title, rows, header, notes + self._accuracy_notes())

    def _notes(self) -> list[str]:
        """Return the lines under the summary that explain its marks and state the model."""
        references = ", ".join(f"{name} = {level}" for name, level in self._references.items())
        cause = "the data leave no information on it"
        if self._joint_fit is None:
            cause = "given the other terms, the law of its statistic is a single point"
        is_separated = np.isinf(self.coefficients).any()
        way_out = '; method="exact" gives finite estimates'
        if not (is_separated and self._is_exact_within_reach):
            way_out = ", so the likelihood has no maximum"
        notes = {
            "* median unbiased, since the likelihood has no maximum": self.median_unbiased.any(),
            f"Not estimable: {cause}.": not self.estimable.all(),
            f"The data are separated{way_out}.": is_separated,
            f"Reference levels: {references}": references,
            f"Adjusted also for: {', '.join(self._unreported)}": self._unreported,
            f"One-sided: {self._alternative}": self._alternative != "two-sided",
        }
        return [note for note, applies in notes.items() if applies]

    @cached_property
    def _is_exact_within_reach(self) -> bool:
        from ahgm._inference.regression.exact import is_within_reach

        return is_within_reach(self._data, self._budget)

    def _accuracy_notes(self) -> list[str]:
        """Return a line for each way, with its largest error, and one for the terms without any."""
        if self._joint_fit is not None:
            return ["Intervals and p-values are Wald's."]
        errors_by_way: dict[str, dict[str, float]] = {}
        for name, term in zip(self._names, self._terms, strict=True):
            way = term.way if math.isfinite(term.relative_error) else ""
            errors_by_way.setdefault(way, {})[name] = term.relative_error
        notes = []
        for way, errors in sorted(errors_by_way.items(), reverse=True):
            names = f" ({', '.join(errors)})" if len(errors_by_way) > 1 else ""
            if way:
                error = _rounded_up(max(errors.values()))
                notes.append(f"By {way}{names}, to a relative error of {error} in the p-values.")
            else:
                notes.append(
                    f"Approximate{names}: so few responses share the other terms' statistics that "
                    "the exact law may be a single point. These figures are from cubature of the "
                    "smoothed law, with no stated error."
                )
        return notes


def _rounded_up(error: float) -> str:
    """Return an error to one digit, and no smaller than that of the sums."""
    error = max(error, DEFAULT_RTOL)
    unit = 10.0 ** math.floor(math.log10(error))
    digit = math.ceil(error / unit - 1e-9)  # the quotient's rounding must not raise a whole digit
    return f"{digit * unit:.1g}"


def _ratio_text(logarithm: float) -> str:
    """Return e^logarithm to four digits, also past the range of floats."""
    if _LARGEST_FLOAT_LOG < abs(logarithm) < _LARGEST_PRINTED_LOG:
        return from_logarithm(logarithm, 4)
    return f"{math.exp(logarithm) if logarithm <= _LARGEST_FLOAT_LOG else math.inf:.4g}"


def logistic_regression(
    y: Any,
    X: Any = None,
    trials: Any = None,
    strata: Any = None,
    terms: Any = None,
    *,
    method: RegressionMethod = "exact",
    alternative: Alternative = "two-sided",
    reference: Mapping[Any, Any] | None = None,
    frequencies: Any = None,
    rtol: float | None = None,
    data: Any = None,
    success: Any = None,
    **options: Unpack[Options],
) -> Regression:
    """Fit an exact logistic regression, which is valid for few and for separated data.

    Each coefficient is inferred from the law of its sufficient statistic given all the others.

    Parameters
    ----------
    y : array_like of counts, shape (n,), or str
        The successes of each row: 0 or 1 without `trials`. Or a formula such as
        "low ~ age + C(race) + smoke:ht", whose transforms run as Python code.
    X : array_like of shape (n, p), frame, or mapping of names to columns
        The covariates, without an intercept. Decimals are taken exactly. A named column of text or
        categories becomes an indicator for each level but the reference. With a formula it is the
        data, which may be a `Table`; `trials`, `strata` and `frequencies` may then name columns,
        and rows with a missing value are left out, with a `ReadingWarning`.
    trials : array_like of counts, optional
    strata : array_like of labels, optional
        Each stratum or matched set has an intercept of its own.
    terms : list of indices or names, optional
        The columns of X to report, in this order. The others are still adjusted for.
    method : {"exact", "conditional"}
        "conditional" conditions on the strata alone and gives Wald inference, for any number of
        rows.
    alternative : {"two-sided", "less", "greater"}
    reference : mapping of columns to levels, optional
        By default a factor's first category, or its first level in alphabetical order. A column of
        numbers that is named here is a factor.
    frequencies : array_like of counts, optional
        How many times each row occurs, within its stratum.
    rtol : float from 1e-10 to 0.1, optional
        The relative error allowed in the tail probabilities; the quickest way that meets it runs.
        By default it is 1e-10 where that takes about ten seconds, and else 1e-4 or 1e-2. The result
        states each term's way and error.
    data : optional
        Another name for X, as a formula has it in R and statsmodels.
    success : optional
        The level of the response that counts as 1. By default it is "yes" or "true", or the second
        of two categories.
    **options
        As for `evaluate`. Workers share the terms.

    Examples
    --------
    >>> fit = ahgm.logistic_regression([0, 5], [[0], [1]], trials=[100, 100])
    >>> fit.coefficients.round(4), fit.median_unbiased, fit.pvalues.round(4)
    (array([1.9414]), array([ True]), array([0.0594]))
    """
    given = Arguments(
        True, y, _either(X, data), trials, strata, terms, reference, frequencies, success
    )
    return _fit(given, method, alternative, rtol, options)


def poisson_regression(
    y: Any,
    X: Any = None,
    exposure: Any = None,
    strata: Any = None,
    terms: Any = None,
    *,
    method: RegressionMethod = "exact",
    alternative: Alternative = "two-sided",
    reference: Mapping[Any, Any] | None = None,
    frequencies: Any = None,
    rtol: float | None = None,
    data: Any = None,
    **options: Unpack[Options],
) -> Regression:
    """Fit an exact Poisson regression, which is valid for few events and for groups without any.

    Parameters
    ----------
    y : array_like of counts, shape (n,)
    exposure : array_like of numbers ≥ 0, optional
        Such as person-years: the mean of a row is its exposure times its rate.
    X, strata, terms, method, alternative, reference, frequencies, rtol, data, **options
        As for `logistic_regression`.

    Examples
    --------
    >>> fit = ahgm.poisson_regression([11, 23], [0, 1], exposure=[800, 3011])
    >>> low, high = fit.confidence_interval()
    >>> fit.coefficients.round(3), low.round(3), high.round(3)
    (array([-0.588]), array([-1.346]), array([0.233]))
    """
    given = Arguments(False, y, _either(X, data), exposure, strata, terms, reference, frequencies)
    return _fit(given, method, alternative, rtol, options)


def _either(X: Any, data: Any) -> Any:
    """Return whichever of `X` and its other name `data` was given."""
    if (X is None) == (data is None):
        raise InputError("give either X or data=: the covariates, or the data of a formula")
    return data if X is None else X


def _fit(
    given: Arguments, method: str, alternative: str, rtol: float | None, options: Options
) -> Regression:
    """Return either regression. The data are checked here, so that the budget covers that too."""
    job = Job.of(options)
    inputs.choice(method, "method", RegressionMethod)
    inputs.choice(alternative, "alternative", Alternative)
    rtol = None if rtol is None else checked_rtol(rtol)
    with deadline.within(job.budget, _WHAT):
        data = RegressionData.checked(given)
        # The modules of either method would slow `import ahgm`.
        if method == "exact":
            from ahgm._inference.regression.exact import exact_coefficients

            exact = exact_coefficients(data, alternative, rtol, job)
            return Regression(data, exact, alternative, job.budget)
        from ahgm._inference.regression.conditional import WaldCoefficient, fit_requested_terms

        fit = fit_requested_terms(data, job)
        wald = [WaldCoefficient(fit.coefficients, j, alternative) for j in range(len(data.terms))]
        return Regression(data, wald, alternative, job.budget, fit)
