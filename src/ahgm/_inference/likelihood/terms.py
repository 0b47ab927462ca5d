"""A term of the log likelihood: that of some strata, with log x = Dθ.

Its score is D'(u − E U) and its information D' Cov(U) D. D is first moved, along the rows of A,
onto the smallest cells: that changes no probability, and no count in the billions has to cancel.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from ahgm._base.budget import Cost


@dataclass(frozen=True, eq=False)
class Goal:
    """The error allowed in a step, in standard errors, and in a variance, as a share of it.

    With a rough `covariance` of θ and its inverse, errors are those of θ; else of the score.
    """

    tolerance: float
    spread: float
    covariance: np.ndarray | None = None
    information: np.ndarray | None = None


PRECISE = Goal(0.0, 0.0)  # as good as means at 1e-10 give
UNCONDITIONAL = Goal(math.inf, math.inf)  # the Poisson model may stand in


@dataclass(frozen=True)
class Values:
    """A term at some θ, and its errors. That of the means is relative."""

    level: float
    score: np.ndarray
    information: np.ndarray
    means: np.ndarray
    level_error: float = 0.0
    error: np.ndarray | float = 0.0
    variance_error: np.ndarray | float = 0.0
    means_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Lines of cells and of their counts. `design` has a row for each place in a line."""

    cells: np.ndarray
    counts: np.ndarray
    design: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)
    parameters: slice = field(default_factory=lambda: slice(None), kw_only=True)

    @abstractmethod
    def at(self, theta: np.ndarray, goal: Goal) -> Values:
        """Its values at its own part of θ."""

    def cost(self, theta: np.ndarray, goal: Goal) -> Cost:
        """The estimated cost of `at`, where that depends on the goal."""
        return Cost(0.0)

    def means(self, theta: np.ndarray, rtol: float, seconds: float = math.inf) -> np.ndarray:
        """The means, each to a relative accuracy. A sum estimated past `seconds` is refused."""
        return self.at(theta, PRECISE).means


class Reducible(Term):
    """A term that can make its own design."""

    @property
    @abstractmethod
    def free(self) -> np.ndarray:
        """The places whose counts determine the others."""

    @abstractmethod
    def reduced(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Its own design from that of all cells, moved onto the free places, over the scales."""
