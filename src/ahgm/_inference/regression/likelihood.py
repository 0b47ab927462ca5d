"""The likelihood of a regression given its strata's totals, and its maximum by Newton's method.

Where the steps die out soon, that shows the maximum to be finite, and no search for separation is
needed. Any other case is left to `_inference.separation`, which decides it exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._inference.likelihood.simple_strata import BinomialStrata, MultinomialStrata
from ahgm._inference.likelihood.terms import PRECISE, LikelihoodTerm
from ahgm._inference.regression.patterns import Patterns

UNEVEN = "the covariates are too nearly collinear, or too uneven"
_PATTERNS_PER_TERM = 20_000  # so that the arrays stay in the cache, and the deadline is checked
_LARGEST_CHANGE = 4.0  # of a linear predictor in Newton's first step
_ROUGH_STEP = 0.02  # the last step of a rough fit, in linear predictors and in standard errors
# Under separation each step moves a predictor by about 1, and rounding ends that after about 36.
_STEPS_BEFORE_ROUNDING = 25
_MOST_STEPS = 200
_LEAST_PIVOT = 1e-11  # relative; below it, rounding decides a Cholesky factor


class ModelFit(NamedTuple):
    """Coefficients, with the log likelihood and its derivatives there."""

    coefficients: np.ndarray
    log_likelihood: float
    score: np.ndarray
    information: np.ndarray

    def last_given_others(self) -> tuple[np.ndarray, float]:
        """Return the regression of the last statistic on the others, and its residual variance."""
        factor = cholesky(self.information)
        return np.linalg.solve(factor[:-1, :-1].T, factor[-1, :-1]), float(factor[-1, -1] ** 2)

    def last_mean_given_others(self) -> float:
        """Return about the last statistic's mean less its observed value, given the others."""
        return float(self.score[:-1] @ self.last_given_others()[0] - self.score[-1])


def cholesky(covariance: np.ndarray, least_pivot: float = _LEAST_PIVOT) -> np.ndarray:
    """Return the lower Cholesky factor, or raise if a pivot is below this share of its entry."""
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise AccuracyError(UNEVEN) from None
    if not (factor.diagonal() ** 2 > least_pivot * covariance.diagonal() + 1e-200).all():
        raise AccuracyError(UNEVEN)
    return factor


class ConditionalLikelihood:
    """The likelihood of patterns whose strata can all vary, with a row of `design` for each."""

    def __init__(self, patterns: Patterns, design: np.ndarray) -> None:
        self._design, self._terms = design, list[LikelihoodTerm]()
        # A stratum with one success is a multinomial trial, which needs no Fourier inversion.
        is_multinomial = (patterns.stratum_sums(patterns.counts) == 1) | (not patterns.is_logistic)
        # Each term holds whole strata of one kind, which start in one range of patterns.
        batches = 2 * (patterns.starts // _PATTERNS_PER_TERM) + is_multinomial
        order = np.argsort(batches[patterns.strata], kind="stable")
        batch_starts = 1 + np.flatnonzero(np.diff(batches[patterns.strata[order]]))
        for rows in np.split(order, batch_starts):
            starts = np.flatnonzero(np.diff(patterns.strata[rows], prepend=-1))
            counts, own_design = patterns.counts[rows], design[rows]
            if is_multinomial[patterns.strata[rows[0]]]:
                offsets = patterns.log_sizes[rows]
                self._terms.append(
                    MultinomialStrata(rows[None], counts[None], starts, offsets, design=own_design)
                )
            else:
                cells = np.array((rows, len(patterns) + rows))
                outcomes = np.array((counts, patterns.sizes[rows] - counts))
                self._terms.append(BinomialStrata(cells, outcomes, starts, design=own_design))

    def at(self, coefficients: np.ndarray) -> ModelFit:
        """Return the log likelihood and its derivatives at these coefficients."""
        values = [term.evaluate(coefficients, PRECISE) for term in deadline.checked(self._terms)]
        return ModelFit(
            coefficients,
            math.fsum(value.log_likelihood for value in values),
            np.sum([value.score for value in values], axis=0),
            np.sum([value.information for value in values], axis=0),
        )

    def maximum(
        self,
        start: np.ndarray,
        free: int,
        last_step: float = _ROUGH_STEP,
        most_steps: int = _MOST_STEPS,
    ) -> ModelFit:
        """Return the maximum over the first `free` coefficients; the others keep their start.

        Newton's method stops before a step that is below `last_step`, both in every linear
        predictor and in standard errors. No step changes a predictor by more than a trust radius.
        """
        fit, radius = self.at(start), _LARGEST_CHANGE
        for _ in range(most_steps):
            factor = cholesky(fit.information[:free, :free])
            standardized_score = np.linalg.solve(factor, fit.score[:free])
            step = np.zeros(len(start))
            step[:free] = np.linalg.solve(factor.T, standardized_score)
            change = float(np.abs(self._design @ step).max())
            if max(change, math.hypot(*standardized_score)) < last_step:
                return fit
            trial = self.at(fit.coefficients + step * min(1.0, radius / change))
            # So short a step is safe, and rounding may hide its gain.
            if trial.log_likelihood >= fit.log_likelihood or change < _ROUGH_STEP:
                fit = trial
                radius *= 2 if change > radius else 1
            else:
                radius = min(radius, change) / 3
        raise AccuracyError("the fit of the model does not converge")


def finite_maximum(patterns: Patterns, last_step: float = _ROUGH_STEP) -> ModelFit | None:
    """Return the maximum, or None if the data may be separated.

    Its coefficients are those of the covariates, each divided by its largest value.
    """
    largest, width = np.maximum(patterns.values.max(axis=0), 1), patterns.values.shape[1]
    if not len(patterns := patterns.without_fixed_strata()):
        return None
    likelihood = ConditionalLikelihood(patterns, (patterns.differences / largest).astype(float))
    try:
        return likelihood.maximum(np.zeros(width), width, last_step, _STEPS_BEFORE_ROUNDING)
    except AccuracyError:
        return None
