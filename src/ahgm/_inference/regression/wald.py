"""Wald inference from the likelihood given the totals of the strata alone."""

import math
from statistics import NormalDist

import numpy as np

from ahgm._base.jobs import Job
from ahgm._base.precision import to_floats
from ahgm._inference.likelihood.regression import conditional_regression
from ahgm._inference.regression.data import Data


class WaldTerm:
    """One coefficient, with a normal law."""

    median_unbiased = False

    def __init__(self, value: float, error: float, log_two_sided: float, alternative: str) -> None:
        self.coefficient, self.standard_error, self.estimable = value, error, not math.isnan(value)
        log_pvalue = log_two_sided
        if alternative != "two-sided":
            log_pvalue -= math.log(2)
            if (value > 0) != (alternative == "greater"):
                log_pvalue = math.log1p(-math.exp(log_pvalue))
        self.log_pvalues = log_pvalue, log_pvalue

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """The limits that leave these probabilities below and above."""
        if not math.isfinite(self.coefficient):
            return -math.inf, math.inf
        below, above = (
            -NormalDist().inv_cdf(tail) * self.standard_error if tail else math.inf
            for tail in tails
        )
        return self.coefficient - below, self.coefficient + above


def wald_terms(data: Data, alternative: str, job: Job) -> tuple[list[WaldTerm], np.ndarray, float]:
    """The terms that were asked for, their covariance, and the log likelihood."""
    columns = np.array([covariate.values for covariate in data.covariates], object).T
    fit = conditional_regression(
        np.array(data.y),
        columns,
        np.array(data.strata),
        job,
        trials=np.array(data.sizes) if data.is_logistic else None,
        exposure=None if data.is_logistic else to_floats(data.sizes),
        names=[covariate.name for covariate in data.covariates],
    )
    scales, terms = to_floats([covariate.scale for covariate in data.covariates]), data.terms
    figures = np.array([fit.values * scales, fit.errors * np.abs(scales), fit.log_pvalues])
    covariance = (fit.covariance * scales * scales[:, None])[np.ix_(terms, terms)]
    found = [WaldTerm(b, error, log, alternative) for b, error, log in figures.T[terms].tolist()]
    return found, covariance, fit.log_likelihood
