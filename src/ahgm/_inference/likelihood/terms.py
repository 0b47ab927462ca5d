"""A term of the conditional log likelihood: the part that some strata contribute, with log x = Dθ.

Its score is D'(u − E U) and its information D' Cov(U) D. D is first reduced: combinations of the
rows of A are subtracted until it is 0 on the largest cells. That changes no probability, and no
count in the billions has to cancel.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ahgm._base.budget import Cost


@dataclass(frozen=True, eq=False)
class TermAccuracy:
    """The accuracy asked of an evaluation.

    With a rough `covariance` of θ and its inverse, errors are those of θ; else of the score.
    """

    step_tolerance: float  # for Newton's step, in standard errors
    variance_rtol: float
    covariance: np.ndarray | None = None
    information: np.ndarray | None = None


PRECISE = TermAccuracy(0.0, 0.0)  # as good as means at 1e-10 give
UNCONDITIONAL = TermAccuracy(math.inf, math.inf)  # the Poisson model may stand in


@dataclass(frozen=True)
class TermValues:
    """A term at some θ, with its numerical errors. `means` is shaped like the term's counts."""

    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    means: np.ndarray
    log_likelihood_error: float = 0.0
    step_error: np.ndarray | float = 0.0
    variance_error: np.ndarray | float = 0.0
    means_rtol: float = 0.0


@dataclass(frozen=True, eq=False)
class LikelihoodTerm(ABC):
    """Some strata. `cells` and `counts` have a column for each row of `design`.

    The columns of `design` belong to the slice `parameters` of θ, and the methods take that slice.
    """

    cells: np.ndarray
    counts: np.ndarray
    design: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)
    parameters: slice = field(default_factory=lambda: slice(None), kw_only=True)

    @abstractmethod
    def evaluate(self, theta: np.ndarray, accuracy: TermAccuracy) -> TermValues:
        """Return the log likelihood at θ, its derivatives, and the conditional means."""

    def cost(self, theta: np.ndarray, accuracy: TermAccuracy) -> Cost:
        """Return the estimated cost of `evaluate`, where that depends on the accuracy."""
        return Cost(0.0)

    def means(self, theta: np.ndarray, rtol: float, seconds: float = math.inf) -> np.ndarray:
        """Return the means to a relative accuracy, or refuse a sum estimated past `seconds`."""
        return self.evaluate(theta, PRECISE).means


class ReducibleTerm(LikelihoodTerm):
    """A term that can derive its design from that of all cells."""

    @property
    @abstractmethod
    def free_positions(self) -> np.ndarray:
        """The columns of `counts` that determine the others."""

    @abstractmethod
    def reduced_design(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the exact design moved onto the free positions, as floats over the scales."""
