"""What every float method returns: values, each with a bound on its error."""

from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr

ROUNDING = 2.0**-52
UNDERFLOW = 1e-300
PRECISE_ROUNDING = 2.0**-110  # of a sum of a few mpfr logarithms of counts up to 2^50


@dataclass(frozen=True)
class Bounded:
    """An array, and the absolute error of each entry."""

    value: np.ndarray
    error: np.ndarray

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value + other.value, self.error + other.error)

    def or_better(self, other: "Bounded") -> "Bounded":
        """Each entry from whichever has the smaller error."""
        value = np.where(self.error <= other.error, self.value, other.value)
        return Bounded(value, np.minimum(self.error, other.error))

    def mapped(self, moves: np.ndarray) -> "Bounded":
        """The covariance of moves·T from that of T."""
        error = self.error + 4 * ROUNDING * np.abs(self.value)
        value = moves @ self.value @ moves.T
        return Bounded((value + value.T) / 2, np.abs(moves) @ error @ np.abs(moves).T)


@dataclass(frozen=True)
class Estimate:
    """log Z of a block, and its moments up to the order that was asked for."""

    log_z: mpfr
    log_z_error: float
    mean: Bounded | None = None
    cov: Bounded | None = None
    dominant: "Dominant | None" = None
    statistics: tuple[Bounded, Bounded] | None = None  # mean and cov of D·U, in place of `cov`

    @property
    def means(self) -> Bounded:
        """`mean`, of an estimate that has it."""
        assert self.mean is not None
        return self.mean

    @property
    def covariance(self) -> Bounded:
        """`cov`, of an estimate that has it."""
        assert self.cov is not None
        return self.cov

    @property
    def order(self) -> int:
        """The highest order at which it has the moments of all cells."""
        return 2 if self.cov else 1 if self.mean else 0


@dataclass(frozen=True)
class Dominant:
    """A point that holds most of the sum, and the other terms over its own."""

    point: list[int]
    rest: float
    error: float
