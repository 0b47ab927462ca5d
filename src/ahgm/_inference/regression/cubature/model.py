"""The regression in lattice coordinates, and its fits given the totals of the strata.

A fit only places a contour: every integral is right on any contour, and cancels least on that one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import log_abs
from ahgm._inference.likelihood.simple_strata import BinomialStrata, MultinomialStrata
from ahgm._inference.likelihood.terms import PRECISE
from ahgm._inference.regression.patterns import Patterns
from ahgm._poisson.binomials import centring_tilts

_LARGEST_COORDINATE = 1e60  # products of four are still floats
_LARGEST_CHANGE = 4.0  # of a linear predictor in Newton's first step
_CLOSE_ENOUGH = 0.02  # the last step, in linear predictors and in standard errors
# Under separation each step moves a predictor by about 1, and rounding ends that after about 36.
_STEPS_BEFORE_ROUNDING = 25
_MOST_STEPS = 200
_LEAST_PIVOT = 1e-11  # relative; below it, rounding decides the shape of the peak
UNEVEN = "the covariates are too nearly collinear, or too uneven"


class ModelFit(NamedTuple):
    """Coefficients of the lattice coordinates, and the likelihood there, given the totals."""

    coefficients: np.ndarray
    log_likelihood: float
    score: np.ndarray
    information: np.ndarray

    def last_given_others(self) -> tuple[np.ndarray, float]:
        """Return the regression of the last statistic on the others, and its residual variance."""
        factor = cholesky(self.information)
        return np.linalg.solve(factor[:-1, :-1].T, factor[-1, :-1]), float(factor[-1, -1] ** 2)


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor, or raise if rounding would decide it."""
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise AccuracyError(UNEVEN) from None
    if not (factor.diagonal() ** 2 > _LEAST_PIVOT * covariance.diagonal() + 1e-200).all():
        raise AccuracyError(UNEVEN)
    return factor


class LatticeModel:
    """Patterns with independent integer `coordinates`, of shape (patterns, statistics).

    The coordinates generate the whole integer lattice, so the characteristic function has only one
    peak of height 1. Their product with `basis` gives the covariates.
    """

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns
        coordinates, self.basis = patterns.lattice_coordinates()
        if np.abs(coordinates).max(initial=0) > _LARGEST_COORDINATE:
            raise AccuracyError(UNEVEN)
        self.coordinates = coordinates.astype(float)
        self.rank = len(self.basis)

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """The logarithms of the trials or exposures."""
        if self.patterns.is_logistic:
            return np.asarray(np.log(self.patterns.sizes))
        log_of = {size: float(log_abs(size)) for size in set(self.patterns.sizes)}
        return np.array([log_of[size] for size in self.patterns.sizes])

    @cached_property
    def _likelihood(self) -> BinomialStrata | MultinomialStrata:
        counts, starts = self.patterns.counts, self.patterns.starts
        term: BinomialStrata | MultinomialStrata
        if self.patterns.is_logistic:
            cells = np.arange(2 * len(counts)).reshape(2, -1)
            term = BinomialStrata(cells, np.array((counts, self.patterns.sizes - counts)), starts)
        else:
            cells = np.arange(len(counts))[None]
            term = MultinomialStrata(cells, counts[None], starts, self.log_sizes)
        return replace(term, design=self.coordinates)

    def at(self, coefficients: np.ndarray) -> ModelFit:
        """Return the likelihood and its derivatives at these coefficients."""
        deadline.check()
        values = self._likelihood.evaluate(coefficients, PRECISE)
        return ModelFit(coefficients, values.log_likelihood, values.score, values.information)

    def fit(self, start: np.ndarray, free: int, most_steps: int = _MOST_STEPS) -> ModelFit:
        """Return the maximum over the first `free` coefficients, by Newton's method."""
        fit, radius = self.at(start), _LARGEST_CHANGE
        for _ in range(most_steps):
            factor = cholesky(fit.information[:free, :free])
            standardized_score = np.linalg.solve(factor, fit.score[:free])
            step = np.zeros(self.rank)
            step[:free] = np.linalg.solve(factor.T, standardized_score)
            change = float(np.abs(self.coordinates @ step).max())
            if max(change, math.hypot(*standardized_score)) < _CLOSE_ENOUGH:
                return fit
            trial = self.at(fit.coefficients + step * min(1.0, radius / change))
            if trial.log_likelihood >= fit.log_likelihood:
                fit = trial
                radius *= 2 if change > radius else 1
            else:
                radius = min(radius, change) / 3
        raise AccuracyError("the fit that places the contour did not converge")

    def logits(self, fit: ModelFit) -> np.ndarray:
        """Return the log odds of a logistic fit, at which each stratum has its total on average."""
        patterns = self.patterns
        logits, totals = self.coordinates @ fit.coefficients, patterns.stratum_sums(patterns.counts)
        tilts = centring_tilts(logits, patterns.sizes, totals, patterns.starts)
        return np.asarray(logits + tilts[patterns.strata])

    def shares(self, predictors: np.ndarray) -> np.ndarray:
        """Return the probability that a single event falls in each pattern of its stratum."""
        patterns = self.patterns
        logs = predictors + self.log_sizes
        weights = np.exp(logs - np.maximum.reduceat(logs, patterns.starts)[patterns.strata])
        return np.asarray(weights / patterns.stratum_sums(weights)[patterns.strata])


def may_be_separated(patterns: Patterns) -> bool:
    """Return False if Newton's method shows that the likelihood has a maximum."""
    patterns = patterns.without_fixed_strata()
    if not len(patterns):
        return True
    try:
        model = LatticeModel(patterns)
        model.fit(np.zeros(model.rank), model.rank, _STEPS_BEFORE_ROUNDING)
    except AccuracyError:
        return True
    return bool(model.rank < patterns.values.shape[1])
