"""Conditional logistic and Poisson regression: Wald inference given the strata's totals alone."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ahgm._base import blas
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.precision import to_floats
from ahgm._inference.designs import Design
from ahgm._inference.likelihood.fit import SubModel, require_affordable
from ahgm._inference.one_parameter import LogPValues
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.likelihood import cholesky, finite_maximum
from ahgm._inference.regression.patterns import Patterns
from ahgm._inference.separation.row_column_graph import RowColumnGraph
from ahgm._inference.wald import WaldEstimates

_FEW_ROWS = 500  # with more, the exact search for separation takes longer than the fit
_LAST_STEP = 1e-7  # in standard errors; it is then taken, and leaves about its square
_WELL_CONDITIONED = 1e-6  # the least pivot of an information whose inverse keeps ten digits


class ConditionalRegression(NamedTuple):
    """A fit. A coefficient is ±inf under separation, and NaN if the likelihood leaves it open."""

    coefficients: WaldEstimates
    log_likelihood: float
    on_boundary: bool


class WaldCoefficient:
    """One of the coefficients, as the result of a regression reads it."""

    median_unbiased, way, relative_error = False, "Wald", math.nan

    def __init__(self, coefficients: WaldEstimates, index: int, alternative: str) -> None:
        self._wald = WaldEstimates(
            coefficients.values[[index]], coefficients.covariance_root[[index]]
        )
        self.estimate = float(self._wald.values[0])
        self.standard_error = float(self._wald.standard_errors[0])
        self.estimable = not math.isnan(self.estimate)
        log_pvalue = float(self._wald.log_pvalues(alternative)[0])
        self.log_pvalues = LogPValues(log_pvalue, log_pvalue)  # a normal law has no ties

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""
        if not math.isfinite(self.estimate):
            return -math.inf, math.inf
        low, high = self._wald.interval(tails)
        return float(low[0]), float(high[0])


def fit_requested_terms(data: RegressionData, job: Job) -> ConditionalRegression:
    """Return the fit with only the terms that were asked for, in the user's units."""
    is_large = len(data.y) > _FEW_ROWS
    fit = (_fit_if_plainly_finite(data, job) if is_large else None) or conditional_regression(
        np.array(data.y),
        np.array([covariate.values for covariate in data.covariates], object).T,
        np.array(data.strata),
        job,
        trials=np.array(data.sizes) if data.is_logistic else None,
        exposure=None if data.is_logistic else to_floats(data.sizes),
        names=[covariate.name for covariate in data.covariates],
    )
    scales = to_floats([covariate.scale for covariate in data.covariates])[data.terms]
    values = fit.coefficients.values[data.terms] * scales
    root = fit.coefficients.covariance_root[data.terms] * scales[:, None]
    return fit._replace(coefficients=WaldEstimates(values, root))


def _fit_if_plainly_finite(data: RegressionData, job: Job) -> ConditionalRegression | None:
    """Return the fit from Newton's method alone, or None if it needs exact integers to be sure."""
    require_affordable(len(data.y), len(data.covariates), job.budget)
    patterns = Patterns.unpooled(data)
    with blas.one_thread(), suppress(AccuracyError):
        if fit := finite_maximum(patterns, _LAST_STEP):
            root = np.linalg.inv(cholesky(fit.information, _WELL_CONDITIONED)).T
            values = fit.coefficients + root @ (fit.score @ root)
            largest = to_floats(patterns.values.max(axis=0).tolist())
            estimates = WaldEstimates(values / largest, root / largest[:, None])
            return ConditionalRegression(estimates, fit.log_likelihood, False)
    return None


def conditional_regression(
    y: np.ndarray,
    X: np.ndarray,
    strata: np.ndarray,
    job: Job,
    trials: np.ndarray | None = None,
    exposure: np.ndarray | None = None,
    names: Sequence[str] | None = None,
) -> ConditionalRegression:
    """Return the fit to checked input, with strata numbered from 0; logistic if it has trials."""
    require_affordable(len(y) * (1 if trials is None else 2), X.shape[1], job.budget)
    design = Design.of(names or [f"column {j} of X" for j in range(X.shape[1])], X.T)
    if trials is None:  # one row and one column for each stratum fix only its total
        counts, rows, columns = y, strata, strata
    else:  # each stratum is a table with a column of successes and one of failures
        counts = np.r_[y, trials - y]
        rows, columns = np.tile(np.arange(len(y)), 2), np.r_[2 * strata, 2 * strata + 1]
        with_failures = np.concatenate((design.columns, 0 * design.columns))
        design = Design(design.names, with_failures, design.denominators)
    counts = counts.astype(np.int64)
    offsets = None if exposure is None else np.log(exposure)
    with blas.one_thread():
        model = SubModel([RowColumnGraph.of(rows, columns, counts)], counts, design, job, offsets)
        coefficients = model.coefficients()
        maximum = model.maximize(rtol=None, reported=coefficients)
        estimates = coefficients.estimates(maximum)
    return ConditionalRegression(estimates, maximum.log_likelihood, model.on_boundary)
