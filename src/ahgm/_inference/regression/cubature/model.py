"""The regression in lattice coordinates, and the chances of its counts under a fit.

A *pattern* pools the rows that have the same stratum and covariates. A fit only places a contour:
every integral is right on any contour, and cancels least on that one.
"""

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._inference.regression.likelihood import UNEVEN, ConditionalLikelihood, ModelFit
from ahgm._inference.regression.patterns import Patterns
from ahgm._poisson.binomials import centring_tilts

_LARGEST_COORDINATE = 1e60  # products of four are still floats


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
    def likelihood(self) -> ConditionalLikelihood:
        """The likelihood of the coordinates' coefficients, given the totals of the strata."""
        return ConditionalLikelihood(self.patterns, self.coordinates)

    def logits(self, fit: ModelFit) -> np.ndarray:
        """Return the log odds of a logistic fit, at which each stratum has its total on average."""
        patterns = self.patterns
        logits, totals = self.coordinates @ fit.coefficients, patterns.stratum_sums(patterns.counts)
        tilts = centring_tilts(logits, patterns.sizes, totals, patterns.starts)
        return np.asarray(logits + tilts[patterns.strata])

    def shares(self, predictors: np.ndarray) -> np.ndarray:
        """Return the probability that a single event falls in each pattern of its stratum."""
        patterns = self.patterns
        logs = predictors + patterns.log_sizes
        weights = np.exp(logs - np.maximum.reduceat(logs, patterns.starts)[patterns.strata])
        return np.asarray(weights / patterns.stratum_sums(weights)[patterns.strata])
